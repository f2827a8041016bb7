"""Infinite sums of terms that end up geometric or a power of the level."""

import math
from collections.abc import Callable
from itertools import pairwise

LevelFunction = Callable[[int], float]

_DIRECT_TERMS = 4096
_DOUBLINGS = 12
_POINTS_PER_DOUBLING = 64
# A sum of i^-p with p this close to 1 cannot be told from one that diverges.
_MARGIN = 0.005


class OutOfRangeError(ArithmeticError):
    """A factor of a term has left the range of a double, so the sum must be extrapolated."""


def in_range(*values: float) -> None:
    """Raise unless every value is far from underflow and overflow."""
    if not all(1e-290 < value < 1e290 for value in values):
        raise OutOfRangeError


def _geometric_rest(terms: list[float]) -> float:
    if len(terms) < 4 or terms[-1] == 0:
        return 0.0
    # The log of b^i i^p is fitted at three points, since b = 1 is the case that matters.
    n = len(terms)
    first, second = n // 4, n // 2
    if terms[first - 1] <= 0 or terms[second - 1] <= 0:
        return 0.0
    early = math.log(terms[second - 1] / terms[first - 1]) / math.log(second / first)
    late = math.log(terms[-1] / terms[second - 1]) / math.log(n / second)
    ratio = terms[-1] / terms[-2] if terms[-2] else 0.0
    if late >= -1 - _MARGIN or ratio >= 1:
        return math.inf
    return terms[-1] * (ratio / (1 - ratio) if late < 1.5 * early else n / (-late - 1))


def _power_law_rest(term: LevelFunction, first: int) -> float:
    """The sum from `first` on, integrating piecewise powers through a sample of the terms."""
    points = [(first, term(first))]
    total = points[0][1] / 2
    for k in range(1, _DOUBLINGS * _POINTS_PER_DOUBLING + 1):
        level = round(first * 2 ** (k / _POINTS_PER_DOUBLING))
        try:
            value = term(level)
        except OutOfRangeError:
            value = 0.0
        if value <= 0 or points[-1][1] <= 0:
            break
        points.append((level, value))
    for (a, at_a), (b, at_b) in pairwise(points):
        growth = math.log(b * at_b / (a * at_a))
        total += a * at_a * math.log(b / a) * (math.expm1(growth) / growth if growth else 1.0)
    if len(points) < 3:
        return total

    def exponent(i: int, j: int) -> tuple[float, float]:
        (a, at_a), (b, at_b) = points[i], points[j]
        return -math.log(at_b / at_a) / math.log(b / a), math.log(a * b) / 2

    span = max(1, len(points) // 6)
    (early, at_early), (late, at_late) = exponent(-2 * span - 1, -span - 1), exponent(-span - 1, -1)
    # With a logarithm in the terms, the exponent drifts to its limit as 1 / log(i).
    limit = (late * at_late - early * at_early) / (at_late - at_early)
    if min(late, limit) <= 1 + _MARGIN:
        return math.inf
    return total + points[-1][0] * points[-1][1] / (late - 1)


def infinite_sum(term: LevelFunction, first: int) -> float:
    """The sum of non-negative terms from `first` on, or infinity if it is seen to diverge."""
    terms: list[float] = []
    total = 0.0
    try:
        for level in range(first, first + _DIRECT_TERMS):
            terms.append(term(level))
            total += terms[-1]
        return total + _power_law_rest(term, first + _DIRECT_TERMS)
    except OutOfRangeError:
        return total + _geometric_rest(terms)
