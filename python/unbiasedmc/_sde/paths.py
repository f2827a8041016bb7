"""An SDE problem as a hierarchy of levels."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import LARGEST_UNIT, WAY_OUT, Advice, Hierarchy
from unbiasedmc._sde.compiled import Stepper, difference_of
from unbiasedmc._sde.controls import fitted_slopes
from unbiasedmc._sde.grid import MAX_INTERVALS
from unbiasedmc._sde.jumps import comparisons
from unbiasedmc._sde.landscape import landscape_of
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.pairing import Pairing, leaves_jump, rate_of
from unbiasedmc._sde.schemes.walk import Around, Walk
from unbiasedmc._sde.stakes import Probe
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._tilt import Landscape, Tilt

_FITTING_LEVEL = 4
# On uneven dates, level 0 adds more variance than the trend, though negligibly past 2^12 of them.
# Steps that the levels below leave whole must be cut this often to show their rate.
_JOINS_THAT_TELL, _CUTS_THAT_TELL = 12, 4
# Operations, and rows of noise, that take as long as the cheapest model's whole step.
_OPERATIONS_PER_STEP, _DRAWS_PER_STEP = 24, 8

_ADVICE = Advice(
    slow="The usual cause is a coefficient that jumps or has a cusp where paths often go, as a "
    "square root does at zero. Smooth it, or use CIR for a square root",
    rare="Allow more work, or give atol if a bound on a tiny value will do",
    heavy="For a heavy tail, check that the payoff has a variance, or price a bounded one such as "
    "a put",
)
_JUMP_ADVICE = (
    "Use a model with exact steps, write the jump with DigitalCall, DigitalPut or Barrier where "
    "the state is one number, or replace it by a narrow ramp"
)
_PATH_ADVICE = "Watch the path on dates"


class Paths(Hierarchy):
    """Level l steps a recipe over a time grid, with each interval cut into 2^l."""

    native = True
    batch = 8  # a vector's lanes
    advice = _ADVICE
    _tilt: Tilt | None = None

    def __init__(self, pairing: Pairing, discount: float, description: Any) -> None:
        recipe, preview, process = pairing.recipe, pairing.preview, pairing.recipe.process
        self._pairing, self._recipe, self._preview = pairing, recipe, preview
        self._discount, self._description, self._steps = discount, description, len(preview.grid)
        payoff = recipe.monitor.payoff
        self.outputs, self.scalar = len(payoff.outputs), payoff.shape == ()
        self._constant: NDArray[np.bool_] = (
            np.array(recipe.monitor.constants()) | recipe.deterministic | process.deterministic
        )
        self.scheme_name = pairing.name
        self.max_level = 0 if recipe.exact else None
        self.lowest_level = -len(preview.grid.joins)
        self.min_base = preview.min_base or self.lowest_level
        self.telling_level = min(0, self.lowest_level + _JOINS_THAT_TELL)
        if not (recipe.exact or preview.grid.joins_evenly):
            self.telling_level = _CUTS_THAT_TELL
        self.revised = process.revised or recipe.revised
        one_level = recipe.exact and not preview.grid.joins
        self.reaching_level = preview.grid.reaching_level
        self.telescopes, self.rate = recipe.telescopes, rate_of(recipe)
        self.rate_is_proven = pairing.is_covered and self.rate > 1
        functions = filter(None, (payoff, recipe.monitor.on))
        own_jump = recipe.monitor.jumps or any(map(comparisons, functions))
        self.may_jump = own_jump and recipe.exact
        if preview.regular and pairing.walk.gauge.is_smooth:
            self.weak_rate = process.weak_rate

        is_own = type(recipe).coarse_step is not Recipe.coarse_step
        coarse_step: Callable[..., Tree] = recipe.coarse_step if is_own else recipe.step
        stepper = Stepper(recipe, preview.grid, None if one_level else coarse_step)
        self._stepper = stepper
        self._slopes = recipe.slopes or self._fitted_slopes()
        self._value = stepper.of_state(lambda x: self._net(recipe.value(x), recipe.controls(x)))
        self._difference = None
        if not one_level:
            self._difference = (
                difference_of(self._value)
                if recipe.telescopes
                else stepper.of_states(self._net_difference)
            )
        size = stepper.operations + len(self._value.nodes) / self._steps
        load = size / _OPERATIONS_PER_STEP + stepper.drawn.size / _DRAWS_PER_STEP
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

    def _net_difference(self, fine: Tree, coarse: Tree) -> Values:
        recipe = self._recipe
        pairs = zip(recipe.controls(fine), recipe.controls(coarse), strict=True)
        return self._net(recipe.difference(fine, coarse), [a - b for a, b in pairs])

    def _probe(self, function: Callable[[Tree], Values], level: int) -> Floats:
        return self._stepper.probe(function, 0 if self._recipe.exact else level)

    def scheme(self) -> _core.PathScheme:
        return self._stepper.load(self._value, self._difference, self._tilt)

    def landscape(self) -> Landscape:
        level = max(self.min_base, self.reaching_level)
        level = min(level, 0) if self._recipe.exact else level
        return landscape_of(self.scheme(), self._recipe.draws, self._preview.grid, level)

    def tilted(self, tilt: Tilt) -> "Paths":
        other, swings = copy.copy(self), np.array(tilt.swings)
        other._tilt, other.event_chance, other.stakes = tilt, tilt.chance, swings
        if np.any((swings == 0) & ~self._constant):
            # Only the share of the paths that has no drift is sure to meet those outputs' events.
            other.stakes = np.where(swings > 0, swings, self.stakes / tilt.shares[0])
            other.event_chance = min(tilt.chance, self.event_chance * tilt.shares[0])
        return other

    def cost(self, levels: Sequence[int]) -> float:
        recipe, total, steps = self._recipe, 0.0, 0.0
        for level in levels:
            steps = self._steps * 2.0**level if level >= 0 else self._preview.grid.steps(level)
            total += steps
        return recipe.copies * total + recipe.extra_copies * (total - steps)

    def constant(self) -> NDArray[np.bool_]:
        return self._constant

    def describe(self) -> Any:
        return self._description

    @property
    def _reaching(self) -> int:
        return 0 if self._recipe.exact else max(self.min_base, self.reaching_level, 0)

    def _final_states(self) -> Probe:
        return Probe(self._stepper, self._reaching, self._recipe.process.logarithms)

    @cached_property
    def stakes(self) -> Floats:
        recipe, cash = self._recipe, self._recipe.monitor.cash

        def outcomes(state: Tree) -> list[Values]:
            ways = [self._net(way, recipe.controls(state)) for way in recipe.outcomes(state)]
            digital = (0.0, self._discount * cash.amount) if cash else ()
            return ways + [[paid] * self.outputs for paid in digital]

        return self._final_states().ranges(outcomes, self.outputs)

    @cached_property
    def event_chance(self) -> float:
        recipe, chances = self._recipe, [1.0]
        if recipe.events(recipe.initial_state):
            chances += self._probe(recipe.events, self._reaching).mean(axis=1).tolist()
        # A digital's own output shows how often it pays.
        is_own = not recipe.monitor.cash and comparisons(recipe.monitor.payoff)
        if is_own and isinstance(recipe, Walk | Around):
            chances.append(self._final_states().rarest_branch(recipe))
        return max(min(chances), 0.0)

    def lost_mean(self) -> Floats | float:
        escape = self._preview.escape
        return 0.0 if escape is None else self._discount * escape.mean

    def defect(self) -> str | None:
        escape = self._preview.escape
        if escape and escape.explodes:
            return (
                "the model can explode before maturity, so the expectation is not defined. "
                "Shorten the maturity, or bound the coefficient that grows faster than linearly"
            )
        if self._steps > MAX_INTERVALS + len(self._preview.grid.dates):
            return (
                f"the model changes too fast in time for a grid of {MAX_INTERVALS:,} intervals, "
                "which is the limit. Replace its fastest cycle by the average"
            )
        return None

    def slowness(self, level: int) -> str | None:
        recipe = self._recipe
        if recipe.exact or self._constant.all():
            return None
        if leaves_jump(recipe) or (not recipe.smoothed and self._pairing.finds_jump(level)):
            cause, advice = "the payoff jumps", _JUMP_ADVICE
        elif not self._pairing.is_sound:
            cause, advice = "no coarse path can follow this one between its steps", _PATH_ADVICE
        else:
            return None
        return (
            f"{cause}, so level variances fall no faster than costs grow and no level "
            f"distribution gives both finite variance and finite cost. {advice}. {WAY_OUT}"
        )
