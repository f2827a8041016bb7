"""How much effort goes into a policy: more, round by round, while its gap passes the tolerance.

Effort is counted in operations on a path, since a plan may not read the clock. It follows the
tolerance as a share of the value.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from unbiasedmc._policy import Policy
from unbiasedmc._sde.exercise.programs import Bounding, Fitting
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._sde.steps import TINY
from unbiasedmc._seeds import policy_keys
from unbiasedmc._target import Target

_TRIAL_PATHS, _TRIAL_TERMS = 2**10, 10  # give the value roughly
_USUAL_PAYING, _RAREST = 0.7, 0.02  # shares of the paths on which exercise pays
# An error in the policy costs the value its square, but a derivative the error itself. So their
# fits take this many times the paths.
_FOR_DERIVATIVES = 16
_LOOSEST, _TIGHTEST = 2e-2, 1e-4  # shares that effort still follows
# Each round has the next of these bases, and _GROWTH times the paths for each term.
_ROUNDS, _MOST_TERMS, _GROWTH = 3, (40, 130, 260), 4
# Noise in the inner estimates adds its square over the value to the gap, some hundreds of times.
# This multiple of the value and of the root of the share keeps that well within the tolerance.
_NOISE = 1 / 24
# The rounds may take _OPERATIONS operations over the share, which is several seconds at 1e-3. That
# grows with the dates beyond _MANY_DATES, since a bound costs their square.
_OPERATIONS, _MANY_DATES = 5e7, 100
_FIRST_FIT, _FIRST_ROUND = 0.05, 0.1  # the parts of that which these may take
_LEAST_GAIN = 0.15  # the rounds stop once one takes a smaller share off the gap
# They may take these numbers for each second of max_time and each step of max_work, which is under
# half.
_FOR_A_SECOND, _FOR_A_STEP = 2e9, 50


def _share(target: Target, value: float, affordable: float) -> float:
    """Return the standard error that a run will have, roughly, as a share of the value."""
    share = 1 / math.sqrt(target.n) if target.n else 0.0
    if target.has_tolerance:
        share = max(share, target.first_tolerance(value) / value)
    return min(max(share, _FIRST_ROUND * _OPERATIONS / affordable, _TIGHTEST), _LOOSEST)


def _fits(fitting: Fitting, share: float, allowance: float) -> Iterator[tuple[int, int]]:
    """Yield the paths and the basis of each round.

    Noise in a fit loses value as its terms over its paths. The gap of a poor policy takes far
    longer to bound than a better one takes to fit, so the first basis is the richest that is cheap.
    """

    def fit(place: int, growth: float = 1) -> tuple[int, int]:
        most_terms = _MOST_TERMS[min(place, len(_MOST_TERMS) - 1)]
        terms = max(fitting.terms(most_terms), _TRIAL_TERMS)
        return min(round(growth * terms / share), fitting.most_paths), most_terms

    richer = range(1, len(_MOST_TERMS))
    first = sum(fitting.operations(*fit(place)) <= _FIRST_FIT * allowance for place in richer)
    return (fit(first + index, _GROWTH**index) for index in range(_ROUNDS))


def fitted_policy(
    pairing_for: Callable[[Policy], Pairing],
    target: Target,
    seed: int,
    threads: int,
    *,
    with_gap: bool = True,
    for_derivatives: bool = False,
) -> Policy:
    """Return a policy whose gap is within the target's tolerance, or else the best one found."""
    waiting = pairing_for(Policy())
    if (dates := len(waiting.walk.monitor.dates)) == 1:
        return Policy(gap=0.0)
    fitting, keys = Fitting(waiting, threads), policy_keys(seed)
    best, value, paying = fitting.fitted(_TRIAL_PATHS, _TRIAL_TERMS, next(keys))
    seconds, steps = target.max_time or math.inf, target.max_work or math.inf
    affordable = min(_FOR_A_SECOND * seconds, _FOR_A_STEP * steps)
    share = _share(target, abs(value) or TINY, affordable)
    allowance = min(_OPERATIONS * max(dates / _MANY_DATES, 1) / share, affordable)
    counted = min(max(paying, _RAREST) / _USUAL_PAYING, 1)  # a fit sees only the paths that pay
    counted /= _FOR_DERIVATIVES if for_derivatives else 1
    left, work, spent, least = allowance, best.work, 0.0, math.inf
    for index, (paths, most_terms) in enumerate(_fits(fitting, share * counted, allowance)):
        left -= fitting.operations(paths, most_terms)
        if index and spent > left:
            break
        policy, value, _ = fitting.fitted(paths, most_terms, next(keys))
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
