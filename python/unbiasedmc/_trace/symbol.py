"""Stand-ins for numbers and arrays that record what is done to them."""

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._trace.graph import Graph, Node, canonical, fold

# A Symbol or a float. Arithmetic mixes the two freely, which the type checker cannot follow.
Value: TypeAlias = Any


def _operator(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Traced", *other: Any) -> Any:
        inputs = (*other, self) if reflected else (self, *other)
        return self.__array_ufunc__(ufunc, "__call__", *inputs)

    return method


def _method(operation: Callable[..., Any]) -> Callable[..., Any]:
    # NumPy's functions are not Python functions, so they would not bind to an instance.
    return lambda self, *args, **kwargs: operation(self, *args, **kwargs)  # noqa: PLW0108


class Traced:
    """Python's and NumPy's operations, for symbols and arrays of them alike."""

    __slots__ = ()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        from unbiasedmc._trace.numpy_api import call_ufunc  # noqa: PLC0415 (it builds symbols)

        return call_ufunc(ufunc, method, inputs, kwargs)

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        from unbiasedmc._trace.numpy_api import call_function  # noqa: PLC0415

        return call_function(func, args, kwargs)

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "a traced value stands for many paths at once, so it cannot steer `if`, `and`, `or`, "
            "`max` or `min`. Write np.where(x > 0, a, b) for `if`, np.maximum(x, 0) or "
            "np.minimum(x, 0) for `max` or `min`, and (a < x) & (x < b) to join conditions"
        )

    def __float__(self) -> NoReturn:
        raise TypeError(
            "a traced value stands for many paths at once, so it cannot become one number. Write "
            "np.sqrt(x), np.exp(x) or np.log(x) for the functions of `math`, np.interp for a "
            "table, and build a vector as a list instead of filling an array"
        )

    __int__ = __index__ = __round__ = __float__

    def astype(self, dtype: Any) -> "Traced":
        """Conditions are already 0 or 1, and numbers already doubles."""
        if np.dtype(dtype) != np.float64:
            raise TypeError(f"a traced value can only be cast to float, not to {dtype!r}")
        return self

    __add__, __radd__ = _operator(np.add), _operator(np.add, reflected=True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, reflected=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, reflected=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, reflected=True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, reflected=True)
    __matmul__, __rmatmul__ = _operator(np.matmul), _operator(np.matmul, reflected=True)
    __mod__, __floordiv__ = _operator(np.remainder), _operator(np.floor_divide)
    __and__ = __rand__ = _operator(np.logical_and)
    __or__ = __ror__ = _operator(np.logical_or)
    __invert__ = _operator(np.logical_not)
    __neg__, __pos__, __abs__ = _operator(np.negative), _operator(np.positive), _operator(np.abs)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __hash__ = None  # type: ignore[assignment]
    sum, mean, prod, dot = _method(np.sum), _method(np.mean), _method(np.prod), _method(np.dot)
    max, min, clip = _method(np.max), _method(np.min), _method(np.clip)
    # NumPy looks for these on the entries of an array that the user built from symbols.
    sqrt, exp, expm1 = _operator(np.sqrt), _operator(np.exp), _operator(np.expm1)
    log, log1p, tanh = _operator(np.log), _operator(np.log1p), _operator(np.tanh)
    sin, cos = _operator(np.sin), _operator(np.cos)


class Symbol(Traced):
    """One number on every path."""

    __slots__ = ("graph", "index")
    shape = ()
    ndim = 0

    def __init__(self, graph: Graph, node: Node) -> None:
        self.graph = graph
        self.index = graph.add(node)

    def __repr__(self) -> str:
        return f"<traced {self.graph.nodes[self.index].op}>"


class Symbols(Traced):
    """An array of symbols and floats."""

    __slots__ = ("entries",)

    def __init__(self, entries: NDArray[np.object_]) -> None:
        self.entries = entries

    def __getitem__(self, index: Any) -> Any:
        return wrap(self.entries[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.entries[index] = unwrap(value)[()]

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Any]:
        return map(wrap, self.entries)

    @property
    def shape(self) -> tuple[int, ...]:
        """As for an array."""
        return self.entries.shape

    @property
    def T(self) -> "Symbols":  # noqa: N802
        """The transpose."""
        return Symbols(self.entries.T)

    copy, reshape = _method(np.copy), _method(lambda x, *shape: wrap(x.entries.reshape(*shape)))


def wrap(entries: Any) -> Any:
    """Give the user an object array as Symbols, and a single entry as itself."""
    if isinstance(entries, np.ndarray):
        return Symbols(entries) if entries.ndim else entries.item()
    return entries


def unwrap(value: Any) -> NDArray[np.object_]:
    """An object array of symbols and floats, from anything array-like."""
    if isinstance(value, Symbols):
        return value.entries
    if isinstance(value, list | tuple) and value:
        return np.stack([unwrap(entry) for entry in value])
    if isinstance(value, Symbol):
        return np.array(value, dtype=object)
    array = np.asarray(value)
    if array.dtype == object and all(isinstance(x, Symbol | int | float) for x in array.flat):
        entries = [x if isinstance(x, Symbol) else float(x) for x in array.flat]
        return np.array(entries, dtype=object).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"expected numbers, not {value!r}")
    return array.astype(float).astype(object)


def is_constant(value: Value, constant: float) -> bool:
    """Whether `value` is known to be this number."""
    return not isinstance(value, Symbol) and value == constant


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


def apply(op: str, *operands: Value, detail: Any = None) -> Value:
    """One operation of the core on symbols and floats."""
    graph = next((x.graph for x in operands if isinstance(x, Symbol)), None)
    if graph is None:
        return fold(op, operands, detail)
    if op in ("add", "multiply", "chain") and not isinstance(operands[0], Symbol):
        operands = operands[::-1]
    simpler = _simplified(op, operands)
    if simpler is not None:
        return simpler
    return Symbol(graph, Node(op, canonical(op, [node_of(graph, x) for x in operands]), detail))
