"""The stand-ins that users get. Arrays hold NumPy arrays of objects, so their views are NumPy's."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._core import called_on_each
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.kinds import KINDS, PLAIN, kind_of_dtype, plain_kind, widest, width
from unbiasedmc._trace.positions import Varying, options_of, read, write
from unbiasedmc._trace.symbol import Bare, Kind, Scalar, Symbol, Traced, Value, apply, is_bit

_IS_NUMPY_1 = np.__version__.startswith("1.")
_NUMBERS = (int, float, np.bool_, np.integer, np.floating)
_SINGLE = (Symbol, int, float)


def within_range(result: Any) -> Any:
    """Return the result. If it is a narrow integer, record the range that it must stay in."""
    if isinstance(result, Number | Symbols) and result.kind not in PLAIN:
        ends = np.iinfo(result.kind)
        for x in as_array(result).entries.flat:
            if isinstance(x, Symbol) and not is_bit(x):
                x.graph.ranges.add((x.index, float(ends.min), float(ends.max)))
    return result


class Number(Scalar, Symbol):
    """A Symbol as users get it: of any kind, and with the indexing of NumPy's scalars."""

    __slots__ = ("kind", "listed")

    def __init__(self, value: Symbol, kind: Kind) -> None:
        Symbol.__init__(self, value.graph, value.index)
        self.kind = kind
        # Whether it is a condition that NumPy has put in an array of objects, as np.sum([a, b])
        # does. There it is added to others as a number, as it would be in an array of booleans.
        self.listed = False

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.object_]:
        self.listed = self.kind is bool
        return filled(np.empty((), object), [self])

    def __getitem__(self, index: Any) -> Any:
        return as_array(self)[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        """For `y[y < 0] = 0` in code that was written for an array of paths."""
        array = as_array(self)
        array[index] = value
        Symbol.__init__(self, self.graph, self.graph.index_of(array.entries[()]))
        self.kind = array.kind

    # Python would iterate through __getitem__, and code tells numbers from vectors by asking.
    __iter__ = None

    def __getattribute__(self, name: str) -> Any:
        if name == "__iter__":
            raise AttributeError(name)
        return object.__getattribute__(self, name)

    def copy(self, order: Any = "C") -> "Number":  # noqa: ARG002
        """As for a scalar of NumPy's."""
        return Number(self, self.kind)

    def __copy__(self) -> "Number":
        return self.copy()

    def __deepcopy__(self, memo: Any) -> "Number":
        return self.copy()


class Symbols(Traced):
    """An array of symbols and floats."""

    __slots__ = ("entries", "kind", "widened")

    def __init__(self, entries: NDArray[np.object_], kind: Kind = float) -> None:
        self.entries, self.kind = entries, kind
        # Whether it is the result of an update that NumPy refuses, such as integers *= 0.5.
        # Storing it back must not round it.
        self.widened = False

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.object_]:
        return self.entries.copy(order="K") if copy else self.entries

    def __getitem__(self, index: Any) -> Any:
        index = _resolved(index)
        if isinstance(index, Symbols):
            return Selected(self.copy(), _spread(index, self.shape))
        if _varies(index):
            options, first = options_of(self.shape, index)
            _refuse_view(index, first)
            picked = (read(self.entries, own) for own in options)
            return wrap(filled(np.empty(first.shape, object), picked)[()], self.kind)
        return wrap(self.entries[index], self.kind)

    def __setitem__(self, index: Any, value: Any) -> None:
        index = _resolved(index)
        if getattr(value, "widened", False):
            self.kind = widest([self.kind, value.kind])
        if isinstance(index, Symbols):
            mask = _spread(index, self.shape)
            index, value = ..., choose(mask, cast(_under(mask, value), self.kind), self)
        entries = as_array(cast(value, self.kind)).entries
        if _varies(index):
            options, first = options_of(self.shape, index)
            for own, x in zip(
                options, np.broadcast_to(entries, first.shape).flatten(), strict=True
            ):
                write(self.entries, own, x)
            return
        # NumPy would keep a whole array as one object.
        one = not isinstance(self.entries[index], np.ndarray)
        self.entries[index] = entries.item() if one else entries

    def _updated(self, result: Any) -> Any:
        if result.shape != self.shape or width(kind_of(result)) > width(self.kind):
            result = as_array(result)
            result.widened = True
            return result
        self[...] = result
        return self

    def _wanted(self) -> None:
        want(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Any]:
        return (wrap(row, self.kind) for row in self.entries)

    def __bool__(self) -> bool:
        return bool(self.entries)

    def __float__(self) -> float:
        return float(self.entries.item())

    def __repr__(self) -> str:
        return f"<traced array of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        """As for an array."""
        return self.entries.shape

    @property
    def ndim(self) -> int:
        """As for an array."""
        return self.entries.ndim

    @property
    def size(self) -> int:
        """As for an array."""
        return self.entries.size

    def copy(self, order: Any = "C") -> "Symbols":
        """As for an array."""
        return Symbols(self.entries.copy(order), self.kind)

    def __copy__(self) -> "Symbols":
        return self.copy("K")

    def tolist(self) -> Any:
        """As for an array."""
        if self.ndim == 0:
            return self[()]
        return [row.tolist() if self.ndim > 1 else row for row in self]

    def fill(self, value: Any) -> None:
        """As for an array."""
        self[...] = value

    def sort(self, *args: Any, **kwargs: Any) -> None:
        """As for an array."""
        self[...] = np.sort(self, *args, **kwargs)


class Selected(Traced):
    """x[mask], whose length differs from path to path. It is kept as all of x, and the mask."""

    __slots__ = ("mask", "values")

    def __init__(self, values: Any, mask: Symbols) -> None:
        self.values, self.mask = as_array(values), mask

    @property
    def kind(self) -> Kind:  # type: ignore[override]
        """Of the values."""
        return self.values.kind

    @property
    def widened(self) -> bool:
        """As for the values."""
        return self.values.widened

    def _updated(self, result: Any) -> Any:
        self.values = self.values._updated(result.values)
        return self

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        """For whatever needs its length."""
        raise TypeError(
            "x[mask] has another length on each path. It can be combined with numbers and with "
            "y[mask], assigned through the same mask, or reduced as by .sum() and .max(). "
            "Otherwise write np.where(mask, x, 0)"
        )

    def __repr__(self) -> str:
        return "x[mask], which has another length on each path"

    __len__ = __iter__ = __getitem__ = __setitem__ = __array__ = refuse
    shape = size = property(refuse)


def holds_traced(value: Any) -> bool:
    """Whether there is a stand-in in this argument."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_traced, value.flat))
    if isinstance(value, list | tuple):
        return any(map(holds_traced, value))
    return isinstance(value, Traced)


def want(value: Any) -> None:
    """Tell the graph that plain code has asked for every stand-in in this argument."""
    if isinstance(value, Traced):
        value._wanted()
    elif holds_traced(value):
        for entry in value.flat if isinstance(value, np.ndarray) else value:
            want(entry)


def _part(index: Any) -> Any:
    if not holds_traced(index):
        return index
    array = as_array(index)
    if not holds_traced(array.entries):
        return array.entries.astype(array.kind)
    if array.kind is float:
        raise TypeError("a traced index must be a mask or an integer. Write i.astype(int)")
    return array if array.kind is bool else Varying(array.entries)


def _resolved(index: Any) -> Any:
    """Return the index as NumPy takes it, as Symbols for a traced mask, or with Varying parts."""
    if not holds_traced(index):
        return index
    parts = tuple(map(_part, index if isinstance(index, tuple) else (index,)))
    if not any(isinstance(part, Symbols) for part in parts):
        return parts
    if len(parts) == 1:
        return parts[0]
    raise TypeError("a traced mask must be the only index: write x[0][mask] for x[0, mask]")


def _varies(index: Any) -> bool:
    return isinstance(index, tuple) and any(isinstance(part, Varying) for part in index)


def _refuse_view(index: tuple[Any, ...], result: Any) -> None:
    """Refuse to pick a whole row: it is a view in NumPy, so it needs one value of the index."""
    parts = (x.entries if isinstance(x, Varying) else x for x in index)
    if result.ndim and not any(np.ndim(part) for part in parts):
        want([x.entries for x in index if isinstance(x, Varying)])
        raise TypeError(
            "a traced integer can pick a whole row only if it comes of argmax or argmin. Write "
            "x[[i]][0] for a copy of x[i]"
        )


def _spread(mask: Symbols, shape: tuple[int, ...]) -> Symbols:
    """A copy of the mask for every entry of an array whose first axes it indexes."""
    if mask.shape != shape[: mask.ndim]:
        raise ValueError(f"a mask of shape {mask.shape} does not fit an array of shape {shape}")
    return Symbols(np.broadcast_to(mask.entries.T, shape[::-1]).T.copy(), bool)


def _identity(array: Symbols) -> Any:
    return array.shape, [(x.index,) if isinstance(x, Symbol) else x for x in array.entries.flat]


def _under(mask: Symbols, value: Any) -> Any:
    """The full array for an operand that meets a selection through this mask."""
    if isinstance(value, Selected):
        return value.values if _identity(value.mask) == _identity(mask) else value.refuse()
    array = as_array(value)
    return array.reshape(()) if array.size == 1 else Selected(array, mask).refuse()


def kind_of(value: Any) -> Kind:
    """Whether NumPy would hold it as booleans, integers or floats."""
    if isinstance(value, Traced):
        return value.kind
    return type(value) if type(value) in (bool, int, float) else as_array(value).kind


def promoted(*operands: Any) -> Kind:
    """Return the kind of a result of these operands. A Python int does not widen a narrow one."""
    kinds = [kind_of(x) for x in operands]
    if all(kind in PLAIN for kind in kinds):
        return max(kinds, key=PLAIN.index)
    # Before version 2, NumPy treats every single integer in that way.
    weak = (type(x) is int or (_IS_NUMPY_1 and np.ndim(x) == 0) for x in operands)
    return widest(k for k, is_weak in zip(kinds, weak, strict=True) if k is not int or not is_weak)


def _entry(value: Any) -> Value:
    """A number as arrays hold it: the kind is theirs, and no user can change it."""
    if type(value) is Bare:
        return value
    return Bare(value.graph, value.index) if isinstance(value, Number) else float(value)


def filled(entries: NDArray[np.object_], values: Iterable[Value]) -> NDArray[np.object_]:
    """Return an array of objects, after writing these values to it row by row."""
    entries[...] = np.fromiter(values, object, entries.size).reshape(entries.shape)
    return entries


def as_array(value: Any) -> Symbols:
    """Anything array-like as Symbols."""
    if isinstance(value, Symbols):
        return value
    if isinstance(value, Scalar):
        return Symbols(filled(np.empty((), object), [_entry(value)]), value.kind)
    if isinstance(value, list | tuple) and value:
        rows = [as_array(row) for row in value]
        return Symbols(np.stack([row.entries for row in rows]), widest(row.kind for row in rows))
    if hasattr(value, "_mask") and np.ma.is_masked(value):  # np.ma is slow to import
        raise TypeError("a masked array cannot be traced. Write a.filled(0) or a.compressed()")
    array = np.asarray(value)
    if array.dtype == object and all(isinstance(x, (Traced, *_NUMBERS)) for x in array.flat):
        flat = as_array(list(array.flat))
        return Symbols(flat.entries.reshape(array.shape), flat.kind)
    if array.dtype.kind not in KINDS:
        raise TypeError(f"expected numbers, not {value!r}")
    return Symbols(array.astype(float).astype(object), kind_of_dtype(array.dtype))


def wrap(entries: Any, kind: Kind = float) -> Any:
    """What the user gets for an array of objects, or for one entry."""
    if isinstance(entries, np.ndarray):
        return Symbols(entries, kind)
    if isinstance(entries, Symbol):
        return Number(entries, kind)
    number = np.float64(entries)
    is_exact = math.isfinite(number) and number == plain_kind(kind)(number)
    return number.astype(kind) if is_exact else number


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
        whole = (_under(mask, x) for x in inputs)
        return Selected(elementwise(operation, *whole, kind=kind, alike=alike), mask)
    operands = [_entry(x) if isinstance(x, _SINGLE) else as_array(x).entries for x in inputs]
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
    """np.where."""
    return elementwise(partial(apply, "where"), condition, x, y, kind=promoted(x, y))


def truth(x: Value) -> Value:
    """0 for 0, and otherwise 1."""
    return 1.0 - apply("equal", x, 0.0)


def truncated(x: Value) -> Value:
    """Rounded towards zero."""
    return apply("copysign", apply("floor", apply("absolute", x)), x)


def cast(value: Any, kind: Kind) -> Any:
    """A copy of this kind."""
    if isinstance(value, Symbols) and value.kind is kind and value.ndim:
        return Symbols(value.entries.copy("K"), kind)
    if width(kind) >= width(kind_of(value)):
        return elementwise(lambda x: x, value, kind=kind)
    rounding = truth if kind is bool else truncated
    return elementwise(lambda x: x if is_bit(x) else rounding(x), value, kind=kind, alike=False)


def store(out: Any, result: Any, where: Any = True) -> Any:
    """Implement `out=`."""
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
