"""The stand-ins that users get. Arrays hold NumPy arrays of objects, so their views are NumPy's."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._trace.kinds import KINDS, kind_of_dtype, plain_kind, widest, width
from unbiasedmc._trace.positions import Varying, options_of, read, write
from unbiasedmc._trace.symbol import Bare, Kind, Scalar, Symbol, Traced, Value

_NUMBERS = (int, float, np.bool_, np.integer, np.floating)


class Number(Scalar, Symbol):
    """A traced number as users get it: of any kind, and with the indexing of NumPy's scalars."""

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
        """Assign through an index, as `y[y < 0] = 0` does in code written for an array of paths."""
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
        """Return a copy, as a scalar of NumPy's does."""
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
            chosen = self.spellings.cast(under(mask, value), self.kind)
            index, value = ..., np.where(mask, chosen, self)
        entries = as_array(self.spellings.cast(value, self.kind)).entries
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
        """The length of each axis."""
        return self.entries.shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return self.entries.ndim

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.entries.size

    def copy(self, order: Any = "C") -> "Symbols":
        """Return a copy that shares no entries with this array."""
        return Symbols(self.entries.copy(order), self.kind)

    def __copy__(self) -> "Symbols":
        return self.copy("K")

    def tolist(self) -> Any:
        """Return the entries as nested lists."""
        if self.ndim == 0:
            return self[()]
        return [row.tolist() if self.ndim > 1 else row for row in self]

    def fill(self, value: Any) -> None:
        """Set every entry to this value."""
        self[...] = value

    def sort(self, *args: Any, **kwargs: Any) -> None:
        """Sort the array in place."""
        self[...] = np.sort(self, *args, **kwargs)


class Selected(Traced):
    """The selection x[mask], whose length differs from path to path.

    It is kept as all of x, and the mask.
    """

    __slots__ = ("mask", "values")

    def __init__(self, values: Any, mask: Symbols) -> None:
        self.values, self.mask = as_array(values), mask

    @property
    def kind(self) -> Kind:  # type: ignore[override]
        """The kind of the selected values."""
        return self.values.kind

    @property
    def widened(self) -> bool:
        """Whether the values come of an update that NumPy would refuse."""
        return self.values.widened

    def _updated(self, result: Any) -> Any:
        self.values = self.values._updated(result.values)
        return self

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        """Raise the error for an operation that needs the length of the selection."""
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
    """Return whether there is a stand-in in this argument."""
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
    """Return a copy of the mask for every entry of an array whose first axes it indexes."""
    if mask.shape != shape[: mask.ndim]:
        raise ValueError(f"a mask of shape {mask.shape} does not fit an array of shape {shape}")
    return Symbols(np.broadcast_to(mask.entries.T, shape[::-1]).T.copy(), bool)


def _identity(array: Symbols) -> Any:
    return array.shape, [(x.index,) if isinstance(x, Symbol) else x for x in array.entries.flat]


def under(mask: Symbols, value: Any) -> Any:
    """Return the full array for an operand that meets a selection through this mask."""
    if isinstance(value, Selected):
        return value.values if _identity(value.mask) == _identity(mask) else value.refuse()
    array = as_array(value)
    return array.reshape(()) if array.size == 1 else Selected(array, mask).refuse()


def kind_of(value: Any) -> Kind:
    """Return whether NumPy would hold a value as booleans, integers or floats."""
    if isinstance(value, Traced):
        return value.kind
    if isinstance(value, float):
        return float
    return type(value) if type(value) in (bool, int) else as_array(value).kind


def as_entry(value: Any) -> Value:
    """Return a number as arrays hold it: the kind is theirs, and no user can change it."""
    if type(value) is Bare:
        return value
    return Bare(value.graph, value.index) if isinstance(value, Number) else float(value)


def filled(entries: NDArray[np.object_], values: Iterable[Value]) -> NDArray[np.object_]:
    """Return an array of objects, after writing these values to it row by row."""
    entries[...] = np.fromiter(values, object, entries.size).reshape(entries.shape)
    return entries


def as_array(value: Any) -> Symbols:
    """Return anything that is like an array as Symbols."""
    if isinstance(value, Symbols):
        return value
    if isinstance(value, Scalar):
        return Symbols(filled(np.empty((), object), [as_entry(value)]), value.kind)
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
    """Return what the user gets for an array of objects, or for one entry."""
    if isinstance(entries, np.ndarray):
        return Symbols(entries, kind)
    if isinstance(entries, Symbol):
        return Number(entries, kind)
    number = np.float64(entries)
    is_exact = math.isfinite(number) and number == plain_kind(kind)(number)
    return number.astype(kind) if is_exact else number
