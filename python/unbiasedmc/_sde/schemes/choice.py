"""The choice of a scheme that is safe to sample, for a model and a contract."""

from functools import cache, partial

import numpy as np

from unbiasedmc._sde.contracts.base import Payoff
from unbiasedmc._sde.contracts.knock import Knock
from unbiasedmc._sde.discount import Discount
from unbiasedmc._sde.far_field import FarField
from unbiasedmc._sde.grid import MAX_INTERVALS, TimeGrid, level_for
from unbiasedmc._sde.models.base import Model
from unbiasedmc._sde.models.heston import OnDatesOnly
from unbiasedmc._sde.models.milstein.resolution import as_drift, resolving
from unbiasedmc._sde.models.short_rate import Discounting
from unbiasedmc._sde.monitor import Monitor, Reads, Setting
from unbiasedmc._sde.process import Escape, Preview, Process
from unbiasedmc._sde.recipe import Recipe, grid_of_dates
from unbiasedmc._sde.schemes.antithetic import Antithetic
from unbiasedmc._sde.schemes.bridged import Bridged
from unbiasedmc._sde.schemes.exits import until_exit
from unbiasedmc._sde.schemes.explosion import explodes_after_jumps
from unbiasedmc._sde.schemes.gated import Gated
from unbiasedmc._sde.schemes.heston_shared import Shared
from unbiasedmc._sde.schemes.pairing import Pairing, leaves_discontinuity
from unbiasedmc._sde.schemes.parity import Parity, with_parity
from unbiasedmc._sde.schemes.special import special
from unbiasedmc._sde.schemes.thinning import tuned
from unbiasedmc._sde.schemes.unreached import unreached
from unbiasedmc._sde.schemes.walk import Walk
from unbiasedmc._sde.state import Layout, Values
from unbiasedmc._sde.steps import Clock, unsettled_rows
from unbiasedmc._trace.symbol import apply

SCHEMES = ("auto", "milstein", "exact")
BRIDGED = (Reads.EXTREME, Reads.CROSSING)
_MOST_TIMING_STEPS = 2**12  # from which a pilot still takes under a second
_MANY_DATES = 16  # with fewer, coarser levels save about as much as their planning takes


def general(walk: Walk) -> Recipe:
    """Return the best scheme that the interface of the process allows."""
    process, monitor = walk.process, walk.monitor
    if walk.exact or not process.diffuses:
        return walk
    if walk.follows and process.brownian and walk.suits_gates and leaves_discontinuity(walk):
        return Gated(walk)
    if monitor.reads in BRIDGED:
        return Bridged(walk) if process.has_bend else walk
    if process.rate < 2 and process.brownian and not leaves_discontinuity(walk):
        return Antithetic(walk)
    return walk


def _paid(walk: Walk, grid: TimeGrid) -> FarField:
    """Return the size of each output, as a function of the start, after one step with no noise.

    A record of dates holds the end of that step on all of them, or on the last alone.
    """
    process, layout = Layout(walk.process.initial_state), Layout(walk.initial_state)

    def sizes(inputs: Values) -> Values:
        start, clock = process.named(inputs), Clock(inputs[-1], 1.0, 0.0, on_date=True)
        path = walk.initial_state._replace(process=start)
        if path.reading is not None:
            path = path._replace(reading=walk.gauge.read(start))
        rows = layout.rows(walk.step(clock, path, walk.initial_noise))
        first, last = ([state[i] for i in layout.recorded] for state in (layout.initial, rows))
        records = (earlier * (len(grid.dates) - 1) + last for earlier in (first, last))
        outputs = zip(*(walk.value(layout.final(rows, x)) for x in records), strict=True)
        return [apply("maximum", abs(a), abs(b)) for a, b in outputs]

    return FarField(sizes, process.initial, [grid.maturity])


def _timing_level(walk: Walk, grid: TimeGrid) -> int:
    """Return the coarsest level whose steps can time an exit from a corridor.

    Steps that are far longer than a stay between two levels say nothing of when it ends.
    """
    monitor, h = walk.monitor, float(grid.lengths.max())
    if not (isinstance(monitor, Knock) and monitor.timed):
        return 0
    low, high = monitor.ends
    crossings = np.nan_to_num(walk.first_variance(h) / (high - low) / (high - low))
    return level_for(min(crossings, _MOST_TIMING_STEPS / len(grid)))


def matched_up(
    process: Process, contract: Payoff, maturity: float, discount: Discount
) -> tuple[Process, Monitor]:
    """Return the steps that a contract needs, and its monitor."""
    monitor = contract._monitor(Setting(process.x0, process.chart, maturity, discount))
    if discount.short_rate and not (process.discounts or monitor.settled):
        process = Discounting(process, discount.short_rate, maturity)
    if monitor.timed and monitor.unsettled(monitor.initial_state):
        process = process.until_exit()
    if monitor.reads is not Reads.NOTHING:
        process = process.between_dates()
    return process.among(monitor.dates), monitor


def _evened(preview: Preview) -> Preview:
    """Return a preview whose coarsest steps are about equally long in all of its intervals."""
    grid = preview.grid
    pieces = np.ceil(grid.lengths / grid.lengths.max() * 2**preview.min_base)
    return (
        preview._replace(grid=grid.cut(pieces), min_base=0)
        if pieces.sum() <= MAX_INTERVALS
        else preview
    )


def stable_preview(walk: Walk, maturity: float) -> Preview:
    """Return a grid that steps over nothing, and the coarsest steps that follow the model."""
    process, monitor = walk.process, walk.monitor
    grid = grid_of_dates(process, monitor, maturity)
    if monitor.in_time:
        grid = resolving(grid, as_drift(monitor.in_time, [0.0]))
    preview = Preview(grid) if monitor.settled else process.preview(grid, _paid(walk, grid))
    if monitor.reads not in BRIDGED or walk.exact:
        return preview
    grid = preview.grid
    level = grid.stable_from(level_for(process.pull * grid.lengths.max()))
    return preview._replace(min_base=max(level, preview.min_base, _timing_level(walk, grid)))


def _paired(name: str, process: Process, monitor: Monitor, maturity: float) -> Pairing:
    process, defect = tuned(Walk(process, monitor), partial(stable_preview, maturity=maturity))
    walk = Walk(process, monitor)
    recipe = special(walk, maturity) or general(with_parity(walk, maturity))
    preview = stable_preview(walk, maturity)._replace(defect=defect)
    if monitor.timed and unsettled_rows(recipe)[0]:
        preview = until_exit(walk, preview)
    if monitor.in_time:
        preview = _evened(preview)
    if process.poisson:
        preview = _with_far_jumps(preview.from_level_0(), walk, recipe)
    if explodes_after_jumps(process, preview):
        preview = preview._replace(escape=Escape(explodes=True, mean=np.zeros(())))
    if recipe.dates_everywhere:
        preview = preview._replace(grid=TimeGrid(preview.grid.knots[1:], preview.grid.knots))
    return _over_dates(_on_hestons_dates(Pairing(name, walk, recipe, preview)))


def _with_far_jumps(preview: Preview, walk: Walk, recipe: Recipe) -> Preview:
    """Return the preview with the mean that lies in jumps too rare to draw.

    Parity on exact steps knows the mean of a linear tail, so it loses none.
    """
    lost = unreached(walk.process, _paid(walk, preview.grid), preview.grid.maturity)
    if recipe.exact and isinstance(recipe, Parity):
        lost = lost * (recipe.slopes[0] == 0)
    explodes, mean = preview.escape or (False, 0.0)
    return preview._replace(escape=Escape(explodes, mean + lost))


def _over_dates(pairing: Pairing) -> Pairing:
    """Return the pairing with levels coarser than its dates, where the model allows them.

    They pay only where variances fall faster than costs grow, so not at a discontinuity.
    """
    walk, process, preview = pairing.walk, pairing.walk.process, pairing.preview
    smooth = pairing.recipe is walk and walk.rate > 1 and walk.monitor.cash is None
    random = not (process.deterministic or process.dated or process.poisson or preview.min_base)
    if not (walk.monitor.spans_dates and smooth and random) or len(process.dates):
        return pairing
    if len(preview.grid.dates) < _MANY_DATES or pairing.may_be_discontinuous():
        return pairing
    own = process.preview(TimeGrid.of_dates(preview.grid.maturity), _paid(walk, preview.grid))
    pieces = np.maximum(np.ceil(process.pull * own.grid.lengths), 2**own.min_base)
    grid = preview.grid.joined(own.grid.cut(np.minimum(pieces, len(preview.grid))).knots)
    if not grid.joins:
        return pairing
    spanning = Walk(process, walk.monitor, spanning=True)
    return pairing._replace(recipe=spanning, preview=preview._replace(grid=grid))


def _on_hestons_dates(pairing: Pairing) -> Pairing:
    """Return the pairing with a scheme for any discontinuity on Heston's dates.

    That is a likelihood ratio, unless the only discontinuity is a barrier's.
    """
    walk, process, grid = pairing.walk, pairing.walk.process, pairing.preview.grid
    plain = pairing.recipe is walk and not walk.exact
    if not (plain and isinstance(process, OnDatesOnly) and process.has_own_noise):
        return pairing
    if not pairing.may_be_discontinuous():
        if not leaves_discontinuity(walk):
            return pairing
        if isinstance(walk.monitor, Knock) and walk.monitor.on is None:
            return pairing._replace(recipe=Gated(walk))
    shared = Shared(walk, grid)
    return pairing._replace(recipe=shared) if shared.is_usable else pairing


def _is_unbiased(exact: Pairing) -> bool:
    """Return whether exact steps give this pairing an unbiased estimate.

    With no noise no discontinuity matters, but bridges differ by a rounding that passes for growth.
    """
    if exact.recipe.process.deterministic:
        return exact.recipe.exact or exact.recipe.monitor.reads not in BRIDGED
    return exact.is_sound


def chosen(
    model: Model, contract: Payoff, maturity: float, discount: Discount, scheme: str
) -> Pairing:
    """Return the scheme that was asked for, or with "auto" the one that suits."""

    @cache
    def offered(name: str) -> Pairing | None:
        process = (model._exact if name == "exact" else model._milstein)(maturity)
        if process is None:
            return None
        return _paired(name, *matched_up(process, contract, maturity, discount), maturity)

    if scheme == "auto":
        is_papers = (
            contract._is_in_paper and model._is_the_papers(maturity) and not discount.short_rate
        )
        if is_papers and (papers := offered("milstein")) and not papers.may_be_discontinuous():
            return papers
        exact = offered("exact")
        if exact and (_is_unbiased(exact) or not model._suits_milstein(maturity)):
            return exact
        milstein = offered("milstein")
        found = milstein if milstein and milstein.is_sound else exact or milstein
    else:
        found = offered(scheme)
    if found is None:
        raise ValueError(
            f"scheme={scheme!r} does not apply to {type(model).__name__}. Use scheme='auto'"
        )
    return found
