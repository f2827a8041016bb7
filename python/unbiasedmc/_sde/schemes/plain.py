"""The plainest scheme for a problem, on which a run that allows a bias extrapolates."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from unbiasedmc._core import smoothable_gaps
from unbiasedmc._sde.chart import LOG
from unbiasedmc._sde.contracts.base import Payoff
from unbiasedmc._sde.contracts.knock import Knock
from unbiasedmc._sde.discount import Discount
from unbiasedmc._sde.grid import SAME_TIME, level_for
from unbiasedmc._sde.models.heston import OnDatesOnly
from unbiasedmc._sde.models.milstein.logarithms import Charted, in_logarithms
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.models.milstein.regularity import is_regular
from unbiasedmc._sde.models.milstein.variance import GivenVariance, find_variance
from unbiasedmc._sde.monitor import Monitor, Reads
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.bridged import Bridged
from unbiasedmc._sde.schemes.choice import BRIDGED, matched_up
from unbiasedmc._sde.schemes.gated import Gated
from unbiasedmc._sde.schemes.heston_shared import Shared
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._sde.schemes.parity import Parity
from unbiasedmc._sde.schemes.walk import Around, Walk
from unbiasedmc._sde.smoothing import MOST_DATES, may_smooth
from unbiasedmc._stats import ratio
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS, SINGULAR
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import apply

# A derivative's variance falls as a kernel widens, so a barrier on dates is smoothed over this many
# times the width that suits a price.
_STRETCH = 2


def _by_reading(process: Process, maturity: float) -> Process:
    """Return steps that suit a model's own coefficients better than these do, if there are any."""
    inner = process.unwrapped
    if type(inner) is not Milstein or process.poisson:
        return process
    own = inner.dynamics
    if own.taming or own.follows_drift or own.chart.reaches_lowest:
        return process
    dynamics, charts = in_logarithms(own, maturity)
    variance = find_variance(dynamics, maturity)
    if variance and process.leaves_alone(variance.row):
        return process.rewrapped(GivenVariance(own.x0, dynamics, charts, variance))
    return process.rewrapped(Charted(own.x0, dynamics, charts)) if LOG in charts else process


def _without_slopes(process: Process) -> Process:
    same = copy.copy(process.unwrapped)
    assert isinstance(same, Milstein | Charted)
    same.dynamics, same.rate = same.dynamics.without_slopes(), 1.0
    return process.rewrapped(same)


def _with_regularity(process: Process, preview: Preview) -> Preview:
    if not isinstance(process.unwrapped, Milstein | Charted):
        return preview
    return preview._replace(regular=is_regular(process, preview))


def _bridged(walk: Walk) -> Recipe:
    return Bridged(walk) if walk.monitor.reads in BRIDGED and walk.process.has_bend else walk


def _may_smooth_dates(monitor: Monitor) -> bool:
    """Return whether a barrier on dates may be smoothed.

    The payoff must be smooth across the barrier, and the watched number must not rest on it.
    """
    if (
        not monitor.is_discontinuous
        or monitor.stops
        or monitor.payoff.has(DISCONTINUITIES | SINGULAR)
    ):
        return False
    watched = monitor.watched(Graph().leaves(monitor.on.arity if monitor.on else 1))
    return bool(smoothable_gaps([apply("less", watched, 1.0)]))


def _resolving_start(walk: Walk, preview: Preview) -> Preview:
    """Return coarsest steps that are short enough for their errors to show how later ones fall.

    A path that starts near a barrier is likely to meet it long before the first step ends. So that
    step is halved until its first part is no longer than a path takes to get there. Coefficients
    that are rough give no such time, but paths must have enough steps to go wherever they can.
    """
    grid, monitor = preview.grid, walk.monitor
    if walk.exact:
        return preview._replace(min_base=0)
    if isinstance(monitor, Knock) and monitor.reads is Reads.CROSSING:
        first, start = float(grid.knots[1]), walk.gauge.read(walk.process.initial_state)
        distance = min(abs(end - float(start)) for end in monitor.ends)
        pieces = ratio(walk.first_variance(first / 2**preview.min_base), distance**2)
        halvings = level_for(min(float(pieces), 1 / SAME_TIME))
        grid = grid.including(np.array([first / 2**k for k in range(1, halvings + 1)]))
    least = 0 if preview.regular else grid.reaching_level()
    return preview._replace(grid=grid, min_base=max(preview.min_base, least))


def plainest(
    usual: Pairing, contract: Payoff, maturity: float, discount: Discount, *, is_slow: bool
) -> Pairing | None:
    """Return the plainest scheme on the usual one's grid, or None if the usual one is cheaper.

    The plainest wins where level variances fall too slowly, where a likelihood ratio is all that
    makes them fall, and where a price's volatility is rough, as a surface is. But a scheme that
    integrates a discontinuity out beats smoothing, unless it must do so on very many dates.
    """
    recipe, preview = usual.recipe, usual.preview
    is_needed = is_slow or isinstance(recipe, Shared)
    integrates = (recipe.smoothed or recipe.smooths_dates) and len(preview.grid.dates) <= MOST_DATES
    if recipe.exact or preview.grid.joins or ((preview.regular or integrates) and not is_needed):
        return None
    walk = recipe.walk if isinstance(recipe, Around) else recipe
    keeps_parity = isinstance(walk, Parity)  # for a tail that is too heavy to sample
    process = usual.walk.process if keeps_parity else _by_reading(usual.walk.process, maturity)
    inner = process.unwrapped
    if not (is_needed or (isinstance(inner, Charted) and LOG in inner.charts)):
        return None
    preview = _with_regularity(process, preview)
    if not (is_needed or preview.regular):
        return None
    if isinstance(inner, Charted) and not preview.regular:
        process = _without_slopes(process)  # at a cusp, Milstein's term has no bound
    if not isinstance(walk, Parity):
        monitor = usual.walk.monitor
        if process is not usual.walk.process:
            process, monitor = matched_up(process, contract, maturity, discount)
        walk = Walk(process, monitor)
        if not walk.exact and may_smooth(process, preview) and _may_smooth_dates(monitor):
            walk = Walk(process, monitor, stretch=1)
    return Pairing(usual.name, walk, _bridged(walk), _resolving_start(walk, preview))


def _suits_gates(walk: Walk) -> bool:
    """Return whether a barrier has a discontinuity that conditioning on one normal removes."""
    process, knock = walk.process, walk.monitor
    if not (walk.suits_gates and (knock.is_discontinuous or knock.cash) and walk.gauge.is_smooth):
        return False
    has_own_normal = isinstance(process, OnDatesOnly) and process.has_own_noise and not knock.on
    return process.diffuses and (process.brownian or has_own_normal)


def continuous_recipe(
    process: Process, contract: Payoff, maturity: float, discount: Discount, *, stretch: float
) -> tuple[Walk, Recipe]:
    """Return the plainest scheme whose steps are continuous wherever the coefficients are.

    Milstein's term is discontinuous at a kink of the diffusion, so such a model takes Euler's
    steps.
    """
    process = _by_reading(process, maturity)
    inner = process.unwrapped
    if isinstance(inner, Milstein | Charted) and inner.dynamics.diffusion.has(
        DISCONTINUITIES | KINKS, 1
    ):
        process = _without_slopes(process)
    walk = Walk(*matched_up(process, contract, maturity, discount), stretch=stretch)
    return walk, Gated(walk) if _suits_gates(walk) else _bridged(walk)


def continuous_pairing(
    usual: Pairing, contract: Payoff, maturity: float, discount: Discount
) -> Pairing:
    """Return the continuous scheme on the usual one's grid, with no levels below 0."""
    made = partial(continuous_recipe, usual.walk.process, contract, maturity, discount)
    walk, recipe = made(stretch=0)
    preview = usual.preview._replace(grid=replace(usual.preview.grid, joins=()))
    preview = _with_regularity(walk.process, preview)
    needs_smoothing = not recipe.smooths_dates and _may_smooth_dates(walk.monitor)
    if needs_smoothing and may_smooth(walk.process, preview):
        walk, recipe = made(stretch=_STRETCH)
    return Pairing(usual.name, walk, recipe, _resolving_start(walk, preview))
