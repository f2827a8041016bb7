"""What the blind spots of a derivative mean for a run: its size, its error bar and its verdict."""

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._blind_spots import BlindSpots
from unbiasedmc._checks import MAX_COUNT, Floats
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._pilot.study import Study
from unbiasedmc._stats import Stats
from unbiasedmc._trust.bias import HARMLESS_BIAS

# The least run that is planned for. Fewer draws than this meet no rare value anyway.
_FEWEST_DRAWS = 1000


def unmet_variance(spots: BlindSpots | None, terms: Stats) -> Floats | float:
    """Return the squared error that comes of values too rare for a run with these terms."""
    if spots is None:
        return 0.0
    draws = terms.size[:, 0]
    fine_draws = draws[terms.levels >= spots.level].max(initial=0)
    return spots.squared_error(fine_draws, draws[0], largest=terms.m4[0] ** 0.25)


def unmet_by_a_pilot(hierarchy: Hierarchy) -> Floats | float:
    """Return the error from rare values that the shortest run would leave out of its error bar."""
    spots = hierarchy.blind_spots()
    return np.sqrt(spots.squared_error(_FEWEST_DRAWS)) if spots else 0.0


def draws_to_resolve(study: Study, draws: float) -> float:
    """Return `draws`, or more if the values that so few would miss matter beside the tolerance."""
    spots = study.target.has_tolerance and study.hierarchy.blind_spots()
    if not spots:
        return draws
    least = max(draws, _FEWEST_DRAWS)
    needed = spots.draws_for(study.target.tolerance(study.pilot.estimate), least)
    return needed if needed > least else draws


def hidden_jump(
    hierarchy: Hierarchy, spots: BlindSpots | None, error: Floats | float
) -> str | None:
    """Return a message if a derivative leaves out a jump that matters beside this error."""
    if spots is None or not (faulty := spots.lost > HARMLESS_BIAS * error).any():
        return None
    return (
        f"{hierarchy.label(int(faulty.argmax()))} leaves out the share of a jump or a kink that is "
        "built from smooth operations, as u / abs(u) and sqrt(u**2) are, or is too steep to tell "
        "from one. Write it with a comparison, abs or np.maximum"
    )


def unresolved(hierarchy: Hierarchy, faulty: NDArray[np.bool_]) -> str | None:
    """Return a message for the first of these outputs, whose rare values a run cannot meet."""
    if not faulty.any():
        return None
    return (
        f"part of {hierarchy.label(int(faulty.argmax()))} lies on paths that are too rare for this "
        "run to meet, such as those on a narrow ramp, a steep sigmoid or a far barrier. Write a "
        "ramp as a comparison or widen it, allow more work, or give atol if a bound will do"
    )


def foreseen_defect(study: Study, loosest: Floats) -> str | None:
    """Return what would make a run unreliable even with this error and all of its budget."""
    hierarchy = study.hierarchy
    if (spots := hierarchy.blind_spots()) is None:
        return None
    most = min(study.budget / hierarchy.cost((spots.level,)), MAX_COUNT)
    hopeless = (spots.squared_error(most) > loosest**2) & (not study.target.has_limit)
    hidden = hidden_jump(
        hierarchy, spots, np.hypot(loosest, hierarchy.rounding(study.pilot.estimate))
    )
    return hidden or unresolved(hierarchy, hopeless)
