"""Whether the rates that a pilot shows allow a finite variance."""

import math
from typing import NamedTuple

import numpy as np

from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._pilot.model import LevelModel
from unbiasedmc._pilot.rates import SAFE_SURPLUS, Rate, slow_decay

_DRAWS_TO_RULE_OUT = 4000


class Finding(NamedTuple):
    """`settled` is false while a larger pilot could change the answer."""

    settled: bool
    defect: str | None = None


def rate_finding(model: LevelModel) -> Finding:
    """Whether any distribution has finite variance and finite cost."""
    hierarchy, fit = model.hierarchy, model.fit
    if hierarchy.max_level is not None:
        return Finding(settled=True)
    if not model.observed.square.any():  # either every level is exact, or differences are rare
        return Finding(hierarchy.rate_is_proven or model.observed.draws[0] >= _DRAWS_TO_RULE_OUT)
    if model.observed.vanishes(model.law) or model.has_mixed:
        return Finding(settled=True)
    if fit is None:
        return Finding(settled=hierarchy.rate_is_proven)
    # The less that is known of a scheme, the more evidence it takes to clear it.
    doubt = -1.5 if hierarchy.rate_is_proven else 2.0 if hierarchy.rate else 3.0
    bar = SAFE_SURPLUS * model.needed
    if fit.value - doubt * fit.error > bar:
        return Finding(settled=True)
    doubtful = fit.value < max(bar, model.needed + doubt / 2 * fit.error)
    return Finding(settled=False, defect=slow_decay(fit, model.needed) if doubtful else None)


def tail_rate(distribution: LevelDistribution) -> tuple[bool, float]:
    """Whether an unbounded q falls geometrically, and its rate on that scale."""
    if distribution._tail is not None:
        ratio, power = distribution._tail
        return (True, -math.log2(ratio)) if ratio < 1 else (False, -power)
    levels = (distribution._steps()[1] + 16) * np.array([1, 2, 4]) - 1
    early, late = -np.diff(np.log2(np.maximum(distribution.survival(levels), 1e-300))).astype(float)
    return (True, late / (levels[2] - levels[1])) if late > 1.5 * early else (False, late)


def is_plainly_sound(hierarchy: Hierarchy, distribution: LevelDistribution) -> bool:
    """Whether a user's distribution can be trusted without any pilot."""
    q = distribution.survival(range(min(distribution._steps()[1], 64) + 2))
    if np.any((q[1:] < 0.01 * q[:-1]) & (q[1:] > 0)):
        return False
    if distribution.max_level is not None or hierarchy.max_level is not None:
        return True
    geometric, rate = tail_rate(distribution)
    return hierarchy.rate_is_proven and geometric and rate < 0.99 * (hierarchy.rate or 0)


def distribution_finding(
    model: LevelModel, distribution: LevelDistribution, estimator: str
) -> Finding:
    """Whether a user's distribution has finite variance."""
    if distribution.max_level is not None or model.hierarchy.max_level is not None:
        return Finding(settled=True)
    if not np.any(model.observed.size > 0):
        return Finding(settled=True)
    geometric, rate = tail_rate(distribution)
    fit, declared = model.observed.decay(geometric=geometric), model.hierarchy.rate
    if (
        geometric
        and declared
        and (fit is None or abs(fit.value - declared) < max(3 * fit.error, 0.2))
    ):
        settled = model.hierarchy.rate_is_proven or (
            fit is not None and fit.value - 2 * fit.error > rate
        )
        fit = Rate(declared, 0.0)
    elif fit is None:
        return Finding(settled=model.observed.vanishes(model.law))
    else:
        if not geometric:
            adds_up = model.coherent if estimator == "coupled" else model.biased
            rate += 1 + (adds_up or estimator == "single")
        settled = abs(fit.value - rate) > 3 * fit.error and fit.value > rate
    if rate < fit.value - max(fit.error, 0.01 * fit.value):
        return Finding(settled)
    return Finding(
        settled,
        f"distribution gives infinite variance: its tail needs level variances to fall at a rate "
        f"above {rate:.2f}, and they fall at {fit.value:.2f}. Give it a heavier tail, or leave "
        "distribution=None",
    )
