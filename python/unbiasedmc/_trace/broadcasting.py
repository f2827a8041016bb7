"""Operations on each entry of stand-ins, with NumPy's rules for shapes and kinds."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._core import called_on_each
from unbiasedmc._trace.arrays import (
    Number,
    Selected,
    Symbols,
    as_array,
    as_entry,
    filled,
    kind_of,
    under,
    wrap,
)
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.kinds import PLAIN, widest, width
from unbiasedmc._trace.symbol import Kind, Symbol, Value, apply, is_bit

_IS_NUMPY_1 = np.__version__.startswith("1.")
SINGLE = (Symbol, int, float)


def within_range(result: Any) -> Any:
    """Return the result. If it is a narrow integer, record the range that it must stay in."""
    if isinstance(result, Number | Symbols) and result.kind not in PLAIN:
        ends = np.iinfo(result.kind)
        for x in as_array(result).entries.flat:
            if isinstance(x, Symbol) and not is_bit(x):
                x.graph.ranges.add((x.index, float(ends.min), float(ends.max)))
    return result


def promoted(*operands: Any) -> Kind:
    """Return the kind of a result of these operands. A Python int does not widen a narrow one."""
    kinds = [kind_of(x) for x in operands]
    if all(kind in PLAIN for kind in kinds):
        return max(kinds, key=PLAIN.index)
    # Before version 2, NumPy treats every single integer in that way.
    weak = (type(x) is int or (_IS_NUMPY_1 and np.ndim(x) == 0) for x in operands)
    return widest(k for k, is_weak in zip(kinds, weak, strict=True) if k is not int or not is_weak)


def _column(operand: Any, result: NDArray[np.object_]) -> list[Value]:
    """Return the value that a number or an array has for each entry of a result."""
    if not isinstance(operand, np.ndarray):
        return [operand] * result.size
    spread = operand if operand.shape == result.shape else np.broadcast_to(operand, result.shape)
    return list(spread.ravel().tolist())


def elementwise(
    operation: Callable[..., Value], *inputs: Any, kind: Kind = float, alike: bool = True
) -> Any:
    """Broadcast an operation on single values, whose results are of this kind.

    It is traced once and repeated by the core, unless it does not treat all values `alike`.
    """
    for mask in (x.mask for x in inputs if isinstance(x, Selected)):
        whole = (under(mask, x) for x in inputs)
        return Selected(elementwise(operation, *whole, kind=kind, alike=alike), mask)
    operands = [as_entry(x) if isinstance(x, SINGLE) else as_array(x).entries for x in inputs]
    arrays = [x for x in operands if isinstance(x, np.ndarray)]
    if not arrays:
        return within_range(wrap(operation(*operands), kind))
    # Laid out as NumPy lays out a result, since that decides whether a later reshape is a view.
    result = np.nditer([*arrays, None], ["refs_ok", "zerosize_ok"]).operands[-1]
    columns = [_column(x, result) for x in operands]
    if alike:
        (value,) = traced(lambda x: [operation(*x)], len(inputs)).outputs
        values = called_on_each(value, columns)
    else:
        values = list(map(operation, *columns))
    return within_range(wrap(filled(result, values)[()], kind))


def choose(condition: Any, x: Any, y: Any) -> Any:
    """Return x where a condition holds and y elsewhere, as np.where does."""
    return elementwise(partial(apply, "where"), condition, x, y, kind=promoted(x, y))


def truth(x: Value) -> Value:
    """Return 0 for 0, and 1 for any other value."""
    return 1.0 - apply("equal", x, 0.0)


def truncated(x: Value) -> Value:
    """Return a value rounded towards zero."""
    return apply("copysign", apply("floor", apply("absolute", x)), x)


def cast(value: Any, kind: Kind) -> Any:
    """Return a copy of a value that has this kind."""
    if isinstance(value, Symbols) and value.kind is kind and value.ndim:
        return Symbols(value.entries.copy("K"), kind)
    if width(kind) >= width(kind_of(value)):
        return elementwise(lambda x: x, value, kind=kind)
    rounding = truth if kind is bool else truncated
    return elementwise(lambda x: x if is_bit(x) else rounding(x), value, kind=kind, alike=False)


def store(out: Any, result: Any, where: Any = True) -> Any:
    """Write a result to `out` where a mask holds, as NumPy's `out=` does."""
    if not isinstance(out, Symbols | Number):
        raise TypeError(
            "a traced value cannot be stored in a plain array: write a = a + x, not a += x, or "
            "make the array with np.zeros_like(x)"
        )
    if width(kind_of(result)) > width(out.kind):
        raise TypeError(
            f"out= holds {out.kind.__name__}, which is too narrow. Make it with dtype=float"
        )
    out[...] = choose(where, result, out)
    return out
