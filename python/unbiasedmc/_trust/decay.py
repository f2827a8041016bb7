"""Whether the differences fall fast enough for a finite variance (Theorems 2.1 and 2.2)."""

import math
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import WAY_OUT, Hierarchy
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._pilot.model import LevelModel
from unbiasedmc._pilot.observed import Observed
from unbiasedmc._pilot.rates import SAFE_SURPLUS, CostLaw, Rate
from unbiasedmc._stats import CLEAR, Stats, ratio

# So many draws without one difference show that a level is exact, as far as a pilot can.
_DRAWS_TO_RULE_OUT = 4000
# By how many standard errors a fitted rate must clear the bar. The less that is known of a
# scheme, the more evidence it takes, and a proven one has the benefit of the doubt.
_DOUBT_IF_PROVEN, _DOUBT_IF_DECLARED, _DOUBT_IF_UNKNOWN = -1.5, 2.0, 3.0
# A fitted rate this close to the declared one is taken to be it. Coarse levels are off by that.
_SAME_RATE = 0.2
# A user's tail must be this much heavier than the borderline, which rounding could pass.
_MARGIN = 0.99
# A user's q that falls by more than this in one level may starve it, so a pilot takes a look.
_STEEP = 0.01
_HEAD_LEVELS, _TAIL_OFFSET = 64, 16  # how much of a user's q is read, and where its tail is
_GEOMETRIC = 1.5  # between a power law's and a geometric law's fall over a doubled level


class Finding(NamedTuple):
    """`settled` is false while a larger pilot could change the answer."""

    settled: bool
    defect: str | None = None
    slow: bool = False  # whether the defect is one that a last level would cure


def too_slow(hierarchy: Hierarchy, fit: Rate, needed: float) -> str:
    """The message for a sequence that no distribution suits."""
    return (
        f"level variances fall at rate {fit.value:.2f} ± {fit.error:.2f}, not clearly faster than "
        f"the {needed:.2f} that the growth of costs calls for, so no level distribution gives "
        f"both finite variance and finite cost. {hierarchy.advice.slow}. {WAY_OUT}"
    )


def rate_finding(model: LevelModel) -> Finding:
    """Whether any distribution has finite variance and finite cost."""
    hierarchy, seen, fit = model.hierarchy, model.observed, model.fit
    if hierarchy.max_level is not None:
        # A chain is followed until its differences are gone, so that the plan can start there.
        follow = hierarchy.contracts and model.top < hierarchy.max_level and seen.size[-1:].any()
        return Finding(settled=not follow)
    if not seen.square.any():
        return Finding(hierarchy.rate_is_proven or seen.draws[0] >= _DRAWS_TO_RULE_OUT)
    if model.has_died_out:
        return Finding(settled=True)
    # Chains that still differ, too seldom to show a rate, may be in modes that they rarely leave.
    if seen.is_rising or (hierarchy.contracts and fit is None):
        return Finding(
            settled=False,
            defect=f"level variances have not begun to fall by level {model.top}, the deepest "
            f"that there was work for. A larger max_work looks deeper. {hierarchy.advice.slow}",
        )
    if fit is None:
        return Finding(settled=hierarchy.rate_is_proven)
    doubt = _DOUBT_IF_DECLARED if hierarchy.rate else _DOUBT_IF_UNKNOWN
    doubt = _DOUBT_IF_PROVEN if hierarchy.rate_is_proven else doubt
    bar = SAFE_SURPLUS * model.needed
    if fit.value - doubt * fit.error > bar:
        # Under a chain's fast mode there may be a slow one, until the differences are gone.
        return Finding(settled=not hierarchy.contracts)
    # If the pilot can grow no further, half of that evidence has to do.
    doubtful = fit.value - doubt / 2 * fit.error < model.needed or (doubt > 0 and fit.value < bar)
    return Finding(False, too_slow(hierarchy, fit, model.needed) if doubtful else None, doubtful)


def late_defect(hierarchy: Hierarchy, terms: Stats, estimate: Floats, error: Floats) -> str | None:
    """A run reaches deeper than its pilot, and may find there that the decay is too slow."""
    if hierarchy.rate_is_proven or hierarchy.contracts or hierarchy.max_level is not None:
        return None
    seen = Observed.of(terms.single_steps(), ratio(1.0, error**2), estimate, terms.variance[0])
    law = CostLaw.of(hierarchy)
    fit, needed = seen.decay(geometric=law.geometric), law.needed(incremental=hierarchy.nested)
    if fit is None or fit.value + CLEAR * fit.error > SAFE_SURPLUS * needed or seen.vanishes(law):
        return None
    return too_slow(hierarchy, fit, needed)


def tail_rate(distribution: LevelDistribution) -> tuple[bool, float]:
    """Whether an unbounded q falls geometrically, and its rate on that scale."""
    if distribution._tail is not None:
        ratio, power = distribution._tail
        return (True, -math.log2(ratio)) if ratio < 1 else (False, -power)
    levels = (distribution._steps()[1] + _TAIL_OFFSET) * np.array([1, 2, 4]) - 1
    q = np.maximum(distribution.survival(levels), np.finfo(float).tiny)
    early, late = -np.diff(np.log2(q)).astype(float)
    return (True, late / (levels[2] - levels[1])) if late > _GEOMETRIC * early else (False, late)


def is_plainly_sound(hierarchy: Hierarchy, distribution: LevelDistribution) -> bool:
    """Whether a user's distribution can be trusted without any pilot."""
    q = distribution.survival(range(min(distribution._steps()[1], _HEAD_LEVELS) + 2))
    if np.any((q[1:] < _STEEP * q[:-1]) & (q[1:] > 0)):
        return False
    if distribution.max_level is not None or hierarchy.max_level is not None:
        return True
    geometric, rate = tail_rate(distribution)
    # With no randomness, a run cannot tell that the levels which it did not draw would differ.
    proven = hierarchy.rate_is_proven and not hierarchy.constant().all()
    return proven and geometric and rate < _MARGIN * (hierarchy.rate or 0)


def distribution_finding(
    model: LevelModel, distribution: LevelDistribution, estimator: str
) -> Finding:
    """Whether a user's distribution has finite variance."""
    hierarchy, seen = model.hierarchy, model.observed
    if distribution.max_level is not None or hierarchy.max_level is not None or not seen.size.any():
        return Finding(settled=True)
    if seen.is_rising:
        return rate_finding(model)
    geometric, rate = tail_rate(distribution)
    fit, declared = seen.decay(geometric=geometric), hierarchy.rate
    if (
        geometric
        and declared
        and (fit is None or abs(fit.value - declared) < max(CLEAR * fit.error, _SAME_RATE))
    ):
        settled = hierarchy.rate_is_proven or (
            fit is not None and fit.value - _DOUBT_IF_DECLARED * fit.error > rate
        )
        fit = Rate(declared, 0.0)
    elif fit is None:
        return Finding(settled=seen.vanishes(model.law))
    else:
        if not geometric:
            adds_up = model.coherent if estimator == "coupled" else model.biased
            rate += 1 + (adds_up or estimator == "single")
        settled = fit.value - _DOUBT_IF_UNKNOWN * fit.error > rate
    if rate < min(fit.value - fit.error, _MARGIN * fit.value):
        return Finding(settled)
    return Finding(
        settled,
        f"distribution gives infinite variance: its tail needs level variances to fall at a rate "
        f"above {rate:.2f}, and they fall at {fit.value:.2f}. Give it a heavier tail, or leave "
        "distribution=None",
    )
