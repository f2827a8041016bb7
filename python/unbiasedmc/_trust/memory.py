"""A chain with a first step may seem to forget its past, and yet keep a rare event for good.

Ruin is one. Only whole paths can show it, so a run draws enough of them, and its error bar allows
for an event that they did not meet.
"""

import math

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._pilot.model import LevelModel
from unbiasedmc._pilot.study import Study
from unbiasedmc._stats import ratio

# Where plain simulation would take n paths, a run takes this many times sqrt(n) whole ones. An
# event that moves the output by k standard deviations, and the mean by z standard errors, is then
# missed with the chance exp(-8 z / k).
_PATHS = 8.0
# The error that one such event would make, if it were so many standard deviations, is allowed for.
# That widens the error bar by 7%.
_SWING = 3.0
_BUDGET_SHARE = 0.5  # the most that whole paths may take


def may_remember(model: LevelModel) -> bool:
    """Whether the levels are those of a chain that has a first step."""
    return model.hierarchy.contracts and bool(model.hierarchy.max_level)


def least_survival(study: Study, cost: float, variance: float) -> float:
    """The share of copies that must be whole paths, if they have this cost and variance without."""
    model, target = study.model, study.target
    copies = min(
        target.n or math.inf,
        variance / study.allowed if study.allowed else math.inf,
        (1 - _BUDGET_SHARE) * study.budget / cost,
    )
    plain = copies * float(ratio(study.pilot.spread @ model.weights, variance, 1.0))
    affordable = _BUDGET_SHARE * study.budget / study.hierarchy.cost((model.max_level or 0,))
    return min(min(_PATHS * math.sqrt(max(plain, 1)), affordable) / max(copies, 1), 1.0)


def lasting_swings(study: Study) -> Floats:
    """For each output. Over the number of whole paths, it is the error that is allowed for."""
    return _SWING * np.sqrt(study.pilot.spread) if may_remember(study.model) else np.zeros(0)
