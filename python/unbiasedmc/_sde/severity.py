"""How far a rare path could move each output, read from sample paths and stretched copies."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._checks import Floats
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.schemes.walk import Around, Walk
from unbiasedmc._sde.state import Tree, Values, leaves
from unbiasedmc._trace.function import Function, traced

# Paths are stretched so far from their mean. That is about fifteen standard deviations.
_STRETCH = 4
_OUTPUTS_AT_ONCE = 64  # this many outputs on all those paths take 4 MB
# One path stands for another if it has this share of its weight. A rare jump leaves less.
ALIKE = 0.1


class Probe:
    """The final states of some sample paths on one level."""

    def __init__(self, stepper: Stepper, level: int, logarithms: int) -> None:
        drawn, self._layout = stepper.probe(leaves, level, weighted=True), stepper.final_layout()
        self._weights, self._states = drawn[0], drawn[1:]
        centre = np.average(self._states, axis=1, weights=self._weights, keepdims=True)
        gaps = self._states - centre
        moves = _STRETCH * gaps
        # A price is stretched upwards as a price, or a call's severity grows as its fourth power.
        rises = np.log1p(_STRETCH * np.expm1(np.maximum(gaps[:logarithms], 0)))
        moves[:logarithms] = np.minimum(moves[:logarithms], rises)
        self._with_stretched = np.hstack([self._states, centre + moves])

    def _traced(self, function: Callable[[Tree], Values]) -> Function:
        return traced(lambda rows: function(self._layout.named(rows)), self._layout.size)

    def ranges(
        self, outcomes: Callable[[Tree], list[Values]], outputs: int, centres: list[float]
    ) -> Floats:
        """Return how far each output moves, once it is weighted about any centres."""
        run, ends = self._traced(lambda x: [y for way in outcomes(x) for y in way]).evaluate, []
        rows = np.vstack([np.tile(self._weights, 2), self._with_stretched])
        for part in np.array_split(rows, -(-outputs // _OUTPUTS_AT_ONCE), axis=1):
            ways = run(part[1:]).reshape(-1, outputs, part.shape[1])
            ways[np.isinf(ways)] = np.nan
            paid = np.hstack(list(part[0] * (ways - np.c_[centres]) if centres else ways))
            ends += [np.fmin.reduce(paid, axis=1), np.fmax.reduce(paid, axis=1)]
        ranges = np.nan_to_num(np.fmax.reduce(ends) - np.fmin.reduce(ends))
        # An output that even those paths leave alone is as safe as any other.
        return np.asarray(np.where(ranges > 0, ranges, ranges.max()))

    def rarest_branch(self, recipe: Walk | Around) -> float:
        """Return the least chance that a comparison in the payoff goes its other way, if it can."""
        branches = self._traced(lambda x: recipe.monitor.payoff.branches(*recipe.arguments(x)))
        taken = np.nan_to_num(branches.evaluate(self._with_stretched))
        usual = taken[:, : self._states.shape[1]]
        others = taken != np.quantile(usual, 0.5, axis=1, method="lower")[:, None]
        return float(self._chances(others)[others.any(axis=1)].min(initial=1))

    def masked_chances(self, paid: Callable[[Tree], Values], usual: list[float]) -> Floats:
        """Return the chance that a heavy path moves each output, if light paths move it.

        The light ones are drawn often, so they would hide how seldom that is.
        """
        moved = self._traced(paid).evaluate(self._with_stretched) != np.array(usual)[:, None]
        return np.where(moved[:, : len(self._weights)].any(axis=1), self._chances(moved), 1.0)

    def _chances(self, events: NDArray[np.bool_]) -> Floats:
        """Return each event's chance among paths about as heavy as any that can meet it."""
        plain, stretched = np.split(events, 2, axis=1)
        heaviest = np.max((plain | stretched) * self._weights, axis=1, keepdims=True)
        return np.asarray(np.mean(plain & (self._weights >= ALIKE * heaviest), axis=1))
