"""A digital on the average of a scalar path that one Brownian motion drives."""

import math
from functools import partial
from typing import NamedTuple

from unbiasedmc._sde.contracts.asian import Average
from unbiasedmc._sde.monitor import Cash
from unbiasedmc._sde.schemes.normal import chance_positive
from unbiasedmc._sde.schemes.walk import Around, Leg, Noise, Walk
from unbiasedmc._sde.state import Tree, Values, mapped
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.symbol import Value, apply


class _State(NamedTuple):
    own: Leg  # with the first step's normal at 0
    pushed: Leg  # and at 1
    known: Tree  # the normal of that step's second half, which the coarser side knows


class FirstStep(Around):
    """The first step's normal is integrated out.

    The last step barely moves an average, but the first moves all of it, and linearly to O(h).
    Two paths give the line.
    """

    rate = 1.5
    smoothed = True
    copies = 2
    monitor: Average

    @staticmethod
    def suits(walk: Walk) -> bool:
        """Whether the first step has noise however short it is, or no step has any."""
        return walk.process.deterministic or walk.first_variance(1.0) != 0

    def __init__(self, walk: Walk, cash: Cash) -> None:
        super().__init__(walk)
        self._cash, self.initial_state = cash, _State(walk.initial_state, walk.initial_state, 0.0)

    def step(self, clock: Clock, state: _State, noise: Noise) -> _State:
        later = partial(apply, "where", clock.t)
        still = mapped(lambda z: later(z, 0.0), noise)
        pushed = still._replace(process=[later(z, 1.0) for z in noise.process])
        walk = self.walk
        return _State(
            walk.step(clock, state.own, still), walk.step(clock, state.pushed, pushed), None
        )

    def coarse_step(self, clock: Clock, state: _State, noise: Noise, *halves: Noise) -> _State:
        known = apply("where", clock.t, state.known, halves[1].process[0])
        return self.step(clock, state, noise)._replace(known=known)

    def _paid(self, state: _State, shift: Value, spread: float) -> Values:
        """Given that the first normal has this mean and deviation."""
        low, high = (self.monitor.average(leg.monitor) for leg in (state.own, state.pushed))
        mean, deviation, cash = low + (high - low) * shift, abs(high - low) * spread, self._cash
        return [
            cash.amount * chance_positive(cash.side * (mean - k), deviation) for k in cash.strikes
        ]

    def value(self, state: _State) -> Values:
        return self._paid(state, 0.0, 1.0)

    def coarse_value(self, state: _State) -> Values:
        return self._paid(state, math.sqrt(0.5) * state.known, math.sqrt(0.5))

    def outcomes(self, state: _State) -> list[Values]:
        return [self.value(state)]
