"""Which recipe to differentiate, and how far that can be trusted."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from unbiasedmc._greeks import smoothness
from unbiasedmc._greeks.steps.steered import steered
from unbiasedmc._greeks.steps.surviving import Surviving
from unbiasedmc._greeks.steps.taylor import TaylorWalk
from unbiasedmc._greeks.tape import walls
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.contracts.terminal import Final
from unbiasedmc._sde.controls import few_digits
from unbiasedmc._sde.models.heston import Conditional
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Reads
from unbiasedmc._sde.process import Preview
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.choice import general
from unbiasedmc._sde.schemes.gated import Gated
from unbiasedmc._sde.schemes.heston_terminal import Black
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._sde.schemes.walk import Walk
from unbiasedmc._trace.reading import output_dependencies

# A jump is straddled on a share of the paths as large as the distance between two levels. Paths
# that meet a barrier between grid points, or whose noise does not commute, are h^(1/2) apart.
_ORDER_HALF, _ORDER_ONE, _ORDER_THREE_HALVES = 0.5, 1.0, 1.5


class Method(NamedTuple):
    """`recipe` makes one for any member."""

    recipe: Callable[[Member], Recipe]
    preview: Preview
    rate: float  # of the derivatives' level variances
    model: float  # how many pathwise derivatives its steps have
    contract: float  # and the same for the monitor
    by_parts: bool = False  # whether one Brownian motion drives it, in the first row of the noise
    has_controls: bool = False


def _rate(recipe: Recipe, *, rough: bool) -> float:
    """`rough` is whether a first derivative jumps."""
    process, reads = recipe.process, recipe.monitor.reads
    if reads is Reads.CROSSING or isinstance(recipe, Gated) or (rough and process.rate < 2):
        return _ORDER_HALF
    if not rough:
        return recipe.rate
    # With the area under its bridge, an exact step's integral errs by less than Milstein's step.
    has_area = process.exact and process.has_bend and process.draws.brownian == 1
    return _ORDER_THREE_HALVES if has_area and reads is not Reads.EXTREME else _ORDER_ONE


def _steers(process: Milstein) -> bool:
    return not output_dependencies(process.dynamics.diffusion)[0] >> 1


def method_for(base: Pairing, family: Family) -> Method:
    """`base` is the problem itself. What is read of its formulas is read of a member's."""
    member = family.members[0]
    process, monitor, preview = member.process, member.monitor, base.preview
    walk, spans = Walk(process, monitor), bool(preview.grid.joins)
    model = smoothness.of_process(process, preview)
    contract = smoothness.of_monitor(monitor, len(process.x0))
    payoff = smoothness.of_function(monitor.payoff)
    if Surviving.suits(walk):
        grid = preview.grid.including(family.expansion(walls).value)
        return Method(
            lambda x: Surviving(x.process, x.monitor),  # type: ignore[arg-type]
            Preview(grid),
            Surviving.rate,
            model,
            math.inf,
            by_parts=True,
        )
    if isinstance(process, Conditional) and isinstance(monitor, Final) and process.has_own_noise:
        return Method(
            lambda x: Black(x.process, x.monitor, x.monitor.contract),  # type: ignore[arg-type, attr-defined]
            preview,
            Black.rate,
            math.inf,
            math.inf,
            has_controls=isinstance(base.recipe, Black),
        )
    rough = min(payoff, contract) < math.inf
    scalar = isinstance(process, Milstein) and process.dynamics.shape == ()
    if scalar and monitor.reads in (Reads.NOTHING, Reads.INTEGRAL) and rough and contract > 0:
        return Method(
            lambda x: TaylorWalk(x.process, x.monitor),  # type: ignore[arg-type]
            preview,
            _ORDER_THREE_HALVES,
            model,
            contract,
            by_parts=True,
        )
    if scalar and monitor.reads is Reads.EXTREME and walk.follows and _steers(process):  # type: ignore[arg-type]
        means = Stepper(base.walk, preview.grid).probe(base.walk.value, preview.min_base)
        centres = few_digits(np.mean(means, axis=1)).tolist()
        return Method(
            lambda x: steered(x.process, x.monitor, centres),  # type: ignore[arg-type]
            preview,
            _ORDER_THREE_HALVES if payoff == math.inf else _ORDER_ONE,
            model,
            contract,
        )

    def usual(x: Member) -> Recipe:
        return general(Walk(x.process, x.monitor, spanning=spans))

    recipe = usual(member)
    if isinstance(recipe, Gated):
        contract = min(1, smoothness.of_function(monitor.on) if monitor.on else 1)
    if walk.exact and monitor.reads is Reads.EXTREME and len(preview.grid) == 1:
        contract = math.inf  # the extreme of the one bridge is always beyond its start
    by_parts = type(recipe) is Walk and process.has_bend and process.draws.brownian == 1
    return Method(usual, preview, _rate(recipe, rough=rough), model, contract, by_parts)
