"""NumPy's and SciPy's ufuncs in terms of the core's operations."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from unbiasedmc._trace.arrays import Number, as_entry, kind_of, wrap
from unbiasedmc._trace.broadcasting import SINGLE, elementwise, promoted, truncated, truth
from unbiasedmc._trace.kinds import plain_kind
from unbiasedmc._trace.symbol import Kind, Symbol, Traced, Value, apply, is_bit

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


def _sign(x: Value) -> Value:
    return apply(
        "where", apply("less", 0.0, x), 1.0, apply("where", apply("less", x, 0.0), -1.0, x)
    )


def _heaviside(x: Value, at_zero: Value) -> Value:
    return apply("where", x, apply("maximum", _sign(x), 0.0), at_zero)


def _fmod(x: Value, y: Value) -> Value:
    return apply("copysign", apply("remainder", abs(x), abs(y)), x)


_NATIVE = (
    "add subtract multiply divide remainder floor_divide negative absolute copysign floor rint "
    "sqrt cbrt hypot exp expm1 log log1p logaddexp sin cos tan arcsin arccos arctan arctan2 "
    "sinh cosh tanh arcsinh arccosh arctanh maximum minimum fmax fmin less less_equal equal "
    "erf erfc expit ndtr log_ndtr ndtri"
)
OPERATIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(apply, name) for name in _NATIVE.split()},
    "power": _power,
    "float_power": _power,
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
    "fabs": partial(apply, "absolute"),
    "square": lambda x: x * x,
    "reciprocal": partial(apply, "divide", 1.0),
    "exp2": lambda x: apply("exp", x * math.log(2)),
    "log2": lambda x: apply("log", x) / math.log(2),
    "log10": lambda x: apply("log", x) / math.log(10),
    "ceil": lambda x: -apply("floor", -x),
    "trunc": truncated,
    "fmod": _fmod,
    "sign": _sign,
    "heaviside": _heaviside,
    "greater": lambda x, y: apply("less", y, x),
    "greater_equal": lambda x, y: apply("less_equal", y, x),
    "not_equal": lambda x, y: 1.0 - apply("equal", x, y),
    "isnan": lambda x: 1.0 - apply("equal", x, x),
    "isinf": lambda x: apply("equal", abs(x), math.inf),
    "isfinite": lambda x: apply("less", abs(x), math.inf),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda x, y: truth(x) * truth(y)),
    **dict.fromkeys(
        ("logical_or", "bitwise_or"), lambda x, y: apply("maximum", truth(x), truth(y))
    ),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), lambda x, y: abs(truth(x) - truth(y))),
    **dict.fromkeys(("logical_not", "invert"), lambda x: apply("equal", x, 0.0)),
}


def _on_bits(name: str, *operands: Value) -> Value:
    if not all(map(is_bit, operands)):
        raise TypeError(
            f"np.{name} can be traced only for conditions, not for the bits of an integer. Write "
            "n % 2 for n & 1, and (a != 0) & (b != 0) to join conditions"
        )
    return OPERATIONS[name](*operands)


def _by_integer(name: str, x: Value, y: Value) -> Value:
    return apply("where", y, OPERATIONS[name](x, y), 0.0)


# Where a result of this kind is not what floats would give.
_BY_KIND: dict[tuple[str, Kind], Callable[..., Value]] = {
    ("add", bool): partial(apply, "either"),
    ("invert", int): lambda x: -1.0 - x,
    ("reciprocal", int): lambda x: truncated(apply("divide", 1.0, x)),
    **{(name, int): partial(_on_bits, name) for name in OPERATIONS if name.startswith("bitwise")},
    **{(name, int): partial(_by_integer, name) for name in ("remainder", "floor_divide", "fmod")},
}


@cache
def result_kind(function: Callable[..., Any], *kinds: Kind) -> Kind:
    """Return the kind of what a NumPy function gives for arguments of these kinds."""
    try:
        with np.errstate(all="ignore"):
            return kind_of(function(*(np.ones(1, kind) for kind in kinds)))
    except TypeError:
        # NumPy has no `-` for booleans and no `&` for floats, but their meaning is plain.
        return bool if float in kinds else int


def operation(ufunc: np.ufunc, kind: Kind) -> Callable[..., Value]:
    """Return a ufunc's operation on single values, for a result of this kind."""
    return _BY_KIND.get((ufunc.__name__, plain_kind(kind)), OPERATIONS[ufunc.__name__])


def called(ufunc: np.ufunc, *inputs: Any) -> Any:
    """Trace a call, with no keywords, of a ufunc that is among OPERATIONS."""
    name, kinds = ufunc.__name__, list(map(kind_of, inputs))
    kind = result_kind(ufunc, *map(plain_kind, kinds))
    if kind is float and all(isinstance(x, SINGLE) for x in inputs):  # as most operations are
        return wrap(OPERATIONS[name](*map(as_entry, inputs)))
    if kind is int and any(own is not plain_kind(own) for own in kinds):
        kind = promoted(*inputs)
    listed = kind is bool and all(
        getattr(x, "listed", False) for x in inputs if isinstance(x, Traced)
    )
    if listed and name == "add" and any(isinstance(x, Traced) for x in inputs):
        kind = int
    own = operation(ufunc, kind)
    # A power looks at its exponent, and a bitwise operation checks that it has conditions.
    alike = own is not _power and getattr(own, "func", None) is not _on_bits
    if own is _power and isinstance(inputs[1], int | float):
        own, inputs, alike = partial(_power, exponent=float(inputs[1])), inputs[:1], True
    result = elementwise(own, *inputs, kind=kind, alike=alike)
    if isinstance(result, Number):
        result.listed = listed and kind is bool
    return result
