"""An SDE problem as a hierarchy of levels."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import LARGEST_UNIT, Advice, Hierarchy
from unbiasedmc._sde.compiled import Stepper, listing
from unbiasedmc._sde.controls import fitted_slopes
from unbiasedmc._sde.grid import MAX_INTERVALS
from unbiasedmc._sde.jumps import comparisons, has_jump
from unbiasedmc._sde.models.sde import Model
from unbiasedmc._sde.recipe import Clock, Values
from unbiasedmc._sde.schemes.choice import Preview
from unbiasedmc._trace.function import trace
from unbiasedmc._trace.reading import evaluator

# A probe has this many paths, or fewer if they would take more steps than this.
_PROBE_PATHS, _FEWEST_PROBE_PATHS, _PROBE_STEPS = 4096, 256, 2**22
_FITTING_LEVEL = 4
# With fewer steps, a path cannot go as far as the process does: one Milstein step at most halves
# a price.
_STEPS_TO_REACH = 8
# A probe's paths are stretched so far from their mean to see what a rare one could pay. That is
# about fifteen standard deviations.
_STRETCH = 4
_OUTPUTS_AT_ONCE = 64  # so many outputs on all those paths take 4 MB
# Operations, and rows of noise, that take as long as the cheapest model's whole step.
_OPERATIONS_PER_STEP, _DRAWS_PER_STEP = 24, 8

_ADVICE = Advice(
    slow="The usual cause is a coefficient that jumps or has a cusp where paths often go, as a "
    "square root does at zero. Smooth it, or use CIR for a square root",
    rare="Allow more work, or give atol if a bound on a tiny value will do",
    heavy="For a heavy tail, check that the payoff has a variance, or price a bounded one such as "
    "a put",
)


class Paths(Hierarchy):
    """Level l steps a recipe over a time grid, with each interval cut into 2^l."""

    native = True
    batch = 8  # a vector's lanes
    advice = _ADVICE

    def __init__(self, model: Model, preview: Preview, discount: float, description: Any) -> None:
        recipe = self._recipe = preview.recipe
        self._preview, self._discount, self._description = preview, discount, description
        self._steps = len(preview.grid)
        self._jump_advice = model._jump_advice()
        self._stepper = Stepper(recipe, preview.grid)
        self.outputs, self.scalar = len(recipe.payoff.outputs), recipe.payoff.shape == ()
        self._constant: NDArray[np.bool_] = (
            np.array(recipe.constants()) | recipe.deterministic | model._is_deterministic()
        )
        self.max_level = 0 if recipe.exact else None
        self.min_base, self.revised = preview.min_base, not preview.plain
        self.reaching_level = ((_STEPS_TO_REACH - 1) // self._steps).bit_length()
        self.telescopes = recipe.telescopes
        self.rate, self.rate_is_proven = recipe.rate, preview.regular
        self.why_not_qmc = None if recipe.draws.brownian else model._why_not_qmc

        self._slopes = recipe.slopes or self._fitted_slopes()
        state = len(recipe.initial_state)
        self._value = listing(lambda _, x: self._net(recipe.value(x), recipe.controls(x)), state)
        self._difference = listing(self._net_difference, state, state)
        size = len(self._stepper.listings["fine"].nodes) + len(self._value.nodes)
        load = size / _OPERATIONS_PER_STEP + recipe.draws.rows / _DRAWS_PER_STEP
        self.unit_work = LARGEST_UNIT / 2 ** max(0, round(math.log2(load)))

    def _fitted_slopes(self) -> list[list[float]]:
        recipe = self._recipe
        if not recipe.controls(recipe.initial_state):
            return [[]] * self.outputs
        drawn = self._probe(lambda x: [*recipe.value(x), *recipe.controls(x)], _FITTING_LEVEL)
        slopes: list[list[float]] = fitted_slopes(*np.split(drawn, [self.outputs])).tolist()
        return slopes

    def _net(self, outputs: Values, controls: Values) -> Values:
        """Less the controls, and discounted."""
        return [
            self._discount * (y - sum(b * c for b, c in zip(row, controls, strict=True) if b))
            for y, row in zip(outputs, self._slopes, strict=True)
        ]

    def _net_difference(self, _: Clock, fine: Values, coarse: Values) -> Values:
        recipe = self._recipe
        pairs = zip(recipe.controls(fine), recipe.controls(coarse), strict=True)
        return self._net(recipe.difference(fine, coarse), [a - b for a, b in pairs])

    def _probe(self, function: Any, level: int) -> Floats:
        level = 0 if self.max_level == 0 else level
        paths = np.clip(_PROBE_STEPS // (self._steps << level), _FEWEST_PROBE_PATHS, _PROBE_PATHS)
        return self._stepper.probe(function, level, int(paths))

    def scheme(self) -> _core.PathScheme:
        return self._stepper.load(self._value, self._difference)

    def cost(self, levels: Sequence[int]) -> float:
        steps = sum(2.0**level for level in levels)
        twins = steps - 2.0 ** levels[0] if self._recipe.has_twin else 0
        return self._steps * (self._recipe.copies * steps + twins)

    def constant(self) -> NDArray[np.bool_]:
        return self._constant

    def describe(self) -> Any:
        return self._description

    @cached_property
    def stakes(self) -> Floats:
        recipe, size = self._recipe, len(self._recipe.initial_state)
        # Entries that a step leaves unwritten are not read, here or by the outputs.
        written = [row >= 0 for row in self._stepper.listings["fine"].outputs]
        states = self._probe(
            lambda x: [entry if kept else 0.0 for entry, kept in zip(x, written, strict=True)],
            max(self.min_base, self.reaching_level),
        )
        centre = states.mean(axis=1, keepdims=True)
        stretched = np.hstack([centre + k * (states - centre) for k in (1, _STRETCH)])

        def outcomes(*x: Any) -> Values:
            return [y for way in recipe.outcomes(x) for y in self._net(way, recipe.controls(x))]

        run, ends = evaluator(outcomes, size), []
        for part in np.array_split(stretched, -(-self.outputs // _OUTPUTS_AT_ONCE), axis=1):
            paid = np.hstack(list(run(part).reshape(-1, self.outputs, part.shape[1])))
            paid[np.isinf(paid)] = np.nan
            ends += [np.fmin.reduce(paid, axis=1), np.fmax.reduce(paid, axis=1)]
        ranges = np.nan_to_num(np.fmax.reduce(ends) - np.fmin.reduce(ends))
        # An output that even those paths leave alone is as safe as any other.
        return np.asarray(np.where(ranges > 0, ranges, ranges.max()))

    @cached_property
    def event_chance(self) -> float:
        recipe = self._recipe
        if recipe.survival(recipe.initial_state) is None:
            return 1.0
        level = max(self.min_base, self.reaching_level)
        survival = float(self._probe(lambda x: [recipe.survival(x)], level).mean())
        return min(survival, 1 - survival)

    def lost_mean(self) -> Floats | float:
        escape = self._preview.escape
        return 0.0 if escape is None else self._discount * escape.mean

    def defect(self, level: int) -> str | None:
        recipe, payoff, escape = self._recipe, self._recipe.payoff, self._preview.escape
        if escape and escape.explodes:
            return (
                "the model can explode before maturity, so the expectation is not defined. "
                "Shorten the maturity, or bound the coefficient that grows faster than linearly"
            )
        if self._steps > MAX_INTERVALS + recipe.dates:
            return (
                f"the model changes too fast in time for a grid of {MAX_INTERVALS:,} intervals, "
                "which is the limit. Replace its fastest cycle by the average"
            )
        if recipe.exact or recipe.smoothed or self._constant.all() or not comparisons(payoff):
            return None
        arguments = copy.copy(recipe)
        arguments.payoff = trace("payoff", lambda x: x, (payoff.arity,))
        if not has_jump(payoff, self._probe(arguments.value, level)):
            return None
        return (
            "the payoff jumps, so level variances fall no faster than costs grow and no level "
            f"distribution gives both finite variance and finite cost. {self._jump_advice}"
        )
