"""Finding a jump in a payoff, which a pilot would need millions of paths to show."""

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._trace.function import Function, inputs_of
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.lower import lower

_PAIRS = 256


def comparisons(payoff: Function) -> list[int]:
    """The nodes at which a payoff could jump."""
    return [i for i, node in enumerate(payoff.nodes) if node.op in ("less", "less_equal")]


def has_jump(payoff: Function, points: Floats) -> bool:
    """Whether the payoff is discontinuous somewhere between these points (columns).

    Bisection closes in on where a comparison flips. A kink, as in np.where(x > 1, x - 1, 0),
    leaves no gap there.
    """
    graph = Graph(len(payoff.nodes), "payoff")
    values = payoff.replay(inputs_of(graph, payoff.arity))
    tests = comparisons(payoff)
    conditions = lower(graph, [values[i] for i in tests]).load()
    outputs = lower(graph, [values[i] for i in payoff.outputs]).load()

    holds = conditions.evaluate(points, 0) != 0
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
        inner = conditions.evaluate(middle, 0)[test, np.arange(len(test))] != 0
        a, b = np.where(inner, middle, a), np.where(inner, b, middle)
    gap = np.abs(outputs.evaluate(a, 0) - outputs.evaluate(b, 0))
    spread = np.ptp(outputs.evaluate(points, 0), axis=1, keepdims=True)
    return bool(np.any(gap > 1e-6 * spread))
