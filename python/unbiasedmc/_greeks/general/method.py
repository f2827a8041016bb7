"""The general method: the levels of a run that allows a bias, with derivatives on each of them.

The payoff is smoothed as it is for a price. Where that leaves a path continuous in a parameter, its
first derivative is taken in reverse mode. Every other derivative is a difference of bumped copies.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

from unbiasedmc._core import substituted, traits_in
from unbiasedmc._greeks import smoothness
from unbiasedmc._greeks.calculus import mask_of
from unbiasedmc._greeks.claims import Claim, Claims, stated
from unbiasedmc._greeks.general.adjoint import sweeps_of
from unbiasedmc._greeks.general.bumps import Copies, fitted_bumps
from unbiasedmc._greeks.jets import Jets, Rows
from unbiasedmc._greeks.levels import Derived
from unbiasedmc._greeks.poisson import weigh_by_intensity
from unbiasedmc._greeks.refusal import NotSmoothError
from unbiasedmc._greeks.tape import CUTS, Program, Tape
from unbiasedmc._greeks.ties import refuse_bent_lookback, refuse_ties
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.monitor import Reads
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._sde.schemes.plain import continuous_recipe
from unbiasedmc._sde.smoothing import Smoothing, fitted_smoothing, may_smooth
from unbiasedmc._sde.state import Layout, Tree, Values, leaves
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.edges import DISCONTINUITIES, PATH, STEPS
from unbiasedmc._trace.symbol import mask

# A sweep for one output costs about as much as the two copies that one parameter's bump needs.
_COPIES_A_SWEEP = 2
# Under a hazard, each candidate jump multiplies a copy's weight by about 1 plus or minus twice its
# relative bump. Bumps this much under the root of their number leave that weight's tail light.
_UNDER_HAZARD = 4
_COPIES_A_BUMP = 4  # of a difference of the fourth order
# A derivative's variance is in inverse proportion to the width of a kernel, and a price's is not.
# So kernels are wider by the first of these factors that shifts the mean too little to see. On
# notes, 3 took a tenth of the work that 1 did.
_STRETCHES = 3, 2, 1
# An entry of a map depends on paths in one cell, and a kernel that is much wider than the cell
# hides them for many levels. On a note's vegas, 2 took half of the work that 3 did.
_STRETCHES_OF_MAPS = 2, 1


def _reaching_level(base: Pairing) -> int:
    return max(base.preview.min_base, base.preview.grid.reaching_level(), 0)


def _recipe(base: Pairing, member: Member) -> Recipe:
    terms = member.process, member.contract, member.maturity, member.discount
    _, recipe = continuous_recipe(*terms, stretch=base.walk.stretch)
    if type(recipe.process) is not type(base.recipe.process):
        raise NotSmoothError("its model changes there")
    recipe.exact = False  # whatever the steps, its levels differ in their kernels and bumps
    return recipe


def _smoothing(base: Pairing, recipe: Recipe, stretches: Sequence[float]) -> Smoothing | None:
    is_abrupt = (
        recipe.telescopes and not recipe.smoothed and recipe.monitor.payoff.has(DISCONTINUITIES)
    )
    if not (is_abrupt and may_smooth(recipe.process, base.preview)):
        return None
    stepper = Stepper(recipe, base.preview.grid)
    fit = partial(fitted_smoothing, stepper, recipe.process, recipe.value, _reaching_level(base))
    return next(filter(None, map(fit, stretches)), None)


def _paid(smoothing: Smoothing | None, recipe: Recipe, clock: Clock, state: Tree) -> Values:
    """Return the outputs, and then those of a difference's coarser side if they are others."""
    if not recipe.telescopes:
        return [*recipe.value(state), *recipe.coarse_value(state)]
    if smoothing is None:
        return recipe.value(state)
    if soft := smoothing.applied(recipe.value, Layout(state)):
        return soft(*leaves(state), clock.steps_per_date)
    raise NotSmoothError("two of its comparisons meet there")


def traced_family(base: Pairing, family: Family, *, has_map: bool) -> tuple[Tape, bool]:
    """Return the tape of the smoothed members, and whether a path is continuous given its noise."""
    recipes = [_recipe(base, member) for member in family.members]
    smoothing = _smoothing(base, recipes[0], _STRETCHES_OF_MAPS if has_map else _STRETCHES)
    process, monitor = base.walk.process, base.walk.monitor
    pays = smoothing.is_complete if smoothing else not monitor.payoff.has(DISCONTINUITIES)
    pays = pays or base.recipe.smoothed
    watches = base.recipe.smooths_dates or smoothness.of_monitor(monitor, len(process.x0)) > 0
    if monitor.reads is Reads.CROSSING and not base.walk.first_variance(1.0) > 0:
        watches = False  # a bridge with no noise survives or does not
    watches = watches and not base.walk.ends_abruptly
    moves = base.preview.regular and process.diffuses and not process.poisson
    tape = Tape(family, recipes, base.preview.grid, partial(_paid, smoothing))
    return tape, pays and watches and moves


def _reaches(values: Values, i: int) -> bool:
    return any(mask(y) & mask_of([i]) for y in values)


def _difference(tape: Tape, value: Values, coarser: Values) -> Values:
    """Return the difference of two levels, or nothing if it is that of their values."""
    if tape.recipe.telescopes:
        return []
    below = tape.calculus.evaluated(coarser, lambda x: tape.leaf(x._replace(group="coarse")))
    return [a - b for a, b in zip(value, below, strict=True)]


def general(
    base: Pairing,
    widest: Callable[[list[int]], dict[int, float]],
    monomials: Sequence[Monomial],
    family: Family,
    *,
    has_map: bool,
    may_sweep: bool = True,
) -> Derived:
    """Return the levels of the general method for these derivatives.

    `base` is the problem's continuous pairing, and `widest` gives bumps that `build` accepts.
    """
    level, outputs = _reaching_level(base), len(base.walk.monitor.payoff.outputs)
    # Bumps fall from the coarsest level on, so one with very few steps would shrink them in vain.
    min_base = max(base.preview.min_base, 0 if base.recipe.exact else level - 1)
    tape, is_continuous = traced_family(base, family, has_map=has_map)
    cuts = tape.carried(1.0, lambda _: tape.leaf(CUTS))
    tape.value = substituted(tape.value, [tape.leaf(CUTS)], [cuts])
    refuse_ties(tape, level)
    refuse_bent_lookback(family, monomials)
    if base.recipe.poisson:
        weigh_by_intensity(tape, family, base.recipe, level)
    own, coarser = tape.value[:outputs], tape.value[-outputs:]
    noise = [x for x in tape.rows[Program("drive")] if x is not None]

    reached = [m for m in monomials if m and all(_reaches(own, i) for i in m)]
    firsts = [
        m for m in reached if len(m) == 1 and not any(x & mask_of(m) for x in tape.masks["noise"])
    ]
    # A sweep needs the whole of each path, and copies stop once they have settled.
    is_cheaper = outputs <= len(firsts) * min(_COPIES_A_BUMP * base.preview.life, 1)
    swept = firsts if may_sweep and is_continuous and is_cheaper else []
    bumped = [m for m in reached if m not in swept]
    sizes = widest(sorted({i for m in bumped for i in m}))
    if hazard := base.walk.process.hazard:
        sizes = {i: x / (_UNDER_HAZARD * math.sqrt(hazard.usual)) for i, x in sizes.items()}
    bumps = fitted_bumps(tape, sizes, family.origin, cuts, level, outputs)
    for i in {i for m in bumped if len(set(m)) > 1 for i in m}:
        # The corners of a mixed derivative then lie between points that were tried.
        bumps[i] = bumps[i]._replace(size=bumps[i].size / 2)
    copies = Copies(tape, bumps, 2**min_base, cuts)
    partials = [tape.calculus.partials(y, mask_of(i for (i,) in swept)) for y in tape.value]

    def block(monomial: Monomial) -> Values:
        """Return one derivative of all the outputs, but for what a sweep adds."""
        if monomial in bumped:
            return copies.derivative(monomial)
        if monomial in swept:
            return [slopes.get(monomial[0], 0.0) for slopes in partials]
        return [0.0] * len(tape.value) if monomial else tape.value

    blocks = list(map(block, monomials))
    value = [y for x in blocks for y in x[:outputs]]
    difference = _difference(tape, value, [y for x in blocks for y in x[-outputs:]])
    # A sweep claims that the outputs are continuous wherever the noise is. A difference
    # claims nothing, but the search must still close in on whatever is abrupt in them.
    claims = [Claim(y, []) if mask(y) else None for y in own]
    has_abrupt_state = base.walk.monitor.stops or bool(traits_in(noise, PATH) & STEPS)
    claimed, places = stated(claims, has_abrupt_state=has_abrupt_state)
    of_outputs = [place if m in swept else -1 for m in monomials for place in places]
    jets = Jets(tape, Rows(tape, []), value, difference, claimed)
    jets.draw_as(base.recipe)
    jets.rate, jets.deterministic = 0.0, False
    jets.copies += _COPIES_A_SWEEP * outputs * bool(swept)
    in_sweeps = [m in swept and _reaches([y], m[0]) for m in monomials for y in own]
    directions = {k: m[0] for k, m in enumerate(monomials) if m in swept}
    state, sides = [x.row for x in jets.carried["state"]], (own, [-y for y in coarser])
    return Derived(
        jets,
        base.preview._replace(min_base=min_base),
        constant=[
            x is not None and not moves for x, moves in zip(jets.constants, in_sweeps, strict=True)
        ],
        proven=False,
        is_discontinuous=True,
        claims=Claims(jets.claims, of_outputs),
        sweeps=sweeps_of(tape, state, directions, sides) if swept else None,
        weak_order=1.0 if base.recipe.exact or base.weak_order else None,
        is_nested=not copies.moves_noise,
    )
