"""Stand-ins that record what is done to them: their interface, and the one for a number."""

import sys
from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._core import Symbol as Symbol  # noqa: PLC0414
from unbiasedmc._core import apply as apply  # noqa: PLC0414
from unbiasedmc._core import look_up as look_up  # noqa: PLC0414

Value: TypeAlias = Symbol | float
# bool, int, float, or a narrow integer of NumPy's. The core has only doubles, but NumPy's sums
# and casts depend on this.
Kind: TypeAlias = type


def _operator(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Traced", *other: Any) -> Any:
        inputs = (*other, self) if reflected else (self, *other)
        return self.spellings.call_ufunc(ufunc, "__call__", inputs, {})

    return method


def _operators(ufunc: np.ufunc) -> tuple[Callable[..., Any], ...]:
    """Return a ufunc's plain, reflected and in-place operators, such as __add__ and its kin."""
    forward = _operator(ufunc)
    return forward, _operator(ufunc, reflected=True), lambda x, y: x._updated(forward(x, y))


def _method(operation: Callable[..., Any]) -> Callable[..., Any]:
    # NumPy's functions are not Python functions, so they would not bind to an instance.
    return lambda self, *args, **kwargs: operation(self, *args, **kwargs)  # noqa: PLW0108


class Traced:
    """Python's and NumPy's operations, for symbols and arrays of them alike.

    There is no `dtype`, since NumPy and pandas would convert their results to it.
    """

    __slots__ = ()
    kind: Kind
    spellings: ClassVar[Any]  # the module numpy_api.py

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return self.spellings.call_ufunc(ufunc, method, inputs, kwargs)

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return self.spellings.call_function(func, args, kwargs)

    def _wanted(self) -> None:
        """Tell the graph that plain code has asked for the value."""

    def __bool__(self) -> bool:
        self._wanted()
        raise TypeError(
            "a traced value stands for many paths at once, so it cannot steer `if`, `and`, `or`, "
            "`max` or `min`. Write np.where(x > 0, a, b) for `if`, np.maximum(x, 0) or "
            "np.minimum(x, 0) for `max` or `min`, and (a < x) & (x < b) to join conditions. "
            "Build a vector to compare with np.stack, not np.array"
        )

    def __float__(self) -> float:
        self._wanted()
        raise TypeError(
            "a traced value stands for many paths at once, so it cannot become one number. Write "
            "np.sqrt(x), np.floor(x) and so on for the functions of `math`, np.interp or "
            "umc.Piecewise for a table, np.zeros_like(x) or a list for an array to fill, and "
            "np.asarray(x) without a dtype"
        )

    __int__ = __index__ = __float__

    def __round__(self, ndigits: int | None = None) -> Any:
        return np.rint(self).astype(int) if ndigits is None else np.round(self, ndigits)  # type: ignore[call-overload]

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def _updated(self, result: Any) -> Any:
        """Return what an in-place operator leaves, given its result.

        Numbers are not changed in place.
        """
        return result

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:
        """Return the values as floats, integers or booleans."""
        return self.spellings.astype(self, dtype, copy=copy)

    def clip(self, min: Any = None, max: Any = None, out: Any = None) -> Any:  # noqa: A002
        """Clip as an array does, with one bound or two. NumPy 1's function needs both."""
        return np.clip(self, min, max, out=out)  # type: ignore[call-overload]

    def conjugate(self) -> Any:
        """Return the same real values. np.var calls this on the entries of a list."""
        return self

    def reshape(self, *shape: Any, **kwargs: Any) -> Any:
        """Return the entries in another shape, as an array's method does."""
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **kwargs)  # type: ignore[call-overload]

    def transpose(self, *axes: Any) -> Any:
        """Return the entries with their axes permuted, as an array's method does."""
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)  # type: ignore[call-overload]

    def flatten(self, order: Any = "C") -> Any:
        """Return a flat copy of the entries, as an array's method does."""
        return np.ravel(self, order).copy()  # type: ignore[call-overload]

    __add__, __radd__, __iadd__ = _operators(np.add)
    __sub__, __rsub__, __isub__ = _operators(np.subtract)
    __mul__, __rmul__, __imul__ = _operators(np.multiply)
    __truediv__, __rtruediv__, __itruediv__ = _operators(np.divide)
    __floordiv__, __rfloordiv__, __ifloordiv__ = _operators(np.floor_divide)
    __mod__, __rmod__, __imod__ = _operators(np.remainder)
    __pow__, __rpow__, __ipow__ = _operators(np.power)
    __matmul__, __rmatmul__, __imatmul__ = _operators(np.matmul)
    __and__, __rand__, __iand__ = _operators(np.bitwise_and)
    __or__, __ror__, __ior__ = _operators(np.bitwise_or)
    __xor__, __rxor__, __ixor__ = _operators(np.bitwise_xor)
    __invert__ = _operator(np.invert)
    __neg__, __pos__, __abs__ = _operator(np.negative), _operator(np.positive), _operator(np.abs)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __hash__ = None  # type: ignore[assignment]
    T = property(np.transpose)


_ARRAY_METHODS = (
    "sum prod mean var std max min any all cumsum cumprod dot trace round argmax argmin "
    "ravel squeeze swapaxes diagonal take repeat"
)
# NumPy looks for these on the entries of an array that the user built from symbols.
_ENTRY_METHODS = (
    "sqrt cbrt exp exp2 expm1 log log2 log10 log1p fabs rint hypot sin cos tan "
    "sinh cosh tanh arcsin arccos arctan arctan2 arcsinh arccosh arctanh"
)
for _name in f"{_ARRAY_METHODS} {_ENTRY_METHODS}".split():
    setattr(Traced, _name, _method(getattr(np, _name)))


class Scalar(Traced):
    """One number on every path. Its subclasses are also the core's Symbol, a handle to a node."""

    __slots__ = ()
    shape, ndim, size = (), 0, 1
    graph: Any
    index: int

    def _wanted(self) -> None:
        self.graph.need(self)

    def __repr__(self) -> str:
        return "<traced number>"


class Bare(Symbol, Scalar):
    """A float as arrays hold it and schemes are written in. The core does its arithmetic."""

    __slots__ = ()
    kind: Kind = float

    @staticmethod
    def _by_numpy(name: str, *operands: Any) -> Any:
        """Return the result of an operator that the core leaves to NumPy's spellings."""
        return Traced.spellings.call_ufunc(getattr(np, name), "__call__", operands, {})

    def __reduce__(self) -> tuple[Any, ...]:
        return Bare, (self.graph, self.index)


_core.make_results_of(Bare)


def is_constant(value: Value, constant: float) -> bool:
    """Return whether `value` is known to be this number."""
    return not isinstance(value, Symbol) and value == constant


def is_zero(value: Value) -> bool:
    """Return whether `value` is zero, or a multiple of zero such as 0 * x."""
    return value.range == (0, 0) if isinstance(value, Symbol) else value == 0


def present(value: Value | None) -> Value:
    """Return a value that only some states or edges have, where this one is known to."""
    assert value is not None
    return value


def is_bit(value: Value) -> bool:
    """Return whether `value` is known to be 0 or 1."""
    return value.is_condition if isinstance(value, Symbol) else value in (0, 1)


def mask(value: Value) -> int:
    """Return the marks of the leaves that a value depends on."""
    return value.mask if isinstance(value, Symbol) else 0


def stepped(x: Value, ends: ArrayLike, values: ArrayLike) -> Value:
    """Return a step function of x, which moves on to its next value at each of `ends`."""
    return look_up("piecewise", x, np.append(-sys.float_info.max, ends), values)
