"""The jumps that a user gives an SDE."""

from typing import Any

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.models.intensity import Stepwise, TracedIntensity, checked_intensity, has_jumps
from unbiasedmc._sde.models.milstein.breaks import scan_shares, switching_times
from unbiasedmc._sde.poisson.channels import Channels
from unbiasedmc._sde.poisson.law import EDGE, Hazard, Poisson
from unbiasedmc._sde.steps import TINY
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.guard import checked_trace
from unbiasedmc._trace.recording import limit_for, trace
from unbiasedmc._trace.symbol import Value, apply

# However low a hazard is, a path expects these numbers of candidates and of jumps. Those are
# weighted back, so nothing depends on a pilot meeting a rare one.
_FEWEST_CANDIDATES, _LEAST_JUMPS = 1.0, 1 / 8


def _checked_hazard(given: Any, x0: Floats) -> Function:
    hazard = checked_trace("hazard", given, x0.shape, (), limit=limit_for(x0.shape))
    if hazard.shape != ():
        raise ValueError(f"hazard must return one number, not the shape {hazard.shape}")
    # One such as Weibull's has a pole at time 0, where no jump comes.
    if not (start := float(hazard(*x0.ravel().tolist(), TINY)[0])) >= 0:
        raise ValueError(f"hazard must not be negative or NaN, but it is {start:g} at x0")
    return hazard


class OwnJumps:
    """The arguments `intensity` or `hazard`, and `jump`, checked and traced."""

    def __init__(self, intensity: Any, hazard: Any, jump: Any, x0: Floats) -> None:
        if intensity is None and hazard is None:
            raise ValueError("intensity must be given with jump, or else hazard")
        if intensity is not None and hazard is not None:
            raise ValueError("hazard takes the place of intensity, so give only one of them")
        if jump is None:
            raise ValueError(
                f"jump must be given with {'intensity' if hazard is None else 'hazard'}"
            )
        shape, self._hazard = x0.shape, None if hazard is None else _checked_hazard(hazard, x0)
        self._intensity = checked_intensity(0.0 if intensity is None else intensity)
        self._jump = checked_trace("jump", jump, shape, (), ())
        if self._jump.shape != shape:
            raise ValueError(f"jump must return the shape of x0, {shape}, not {self._jump.shape}")

    def describe(self) -> list[Any]:
        """Return what identifies the jumps in a fingerprint."""
        own = self._intensity
        if self._hazard:
            return ["hazard", self._hazard, self._jump]
        return [
            own.function if isinstance(own, TracedIntensity) else own.given,
            self._jump,
        ]

    def _size(self, inputs: Any) -> list[Value]:
        *x_and_t, u, _ = inputs.entries
        return self._jump(*x_and_t, apply("minimum", apply("maximum", u, EDGE), 1 - EDGE))

    def until(self, maturity: float) -> Poisson | None:
        """Return the law of the jumps up to a maturity, or None if none can come."""
        intensity, jump, shares = self._intensity, self._jump, scan_shares()
        hazard = None
        if self._hazard:
            hazard = Hazard(self._hazard, Channels(jump), _LEAST_JUMPS / maturity)
            intensity = Stepwise(_FEWEST_CANDIDATES / maturity)
        elif not has_jumps(intensity, maturity):
            return None
        thresholds = switching_times(jump, DISCONTINUITIES, np.clip(shares, EDGE, 1 - EDGE))
        rate = trace("intensity", intensity, ())
        breaks, bends = (
            np.append(
                switching_times(jump, traits, maturity * shares, which=-2),
                switching_times(rate, traits, maturity * shares),
            )
            for traits in (DISCONTINUITIES, KINKS)
        )
        size = trace("jump", self._size, (jump.arity + 1,))
        return Poisson(intensity, size, thresholds, breaks, bends=bends, hazard=hazard)
