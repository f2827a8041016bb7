"""Calling a user's function on stand-ins, to record what it computes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._checks import function
from unbiasedmc._trace.arrays import as_array, wrap
from unbiasedmc._trace.branching import in_every_case
from unbiasedmc._trace.function import Function, traced
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.refusals import explained
from unbiasedmc._trace.symbol import Bare, Value, apply

MAX_OPERATIONS = 10_000
# A function of a large state may instead do these numbers for each variable, and for each pair of
# them, which allows for a product with a full matrix.
_PER_VARIABLE, _PER_PAIR = 100, 3


def limit_for(shape: tuple[int, ...]) -> int:
    """Return the most operations of a function of a state of this shape."""
    size = math.prod(shape)
    return max(MAX_OPERATIONS, _PER_VARIABLE * size + _PER_PAIR * size**2)


def trace(
    name: str, callback: Callable[..., Any], *shapes: tuple[int, ...], limit: int = MAX_OPERATIONS
) -> Function:
    """Call `callback` once, on stand-ins for arguments of these shapes."""
    function(name, callback)
    graph = Graph(limit, name, as_written=True)
    graph.is_users = True
    arity = sum(map(math.prod, shapes))
    inputs = iter(graph.leaves(arity))
    arrays = [np.fromiter(inputs, object, math.prod(shape)).reshape(shape) for shape in shapes]
    outputs = in_every_case(graph, partial(_called, name, callback, arrays))
    most = limit if outputs.ndim > 1 else MAX_OPERATIONS  # only a diffusion may be a matrix
    if not 0 < outputs.size <= most:
        raise ValueError(f"{name} must return 1 to {most:,} values, not {outputs.size}")
    found = Function(graph, graph.own(outputs.ravel().tolist()), arity, outputs.shape)
    if not graph.ranges:
        return found
    checked = traced(partial(_with_range_checks, found), found.arity)
    return Function(checked.graph, checked.outputs, found.arity, found.shape, found)


def _with_range_checks(unchecked: Function, inputs: list[Value]) -> list[Value]:
    """Return the outputs, or NaN if a narrow integer overflows, which NumPy's versions vary on."""
    ranges = sorted(unchecked.graph.ranges)
    narrow = unchecked.returning([Bare(unchecked.graph, index) for index, _, _ in ranges])(*inputs)
    pairs = zip(narrow, ranges, strict=True)
    zero = 0.0 * sum(apply("sqrt", (x - low) * (high - x)) for x, (_, low, high) in pairs)
    return [y + zero for y in unchecked(*inputs)]


def _called(
    name: str, callback: Callable[..., Any], arrays: list[NDArray[np.object_]]
) -> NDArray[np.object_]:
    """Return the entries of a function's result, for stand-ins with these entries."""
    try:
        result = callback(*(wrap(array.copy()[()]) for array in arrays))
    except Exception as error:
        cause = explained(error)
        if cause is None:
            raise
        raise TypeError(f"{name}: {cause}") from error
    try:
        return as_array(result).entries
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must return a number or a rectangular list of numbers, not {result!r}"
        ) from error
