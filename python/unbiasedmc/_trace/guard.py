"""A check that needs no foresight: a user's function on plain arrays, against its trace."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import Stream
from unbiasedmc._trace.function import MAX_OPERATIONS, Function, is_ours, trace
from unbiasedmc._trace.reading import JUMPS, branch, evaluator, forks
from unbiasedmc._trace.symbol import Value, apply

# The core tries many points, and the function is called at the few that differ most in the
# branches they take.
_CANDIDATES, _FEWEST_CALLS, _MOST_CALLS, _MOST_BRANCHES = 192, 4, 12, 64
_JITTER = 0.3  # of the log of a point about one of the function's own constants
# A larger gap is put down to rounding only if errors of single precision, in which a user's
# tables may be, can move the result as far.
_SAME, _SHAKE, _SHAKEN_RUNS, _SHAKES = 1e-9, 2.0**-22, 64, 31
_SUM_OF_CONSTANTS = 1e-12  # which is folded in another order than NumPy's, and cannot be shaken
_SELECTING = ("maximum", "minimum", "fmax", "fmin", "absolute")
_EXACT = {*JUMPS, *_SELECTING, "input", "constant", "either", "take"} - {"remainder", "arctan2"}


def _normals(rows: int, columns: int) -> Floats:
    return Stream((0, 0), 0, 0, 0).normals(rows * columns).reshape(rows, columns)


def _candidates(function: Function, sizes: Sequence[int]) -> Floats:
    """Each argument is near 1, a constant or a knot, since that is where branches part."""
    marks = {1.0}
    for op, _, detail in function.nodes:
        if op == "constant":
            marks.add(float.fromhex(detail))
        elif op in ("interp", "piecewise"):
            marks.add(detail[0][len(detail[0]) // 2])
    scales = np.unique([abs(mark) for mark in marks if 1e-100 < abs(mark) < 1e100])
    picks = Stream((0, 0), 1, 0, 0).uniforms(len(sizes) * _CANDIDATES) * len(scales)
    z = _normals(function.arity, _CANDIDATES)
    shares = np.where(np.arange(_CANDIDATES) % 3 == 2, z, np.exp(_JITTER * z))  # a third signed
    return np.asarray(scales[picks.astype(int)].reshape(len(sizes), -1).repeat(sizes, 0) * shares)


def _most_different(labels: Floats, usable: Any) -> list[int]:
    chosen: list[int] = []
    distance = np.where(usable, len(labels) + 1, -1)
    while len(chosen) < _MOST_CALLS and distance.max() >= (len(chosen) >= _FEWEST_CALLS):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, (labels != labels[:, chosen[-1:]]).sum(axis=0))
        distance[chosen[-1]] = -1
    return chosen


def _rounding(function: Function, point: Floats) -> Floats:
    """How far each output moves when every inexact result is shaken."""

    def shaken(*inputs: Value) -> list[Value]:
        exact = function.replay(inputs)
        values: list[Value] = []
        for i, (op, operands, detail) in enumerate(function.nodes):
            value = (
                apply(op, *(values[j] for j in operands), detail=detail) if operands else exact[i]
            )
            values.append(value if op in _EXACT else value * inputs[-1 - i % _SHAKES])
        return [values[i] - exact[i] for i in function.outputs]

    points = point[:, None].repeat(_SHAKEN_RUNS, axis=1)
    factors = 1 + _SHAKE * _normals(_SHAKES, _SHAKEN_RUNS)
    moves = evaluator(shaken, function.arity + _SHAKES)(np.vstack([points, factors]))
    return np.asarray(np.abs(moves).max(axis=1))


def _wrong(function: Function, point: Floats, found: Floats, expected: Floats) -> Any:
    """Which outputs differ. One that is not finite is passed over: a run reports those itself."""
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


def checked_trace(
    name: str, callback: Callable[..., Any], *shapes: tuple[int, ...], limit: int = MAX_OPERATIONS
) -> Function:
    """`trace`, refused with a TypeError if the result is not what NumPy computes."""
    function = trace(name, callback, *shapes, limit=limit)
    if is_ours(callback):
        return function
    sizes, count = [math.prod(shape) for shape in shapes], len(function.outputs)
    tests = forks(function, JUMPS + _SELECTING)
    tests = tests[:: 1 + len(tests) // _MOST_BRANCHES]
    points = _candidates(function, sizes)

    def outputs_and_branches(*inputs: Value) -> list[Value]:
        values = function.replay(inputs)
        taken = (branch(function.nodes[i], values[i], values) for i in tests)
        return [*(values[i] for i in function.outputs), *taken]

    run = evaluator(outputs_and_branches, function.arity)
    outputs, labels = np.split(run(points), [count])
    for column in _most_different(labels, np.isfinite(outputs).any(axis=0)):
        parts = np.split(points[:, column], np.cumsum(sizes)[:-1])
        arguments = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
        found, expected = outputs[:, column], _on_plain(callback, arguments)
        if expected is None:
            continue
        if found.shape == expected.shape:
            wrong = _wrong(function, points[:, column], found, expected)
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
