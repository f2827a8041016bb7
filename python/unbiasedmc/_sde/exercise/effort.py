"""How much effort goes into a policy: more, round by round, while its gap passes the tolerance.

Effort is counted in operations on a path, since a plan may not read the clock. It follows the
tolerance as a share of the value.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from unbiasedmc._policy import Policy
from unbiasedmc._sde.exercise.programs import Bounding, Fitting
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._sde.steps import TINY
from unbiasedmc._seeds import policy_keys
from unbiasedmc._target import Target

_TRIAL_PATHS, _TRIAL_TERMS = 2**10, 10  # give the value roughly
_LOOSEST, _TIGHTEST = 2e-2, 1e-4  # shares that effort still follows
# Noise in a fit loses value in inverse proportion to its paths. It starts with so many over the
# share, which lose about a third of the tolerance on puts and on calls on the best of two.
_PATHS = 24
_MOST_TERMS = 40, 130, 260, 260  # of the regression, in each round
_GROWTH = 4  # of the paths, and of those of an inner estimate, from round to round
# Noise in the inner estimates adds its square over the value to the gap, some hundreds of times.
# This multiple of the value and of the root of the share keeps that well within the tolerance.
_NOISE = 1 / 24
# The rounds may take so many operations over the share, which is several seconds at 1e-3. A first
# one takes about this part of that. They stop sooner if one gains less than the last figure.
_OPERATIONS, _FIRST_ROUND, _LEAST_GAIN = 5e7, 0.1, 0.15
_MANY_DATES = 100  # beyond which that grows with them, since a bound costs their square
_FIRST_FIT = 0.05  # of the operations. Rounds whose successors' fits take no more are left out
# They may take so many for each second of max_time and each step of max_work, which is under half.
_FOR_A_SECOND, _FOR_A_STEP = 2e9, 50


def _share(target: Target, value: float, affordable: float) -> float:
    """Return the standard error that a run will have, roughly, as a share of the value."""
    share = 1 / math.sqrt(target.n) if target.n else 0.0
    if target.has_tolerance:
        share = max(share, target.first_tolerance(value) / value)
    return min(max(share, _FIRST_ROUND * _OPERATIONS / affordable, _TIGHTEST), _LOOSEST)


def fitted_policy(
    pairing_for: Callable[[Policy], Pairing],
    target: Target,
    seed: int,
    threads: int,
    *,
    with_gap: bool = True,
) -> Policy:
    """Return a policy whose gap is within the target's tolerance, or else the best one found."""
    waiting = pairing_for(Policy())
    if (dates := len(waiting.walk.monitor.dates)) == 1:
        return Policy(gap=0.0)
    fitting, keys = Fitting(waiting, threads), policy_keys(seed)
    best, value = fitting.fitted(_TRIAL_PATHS, _TRIAL_TERMS, next(keys))
    seconds, steps = target.max_time or math.inf, target.max_work or math.inf
    affordable = min(_FOR_A_SECOND * seconds, _FOR_A_STEP * steps)
    share = _share(target, abs(value) or TINY, affordable)
    allowance = min(_OPERATIONS * max(dates / _MANY_DATES, 1) / share, affordable)
    left, work, spent, least = allowance, best.work, 0.0, math.inf
    fits = [
        (min(round(_PATHS / share * _GROWTH**index), fitting.most_paths), most_terms)
        for index, most_terms in enumerate(_MOST_TERMS)
    ]
    # The gap of a poor policy takes far longer to bound than a better one takes to fit.
    first = sum(fitting.operations(*fit) <= _FIRST_FIT * left for fit in fits[1:-1])
    for index, (paths, most_terms) in enumerate(fits[first:]):
        left -= fitting.operations(paths, most_terms)
        if index and spent > left:
            break
        policy, value = fitting.fitted(paths, most_terms, next(keys))
        work, size = work + policy.work, abs(value) or 1.0
        if not with_gap:
            return replace(policy, work=work)
        bounding = Bounding(pairing_for(policy))
        noise = _NOISE * size * math.sqrt(share / _GROWTH**index)
        most_work = max(left, _FIRST_ROUND * allowance) / bounding.operations_a_step
        gap, used = bounding.gap(noise, share * size, most_work, next(keys), threads)
        spent = used * bounding.operations_a_step
        work, left, has_stalled = work + used, left - spent, gap > (1 - _LEAST_GAIN) * least
        if gap <= least:
            best, least = policy, gap
        if gap <= share * size or has_stalled:
            break
    return replace(best, gap=least if least < math.inf else None, work=work)
