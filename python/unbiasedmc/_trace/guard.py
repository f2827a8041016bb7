"""A check that needs no foresight: a user's function on plain arrays, against its trace."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import Stream, shaken, trials
from unbiasedmc._seeds import global_random_state
from unbiasedmc._trace.function import Function, traced
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.recording import MAX_OPERATIONS, trace
from unbiasedmc._trace.symbol import Value

# A larger gap is put down to rounding only if errors of single precision, in which a user's
# tables may be, can move the result as far.
_SAME, _SHAKE, _SHAKEN_RUNS, _SHAKES = 1e-9, 2.0**-22, 64, 31
_SUM_OF_CONSTANTS = 1e-12  # which is folded in another order than NumPy's, and cannot be shaken
_GUARDS = ContextVar("guards", default=True)


@contextmanager
def unguarded() -> Iterator[None]:
    """Leave out the check on whatever is traced within this block."""
    token = _GUARDS.set(False)
    try:
        yield
    finally:
        _GUARDS.reset(token)


def _rounding(function: Function, point: Floats) -> Floats:
    """Return how far each output moves when every inexact result is shaken."""

    def errors(inputs: list[Value]) -> list[Value]:
        exact = function(*inputs)
        return [a - b for a, b in zip(shaken(exact, inputs[-_SHAKES:]), exact, strict=True)]

    points = point[:, None].repeat(_SHAKEN_RUNS, axis=1)
    normals = Stream((0, 0), 0, 0, 0).normals(_SHAKES * _SHAKEN_RUNS)
    factors = 1 + _SHAKE * normals.reshape(_SHAKES, _SHAKEN_RUNS)
    moves = traced(errors, function.arity + _SHAKES).evaluate(np.vstack([points, factors]))
    return np.asarray(np.abs(moves).max(axis=1))


def _wrong(function: Function, point: Floats, found: Floats, expected: Floats) -> Any:
    """Return which outputs differ.

    One that is not finite is passed over, since a run reports it.
    """
    with np.errstate(all="ignore"):
        excess = np.abs(found - expected) - _SAME * np.abs(expected) - _SUM_OF_CONSTANTS
        wrong = np.isfinite(excess) & (excess > 0)
        return wrong & (excess > _rounding(function, point)) if wrong.any() else wrong


def _on_plain(callback: Callable[..., Any], arguments: list[Any]) -> Floats | None:
    try:
        with np.errstate(all="ignore"):
            result = callback(*(argument.copy()[()] for argument in arguments))
            return None if np.iscomplexobj(result) else np.array(result, dtype=float).ravel()
    except Exception:  # it may work only on the stand-ins, or not at this point
        return None


def _differ(first: Function, second: Function) -> bool:
    """Return whether two traces give different nodes when they are called in one graph."""
    graph = Graph(as_written=True)
    inputs = graph.leaves(first.arity)
    a, b = (list(map(graph.index_of, own(*inputs))) for own in (first, second))
    return a != b


def checked_trace(
    name: str, callback: Callable[..., Any], *shapes: tuple[int, ...], limit: int = MAX_OPERATIONS
) -> Function:
    """Return the trace of a function, which is refused if it is not what NumPy computes."""
    traced_once = partial(trace, name, callback, *shapes, limit=limit)
    if str(getattr(callback, "__module__", None)).startswith("unbiasedmc.") or not _GUARDS.get():
        return traced_once()
    before, function = global_random_state(), traced_once()
    # Another thread may have drawn, so only a second trace can tell.
    if global_random_state() != before and _differ(function, traced_once()):
        raise ValueError(
            f"{name} draws random numbers, but it is traced only once, so every path would get the "
            "same ones. The library supplies the Brownian motion; for other randomness, use "
            "Approximations"
        )
    sizes = [math.prod(shape) for shape in shapes]
    points, outputs = trials(function.read().outputs, sizes)
    parts = [points[start:end].T for start, end in pairwise(accumulate(sizes, initial=0))]
    stacks = [part.reshape(-1, *shape) for part, shape in zip(parts, shapes, strict=True)]
    for point, computed, *arguments in zip(points.T, outputs.T, *stacks, strict=True):
        found, expected = computed, _on_plain(callback, arguments)
        if expected is None or expected.tobytes() == found.tobytes():
            continue
        if found.shape == expected.shape:
            wrong = _wrong(function, point, found, expected)
            found, expected = found[wrong], expected[wrong]
        if found.size:
            at = ", ".join(_shown(argument) for argument in arguments)
            raise TypeError(
                f"{name} gives {_shown(expected)} when it is called with ({at}), but what was "
                f"traced gives {_shown(found)}. It must compute from its arguments alone, in "
                "double precision, whatever their type. Look for state or random numbers of its "
                "own, tests of type, and arrays made with np.array (use np.stack) or changed in "
                "place (write a = a + b)"
            )
    return function


def _shown(values: Floats) -> str:
    return np.array2string(np.squeeze(values), precision=10, separator=", ", threshold=12)
