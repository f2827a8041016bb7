"""Derivatives along the path, with a weight for each discontinuity of the payoff."""

import math
from collections.abc import Sequence
from functools import cache, partial

from unbiasedmc._core import traits_in
from unbiasedmc._greeks import smoothness
from unbiasedmc._greeks.by_parts import ByParts
from unbiasedmc._greeks.calculus import EVERY, added, mask_of
from unbiasedmc._greeks.claims import Claim, Claims, stated
from unbiasedmc._greeks.jets import Jets, Rows
from unbiasedmc._greeks.methods import ORDER_HALF, Method
from unbiasedmc._greeks.poisson import check_sizes, weigh_by_intensity
from unbiasedmc._greeks.refusal import UnsuitedError
from unbiasedmc._greeks.surfaces import surfaces
from unbiasedmc._greeks.tape import Leaf, Tape
from unbiasedmc._greeks.ties import refuse_ties
from unbiasedmc._greeks.varying.family import Family
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.monitor import Reads
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.state import Layout, Values
from unbiasedmc._trace.edges import KINKS, PATH, STEPS, TIME, Edge, edges
from unbiasedmc._trace.function import Slopes
from unbiasedmc._trace.symbol import mask


class _Differentiator:
    def __init__(self, tape: Tape, method: Method, by_parts: ByParts) -> None:
        self._calculus, recipe = tape.calculus, tape.recipe
        self._payoff = (
            math.inf if recipe.smoothed else smoothness.of_function(recipe.monitor.payoff)
        )
        self._by_parts, self._has_weights = by_parts, method.by_parts

    def _surfaces(self, values: Values, wanted: int, before: Monomial) -> list[list[Edge]]:
        """Return the surfaces of each value that move in the wanted directions.

        Unless the payoff has some, any that show are the library's own guards, and are harmless.
        """
        if len(before) < self._payoff:
            return [[] for _ in values]
        found = [[x for x in surfaces(y) if x.mask & wanted] for y in values]
        if any(not self._has_weights or x.gap is None for own in found for x in own):
            raise UnsuitedError("the payoff has an edge for which this model has no weight")
        self._by_parts.look_at([x for own in found for x in own])
        return found

    def slopes(self, values: Values, wanted: int, before: Monomial) -> list[Slopes]:
        """Return the derivatives of the means of values, which are derivatives in `before`."""
        moving = self._surfaces(values, wanted, before)
        totals = [dict(self._calculus.slopes(value, wanted)) for value in values]
        for total, value, own in zip(totals, values, moving, strict=True):
            for surface in own:
                for direction, term in self._by_parts.terms(value, surface, wanted).items():
                    added(total, direction, term)
        return totals

    def continuous(self, values: Values, monomial: Monomial) -> Values:
        """Return continuous values with the same means, since two levels can straddle a step."""
        pairs = zip(values, self._surfaces(values, PATH, monomial), strict=True)
        return [y + sum(self._by_parts.closing(y, x) for x in own) for y, own in pairs]

    def claims(self, blocks: list[Values], monomials: Sequence[Monomial]) -> list[Claim | None]:
        """Return what each of these outputs assumes of the one that it is a derivative of."""
        by_monomial = dict(zip(monomials, blocks, strict=True))

        @cache
        def claimed(before: Monomial) -> list[Claim]:
            looks = len(before) >= self._payoff
            return [Claim(y, surfaces(y) if looks else []) for y in by_monomial[before]]

        return [
            claim if mask(claim.expression) & mask_of(monomial[-1:]) else None
            for monomial in monomials
            for claim in claimed(monomial[:-1])
        ]

    def outputs(self, values: Values, monomials: Sequence[Monomial]) -> list[Values]:
        """Return, for each monomial, that derivative of all the values."""
        first = self.slopes(values, mask_of(m[0] for m in monomials if m), ())

        def derivative(monomial: Monomial) -> Values:
            found = [own.get(monomial[0], 0.0) for own in first] if monomial else values
            for direction in monomial[1:]:
                second = self.slopes(found, mask_of([direction]), monomial[:1])
                found = [own.get(direction, 0.0) for own in second]
            return found

        return list(map(derivative, monomials))


def _check_steps(tape: Tape, method: Method, rows: Rows) -> None:
    """Raise unless each part of a step has as many derivatives as were taken of it."""
    if (
        rows.order("state") > method.model.valid
        or rows.order("state", method.spared) > method.contract
        or rows.order("noise") > tape.recipe.process.noise_smoothness
    ):
        raise UnsuitedError("a step of the model or of the contract is not smooth enough")


def _check_times(tape: Tape, monomials: Sequence[Monomial]) -> None:
    """Raise if a second derivative moves a kink in time.

    A first derivative needs no weight there, since no step has its middle on the kink.
    """
    pairs = [mask_of(monomial) for monomial in monomials if len(monomial) == 2]
    for kink in edges(tape.expressions(), KINKS, TIME, without=PATH):
        if kink.gap is not None and any(not bits & ~kink.mask for bits in pairs):
            raise UnsuitedError("two parameters move a kink of the model in time")


def _has_abrupt_steps(tape: Tape) -> bool:
    """Return whether any step has a comparison, other than a test for NaN."""
    recipe = tape.recipe
    if recipe.poisson and recipe.monitor.reads is Reads.CROSSING:
        return True  # a Poisson jump passes a barrier or does not
    return bool(traits_in(tape.expressions(), PATH) & STEPS)


def _controls(base: Recipe, rows: Values) -> Values:
    return base.controls(Layout(base.initial_state).named(rows))


def pathwise(
    family: Family, method: Method, base: Recipe, monomials: Sequence[Monomial]
) -> tuple[Jets, Claims]:
    """Return the recipe with these derivatives as its outputs, and what they assume."""
    tape = Tape(family, list(map(method.recipe, family.members)), method.preview.grid)
    preview = method.preview
    level = 0 if tape.recipe.exact else max(preview.min_base, preview.grid.reaching_level(), 0)
    refuse_ties(tape, level)
    moves_path = any(
        tape.masks["state"][x.row] & EVERY
        for x in tape.calculus.names_in(tape.value)
        if isinstance(x, Leaf)
    )
    if (
        moves_path
        and method.model.fast <= 1
        and not (tape.recipe.exact or base.process.deterministic)
    ):
        raise UnsuitedError("the slope of the diffusion is discontinuous")
    if tape.recipe.poisson:
        check_sizes(family, monomials)
        weigh_by_intensity(tape, family, base, level)
    _check_times(tape, monomials)
    by_parts = ByParts(
        tape, len(family.stencil.steps), range(min(preview.min_base, level), level + 1)
    )
    differentiator = _Differentiator(tape, method, by_parts)
    values, differences = (
        differentiator.outputs(x, monomials) for x in (tape.value, tape.difference)
    )
    claims = differentiator.claims(values, monomials)
    if method.makes_continuous:
        values = list(map(differentiator.continuous, values, monomials))
    value, difference = ([x for block in part for x in block] for part in (values, differences))
    rows = Rows(tape, value + difference)
    _check_steps(tape, method, rows)
    claimed, of_outputs = stated(claims, has_abrupt_state=_has_abrupt_steps(tape))
    jets = Jets(tape, rows, value, difference, claimed)
    jets.min_base = by_parts.min_base
    jets.rate = method.rate if rows.order("state") < method.model.fast else ORDER_HALF
    jets.draw_as(base)
    if method.has_controls:
        jets.controls_of = partial(_controls, base)
    return jets, Claims(jets.claims, of_outputs)
