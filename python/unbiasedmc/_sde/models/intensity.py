"""The rate of jumps, from a number, a Piecewise or a function of time."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.grid import MAX_INTERVALS
from unbiasedmc._sde.models.milstein.breaks import approaches, scan_shares, switching_times
from unbiasedmc._sde.parameters import Parameter, Pieces, at, parameter
from unbiasedmc._sde.poisson.law import Cells, Intensity
from unbiasedmc._trace.edges import BENDS, DISCONTINUITIES
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.guard import checked_trace
from unbiasedmc._trace.piecewise import Piecewise
from unbiasedmc._trace.symbol import Value

# Expected on one path. With this many, the least run that has an error bar takes several seconds.
MAX_JUMPS = 10_000
# A cell is halved until its halves add up to it within this share of the whole. A pole at time 0
# like that of t^-0.9 takes 500 halvings.
_EXACT, _MOST_HALVINGS = 1e-15, 600
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Stepwise(Intensity):
    """An intensity that is a number or a Piecewise."""

    def __init__(self, given: Parameter) -> None:
        self.given = given

    def __call__(self, t: Value) -> Value:
        value: Value = at(self.given, t)
        return value

    def cells(self, horizon: float) -> Cells:
        pieces = Pieces(horizon, self.given)
        with np.errstate(over="ignore"):
            return Cells(pieces.knots, pieces.values(self.given) * pieces.lengths)


class TracedIntensity(Intensity):
    """An intensity that is a traced function of time, which is integrated to rounding."""

    def __init__(self, function: Function) -> None:
        self.function, self._known = function, dict[float, Cells]()

    def __call__(self, t: Value) -> Value:
        return self.function(t)[0]

    def _masses(self, low: Floats, high: Floats) -> Floats:
        half = (high - low) / 2
        times = (low + half)[:, None] + half[:, None] * _NODES
        (rates,) = self.function.evaluate(times.reshape(1, -1))
        if (faults := ~((rates >= 0) & np.isfinite(rates))).any():
            raise ValueError(
                f"intensity must be finite and not negative, but it is {rates[faults][0]:g} at "
                f"t = {times.ravel()[faults][0]:g}"
            )
        return np.asarray(rates.reshape(times.shape) @ _WEIGHTS * half)

    def _integrated(self, horizon: float) -> Cells:
        scan = horizon * scan_shares()
        bends = np.unique(switching_times(self.function, DISCONTINUITIES | BENDS, scan))
        knots = np.unique(np.clip([*scan, *bends, *approaches(bends, horizon)], 0, horizon))
        low, high, total = knots[:-1], knots[1:], 0.0
        starts, masses = [], []
        for _ in range(_MOST_HALVINGS):
            middle = (low + high) / 2
            halves = self._masses(low, middle) + self._masses(middle, high)
            rough = np.abs(halves - self._masses(low, high)) > _EXACT * (total + halves.sum())
            starts.append(low[~rough])
            masses.append(halves[~rough])
            total += masses[-1].sum()
            low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])
            if not 0 < len(low) <= MAX_INTERVALS:
                break
        if len(low):
            raise ValueError(
                f"intensity cannot be integrated near t = {low[0]:g}: it has a pole there, or "
                "changes too fast. Bound it, or replace its fastest cycle by the average"
            )
        order = np.argsort(start := np.concatenate(starts))
        return Cells(np.append(start[order], horizon), np.concatenate(masses)[order])

    def cells(self, horizon: float) -> Cells:
        if horizon not in self._known:
            self._known[horizon] = self._integrated(horizon)
        return self._known[horizon]


def _takes(callback: Callable[..., Any], arguments: int) -> bool:
    try:
        inspect.signature(callback).bind(*[0.0] * arguments)
    except (TypeError, ValueError):
        return False
    return True


def checked_intensity(given: Any) -> Stepwise | TracedIntensity:
    """Return the `intensity` argument of an SDE, checked and traced."""
    if isinstance(given, Piecewise) or not callable(given):
        return Stepwise(parameter("intensity", given, at_least=0))
    if _takes(given, 2) and not _takes(given, 1):
        raise ValueError(
            "intensity must be a function of t alone. Give one that depends on the state as hazard"
        )
    function = checked_trace("intensity", given, ())
    if function.shape != ():
        raise ValueError(f"intensity must return one number, not the shape {function.shape}")
    return TracedIntensity(function)


def has_jumps(intensity: Intensity, maturity: float) -> bool:
    """Return whether any jump can come by the maturity, and raise if too many are expected."""
    expected = intensity.total(maturity)
    if expected > MAX_JUMPS:
        raise ValueError(
            f"intensity gives {expected:,.6g} expected jumps by the maturity of {maturity:g}, and "
            f"the limit is {MAX_JUMPS:,}. Move the small ones into the diffusion"
        )
    return expected > 0
