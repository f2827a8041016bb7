"""Any payoff on Heston's dates, continuous or not, by a bounded likelihood ratio.

Given the variance path, each level's log returns between dates are independent normals. With p
and q the densities of a level and of the one below, E_p f - E_q f = E_p[f w] + E_q[f w] for the
weight w = (p - q) / (p + q). That weight is O(h) whatever f is, and never more than 1.
"""

from typing import NamedTuple

import numpy as np

from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.controls import few_digits
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.models.heston import Conditional
from unbiasedmc._sde.schemes.walk import Around, Noise, PathState, Walk
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import TINY, Clock
from unbiasedmc._trace.symbol import Value, apply

# The weights must be on their way down by this level, for a pilot to see them fall. Their mean
# square is 1 where two levels have nothing in common.
_LEVEL, _LARGEST_SQUARE = 3, 0.1
# This many paths give that mean square to about a quarter. They also give the payoff's centre,
# whose error adds 1/64 to the variance of a difference.
_PATHS = 64


class _Normal(NamedTuple):
    """The law of the log return since the last date."""

    mean: Value = 0.0
    variance: Value = 0.0

    def log_ratio(self, other: "_Normal", z: Value) -> Value:
        """Return the log of this law's density over another's, where this law's normal is z."""
        own, rival = self.variance + TINY, other.variance + TINY
        gap = self.mean - other.mean + apply("sqrt", own) * z
        return 0.5 * (gap * gap / rival - z * z + apply("log", rival) - apply("log", own))


class _Ratios(NamedTuple):
    """The densities of two levels.

    The coarser one carries them, since it sees the noise of both.
    """

    fine: _Normal = _Normal()
    coarse: _Normal = _Normal()
    on_fine: Value = 0.0  # log(p / q) at the fine level's prices
    on_coarse: Value = 0.0  # and at the coarse level's

    def weights(self) -> Values:
        """Return the weights on the fine level's payoff and on the coarse level's."""
        return [apply("tanh", 0.5 * ratio) for ratio in (self.on_fine, self.on_coarse)]


class _State(NamedTuple):
    own: PathState
    ratios: Tree


class Shared(Around):
    """The recipe that weights two levels' payoffs by the ratio of their densities.

    The weights have mean zero together, so the payoff's rough mean is taken off first.
    """

    rate = 2.0
    smoothed = smooths_dates = True
    extra_copies = 1
    process: Conditional

    def __init__(self, walk: Walk, grid: TimeGrid) -> None:
        super().__init__(walk)
        self.initial_state = _State(walk.initial_state, _Ratios())
        drawn = Stepper(self, grid, self.coarse_step).probe(
            lambda fine, coarse: [*coarse.ratios.weights(), *self.value(fine)],
            _LEVEL,
            _PATHS,
            paired=True,
        )
        # With many dates and a variance that nears zero, the levels overlap only far down.
        self.is_usable = bool(np.mean(drawn[:2] ** 2) < _LARGEST_SQUARE)
        self._centres = few_digits(drawn[2:].mean(axis=1)).tolist()

    def step(self, clock: Clock, state: _State, noise: Noise) -> _State:
        return _State(self.walk.step(clock, state.own, noise), None)

    def coarse_step(self, clock: Clock, state: _State, noise: Noise, *halves: Noise) -> _State:
        def extended(law: _Normal, step: Clock, v: Value, own: Noise) -> _Normal:
            move = self.process.move(step, v, own.process.variance)
            return _Normal(law.mean + move.mean, law.variance + move.variance)

        ratios, v = state.ratios, state.own.process.v
        fine, coarse = ratios.fine, extended(ratios.coarse, clock, v, noise)
        for step, half in zip(clock.halves(), halves, strict=True):
            fine, v = extended(fine, step, v, half), half.process.variance.end
        ratios = ratios._replace(fine=fine, coarse=coarse)
        if clock.on_date:
            z = noise.process.normal
            ratios = _Ratios(
                on_fine=ratios.on_fine + fine.log_ratio(coarse, z),
                on_coarse=ratios.on_coarse - coarse.log_ratio(fine, z),
            )
        return _State(self.walk.step(clock, state.own, noise), ratios)

    def difference(self, fine: _State, coarse: _State) -> Values:
        on_fine, on_coarse = coarse.ratios.weights()
        outputs = zip(self.value(fine), self.value(coarse), self._centres, strict=True)
        return [(a - centre) * on_fine + (b - centre) * on_coarse for a, b, centre in outputs]
