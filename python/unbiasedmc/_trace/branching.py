"""Tracing a function once for each value of an index, where plain code needs that value.

`coupons[np.argmax(hit)]`, `x[: first + 1]` and `np.delete(x, best)` all ask for one integer, and
a result of `argmax` has few enough values to try them all. The traces are then joined by `where`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Bare, apply

# Each trace takes a call of the function, so this many take seconds.
_MOST_CASES = 4096
_where = np.frompyfunc(partial(apply, "where"), 3, 1)


def in_every_case(
    graph: Graph, call: Callable[[], NDArray[np.object_]], cases: int = 1
) -> NDArray[np.object_]:
    """Return the outputs of `call`, which is repeated for each value of any index that it needs.

    A case that raises is NaN, as long as some case does not. `cases` counts those already split.
    """
    graph.needed = None
    try:
        outputs = call()
    except Exception:
        if graph.needed is None:
            raise
    if (index := graph.needed) is None:
        return outputs
    length = graph.indices[index]
    if cases * length > _MOST_CASES:
        raise TypeError(
            f"{graph.subject} needs results of argmax or argmin as plain integers in more than "
            f"{_MOST_CASES:,} combinations, which is the limit. Index a traced array with them, "
            "or write np.interp(i, np.arange(len(table)), table) for table[i]"
        )
    joined: Any = None
    for value in range(length):
        graph.decided[index] = value
        try:
            own = in_every_case(graph, call, cases * length)
        except (IndexError, ValueError, ZeroDivisionError):
            if joined is None and value == length - 1:
                raise
            continue
        finally:
            del graph.decided[index]
        joined = np.full(own.shape, math.nan, object) if joined is None else joined
        if own.shape != joined.shape:
            raise TypeError(f"{graph.subject} returns another shape for each value of an index")
        holds = np.empty((), object)
        holds[()] = apply("equal", Bare(graph, index), float(value))
        joined = _where(holds, own, joined, out=joined)
    return np.asarray(joined)
