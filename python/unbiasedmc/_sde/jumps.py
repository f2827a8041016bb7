"""Finding a jump in a payoff, which a pilot would need millions of paths to show."""

from functools import partial

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.reading import JUMPS, branches, evaluator

_PAIRS = 256


def comparisons(payoff: Function) -> list[int]:
    """The nodes at which a payoff could jump."""
    return [i for i, node in enumerate(payoff.nodes) if node.op in JUMPS]


def has_jump(payoff: Function, points: Floats) -> bool:
    """Whether the payoff is discontinuous somewhere between these points (columns).

    Bisection closes in on where a comparison flips. A kink, as in np.where(x > 1, x - 1, 0),
    leaves no gap there.
    """
    tests = comparisons(payoff)
    conditions = evaluator(partial(branches, payoff, tests), payoff.arity)
    outputs = evaluator(payoff, payoff.arity)

    taken = conditions(points)
    holds = taken == taken[:, :1]
    pairs = [
        (test, inside, outside)
        for test, row in enumerate(holds)
        for inside, outside in zip(
            np.flatnonzero(row)[: max(1, _PAIRS // len(tests))], np.flatnonzero(~row), strict=False
        )
    ]
    if not pairs:
        return False
    test, inside, outside = np.array(pairs).T
    a, b = points[:, inside], points[:, outside]
    for _ in range(48):
        middle = (a + b) / 2
        inner = conditions(middle)[test, np.arange(len(test))] == taken[test, 0]
        a, b = np.where(inner, middle, a), np.where(inner, b, middle)
    gap = np.abs(outputs(a) - outputs(b))
    spread = np.ptp(outputs(points), axis=1, keepdims=True)
    return bool(np.any(gap > 1e-6 * spread))
