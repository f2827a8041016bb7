"""A payoff and its derivatives as one function of the whole path."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc._core import hoisted
from unbiasedmc._greeks.calculus import Calculus, added, directions_in, mask_of
from unbiasedmc._greeks.claims import Claim, Claims, stated
from unbiasedmc._greeks.on_dates.crossings import Crossings, is_many
from unbiasedmc._greeks.on_dates.law import Law
from unbiasedmc._greeks.refusal import NotSmoothError, UnsuitedError
from unbiasedmc._greeks.surfaces import surfaces
from unbiasedmc._greeks.tape import fixed_times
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
from unbiasedmc._trace.function import Function, Slopes, traced
from unbiasedmc._trace.symbol import Value, apply, mask

# The paths that give an output's rough mean, which a likelihood ratio is better without.
_CENTRING_PATHS = 1024


def suits_unrolling(pairing: Pairing) -> bool:
    """Return whether the contract reads dates alone, and the prices on them have a density."""
    process = pairing.walk.process
    dense = isinstance(process, Lognormal) and process.has_density and not process.poisson
    return dense and pairing.walk.monitor.reads is Reads.NOTHING


class _State(NamedTuple):
    logs: Recorded
    uniforms: Values


class _Knots(Recipe):
    """Keeps the log prices at the end of every step, for a function of them and of uniforms."""

    rate, exact = 2.0, True

    def __init__(
        self, pairing: Pairing, function: Function, claims: Function, uniforms: int
    ) -> None:
        super().__init__(pairing.walk.process, pairing.walk.monitor)
        self._claims = claims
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

    def _arguments(self, state: _State) -> Values:
        return [*state.logs, *(apply("exp", u) for u in state.logs), *state.uniforms]

    def value(self, state: _State) -> Values:
        return self.function(*self._arguments(state))

    def claims(self, state: _State) -> Values:
        """Return the rows of the method's claims, for a final state."""
        return self._claims(*self._arguments(state))


def _paid(member: Member, prices: Values) -> Values:
    monitor, knots, size = member.monitor, fixed_times(member)[1:], len(member.process.x0)
    state, record = monitor.initial_state, []
    layout = Layout(state)
    steps = np.searchsorted(knots, nearest(monitor.dates, knots))
    for t, step in zip(monitor.dates.tolist(), steps.tolist(), strict=True):
        x = prices[step * size : (step + 1) * size]
        seen = monitor.chart.to(monitor.watched(x)) if monitor.on or size == 1 else np.nan
        state = monitor.on_date(state, Point(t, x, seen))
        record += [leaves(state)[row] for row in layout.recorded]
    outputs = monitor.value(layout.final(leaves(state), record), prices[-size:])
    return [member.discount.factor * y for y in outputs]


class _Found(NamedTuple):
    """Derivatives by direction, with the claim of each one that is not a pure likelihood ratio."""

    slopes: Slopes
    claims: dict[int, Claim]

    def of(self, direction: int) -> tuple[Value, Claim | None]:
        """Return one derivative and its claim."""
        return self.slopes.get(direction, 0.0), self.claims.get(direction)


class _Unrolled:
    def __init__(self, family: Family, base: Pairing) -> None:
        self._base, self.calculus = base, Calculus()
        law = self._law = Law(family, self.calculus)
        knots = base.preview.grid.knots
        if len(knots) != len(law.logs) + 1:
            raise NotSmoothError("two of its dates or breaks meet there")
        self.grid = TimeGrid(knots[1:], knots)
        self._names = self.calculus.names_in(leaves([law.logs, law.prices]))
        prices = leaves(law.prices)
        functions = [traced(partial(_paid, member), len(prices)) for member in family.members]
        self.values = hoisted(family.replay(self.calculus, functions, prices))
        self._crossings = Crossings(self.calculus, law, self._typical)
        self._path = cache(self._first_path)

    def recipe(self, outputs: Values, claims: Values = ()) -> _Knots:
        read = set(self.calculus.names_in([*outputs, *claims]))
        uniforms = [name for name in (("uniform", 1), ("uniform", 2)) if name in read]
        function = partial(self.calculus.function, names=self._names + uniforms)
        return _Knots(self._base, function(outputs), function(claims), len(uniforms))

    def _probe(self, outputs: Values, paths: int) -> Any:
        recipe = self.recipe(outputs)
        return Stepper(recipe, self.grid).probe(recipe.value, 0, paths)

    def _first_path(self) -> dict[Any, float]:
        found = self._probe(leaves([self._law.logs, self._law.prices]), 1)[:, 0]
        return dict(zip(self._names, found.tolist(), strict=True))

    def _typical(self, values: Values) -> list[float]:
        found = self.calculus.evaluated(values, lambda name: self._path().get(name, 0.5))
        return list(map(float, found))

    def along(self, value: Value, wanted: int) -> _Found:
        """Return the pathwise derivatives of a function of the prices, whose surfaces all move."""
        speeds = partial(self._law.slopes, wanted=wanted)
        found = surfaces(value)
        if is_many(value, found):
            raise UnsuitedError("a likelihood ratio is better for so many discontinuities")
        moving = [x for x in found if x.gap is None or speeds(x.gap)]
        total = _sum(speeds(value), self._crossings.terms(value, moving, speeds, 1))
        moved = directions_in(wanted) if mask(value) else ()
        return _Found(total, dict.fromkeys(moved, Claim(value, found)))

    def held(self, value: Value, wanted: int, order: int = 1) -> _Found:
        """Return derivatives by the likelihood ratio, where only the contract moves a surface."""
        speeds = partial(self.calculus.slopes, wanted=wanted)
        found = surfaces(value)
        moving = [x for x in found if x.mask & wanted]
        total = _sum(speeds(value), self._crossings.terms(value, moving, speeds, order))
        if scores := speeds(self._law.log_density):
            centre = float(few_digits(self._probe([value], _CENTRING_PATHS).mean()))
            for direction, score in scores.items():
                added(total, direction, (value - centre) * score)
        moved = directions_in(mask(value) & wanted)
        return _Found(total, dict.fromkeys(moved, Claim(value, found)))

    def first(self, value: Value, directions: Sequence[int]) -> _Found:
        """Return a value's first derivatives, each by the first method that suits it."""
        for method in (self.along, self.held):
            with suppress(UnsuitedError):
                return method(value, mask_of(directions))
        if len(directions) == 1:
            raise UnsuitedError("neither the path nor its density can take that derivative")
        each = {i: self.first(value, [i]).of(i) for i in directions}
        claims = {i: claim for i, (_, claim) in each.items() if claim}
        return _Found({i: slope for i, (slope, _) in each.items()}, claims)

    def second(self, value: Value, first: _Found, pair: Monomial) -> tuple[Value, Claim | None]:
        """Return a second derivative, as the likelihood ratio of either of its first ones."""
        for by_ratio in (False, True):
            for inner, outer in dict.fromkeys([pair, pair[::-1]]):
                with suppress(UnsuitedError):
                    own = self.held(value, mask_of([inner])) if by_ratio else first
                    return self.held(own.of(inner)[0], mask_of([outer]), 2).of(outer)
        raise UnsuitedError("no first derivative has a likelihood ratio in the other parameter")


def _sum(first: Slopes, second: Slopes) -> Slopes:
    total = dict(first)
    for direction, term in second.items():
        added(total, direction, term)
    return total


def unrolled(
    family: Family, base: Pairing, monomials: Sequence[Monomial]
) -> tuple[Recipe, Preview, list[float | None], Claims]:
    """Return the recipe of these derivatives, its grid, any constant ones, and what they assume."""
    path = _Unrolled(family, base)
    directions = [monomial[0] for monomial in monomials if len(monomial) == 1]
    firsts = [path.first(value, directions) for value in path.values]

    def derivative(monomial: Monomial, value: Value, first: _Found) -> tuple[Value, Claim | None]:
        if len(monomial) == 2:
            return path.second(value, first, monomial)
        return first.of(monomial[0]) if monomial else (value, None)

    pairs = list(zip(path.values, firsts, strict=True))
    found = [derivative(monomial, *pair) for monomial in monomials for pair in pairs]
    claimed, of_outputs = stated([claim for _, claim in found])
    recipe = path.recipe([output for output, _ in found], claimed)
    constants = recipe.function.constants()
    return recipe, Preview(path.grid), constants, Claims(recipe.claims, of_outputs)
