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

# Such an event is taken to move an output by this many standard deviations, or by as much as its
# own rare values do.
_SWING = 3.0
# The error that one of them makes is allowed for, and a run takes the whole paths that keep it to
# this share of the standard error. That widens the error bar by 7%, and an event that moves the
# mean by z standard errors is missed with the chance exp(-2.7 z).
_SHARE_OF_ERROR = 3 / 8
_BUDGET_SHARE = 0.5  # the most that whole paths may take


def may_remember(model: LevelModel) -> bool:
    """Whether the levels are those of a chain that has a first step."""
    return model.hierarchy.contracts and bool(model.hierarchy.max_level)


def lasting_swings(study: Study) -> Floats:
    """For each output. Over the number of whole paths, it is the error that is allowed for."""
    if not may_remember(study.model):
        return np.zeros(0)
    values, below = study.pilot.values, study.pilot.below
    jumps = ratio((values.m4 + below.m4).sum(axis=0), (values.m2 + below.m2).sum(axis=0))
    return np.asarray(np.sqrt(np.maximum(_SWING**2 * study.pilot.spread, jumps)))


def least_survival(study: Study, cost: float, variance: float) -> float:
    """The share of copies that must be whole paths, if they have this cost and variance without."""
    model, swings = study.model, lasting_swings(study)
    if not (swings.all() and variance):
        return 1.0  # short paths have shown nothing of some output
    copies = min(
        study.target.n or math.inf,
        variance / study.allowed if study.allowed else math.inf,
        (1 - _BUDGET_SHARE) * study.budget / cost,
    )
    paths = math.sqrt(swings**2 @ model.weights * copies / variance) / _SHARE_OF_ERROR
    affordable = _BUDGET_SHARE * study.budget / study.hierarchy.cost((model.max_level or 0,))
    return min(min(paths, affordable) / copies, 1.0)
