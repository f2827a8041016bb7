"""Finding a jump in a payoff, which a pilot would need millions of paths to show."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from unbiasedmc._checks import Floats, Integers
from unbiasedmc._trace.function import Function

# Of points to bisect between. A staircase has a border for each step, and gets one pair for each
# up to the second figure, which bounds the memory.
_PAIRS, _BORDERS = 256, 4096
_VALUES_AT_ONCE = 2**17  # a function of many dates takes its pairs in batches,
_MOST_BATCHES = 8  # and only a sample of them, which takes about a second
# So many leave a gap of more than this share of an output's range only at a jump.
_BISECTIONS, _JUMP = 48, 1e-6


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
    conditions, outputs = payoff.branches.evaluate, payoff.evaluate
    taken = np.nan_to_num(conditions(points))
    pairs = [(test, *pair) for test, row in enumerate(taken) for pair in _across(row, len(taken))]
    spread = np.ptp(outputs(points), axis=1, keepdims=True)

    def gaps(test: Integers, inside: Integers, outside: Integers) -> Floats:
        a, b = points[:, inside], points[:, outside]
        for _ in range(_BISECTIONS):
            middle = (a + b) / 2
            inner = conditions(middle)[test, np.arange(len(test))] == taken[test, inside]
            a, b = np.where(inner, middle, a), np.where(inner, b, middle)
        return np.asarray(np.abs(outputs(a) - outputs(b)))

    batches = -(-len(pairs) * payoff.arity // _VALUES_AT_ONCE)
    return any(
        np.any(gaps(*np.array(pairs[i::batches]).T) > _JUMP * spread)
        for i in range(min(batches, len(pairs), _MOST_BATCHES))
    )


def may_jump(payoff: Function, points: Floats) -> bool:
    """The same, or whether one of its comparisons never flips among them, and so is untested."""
    taken = payoff.branches.evaluate(points)
    return bool(np.any(np.ptp(taken, axis=1) == 0)) or has_jump(payoff, points)
