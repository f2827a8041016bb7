"""The choice of which recipe to differentiate, and how far its derivatives can be trusted."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc._greeks import smoothness
from unbiasedmc._greeks.by_parts import unfolded
from unbiasedmc._greeks.steps.floored import Floored
from unbiasedmc._greeks.steps.steered import steered
from unbiasedmc._greeks.steps.surviving import Surviving
from unbiasedmc._greeks.steps.taylor import TaylorWalk
from unbiasedmc._greeks.steps.touching import Touching, kinks_of
from unbiasedmc._greeks.tape import fixed_times
from unbiasedmc._greeks.ties import is_struck_at_start
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.contracts.knock import Knock
from unbiasedmc._sde.contracts.lookback import Extreme
from unbiasedmc._sde.contracts.terminal import Final
from unbiasedmc._sde.controls import few_digits
from unbiasedmc._sde.models.heston import Conditional
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Monitor, Reads
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.recipe import Recipe, constant_outputs
from unbiasedmc._sde.schemes.choice import general
from unbiasedmc._sde.schemes.gated import Gated
from unbiasedmc._sde.schemes.heston_terminal import Black
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._sde.schemes.walk import Walk

# A discontinuity is straddled on a share of the paths as large as the distance between two levels.
# Paths that meet a barrier between grid points, or whose noise does not commute, are h^(1/2) apart.
ORDER_HALF, _ORDER_ONE, _ORDER_THREE_HALVES = 0.5, 1.0, 1.5
# With no levels, making a derivative continuous serves QMC alone. On a barrier it gained 200-fold
# with one date and 3-fold with four, and lost 3-fold with twelve.
_FEW_STEPS = 6
_UNBRIDGED = Reads.NOTHING, Reads.INTEGRAL


class Method(NamedTuple):
    """One way to differentiate a problem.

    `recipe` makes its recipe for any member of the family.
    """

    recipe: Callable[[Member], Recipe]
    preview: Preview
    rate: float  # of the derivatives' level variances
    model: smoothness.Coefficients
    contract: float  # how many pathwise derivatives the monitor has
    by_parts: bool = False  # whether the first row of its noise is a Brownian motion
    has_controls: bool = False
    is_discontinuous: bool = False  # whether a derivative may be
    makes_continuous: bool = False  # whether weights are added that make it continuous
    spared: tuple[int, ...] = ()  # rows of the state that `contract` does not limit


def _rate(recipe: Recipe, *, rough: bool) -> float:
    """Return the rate of the derivatives' level variances.

    `rough` says whether a first derivative is discontinuous.
    """
    process, reads = recipe.process, recipe.monitor.reads
    if not process.diffuses:
        return recipe.rate
    if reads is Reads.CROSSING or isinstance(recipe, Gated) or (rough and process.rate < 2):
        return ORDER_HALF
    if not rough:
        return recipe.rate
    # With the area under its bridge, an exact step's integral errs by less than Milstein's step.
    has_area = process.exact and process.has_bend and process.draws.brownian == 1
    return _ORDER_THREE_HALVES if has_area and reads is not Reads.EXTREME else _ORDER_ONE


def _steers(process: Milstein, monitor: Extreme) -> bool:
    timeless = not process.dynamics.diffusion.dependencies[0] >> 1
    own = monitor.reads is Reads.EXTREME and monitor.on is None
    return (
        timeless
        and own
        and not process.poisson
        and kinks_of(monitor.payoff, process.x0[0]) is not None
    )


def _survives_exactly(walk: Walk) -> bool:
    """Return whether a barrier watches a scalar state that is normal in its chart."""
    process, knock = walk.process, walk.monitor
    is_normal = isinstance(knock, Knock) and knock.is_plain and process.is_gaussian
    is_normal = is_normal and walk.gauge.is_own
    return is_normal and (process.bridge_is_exact or knock.reads is Reads.NOTHING)


def _surviving(steps: int, member: Member) -> Gated:
    walk = Walk(member.process, member.monitor)
    recipe = Gated(walk) if member.monitor.reads is Reads.NOTHING else Surviving(walk)
    if steps == 1 and not member.process.poisson:
        recipe.deterministic = recipe.closed_forms()
    return recipe


def _black(member: Member) -> Recipe:
    process, monitor = member.process, member.monitor
    assert isinstance(process, Conditional)
    assert isinstance(monitor, Final)
    return Black(process, monitor, monitor.contract)


def _taylor(member: Member) -> Recipe:
    assert isinstance(member.process, Milstein)
    return TaylorWalk(member.process, member.monitor)


def _steered(centres: list[float], member: Member) -> Recipe:
    assert isinstance(member.process, Milstein)
    assert isinstance(member.monitor, Extreme)
    levels = kinks_of(member.monitor.payoff, member.process.x0[0]) or []
    return steered(member.process, Touching(member.monitor, levels), centres)


def _usual(member: Member, *, spanning: bool, floored: bool = False) -> Recipe:
    process = member.process
    process = Floored(process) if floored and isinstance(process, Milstein) else process
    return general(Walk(process, member.monitor, spanning=spanning))


def _is_noisy(process: Process, monitor: Monitor) -> bool:
    return Walk(process, monitor).first_variance(1.0) > 0


def _plain(family: Family, preview: Preview) -> Method:
    """Return the method that differentiates the general scheme as it stands."""
    member = family.members[0]
    process, monitor = member.process, member.monitor
    make = partial(_usual, spanning=bool(preview.grid.joins))
    recipe, contract = make(member), smoothness.of_monitor(monitor, len(process.x0))
    rough = min(smoothness.of_function(monitor.payoff), contract) < math.inf
    hit_matters = monitor.reads is Reads.CROSSING and (process.poisson or monitor.timed)
    if hit_matters and not _is_noisy(process, monitor):
        contract = 0  # a bridge with no noise survives or does not
    if Walk(process, monitor).ends_abruptly:
        contract = 0
    one_bridge = recipe.exact and len(preview.grid) == 1 and not process.poisson
    if one_bridge and monitor.reads is Reads.EXTREME:
        # The extreme of the one bridge is always beyond its start.
        contract = contract if is_struck_at_start(family) else math.inf
    # Several assets on dates have a better method for their discontinuities.
    leads = process.draws.brownian == 1 or not recipe.exact or bool(preview.grid.joins)
    by_parts = type(recipe) is Walk and process.has_bend and leads
    model, rate = smoothness.of_process(process, preview), _rate(recipe, rough=rough)
    return Method(make, preview, rate, model, contract, by_parts, is_discontinuous=rough)


def _for_weights(member: Member, preview: Preview, *, are_needed: bool) -> Preview:
    """Return the levels on which Malliavin weights are bounded.

    `are_needed` says whether a derivative needs the weights. Otherwise they only make it
    continuous, and are so much gentler that steps need only be short enough for the start.
    """
    process = member.process
    if isinstance(process, Milstein) and member.monitor.reads in _UNBRIDGED:
        finer = unfolded(process, preview, far_out=are_needed)
        return finer.from_level_0() if process.poisson else finer
    return preview


def _closed(method: Method, **changes: Any) -> Method:
    return method._replace(is_discontinuous=False, makes_continuous=True, **changes)


def methods_for(base: Pairing, family: Family) -> Iterator[Method]:
    """Yield the methods that may suit the problem `base`, the best first.

    Formulas are read from a member of the family, in which no number is accidentally zero.
    """
    member, preview = family.members[0], base.preview
    process, monitor = member.process, member.monitor
    walk, payoff = Walk(process, monitor), smoothness.of_function(monitor.payoff)
    has_weights = payoff == 0 or (payoff == 1 and bool(family.stencil.pairs))
    plain = _plain(
        family, _for_weights(member, preview, are_needed=True) if has_weights else preview
    )
    if _survives_exactly(walk):
        grid = Preview(preview.grid.including(family.expansion(fixed_times).value))
        # A jump can land on the barrier, or come so near a date that its survival is as abrupt.
        contract = 1 if process.poisson else math.inf
        gated = partial(_surviving, len(grid.grid))
        method = Method(
            gated, grid, walk.process.rate, plain.model, contract, True, is_discontinuous=True
        )
        method = method._replace(spared=gated(member).path_rows)
        yield from [_closed(method)] * (len(grid.grid) <= _FEW_STEPS) + [method]
        return
    if isinstance(process, Conditional) and isinstance(monitor, Final) and process.has_own_noise:
        has_controls = isinstance(base.recipe, Black)
        yield Method(_black, preview, Black.rate, plain.model, math.inf, has_controls=has_controls)
        return
    has_levels = not walk.exact or bool(preview.grid.joins)
    pays = has_levels or (has_weights and len(preview.grid) <= _FEW_STEPS)
    # An extreme's third derivative has no variance.
    can = plain.by_parts and monitor.reads is not Reads.EXTREME and plain.contract == math.inf
    can = can and process.diffuses
    if pays and can and payoff < math.inf:
        finer = plain.preview if has_weights else _for_weights(member, preview, are_needed=False)
        make = partial(_usual, spanning=bool(finer.grid.joins), floored=True)
        yield _closed(plain, recipe=make, preview=finer, rate=walk.rate)
    scalar = isinstance(process, Milstein) and process.dynamics.shape == () and process.diffuses
    if isinstance(process, Milstein) and scalar and plain.is_discontinuous:
        if monitor.reads in _UNBRIDGED and plain.by_parts and payoff > 0:
            yield plain._replace(recipe=_taylor, rate=_ORDER_THREE_HALVES)
        if isinstance(monitor, Extreme) and _steers(process, monitor):
            means = Stepper(base.walk, preview.grid).probe(base.walk.value, preview.min_base)
            make = partial(_steered, few_digits(np.mean(means, axis=1)).tolist())
            yield plain._replace(recipe=make, rate=_ORDER_THREE_HALVES, is_discontinuous=False)
    if walk.exact or plain.rate > 1 or all(constant_outputs(process, monitor)):
        yield plain
