"""What a rare path could change, read from a probe's paths and from stretched copies of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.discontinuities import comparisons
from unbiasedmc._sde.schemes.walk import Around, Walk
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._trace.reading import Evaluator, branches, evaluator

# Paths are stretched so far from their mean. That is about fifteen standard deviations.
_STRETCH = 4
_OUTPUTS_AT_ONCE = 64  # so many outputs on all those paths take 4 MB


class Probe:
    """Final states on one level."""

    def __init__(self, stepper: Stepper, level: int, logarithms: int) -> None:
        drawn = stepper.probe_rows(level)
        self._layout, self._weights, self._states = stepper.state, drawn[0], drawn[1:]
        centre = self._states.mean(axis=1, keepdims=True)
        gaps = self._states - centre
        moves = _STRETCH * gaps
        # A price is stretched upwards as a price, or a call's stake would grow as its fourth power.
        rises = np.log1p(_STRETCH * np.expm1(np.maximum(gaps[:logarithms], 0)))
        moves[:logarithms] = np.minimum(moves[:logarithms], rises)
        self._with_stretched = np.hstack([self._states, centre + moves])

    def _evaluator(self, function: Callable[[Tree], Values]) -> Evaluator:
        layout = self._layout

        def of_rows(*rows: Any) -> Values:
            return function(layout.final(rows[: layout.size], rows[layout.size :]))

        return evaluator(of_rows, len(self._states))

    def ranges(self, outcomes: Callable[[Tree], list[Values]], outputs: int) -> Floats:
        """How far each output moves."""
        run, ends = self._evaluator(lambda x: [y for way in outcomes(x) for y in way]), []
        for part in np.array_split(self._with_stretched, -(-outputs // _OUTPUTS_AT_ONCE), axis=1):
            paid = np.hstack(list(run(part).reshape(-1, outputs, part.shape[1])))
            paid[np.isinf(paid)] = np.nan
            ends += [np.fmin.reduce(paid, axis=1), np.fmax.reduce(paid, axis=1)]
        ranges = np.nan_to_num(np.fmax.reduce(ends) - np.fmin.reduce(ends))
        # An output that even those paths leave alone is as safe as any other.
        return np.asarray(np.where(ranges > 0, ranges, ranges.max()))

    def rarest_branch(self, recipe: Walk | Around) -> float:
        """The least chance that a comparison in the payoff goes its other way, if it can."""
        payoff = recipe.monitor.payoff
        tests = comparisons(payoff)
        run = self._evaluator(lambda x: branches(payoff, tests, *recipe.arguments(x)))
        taken = np.nan_to_num(run(self._with_stretched))
        usual = taken[:, : self._states.shape[1]]
        chances = np.mean(usual != np.quantile(usual, 0.5, axis=1, method="lower")[:, None], axis=1)
        return float(chances[np.ptp(taken, axis=1) > 0].min(initial=1))
