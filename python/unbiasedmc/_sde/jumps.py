"""Finding a jump in a payoff, which a pilot would need millions of paths to show."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.reading import JUMPS, branches, evaluator, forks

# Of points to bisect between. A staircase has a border for each step, and gets one pair for each
# up to the second figure, which bounds the memory.
_PAIRS, _BORDERS = 256, 4096


def comparisons(payoff: Function) -> list[int]:
    """The nodes at which a payoff could jump."""
    return forks(payoff, JUMPS)


def _across(branches: Floats, tests: int) -> Iterator[tuple[int, int]]:
    """Pairs of points on neighbouring branches, for one of so many tests."""
    order = np.argsort(branches, kind="stable")
    sides = np.split(order, 1 + np.flatnonzero(branches[order][1:] != branches[order][:-1]))
    borders = list(pairwise(sides))
    for first, second in borders[:: 1 + len(borders) * tests // _BORDERS]:
        yield from zip(first[: max(1, _PAIRS // tests // len(borders))], second, strict=False)


def has_jump(payoff: Function, points: Floats) -> bool:
    """Whether the payoff is discontinuous somewhere between these points (columns).

    Bisection closes in on where a comparison flips. A kink, as in np.where(x > 1, x - 1, 0),
    leaves no gap there.
    """
    tests = comparisons(payoff)
    conditions = evaluator(partial(branches, payoff, tests), payoff.arity)
    outputs = evaluator(payoff, payoff.arity)

    taken = np.nan_to_num(conditions(points))
    pairs = [(test, *pair) for test, row in enumerate(taken) for pair in _across(row, len(tests))]
    if not pairs:
        return False
    test, inside, outside = np.array(pairs).T
    a, b = points[:, inside], points[:, outside]
    for _ in range(48):
        middle = (a + b) / 2
        inner = conditions(middle)[test, np.arange(len(test))] == taken[test, inside]
        a, b = np.where(inner, middle, a), np.where(inner, b, middle)
    gap = np.abs(outputs(a) - outputs(b))
    spread = np.ptp(outputs(points), axis=1, keepdims=True)
    return bool(np.any(gap > 1e-6 * spread))
