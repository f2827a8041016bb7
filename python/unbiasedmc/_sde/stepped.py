"""A recipe on a time grid as a hierarchy of levels."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import Advice, Costs, Examination, Facts, Hierarchy
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.controls import fitted_slopes
from unbiasedmc._sde.process import Preview
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.severity import Probe
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock, unsettled_rows
from unbiasedmc._tilt import Tilt

_FITTING_LEVEL = 4
_SURE_SHARE = 0.5  # of the expected jumps, where those are enough to count, nearly all paths have
_CENTRING_PATHS = 256  # give a median to a tenth of a deviation
# On uneven dates, level 0 adds more variance than the trend, though negligibly past 2^12 of them.
# Steps that the levels below leave whole must be cut this often to show their rate.
_MOST_JOINS, _UNEVEN_PILOT_LEVEL = 12, 4
# Operations, and rows of noise, that take as long as the cheapest model's whole step.
_OPERATIONS_PER_STEP, _DRAWS_PER_STEP = 24, 8

ADVICE = Advice(
    slow="The usual cause is a coefficient that jumps or has a cusp where paths often go, as a "
    "square root does at zero. Smooth it, or use CIR for a square root",
    rare="Allow more work, or give atol if a bound on a tiny value will do",
    heavy="For a heavy tail, check that the payoff has a variance, or price a bounded one such as "
    "a put",
)


def _reaching_level(recipe: Recipe, preview: Preview) -> int:
    """Return the coarsest level whose paths can go wherever the process does.

    Jumps add steps. Between them two levels may seldom differ, which level 0 cannot show.
    """
    grid = preview.grid
    if not recipe.poisson:
        return grid.reaching_level()
    return max(grid.reaching_level(_SURE_SHARE * recipe.poisson.intensity.total(grid.maturity)), 1)


class Stepped(Hierarchy):
    """The levels of a recipe on a time grid, where level l cuts each interval into 2^l steps."""

    _tilt: Tilt | None = None

    def __init__(
        self, recipe: Recipe, preview: Preview, discount: float, constant: NDArray[np.bool_]
    ) -> None:
        self._recipe, self._preview = recipe, preview
        self._discount, self._constant, self._outputs = discount, constant, len(constant)
        self._reaching_level = _reaching_level(recipe, preview)
        self._min_base = preview.min_base or -len(preview.grid.joins)

    def compile(self) -> None:
        """Make the programs now, so that any limit on them is met before a run."""
        _ = self._programs

    @cached_property
    def _stepper(self) -> Stepper:
        recipe = self._recipe
        coarse_step: Callable[..., Tree] = (
            recipe.coarse_step if recipe.has_coarse_step else recipe.step
        )
        return Stepper(recipe, self._preview.grid, None if self._has_one_level else coarse_step)

    @property
    def _has_one_level(self) -> bool:
        return self._recipe.exact and not self._preview.grid.joins

    @cached_property
    def _programs(self) -> tuple[_core.Program, _core.Program | None, list[float]]:
        """The programs of Y and of a difference, and the centres for weighting jumps."""
        value = self._stepper.of_state(self._level_value)
        difference = None if self._has_one_level else self._stepper.of_states(self._net_difference)
        return value, difference, self._centres

    @cached_property
    def _centres(self) -> list[float]:
        """The usual outputs, about which paths are weighted if they jump."""
        poisson = self._recipe.poisson
        if not (poisson and self._stepper.jumps) or poisson.hazard:  # which weights its own paths
            return []
        return _core.usual_outputs(self._probe(self._paid, max(self._min_base, 0), _CENTRING_PATHS))

    @cached_property
    def facts(self) -> Facts:
        recipe, grid, stepper = self._recipe, self._preview.grid, self._stepper
        size = stepper.operations + self._programs[0].size / len(grid)
        load = size / _OPERATIONS_PER_STEP + stepper.drawn.size / _DRAWS_PER_STEP
        min_pilot_level = min(0, _MOST_JOINS - len(grid.joins))
        common = Facts(
            outputs=self._outputs,
            constant=self._constant,
            native=True,
            unit_work=_core.largest_unit / 2 ** max(0, round(math.log2(load))),
            batch=8,  # a vector's lanes
            lowest_level=-len(grid.joins),
            max_level=0 if recipe.exact else None,
            min_base=self._min_base,
            min_pilot_level=min_pilot_level
            if recipe.exact or grid.joins_evenly
            else _UNEVEN_PILOT_LEVEL,
            reaching_level=self._reaching_level,
            search_level=self._search_level,
            telescopes=recipe.telescopes,
        )
        return self._with_own(common)

    @abstractmethod
    def _with_own(self, facts: Facts) -> Facts:
        """Return these facts, with those that depend on what the recipe stands for."""

    @abstractmethod
    def _faults(self) -> tuple[str | None, str | None]:
        """Return why the levels miss the expectation, and why they converge too slowly, if so."""

    @abstractmethod
    def event_chance(self) -> float:
        """Return the rough chance of the rarest known event that switches the outputs, untilted."""

    @cached_property
    def _slopes(self) -> list[list[float]]:
        """The slopes of each output on the control variates."""
        recipe = self._recipe
        if not recipe.controls(recipe.initial_state):
            return [[]] * self._outputs
        drawn = self._probe(lambda x: [*recipe.value(x), *recipe.controls(x)], _FITTING_LEVEL)
        slopes: list[list[float]] = fitted_slopes(drawn, self._outputs).tolist()
        return slopes

    def _net(self, outputs: Values, controls: Values) -> Values:
        """Return the outputs less their control variates, and discounted."""
        return [
            self._discount * (y - sum(b * c for b, c in zip(row, controls, strict=True) if b))
            for y, row in zip(outputs, self._slopes, strict=True)
        ]

    def _paid(self, state: Tree) -> Values:
        return self._net(self._recipe.value(state), self._recipe.controls(state))

    def _level_value(self, clock: Clock, state: Tree) -> Values:  # noqa: ARG002
        """Return Y on the level that has this clock."""
        return self._paid(state)

    def _net_difference(self, clock: Clock, fine: Tree, coarse: Tree) -> Values:
        recipe = self._recipe
        if recipe.telescopes:
            below = clock._replace(h=2.0 * clock.h, steps_per_date=0.5 * clock.steps_per_date)
            values = self._level_value(clock, fine), self._level_value(below, coarse)
            return [a - b for a, b in zip(*values, strict=True)]
        pairs = zip(recipe.controls(fine), recipe.controls(coarse), strict=True)
        return self._net(recipe.difference(fine, coarse), [a - b for a, b in pairs])

    def _probe(self, function: Callable[[Tree], Values], level: int, *paths: int) -> Floats:
        return self._stepper.probe(function, 0 if self._recipe.exact else level, *paths)

    def scheme(self, report: object = None) -> _core.PathScheme:  # noqa: ARG002
        plain = self._stepper.load(*self._programs)
        return plain.tilted(self._tilt) if self._tilt else plain

    @property
    def _search_level(self) -> int:
        """The coarsest stable level whose paths can go anywhere."""
        level = max(self._min_base, self._reaching_level)
        return min(level, 0) if self._recipe.exact else level

    def tilted(self, tilt: Tilt) -> "Stepped":
        other, swings, found = copy.copy(self), np.array(tilt.swings), self.examine()
        other._tilt, other._severities, chance = tilt, swings, tilt.chance
        if np.any((swings == 0) & ~self._constant):
            # Only the share of the paths that has no drift is sure to meet those outputs' events.
            other._severities = np.where(swings > 0, swings, self._severities / tilt.shares[0])
            chance = min(chance, found.event_chance * tilt.shares[0])
        other._examination = found._replace(event_chance=chance)
        return other

    def costs(self) -> Costs:
        steps = [self._stepper.steps(-i) for i in range(len(self._preview.grid.joins) + 1)]
        life = self._preview.life
        if life < 1 and (self._tilt or not unsettled_rows(self._recipe)[0]):
            life = 1.0  # a weight or a derivative needs the whole path
        return _core.PathCosts(steps, life, self._recipe.copies, self._recipe.extra_copies)

    @property
    def _reaching(self) -> int:
        return 0 if self._recipe.exact else max(self._min_base, self._reaching_level, 0)

    def _final_states(self) -> Probe:
        return Probe(self._stepper, self._reaching, self._recipe.process.logarithms)

    def _outcomes(self, state: Tree) -> list[Values]:
        recipe = self._recipe
        return [self._net(way, recipe.controls(state)) for way in recipe.outcomes(state)]

    def examine(self) -> Examination:
        return self._examination

    @cached_property
    def _examination(self) -> Examination:
        return Examination(*self._faults(), self.event_chance(), self._masked_chances)

    @cached_property
    def _masked_chances(self) -> list[float]:
        if not self._centres:
            return [1.0]
        return list(self._final_states().masked_chances(self._paid, self._centres).tolist())

    def severities(self) -> Floats:
        return self._severities

    @cached_property
    def _severities(self) -> Floats:
        return self._final_states().ranges(self._outcomes, self._outputs, self._centres)
