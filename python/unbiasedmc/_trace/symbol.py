"""Stand-ins that record what is done to them: their interface, and the one for a number."""

import copy
import sys
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

from unbiasedmc._trace.graph import Graph, Node, canonical, fold, holds_a_bit

# A Symbol or a float. Arithmetic mixes the two freely, which the type checker cannot follow.
Value: TypeAlias = Any
# bool, int, float, or a narrow integer of NumPy's. The core has only doubles, but NumPy's sums
# and casts depend on this.
Kind: TypeAlias = type


@cache
def _numpy_api() -> Any:
    """It builds stand-ins, so it cannot be imported before they are defined."""
    return import_module("unbiasedmc._trace.numpy_api")


def _operator(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Traced", *other: Any) -> Any:
        inputs = (*other, self) if reflected else (self, *other)
        return _numpy_api().call_ufunc(ufunc, "__call__", inputs, {})

    return method


def _operators(ufunc: np.ufunc) -> tuple[Callable[..., Any], ...]:
    """Such as __add__, __radd__ and __iadd__."""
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

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return _numpy_api().call_ufunc(ufunc, method, inputs, kwargs)

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return _numpy_api().call_function(func, args, kwargs)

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
        """What an in-place operator leaves, given its result. Numbers are not changed in place."""
        return result

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:
        """As floats, integers or booleans."""
        return _numpy_api().astype(self, dtype, copy=copy)

    def clip(self, min: Any = None, max: Any = None, out: Any = None) -> Any:  # noqa: A002
        """Clip as an array does, with one bound or two. NumPy 1's function needs both."""
        return np.clip(self, min, max, out=out)  # type: ignore[call-overload]

    def conjugate(self) -> Any:
        """As for a real array. np.var calls it on the entries of a list."""
        return self

    def reshape(self, *shape: Any, **kwargs: Any) -> Any:
        """As for an array."""
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **kwargs)  # type: ignore[call-overload]

    def transpose(self, *axes: Any) -> Any:
        """As for an array."""
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)  # type: ignore[call-overload]

    def flatten(self, order: Any = "C") -> Any:
        """As for an array."""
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


def _arithmetic(op: str, general: Callable[..., Any], order: int) -> Callable[..., Any]:
    """A short cut for floats, in which the library's own schemes are written."""

    def method(self: "Symbol", other: Any) -> Any:
        if type(self) is Symbol and isinstance(other, Symbol | float):
            return apply(op, *(self, other)[::order])
        return general(self, other)

    return method


class Symbol(Traced):
    """One float on every path."""

    __slots__ = ("graph", "index")
    kind: Kind = float
    shape, ndim, size = (), 0, 1

    def __init__(self, graph: Graph, index: int) -> None:
        self.graph, self.index = graph, index

    def _wanted(self) -> None:
        self.graph.need(self.index)

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return copy.copy(self)  # which leaves the graph alone

    def __repr__(self) -> str:
        return f"<traced {self.graph.nodes[self.index].op}>"

    __add__ = _arithmetic("add", Traced.__add__, 1)
    __radd__ = _arithmetic("add", Traced.__radd__, -1)
    __sub__ = _arithmetic("subtract", Traced.__sub__, 1)
    __rsub__ = _arithmetic("subtract", Traced.__rsub__, -1)
    __mul__ = _arithmetic("multiply", Traced.__mul__, 1)
    __rmul__ = _arithmetic("multiply", Traced.__rmul__, -1)


def symbol(graph: Graph, node: Node) -> Symbol:
    """The value of a node, which is added to the graph if it is new."""
    return Symbol(graph, graph.add(node))


def is_constant(value: Value, constant: float) -> bool:
    """Whether `value` is known to be this number."""
    return not isinstance(value, Symbol) and value == constant


def is_bit(value: Value) -> bool:
    """Whether `value` is known to be 0 or 1."""
    return (
        holds_a_bit(value.graph.nodes, value.index)
        if isinstance(value, Symbol)
        else value in (0, 1)
    )


def node_of(graph: Graph, value: Value) -> int:
    """The index of a symbol, or of a constant added to the graph."""
    if not isinstance(value, Symbol):
        return graph.add(Node("constant", (), float(value).hex()))
    if value.graph is not graph:
        raise ValueError("a traced value was kept from one function call and used in another")
    return value.index


def step_table(ends: Sequence[float], values: Sequence[float]) -> Any:
    """The detail of a "piecewise" operation, in which each value has the knot where it begins."""
    return (-sys.float_info.max, *ends), tuple(map(float, values))


def _simplified(op: str, operands: tuple[Value, ...]) -> Value | None:
    first, last = operands[0], operands[-1]
    if op == "where" and not isinstance(first, Symbol):
        return operands[1] if first != 0 else last
    if op in ("add", "subtract") and is_constant(last, 0):
        return first
    if op in ("multiply", "chain", "divide") and is_constant(last, 1):
        return first
    if op == "chain" and is_constant(last, 0):
        return 0.0
    # 0 * x must stay NaN where x is, so it is folded only for inputs, which are finite.
    if op == "multiply" and is_constant(last, 0) and not first.graph.nodes[first.index].operands:
        return 0.0
    return None


def combination(weights: Sequence[float], values: Sequence[Value]) -> Value:
    """The sum of products. It is written fused, which is several times quicker for a matrix."""
    total: Value = 0.0
    for weight, x in zip(weights, values, strict=True):
        if weight == 0:
            continue
        if isinstance(x, Symbol) and isinstance(total, Symbol):
            factor = x.graph.add(tuple.__new__(Node, ("constant", (), weight.hex())))
            total = symbol(
                x.graph, tuple.__new__(Node, ("fma", (factor, x.index, total.index), None))
            )
        else:
            total = total + weight * x
    return total


def apply(op: str, *operands: Value, detail: Any = None) -> Value:
    """One operation of the core on symbols and floats."""
    for x in operands:
        if isinstance(x, Symbol):
            graph = x.graph
            break
    else:
        return fold(op, operands, detail)
    if x is not operands[0] and op in ("add", "multiply", "chain"):
        operands = operands[::-1]
    simpler = _simplified(op, operands)
    if simpler is not None:
        return simpler
    return symbol(graph, Node(op, canonical(op, [node_of(graph, x) for x in operands]), detail))
