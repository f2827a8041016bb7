"""A process whose jumps come at a rate that depends on its state."""

import copy
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.far_field import FarField
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.models.rate_wrapper import RateWrapper
from unbiasedmc._sde.poisson.law import Candidate, Poisson
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock, Fault
from unbiasedmc._sde.wrapper import Wrapped
from unbiasedmc._trace.edges import DISCONTINUITIES
from unbiasedmc._trace.symbol import Value, apply

_NO_RATE = (
    "hazard is negative, NaN or infinite on a path at t = {}. It must be a rate wherever a path "
    "can go, as np.maximum(x, 0) is"
)


class _Thinning(NamedTuple):
    fault: Value = 0.0  # the first time at which the hazard was not a rate
    weight: Value = 1.0
    # By how much more candidates than expected were accepted, and came at all.
    accepted: Value = 0.0
    offered: Value = 0.0


class Thinned(RateWrapper):
    """A wrapper that takes the jumps which the guide accepts, and weights the path by their odds.

    Thinning at any rate M has the right law if a jump has the weight h / M and a refusal 1 - h / M,
    for the hazard h. So where h passes M a weight is negative, and no bound on h is needed.
    """

    poisson: Poisson

    def __init__(self, inner: Process, poisson: Poisson) -> None:
        assert poisson.hazard
        self._poisson, self._channels = poisson, poisson.hazard.channels
        super().__init__(inner, poisson.hazard.function)

    def _wrap(self, inner: Process) -> None:
        super()._wrap(inner)
        self.poisson, self.deterministic, self.added = self._poisson, False, (self._rate,)
        self.initial_state = Wrapped(inner.initial_state, _Thinning())
        self.faults = (Fault(len(inner.x0), _NO_RATE),)
        if inner.diffuses and self._rate.has(DISCONTINUITIES, 1):
            # Two levels fall on the two sides of its edge as often as their distance says.
            self.rate, self.brownian = inner.rate / 2, False

    def with_jumps(self, poisson: Poisson | None) -> "Thinned":
        assert poisson
        same = copy.copy(self)
        same._poisson = poisson
        return same.around(self.inner)

    def aligned(self, other: "Thinned") -> "Thinned":
        """Return the wrapper with another's proposals. Raise if its hazard is then negative."""
        assert other.hazard
        states, hazard = (
            other.hazard.states,
            other.hazard._replace(function=self._rate, channels=self._channels),
        )
        if states is not None and np.any(self._rate.evaluate(states) < 0):
            raise ValueError("its hazard is negative")
        poisson = self.poisson._replace(intensity=other.poisson.intensity, hazard=hazard)
        return super().aligned(other).with_jumps(poisson)

    def breaks(self, maturity: float) -> Floats:
        return np.append(super().breaks(maturity), self.poisson.breaks)

    def bends(self, maturity: float) -> Floats:
        return np.append(super().bends(maturity), self.poisson.bends)

    def preview(self, grid: TimeGrid, paid: FarField) -> Preview:
        return super().preview(grid.including(self.poisson.breaks), paid)

    def jump(self, clock: Clock, state: Wrapped, mark: Candidate) -> Wrapped:
        x, own, t = state.inner, state.own, clock.t + clock.h
        (hazard,), is_refused = self._rate(*x, t), apply("less", mark.chance, 0.0)
        # The wait is read from the clock, which a derivative in the maturity stretches.
        share = hazard * (clock.h * clock.steps_per_date / mark.mass)
        is_rate = apply("less_equal", 0.0, hazard) * apply("less", hazard, np.inf)
        u, width = self._channels.uniform(x, t, mark.channel, mark.place)
        odds = apply("where", is_refused, share - 1.0, share * (width / mark.density))
        after = _Thinning(
            apply("where", own.fault + is_rate, own.fault, t),
            own.weight * (odds / mark.chance),
            own.accepted + ((1.0 - 2.0 * is_refused) - mark.chance),
            own.offered + mark.surprise,
        )
        # A jump that cannot happen has no weight, and could take the path where the model is not.
        is_taken = apply("less", is_refused, apply("less", 0.0, hazard * width))
        sizes = zip(x, self.poisson.size(*x, t, u, 1.0 - u), strict=True)
        return Wrapped([apply("where", is_taken, own + size, own) for own, size in sizes], after)

    def weight(self, state: Wrapped) -> Value:
        weight: Value = state.own.weight
        return weight

    def martingales(self, state: Wrapped) -> Values:
        return [state.own.accepted, state.own.offered]
