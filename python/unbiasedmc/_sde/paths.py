"""A recipe compiled for the core."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._sde.jumps import comparisons, has_jump
from unbiasedmc._sde.models import Model
from unbiasedmc._sde.recipe import Clock, Recipe, Values
from unbiasedmc._trace.function import inputs_of, trace
from unbiasedmc._trace.graph import Graph, Node
from unbiasedmc._trace.lower import Listing, lower
from unbiasedmc._trace.symbol import Symbol

_MAX_SCHEME_OPERATIONS = 250_000
_JUMP_PROBES = 4096


def _listing(build: Callable[..., Values], *groups: int) -> Listing:
    graph = Graph(_MAX_SCHEME_OPERATIONS, "one step of this model, with its derivatives,")
    clock = Clock(*(Symbol(graph, Node("parameter", (), (i,))) for i in range(4)))
    inputs = (inputs_of(graph, rows, group) for group, rows in enumerate(groups))
    return lower(graph, build(clock, *inputs))


class Paths(Hierarchy):
    """Level l steps a recipe over dates * 2^l intervals."""

    native = True

    def __init__(
        self, model: Model, recipe: Recipe, maturity: float, discount: float, description: Any
    ) -> None:
        self._model, self._recipe, self._maturity = model, recipe, maturity
        self._description = description
        self._noise = list(recipe.initial_noise or [0.0] * recipe.draws.rows)
        self._listings = self._compile(discount)
        self.outputs = len(recipe.payoff.outputs)
        self.scalar = recipe.payoff.shape == ()
        fixed = [value is not None for value in recipe.payoff.constants()]
        self._constant: NDArray[np.bool_] = np.array(fixed) | model._is_deterministic()
        self.max_level = 0 if recipe.exact else None
        self.min_base = model._coarsest_level(maturity / recipe.dates)
        self.telescopes = recipe.telescopes
        self.rate, self.rate_is_proven = recipe.rate, model._rate_is_proven
        self.why_not_qmc = None if recipe.draws.brownian else model._why_not_qmc
        size = sum(len(self._listings[name].nodes) for name in ("fine", "value"))
        self.unit_work = 2.0 ** (18 - max(0, round(math.log2(size / 24 + recipe.draws.rows / 8))))

    def _compile(self, discount: float) -> dict[str, Listing]:
        recipe = self._recipe
        state, noise = len(recipe.initial_state), len(self._noise)
        listings = {
            "merge": _listing(recipe.merge, noise, noise),
            "start": _listing(
                lambda clock, _, z: recipe.step(clock._replace(t=0.0), recipe.initial_state, z),
                0,
                noise,
            ),
            "fine": _listing(recipe.step, state, noise),
            "coarse": _listing(recipe.coarse_step, state, noise, noise, noise),
            "value": _listing(lambda _, x: [discount * y for y in recipe.value(x)], state),
            "difference": _listing(
                lambda _, x, y: [discount * d for d in recipe.difference(x, y)], state, state
            ),
        }
        if recipe.initial_noise is not None:
            listings["drive"] = _listing(recipe.drive, noise, recipe.draws.rows)
        return listings

    def scheme(self) -> _core.PathScheme:
        recipe = self._recipe
        programs = {name: listing.load() for name, listing in self._listings.items()}
        return _core.PathScheme(
            maturity=self._maturity,
            dates=recipe.dates,
            refine_dates=recipe.refine_dates,
            draws=recipe.draws,
            initial_state=recipe.initial_state,
            initial_noise=self._noise,
            watched=recipe.watched,
            drive=programs.pop("drive", None),
            **programs,
        )

    def cost(self, levels: Sequence[int]) -> float:
        steps = [self._recipe.dates * 2.0**level for level in levels]
        return sum(steps) + (sum(steps[1:]) if self._recipe.has_twin else 0)

    def constant(self) -> NDArray[np.bool_]:
        return self._constant

    def describe(self) -> Any:
        return self._description

    def defect(self, level: int) -> str | None:
        payoff = self._recipe.payoff
        if self._recipe.exact or self._constant.all() or not comparisons(payoff):
            return None
        if not has_jump(payoff, self._payoff_arguments(level + 2)):
            return None
        return (
            "the payoff jumps, so level variances fall no faster than costs grow and no level "
            "distribution gives both finite variance and finite cost. Write the jump with "
            "DigitalCall, DigitalPut or Barrier, which smooth it exactly"
        )

    def _payoff_arguments(self, level: int) -> Floats:
        """Draws of what the payoff is applied to, one in each column."""
        recipe = copy.copy(self._recipe)
        recipe.payoff = trace("payoff", lambda x: x, (self._recipe.payoff.arity,))
        scheme = Paths(self._model, recipe, self._maturity, 1.0, None).scheme()
        copies = np.empty((_JUMP_PROBES, recipe.payoff.arity))
        task = (0, 0, [(0, _JUMP_PROBES, 0, self.cost((level,)) / self.unit_work)])
        _core.run_tasks(scheme, "single", [level], [1.0], [task], (0, 0), None, 1, copies)
        return copies.T
