"""Outputs that a rare event could move: look until it is seen, or until it is too rare to matter.

After N paths without an event, its chance may still be 3 / N. If the problem can say how much is
at stake in it, that bounds the error, and an output that never varied has an honest error bar.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._checks import Floats
from unbiasedmc._pilot.study import GROWTH, Study
from unbiasedmc._stats import Stats, effective_size
from unbiasedmc._trust.evidence import SEEN

# The rule of three, as a standard error: 1.96 of these make three events.
_MISSED_EVENTS = 1.53
# The bound may take this share of the error that is aimed at. In squares that is a ninth.
_SHARE_OF_AIM = 1 / 3
# How long to look: about a fifth of a second.
_PATIENCE = {"native": 2**25, "callback": 2**18}
# For a fixed n, at most this share of the run, or else a few milliseconds.
_SHARE_OF_RUN, _BRIEF = 0.25, {"native": 2**20, "callback": 2**12}


class Rarity(NamedTuple):
    """The error that rare events may hide is `stakes` over the draws from `level` on."""

    stakes: Floats  # 0 where they have been seen often enough, or cannot be bounded
    level: int
    looks: float  # the pilot's draws there
    unresolved: NDArray[np.bool_]


def _thin(stats: Stats) -> tuple[NDArray[np.bool_], Floats]:
    """Whether few draws account for the variation, and if so their total size."""
    squares = stats.m2.sum(axis=0)
    size = effective_size(squares, stats.m4.sum(axis=0))
    return size < SEEN, np.sqrt(size * squares) * (size < SEEN)


def rarity(study: Study) -> Rarity:
    """As the pilot stands."""
    pilot, hierarchy = study.pilot, study.hierarchy
    level = min(max(pilot.lowest, hierarchy.reaching_level), study.model.top)
    values, differences = (
        stats.rows(np.flatnonzero(stats.levels >= level))
        for stats in (pilot.values, pilot.differences)
    )
    (thin, met), (thin_steps, met_in_steps) = _thin(values), _thin(differences)
    thin_steps = thin_steps if len(differences.levels) else thin
    looks = float(values.size[:, 0].sum())
    unresolved = (
        thin | thin_steps | (looks * hierarchy.event_chance < SEEN)
    ) & ~hierarchy.constant()
    stakes = np.zeros(hierarchy.outputs)
    if unresolved.any():
        known = hierarchy.stakes > 0
        stakes = (_MISSED_EVENTS * hierarchy.stakes + met + met_in_steps) * (unresolved & known)
        # With nothing to bound, all that a pilot can ask is to see the output vary.
        unresolved &= known | (thin & thin_steps)
    return Rarity(stakes, level, looks, unresolved)


def wants_a_look(study: Study, found: Rarity) -> bool:
    """Whether some output's rare events are neither seen nor too small to matter."""
    if not found.unresolved.any():
        return False
    pilot, target = study.pilot, study.target
    aim = np.maximum(
        np.sqrt(pilot.spread / (target.n or math.inf)), target.tolerance(pilot.estimate)
    )
    bounded = (found.stakes > 0) & (found.stakes <= _SHARE_OF_AIM * aim * found.looks)
    return bool(np.any(found.unresolved & ~bounded))


def look(study: Study, found: Rarity) -> bool:
    """Grow the pilot on the coarsest levels that can show them, if there is work left for it."""
    target, patience = study.target, study.limit(**_PATIENCE)
    if target.n and not target.has_tolerance:
        run = target.n * study.hierarchy.cost((study.pilot.lowest,))
        patience = min(patience, max(_SHARE_OF_RUN * run, study.limit(**_BRIEF)))
    # A search for a drift is no look, so it must not use up the patience.
    work = min(max(patience, GROWTH * study.other_work), GROWTH * study.work)
    return study.grow_to(work, found.level + 2 if study.hierarchy.native else math.inf)
