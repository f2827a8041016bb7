"""A recipe compiled for the core."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import LARGEST_UNIT, Hierarchy
from unbiasedmc._sde.controls import fitted_slopes
from unbiasedmc._sde.jumps import comparisons, has_jump
from unbiasedmc._sde.models import Model
from unbiasedmc._sde.recipe import Clock, Recipe, Values
from unbiasedmc._trace.function import inputs_of, trace
from unbiasedmc._trace.graph import Graph, Node
from unbiasedmc._trace.lower import Listing, lower
from unbiasedmc._trace.symbol import Symbol

_MAX_SCHEME_OPERATIONS = 250_000
_PROBES = 4096
_FITTING_LEVEL = 4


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
        self._recipe, self._maturity, self._description = recipe, maturity, description
        self._noise = list(recipe.initial_noise or [0.0] * recipe.draws.rows)
        self.outputs = len(recipe.payoff.outputs)
        self._listings = self._compile_steps()
        self._listings |= self._compile_outputs(discount)
        self.scalar = recipe.payoff.shape == ()
        fixed = [value is not None for value in recipe.payoff.constants()]
        self._constant: NDArray[np.bool_] = (
            np.array(fixed) | recipe.deterministic | model._is_deterministic()
        )
        self.max_level = 0 if recipe.exact else None
        self.min_base = model._coarsest_level(maturity / recipe.dates)
        self.telescopes = recipe.telescopes
        self.rate, self.rate_is_proven = recipe.rate, model._rate_is_proven
        self.why_not_qmc = None if recipe.draws.brownian else model._why_not_qmc
        size = sum(len(self._listings[name].nodes) for name in ("fine", "value"))
        self.unit_work = LARGEST_UNIT / 2 ** max(
            0, round(math.log2(size / 24 + recipe.draws.rows / 8))
        )

    def _compile_steps(self) -> dict[str, Listing]:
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
        }
        if recipe.initial_noise is not None:
            listings["drive"] = _listing(recipe.drive, noise, recipe.draws.rows)
        return listings

    def _compile_outputs(self, discount: float) -> dict[str, Listing]:
        recipe, state = self._recipe, len(self._recipe.initial_state)
        slopes: list[list[float]] = [[]] * self.outputs
        if recipe.controls(recipe.initial_state):
            drawn = self._probe(lambda x: [*recipe.value(x), *recipe.controls(x)], _FITTING_LEVEL)
            slopes = fitted_slopes(drawn[: self.outputs], drawn[self.outputs :]).tolist()

        def finished(outputs: Values, controls: Values) -> Values:
            return [
                discount * (y - sum(b * c for b, c in zip(row, controls, strict=True) if b))
                for y, row in zip(outputs, slopes, strict=True)
            ]

        def difference(_: Clock, x: Values, y: Values) -> Values:
            pairs = zip(recipe.controls(x), recipe.controls(y), strict=True)
            return finished(recipe.difference(x, y), [a - b for a, b in pairs])

        return {
            "value": _listing(lambda _, x: finished(recipe.value(x), recipe.controls(x)), state),
            "difference": _listing(difference, state, state),
        }

    def scheme(self) -> _core.PathScheme:
        return self._load(self._listings)

    def _load(self, listings: dict[str, Listing]) -> _core.PathScheme:
        recipe = self._recipe
        programs = {name: listing.load() for name, listing in listings.items()}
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

    def _probe(self, function: Callable[[Values], Values], level: int) -> Floats:
        """A function of the final state, with a column for each path, on a key of its own."""
        listing = _listing(lambda _, x: function(x), len(self._recipe.initial_state))
        scheme = self._load(self._listings | {"value": listing, "difference": listing})
        copies = np.empty((_PROBES, len(listing.outputs)))
        task = (0, 0, [(0, _PROBES, 0, self.cost((level,)) / LARGEST_UNIT)])
        _core.run_tasks(scheme, "single", [level], [1.0], [task], (0, 0), None, 1, copies)
        return copies.T

    def cost(self, levels: Sequence[int]) -> float:
        steps = sum(2.0**level for level in levels)
        twins = steps - 2.0 ** levels[0] if self._recipe.has_twin else 0
        return self._recipe.dates * (self._recipe.copies * steps + twins)

    def constant(self) -> NDArray[np.bool_]:
        return self._constant

    def describe(self) -> Any:
        return self._description

    def defect(self, level: int) -> str | None:
        recipe, payoff = self._recipe, self._recipe.payoff
        if recipe.exact or recipe.smoothed or self._constant.all() or not comparisons(payoff):
            return None
        arguments = copy.copy(recipe)
        arguments.payoff = trace("payoff", lambda x: x, (payoff.arity,))
        if not has_jump(payoff, self._probe(arguments.value, level + 2)):
            return None
        return (
            "the payoff jumps, so level variances fall no faster than costs grow and no level "
            "distribution gives both finite variance and finite cost. Write the jump with "
            "DigitalCall, DigitalPut or Barrier, which smooth it exactly"
        )
