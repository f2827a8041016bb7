"""NumPy's functions that choose between values, or look them up."""

from functools import partial
from typing import Any

import numpy as np

from unbiasedmc._checks import Floats, real, reals, require_all
from unbiasedmc._trace.arrays import Selected, as_array, holds_traced, kind_of
from unbiasedmc._trace.broadcasting import cast, choose, elementwise
from unbiasedmc._trace.symbol import Traced, Value, look_up, stepped
from unbiasedmc._trace.ufuncs import called


def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:  # noqa: A002
    """Trace np.clip."""
    result = cast(a, kind_of(a))
    for ufunc, bounds in ((np.maximum, (a_min, min)), (np.minimum, (a_max, max))):
        for bound in bounds:
            if bound is not None:
                result = called(ufunc, result, bound)
    return result


def where(condition: Any, x: Any, y: Any) -> Any:
    """Trace np.where, which gives an array even for numbers."""
    result = choose(condition, x, y)
    return result if isinstance(result, Selected) else as_array(result)


def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    """Trace np.select."""
    if len(condlist) != len(choicelist):
        raise ValueError("np.select needs as many choices as conditions")
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = choose(condition, choice, default)
    return default if isinstance(default, Selected) else as_array(default)


def piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kw: Any) -> Any:
    """Trace np.piecewise."""
    array, conditions = as_array(x), as_array(cast(condlist, bool))
    masks = list(conditions) if conditions.ndim > array.ndim else [conditions]
    if len(funclist) == len(masks) + 1:
        masks.append(~np.any(as_array(masks), axis=0))
    if len(funclist) != len(masks):
        raise ValueError("np.piecewise needs a function for each condition, and at most one more")
    result: Any = np.zeros_like(array)
    for mask, piece in zip(masks, funclist, strict=True):
        result[mask] = piece(array[mask], *args, **kw) if callable(piece) else piece
    return result


def _looked_up(knots: Floats, values: Floats, x: Value) -> Value:
    """Return the line through the knots. At a repeated one, it steps to the last value."""
    distinct, firsts = np.unique(knots, return_index=True)
    rises = values[np.append(firsts[1:], len(knots)) - 1] - values[firsts]
    sums = np.append(0, np.cumsum(rises))
    line = look_up("interp", x, distinct, values[firsts] - sums[:-1])
    if not rises.any():
        return line
    return line + stepped(x, distinct[rises != 0], sums[np.append(True, rises != 0)])


def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """Trace np.interp."""
    if holds_traced([xp, fp]):
        raise TypeError(
            "np.interp can be traced only over a fixed table xp, fp. For values that depend on "
            "the path, sum them times np.interp(x, xp, row) over the rows of np.eye(len(xp))"
        )
    knots, values = reals("np.interp's xp", xp), reals("np.interp's fp", fp)
    if len(knots) != len(values):
        raise ValueError("np.interp's xp and fp must have the same length")
    if period is not None:
        period = real("np.interp's period", abs(period), above=0)
        order = np.argsort(knots % period)
        ring = np.concatenate([order[-1:], order, order[:1]])
        turns = np.concatenate([[-period], 0 * order, [period]])
        return interp(called(np.remainder, x, period), (knots % period)[ring] + turns, values[ring])
    require_all("np.interp's xp", knots, np.diff(knots, prepend=-np.inf) >= 0, "increase")
    result = elementwise(partial(_looked_up, knots, values), x)
    if left is not None:
        result = choose(called(np.less, x, knots[0]), left, result)
    return result if right is None else choose(called(np.greater, x, knots[-1]), right, result)


def polyval(p: Any, x: Any) -> Any:
    """Trace np.polyval."""
    x = x if isinstance(x, Traced) else as_array(x)
    result = np.zeros_like(x)
    for coefficient in p:
        result = result * x + coefficient
    return result


def rounded(a: Any, decimals: int = 0) -> Any:
    """Trace np.round."""
    scale = 10.0 ** abs(decimals)
    result = np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale
    return cast(result, kind_of(a))
