"""Derivatives along the path, with a weight for each jump of the payoff."""

import math
from collections.abc import Sequence
from functools import cache, partial

from unbiasedmc._core import traits_in
from unbiasedmc._greeks import smoothness
from unbiasedmc._greeks.by_parts import ByParts
from unbiasedmc._greeks.calculus import added, directions_in, mask_of
from unbiasedmc._greeks.claims import Claim, Claims, stated
from unbiasedmc._greeks.jets import Jets, Rows
from unbiasedmc._greeks.methods import ORDER_HALF, Method
from unbiasedmc._greeks.poisson import check_sizes, weigh_by_intensity
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.surfaces import surfaces
from unbiasedmc._greeks.tape import Tape
from unbiasedmc._greeks.ties import refuse_ties
from unbiasedmc._greeks.varying.family import Family
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.monitor import Reads
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.state import Layout, Values
from unbiasedmc._trace.edges import KINKS, PATH, STEPS, TIME, Edge, edges
from unbiasedmc._trace.function import Slopes
from unbiasedmc._trace.symbol import mask

_FAULTS = {0: "a jump", 1: "a kink", 2: "a jump in curvature", 3: "a jump in its third derivative"}
_MODEL = "a coefficient of the model has {} where paths go. Smooth it, as with a cubic spline"
_CONTRACT = "what the contract keeps of the path has {}, and this model has no weight for that"
_NOISE = {
    0: "it moves a square-root process with 4 kappa theta <= xi^2, whose steps jump to zero",
    1: "a square-root process has a second derivative of infinite variance",
}
_PAYOFF = (
    "the payoff has {}, and this model has no weight for that. "
    "Replace it by a smooth curve, and write a kink with np.maximum, not np.where"
)


class _Differentiator:
    def __init__(self, tape: Tape, method: Method, by_parts: ByParts) -> None:
        self._calculus, recipe = tape.calculus, tape.recipe
        self._payoff = (
            math.inf if recipe.smoothed else smoothness.of_function(recipe.monitor.payoff)
        )
        self._by_parts, self._has_weights = by_parts, method.by_parts

    def _surfaces(self, values: Values, wanted: int, before: Monomial) -> list[list[Edge]]:
        """Unless the payoff has some, any that show are the library's guards, and are harmless."""
        if len(before) < self._payoff:
            return [[] for _ in values]
        found = [[x for x in surfaces(y) if x.mask & wanted] for y in values]
        for surface in (x for own in found for x in own):
            if not self._has_weights or surface.gap is None:
                culprit = directions_in(surface.mask & wanted)[:1]
                reason = _PAYOFF.format(_FAULTS[int(self._payoff)])
                raise NoDerivativeError(reason, (*before, *culprit))
        self._by_parts.look_at([x for own in found for x in own])
        return found

    def slopes(self, values: Values, wanted: int, before: Monomial) -> list[Slopes]:
        """Of the means of expressions that are derivatives in `before` already."""
        moving = self._surfaces(values, wanted, before)
        totals = [dict(self._calculus.slopes(value, wanted)) for value in values]
        for total, value, own in zip(totals, values, moving, strict=True):
            for surface in own:
                try:
                    terms = self._by_parts.terms(value, surface, wanted)
                except NoDerivativeError as error:
                    culprit = directions_in(surface.mask & wanted)[0]
                    raise NoDerivativeError(str(error), (*before, culprit)) from None
                for direction, term in terms.items():
                    added(total, direction, term)
        return totals

    def continuous(self, values: Values, monomial: Monomial) -> Values:
        """The same means with no jump, which two levels would straddle now and then."""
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
        """For each monomial, that derivative of all the values."""
        first = self.slopes(values, mask_of(m[0] for m in monomials if m), ())

        def derivative(monomial: Monomial) -> Values:
            found = [own.get(monomial[0], 0.0) for own in first] if monomial else values
            for direction in monomial[1:]:
                second = self.slopes(found, mask_of([direction]), monomial[:1])
                found = [own.get(direction, 0.0) for own in second]
            return found

        return list(map(derivative, monomials))


def _check_steps(tape: Tape, method: Method, rows: Rows, monomial: Monomial) -> None:
    """The steps must have as many derivatives as the state has been given."""
    limits = (method.model.valid, (), _MODEL), (method.contract, method.spared, _CONTRACT)
    for limit, spared, reason in limits:
        if rows.order("state", spared) > limit:
            raise NoDerivativeError(reason.format(_FAULTS[int(limit)]), monomial)
    if rows.order("noise") > (limit := tape.recipe.process.noise_smoothness):
        raise NoDerivativeError(_NOISE[int(limit)], monomial)


def _check_times(tape: Tape, monomials: Sequence[Monomial]) -> None:
    """A kink in time needs no weight for one derivative, as no step has its middle there."""
    for kink in edges(tape.expressions(), KINKS, TIME, without=PATH):
        for pair in monomials:
            if kink.gap is not None and len(pair) == 2 and not mask_of(pair) & ~kink.mask:
                raise NoDerivativeError("both move a kink of the model in time", pair)


def _steps_can_jump(tape: Tape) -> bool:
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
    has_atoms = not tape.recipe.process.diffuses
    if not tape.recipe.smoothed and (tape.recipe.monitor.reads is Reads.NOTHING or has_atoms):
        refuse_ties(tape, level, kinked_state=method.contract == 1 or has_atoms)
    if tape.recipe.poisson:
        check_sizes(family, monomials)
        weigh_by_intensity(tape, family, level)
    _check_times(tape, monomials)
    by_parts = ByParts(
        tape, len(family.stencil.steps), range(min(preview.min_base, level), level + 1)
    )
    differentiator = _Differentiator(tape, method, by_parts)
    values, differences = (
        differentiator.outputs(x, monomials) for x in (tape.value, tape.difference)
    )
    claims = differentiator.claims(values, monomials)
    if method.closes_jumps:
        values = list(map(differentiator.continuous, values, monomials))
    value, difference = ([x for block in part for x in block] for part in (values, differences))
    rows = Rows(tape, value + difference)
    try:
        _check_steps(tape, method, rows, ())
    except NoDerivativeError:
        for monomial, block in zip(monomials, values, strict=True):
            _check_steps(tape, method, Rows(tape, block), monomial)
        raise
    claimed, of_outputs = stated(claims, state_jumps=_steps_can_jump(tape))
    jets = Jets(tape, rows, value, difference, claimed)
    jets.min_base = by_parts.min_base
    jets.rate = method.rate if rows.order("state") < method.model.fast else ORDER_HALF
    # The grid, the jumps and the streams of random numbers are those of the problem itself.
    jets.poisson = base.poisson
    shape, importance = base.process.draws.gamma_shape, base.process.draws.importance
    jets.draws = jets.draws._replace(gamma_shape=shape, importance=importance)
    if method.has_controls:
        jets.controls_of = partial(_controls, base)
    return jets, Claims(jets.claims, of_outputs)
