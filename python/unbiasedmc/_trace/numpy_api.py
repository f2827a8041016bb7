"""NumPy's functions in terms of the core's operations."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from unbiasedmc._checks import reals, require_all
from unbiasedmc._trace.symbol import Symbol, Traced, Value, apply, unwrap, wrap

_LARGEST_UNROLLED_POWER = 16


def _power(base: Value, exponent: Value) -> Value:
    if not isinstance(exponent, Symbol) and abs(exponent) <= _LARGEST_UNROLLED_POWER:
        if exponent < 0 and (2 * exponent).is_integer():
            return apply("divide", 1.0, _power(base, -exponent))
        if exponent in (0, 0.5, 1):
            return 1.0 if exponent == 0 else base if exponent == 1 else apply("sqrt", base)
        if exponent % 2 == 0:
            half = _power(base, exponent / 2)
            return half * half
        if (2 * exponent).is_integer():
            return base * _power(base, exponent - 1)
    return apply("power", base, exponent)


def _truth(x: Value) -> Value:
    return 1.0 - apply("equal", x, 0.0)


_NATIVE = (
    "add subtract multiply divide negative absolute sqrt exp expm1 log log1p sin cos tanh "
    "maximum minimum less less_equal equal ndtr"
)
_UFUNCS: dict[str, Callable[..., Value]] = {
    **{name: partial(apply, name) for name in _NATIVE.split()},
    "power": _power,
    "float_power": _power,
    "positive": lambda x: x,
    "fabs": partial(apply, "absolute"),
    "square": lambda x: x * x,
    "reciprocal": partial(apply, "divide", 1.0),
    "exp2": lambda x: apply("exp", x * math.log(2)),
    "log2": lambda x: apply("log", x) / math.log(2),
    "log10": lambda x: apply("log", x) / math.log(10),
    "greater": lambda x, y: apply("less", y, x),
    "greater_equal": lambda x, y: apply("less_equal", y, x),
    "not_equal": lambda x, y: 1.0 - apply("equal", x, y),
    "sign": lambda x: apply("where", apply("less", 0.0, x), 1.0, apply("where", x < 0, -1.0, x)),
    "logical_and": lambda x, y: _truth(x) * _truth(y),
    "logical_or": lambda x, y: apply("maximum", _truth(x), _truth(y)),
    "logical_not": lambda x: apply("equal", x, 0.0),
}


def elementwise(operation: Callable[..., Value], *inputs: Any) -> Any:
    """Broadcast an operation on single values."""
    if all(isinstance(x, Symbol) or type(x) is float for x in inputs):
        return operation(*inputs)
    arrays = np.broadcast_arrays(*map(unwrap, inputs))
    entries = [operation(*row) for row in zip(*(array.flat for array in arrays), strict=True)]
    return wrap(np.array(entries, dtype=object).reshape(arrays[0].shape))


def _reduce(op: str, x: Any, axis: int | None = None) -> Any:
    entries = unwrap(x)
    rows = entries.reshape(-1) if axis is None else np.moveaxis(entries, axis, 0)
    return reduce(partial(elementwise, _UFUNCS[op]), map(wrap, rows))


def _mean(x: Any, axis: int | None = None) -> Any:
    entries = unwrap(x)
    return _reduce("add", x, axis) / (entries.size if axis is None else entries.shape[axis])


def _clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:  # noqa: A002
    for op, bounds in (("maximum", (a_min, min)), ("minimum", (a_max, max))):
        for bound in bounds:
            if bound is not None:
                x = elementwise(_UFUNCS[op], x, bound)
    return x


def _interp(x: Any, xp: Any, fp: Any, left: float | None = None, right: float | None = None) -> Any:
    if isinstance(xp, Traced) or isinstance(fp, Traced):
        raise TypeError("np.interp can be traced only over a fixed table xp, fp")
    knots, values = reals("np.interp's xp", xp), reals("np.interp's fp", fp)
    if len(knots) != len(values):
        raise ValueError("np.interp's xp and fp must have the same length")
    require_all("np.interp's xp", knots, np.diff(knots, prepend=-np.inf) > 0, "increase")
    table = (tuple(knots.tolist()), tuple(values.tolist()))
    result = elementwise(partial(apply, "interp", detail=table), x)
    if left is not None:
        result = np.where(x < knots[0], left, result)
    return result if right is None else np.where(x > knots[-1], right, result)


def _filled(x: Any, fill_value: Any, dtype: Any = None) -> Any:  # noqa: ARG001
    return wrap(np.broadcast_to(unwrap(fill_value), unwrap(x).shape).copy())


def _on_entries(operation: Callable[..., Any], arrays: int = 1) -> Callable[..., Any]:
    """A function that NumPy can already apply to arrays of objects."""

    def call(*args: Any, **kwargs: Any) -> Any:
        return wrap(unwrap(operation(*map(unwrap, args[:arrays]), *args[arrays:], **kwargs)))

    return call


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": lambda condition, x, y: elementwise(partial(apply, "where"), condition, x, y),
    "clip": _clip,
    "interp": _interp,
    "sum": partial(_reduce, "add"),
    "prod": partial(_reduce, "multiply"),
    "mean": _mean,
    **dict.fromkeys(("max", "amax"), partial(_reduce, "maximum")),
    **dict.fromkeys(("min", "amin"), partial(_reduce, "minimum")),
    "full_like": _filled,
    "zeros_like": partial(_filled, fill_value=0.0),
    "ones_like": partial(_filled, fill_value=1.0),
    "shape": lambda x: unwrap(x).shape,
    "ndim": lambda x: unwrap(x).ndim,
    "concatenate": lambda parts, axis=0: wrap(np.concatenate(list(map(unwrap, parts)), axis)),
    **{f.__name__: _on_entries(f, 2) for f in (np.dot, np.outer)},
    **{
        f.__name__: _on_entries(f)
        for f in (np.stack, np.diag, np.copy, np.cumsum, np.diff, np.roll, np.transpose)
    },
}


def _untraceable(name: str) -> TypeError:
    return TypeError(
        f"np.{name} cannot be traced. Use arithmetic, comparisons, abs, and NumPy's sqrt, exp, "
        "expm1, log, log1p, sin, cos, tanh, maximum, minimum, clip, where, sum and interp, or "
        "sample the model yourself with Approximations"
    )


def call_ufunc(
    ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    """Implement `__array_ufunc__`."""
    name = ufunc.__name__
    if "out" in kwargs:
        raise TypeError("a traced value cannot be stored in an array: write a = a + x, not a += x")
    if name == "matmul":
        return _FUNCTIONS["dot"](*inputs)
    if name in _UFUNCS and method == "reduce":
        return _reduce(name, inputs[0], kwargs.get("axis", 0))
    if name not in _UFUNCS or method != "__call__" or kwargs:
        raise _untraceable(name if method == "__call__" else f"{name}.{method}")
    return elementwise(_UFUNCS[name], *inputs)


def call_function(func: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Implement `__array_function__`."""
    if func.__name__ not in _FUNCTIONS:
        raise _untraceable(func.__name__)
    return _FUNCTIONS[func.__name__](*args, **kwargs)
