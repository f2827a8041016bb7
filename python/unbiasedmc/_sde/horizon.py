"""A finite horizon that stands for an infinite maturity, since no path lasts so long.

That is no cap: a run stops with an error if one of its paths is still inside at the horizon.
"""

from typing import NamedTuple

from unbiasedmc._sde.contracts.base import Payoff
from unbiasedmc._sde.discount import Discount
from unbiasedmc._sde.grid import level_for
from unbiasedmc._sde.models.base import Model
from unbiasedmc._sde.models.intensity import MAX_JUMPS
from unbiasedmc._sde.schemes.choice import matched_up, stable_preview
from unbiasedmc._sde.schemes.exits import Lives
from unbiasedmc._sde.schemes.thinning import usual_candidates
from unbiasedmc._sde.schemes.walk import Walk

# Horizons are tried between these, each _GROWTH times the last.
_SHORTEST, _LONGEST, _GROWTH = 2.0**-12, 2.0**48, 4
# Each is tried on a few paths, and then on many. Under an exponential tail the longest of those
# lasts 8 decay times, so a horizon that is 8 times longer is passed with a chance of 1e-28.
_PATHS, _MARGIN = (64, 4096), 8
# With this many steps, a tenth of the paths of a Brownian motion seem never to cross a level within
# that margin, whatever the horizon. So a tail that falls as a power does not pass by luck.
_STEPS = 256


class FiniteHorizon(NamedTuple):
    """A finite time that stands for the maturity. `defect` says why none will do, if none does."""

    time: float
    defect: str | None = None


def _longest_life(model: Model, contract: Payoff, horizon: float) -> float | None:
    """Return the longest life of the trial paths, or None if the horizon is past a limit."""
    try:
        process = model._exact(horizon) or model._milstein(horizon)
        assert process is not None
        walk = Walk(*matched_up(process, contract, horizon, Discount(0.0, horizon)))
        preview = stable_preview(walk, horizon)
    except ValueError:
        return None
    if walk.monitor.settled:
        return 0.0
    if preview.grid.is_past_limit:
        return None
    level = max(preview.min_base, level_for(_STEPS * preview.grid.lengths.max() / horizon))
    preview = preview._replace(min_base=level).from_level_0()
    if walk.process.hazard and usual_candidates(walk, preview) > MAX_JUMPS:
        return None
    lives, share = Lives(walk, preview.grid), 1.0
    for paths in _PATHS:
        found = lives.drawn(preview.min_base, paths, share)
        if found.max() * _MARGIN > horizon:
            break
        share = found.mean() / horizon
    return float(found.max())


def horizon_for(model: Model, contract: Payoff) -> FiniteHorizon:
    """Return the first horizon that is far longer than any trial path takes to exit."""
    first = horizon = tried = max(_SHORTEST, 2 * model._last_event())
    while horizon <= _LONGEST and (life := _longest_life(model, contract, horizon)) is not None:
        if life * _MARGIN <= horizon:
            return FiniteHorizon(horizon)
        tried, horizon = horizon, _GROWTH * horizon
    return FiniteHorizon(
        first,
        f"some paths are still inside after a time of {tried / _MARGIN:.2g}, so the exit time has "
        "no finite mean, or too long a tail to sample. Give a finite maturity",
    )
