"""The jumps that a user gives an SDE."""

from typing import Any

import numpy as np

from unbiasedmc._sde.models.intensity import Curve, checked_intensity, has_jumps
from unbiasedmc._sde.models.milstein.breaks import scan_shares, switching_times
from unbiasedmc._sde.poisson.law import EDGE, Poisson
from unbiasedmc._trace.edges import JUMPS, KINKS
from unbiasedmc._trace.guard import checked_trace
from unbiasedmc._trace.recording import trace
from unbiasedmc._trace.symbol import Value, apply


class OwnJumps:
    """The arguments `intensity` and `jump`, checked and traced."""

    def __init__(self, intensity: Any, jump: Any, shape: tuple[int, ...]) -> None:
        if intensity is None or jump is None:
            given, lacking = ("intensity", "jump") if jump is None else ("jump", "intensity")
            raise ValueError(f"{lacking} must be given with {given}")
        self._intensity = checked_intensity(intensity)
        self._jump = checked_trace("jump", jump, shape, (), ())
        if self._jump.shape != shape:
            raise ValueError(f"jump must return the shape of x0, {shape}, not {self._jump.shape}")

    def describe(self) -> list[Any]:
        """For fingerprints."""
        own = self._intensity
        return [
            own.function if isinstance(own, Curve) else own.given,
            self._jump,
        ]

    def _size(self, inputs: Any) -> list[Value]:
        *x_and_t, u, _ = inputs.entries
        return self._jump(*x_and_t, apply("minimum", apply("maximum", u, EDGE), 1 - EDGE))

    def until(self, maturity: float) -> Poisson | None:
        """None if no jump can come."""
        intensity, jump, shares = self._intensity, self._jump, scan_shares()
        if not has_jumps(intensity, maturity):
            return None
        thresholds = switching_times(jump, JUMPS, np.clip(shares, EDGE, 1 - EDGE))
        rate = trace("intensity", intensity, ())
        breaks, bends = (
            np.append(
                switching_times(jump, traits, maturity * shares, which=-2),
                switching_times(rate, traits, maturity * shares),
            )
            for traits in (JUMPS, KINKS)
        )
        size = trace("jump", self._size, (jump.arity + 1,))
        return Poisson(intensity, size, thresholds, breaks, bends=bends)
