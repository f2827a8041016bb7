"""A payoff and its derivatives as one function of the whole path."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc._greeks.calculus import Calculus, Slopes, added, mask_of, traced
from unbiasedmc._greeks.on_dates.crossings import Crossings, is_many
from unbiasedmc._greeks.on_dates.hoisting import hoisted
from unbiasedmc._greeks.on_dates.law import Law
from unbiasedmc._greeks.refusal import NoDerivativeError, NotSmoothError
from unbiasedmc._greeks.surfaces import surfaces
from unbiasedmc._greeks.tape import walls
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.controls import few_digits
from unbiasedmc._sde.grid import TimeGrid, nearest
from unbiasedmc._sde.models.gbm import Lognormal
from unbiasedmc._sde.monitor import Point, Reads
from unbiasedmc._sde.process import Preview
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._sde.state import Layout, Recorded, Values, leaves
from unbiasedmc._sde.steps import Clock, Drawn
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value, apply

# The paths that give an output's rough mean, which a likelihood ratio is better without.
_CENTRING_PATHS = 1024


def suits_unrolling(pairing: Pairing) -> bool:
    """Whether the contract reads dates alone, on which the prices have a density."""
    process = pairing.walk.process
    dense = isinstance(process, Lognormal) and process.has_density and not process.poisson
    return dense and pairing.walk.monitor.reads is Reads.NOTHING


class _State(NamedTuple):
    logs: Recorded
    uniforms: Values


class _Knots(Recipe):
    """Keeps the log prices at the end of every step, for a function of them and of uniforms."""

    rate, exact = 2.0, True

    def __init__(self, pairing: Pairing, function: Function, uniforms: int) -> None:
        super().__init__(pairing.walk.process, pairing.walk.monitor)
        self.draws, self.function = self.process.draws._replace(uniforms=uniforms), function
        self.initial_state = _State(Recorded(self.process.initial_state), [0.0] * uniforms)

    @property
    def initial_noise(self) -> Drawn:
        return self.draws.zeros()

    def drive(self, clock: Clock, previous: Drawn, drawn: Drawn) -> Drawn:  # noqa: ARG002
        return drawn

    def step(self, clock: Clock, state: _State, noise: Drawn) -> _State:
        return _State(
            Recorded(self.process.step(clock, state.logs, noise.brownian)), noise.uniforms
        )

    def value(self, state: _State) -> Values:
        return self.function(*state.logs, *(apply("exp", u) for u in state.logs), *state.uniforms)


def _paid(member: Member, prices: Values) -> Values:
    monitor, knots, size = member.monitor, walls(member)[1:], len(member.process.x0)
    state, record = monitor.initial_state, []
    layout = Layout(state)
    steps = np.searchsorted(knots, nearest(monitor.dates, knots))
    for t, step in zip(monitor.dates.tolist(), steps.tolist(), strict=True):
        x = prices[step * size : (step + 1) * size]
        seen = monitor.chart.to(monitor.watched(x)) if monitor.on or size == 1 else None
        state = monitor.on_date(state, Point(t, x, seen))
        record += [leaves(state)[row] for row in layout.recorded]
    outputs = monitor.value(layout.final(leaves(state), record), prices[-size:])
    return [member.discount.factor * y for y in outputs]


class _Unrolled:
    def __init__(self, family: Family, base: Pairing) -> None:
        self._base, self.calculus = base, Calculus()
        law = self._law = Law(family, self.calculus)
        knots = base.preview.grid.knots
        if len(knots) != len(law.logs) + 1:
            raise NotSmoothError("two of its dates or breaks meet there")
        self.grid = TimeGrid(knots[1:], knots)
        self._names = [self.calculus.nodes[x.index].detail for x in leaves([law.logs, law.prices])]
        prices = leaves(law.prices)
        functions = [traced(partial(_paid, member), len(prices)) for member in family.members]
        self.values = hoisted(self.calculus, family.replay(self.calculus, functions, prices))
        self._crossings = Crossings(self.calculus, law, self._typical)
        self._path = cache(self._first_path)

    def recipe(self, outputs: Values) -> _Knots:
        read = {self.calculus.nodes[i].detail for i in self.calculus.ancestors(outputs)}
        uniforms = [name for name in (("uniform", 1), ("uniform", 2)) if name in read]
        function = self.calculus.function(outputs, self._names + uniforms)
        return _Knots(self._base, function, len(uniforms))

    def _probe(self, outputs: Values, paths: int) -> Any:
        recipe = self.recipe(outputs)
        return Stepper(recipe, self.grid).probe(recipe.value, 0, paths)

    def _first_path(self) -> dict[Any, float]:
        found = self._probe(leaves([self._law.logs, self._law.prices]), 1)[:, 0]
        return dict(zip(self._names, found.tolist(), strict=True))

    def _typical(self, values: Values) -> list[float]:
        return self.calculus.evaluated(values, lambda name: self._path().get(name, 0.5))

    def along(self, value: Value, wanted: int) -> Slopes:
        """Pathwise, so that every surface moves. It is for a function of the prices alone."""
        speeds = partial(self._law.slopes, wanted=wanted)
        found = surfaces(self.calculus, value)
        if is_many(self.calculus, value, found):
            raise NoDerivativeError("a likelihood ratio is better for so many jumps")
        moving = [x for x in found if x.gap is None or speeds(x.gap)]
        return _sum(speeds(value), self._crossings.terms(value, moving, speeds, 1))

    def held(self, value: Value, wanted: int, order: int = 1) -> Slopes:
        """By the likelihood ratio, so that only the surfaces move which the contract moves."""
        calculus = self.calculus
        speeds = partial(calculus.slopes, wanted=wanted)
        moving = [x for x in surfaces(calculus, value) if x.mask & wanted]
        total = _sum(speeds(value), self._crossings.terms(value, moving, speeds, order))
        if scores := speeds(self._law.log_density):
            centre = float(few_digits(self._probe([value], _CENTRING_PATHS).mean()))
            for direction, score in scores.items():
                added(total, direction, (value - centre) * score)
        return total

    def first(self, value: Value, directions: Sequence[int]) -> Slopes:
        """Those for which there is a method."""
        for method in (self.along, self.held):
            try:
                return method(value, mask_of(directions))
            except NoDerivativeError as error:
                reason = str(error)
        if len(directions) == 1:
            raise NoDerivativeError(reason, (directions[0],))
        return {i: self.first(value, [i]).get(i, 0.0) for i in directions}

    def second(self, value: Value, first: Slopes, pair: Monomial) -> Value:
        """The likelihood ratio of a first derivative, in whichever order that has a method."""
        for by_ratio in (False, True):
            for inner, outer in dict.fromkeys([pair, pair[::-1]]):
                try:
                    own = self.held(value, mask_of([inner])) if by_ratio else first
                    return self.held(own.get(inner, 0.0), mask_of([outer]), 2).get(outer, 0.0)
                except NoDerivativeError as error:
                    reason = str(error)
        raise NoDerivativeError(reason, pair)


def _sum(first: Slopes, second: Slopes) -> Slopes:
    total = dict(first)
    for direction, term in second.items():
        added(total, direction, term)
    return total


def unrolled(
    family: Family, base: Pairing, monomials: Sequence[Monomial]
) -> tuple[Recipe, Preview, list[float | None]]:
    """The recipe with these derivatives as its outputs, its grid, and those that are constant."""
    path = _Unrolled(family, base)
    directions = [monomial[0] for monomial in monomials if len(monomial) == 1]
    firsts = [path.first(value, directions) for value in path.values]

    def derivative(monomial: Monomial, value: Value, first: Slopes) -> Value:
        if len(monomial) == 2:
            return path.second(value, first, monomial)
        return first.get(monomial[0], 0.0) if monomial else value

    pairs = list(zip(path.values, firsts, strict=True))
    recipe = path.recipe([derivative(monomial, *pair) for monomial in monomials for pair in pairs])
    return recipe, Preview(path.grid), recipe.function.constants()
