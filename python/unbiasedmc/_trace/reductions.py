"""What NumPy does along axes: sums and their kin, statistics, norms and sorting."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._trace.arrays import Selected, Symbols, as_array, filled, holds_traced, wrap
from unbiasedmc._trace.broadcasting import cast, choose, within_range
from unbiasedmc._trace.kinds import kind_for
from unbiasedmc._trace.symbol import Kind, Symbol, Value, apply
from unbiasedmc._trace.ufuncs import operation, result_kind

# What NumPy has no value for, such as the largest of nothing, cannot raise on one path alone.
_OF_NOTHING = {"maximum": -math.inf, "minimum": math.inf}
_where, _fmin, _maximum = (partial(apply, name) for name in ("where", "fmin", "maximum"))


def _axes(axis: Any, ndim: int) -> tuple[int, ...]:
    if axis is None or ndim == 0:
        return tuple(range(ndim))
    # NumPy checks them, and counts them from the front.
    kept = np.empty((0,) * ndim).sum(axis, keepdims=True).shape
    return tuple(i for i, length in enumerate(kept) if length)


def _rows(array: Symbols, axes: tuple[int, ...]) -> Symbols:
    """Return an array with these axes joined into a first one."""
    moved = np.moveaxis(array.entries, axes, range(len(axes)))
    return Symbols(
        moved.reshape(math.prod(moved.shape[: len(axes)]), *moved.shape[len(axes) :]), array.kind
    )


def _lists(entries: NDArray[np.object_]) -> list[list[Value]]:
    """Return a flat list for each index of the first axis. Loops are far quicker on those."""
    return list(entries.reshape(len(entries), math.prod(entries.shape[1:])).tolist())


def _kind(method: Any, array: Symbols, dtype: Any) -> Kind:
    return result_kind(method, array.kind) if dtype is None else kind_for(dtype)


def reduced(
    ufunc: np.ufunc,
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    """Trace a ufunc's `reduce`, and so np.sum and np.prod."""
    if isinstance(a, Selected):
        if initial is None and ufunc.identity is None:
            initial = _OF_NOTHING.get(ufunc.__name__) or a.refuse()
            initial = initial > 0 if a.kind is bool else initial
        if keepdims or where is not True or not (axis is None or a.values.ndim <= 1):
            a.refuse()
        a, axis, where = a.values, None, a.mask
    array = as_array(a)
    kind, axes = _kind(ufunc.reduce, array, dtype), _axes(axis, array.ndim)
    rows = _rows(array if kind is bool and dtype is None else as_array(cast(array, kind)), axes)
    if initial is None and (where is not True or len(rows) < 2):
        initial = ufunc.identity
    if initial is None and (where is not True or not len(rows)):
        raise ValueError(f"np.{ufunc.__name__}.reduce needs initial= where it may have no values")
    kept = [1 if i in axes else length for i, length in enumerate(array.shape)]
    shape = [length for i, length in enumerate(array.shape) if i not in axes]
    start = as_array(rows[0] if initial is None else cast(np.broadcast_to(initial, shape), kind))
    step, totals = operation(ufunc, kind), start.entries.ravel().tolist()
    if where is True:
        lanes = len(totals)  # each partial result is followed by one for every other lane
        for x in rows.entries[int(initial is None) :].ravel().tolist():
            totals.append(step(totals[-lanes], x))
        totals = totals[-lanes:]
    else:
        masks = _rows(Symbols(np.broadcast_to(as_array(where).entries, array.shape), bool), axes)
        for row, mask in zip(_lists(rows.entries), _lists(masks.entries), strict=True):
            totals = list(map(_where, mask, list(map(step, totals, row)), totals))
    # A masked extreme of integers starts from an infinity, so it is a float until it is cast.
    held = kind if where is True else start.kind
    total = wrap(filled(np.empty_like(start.entries), totals)[()], held)
    return as_array(cast(within_range(total), kind)).reshape(kept if keepdims else shape)[()]


def extreme(
    ufunc: np.ufunc,
    a: Any,
    axis: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    """Trace np.max or np.min, which have no dtype."""
    return reduced(ufunc, a, axis, keepdims=keepdims, initial=initial, where=where)


def place_of_extreme(
    ufunc: np.ufunc, a: Any, axis: int | None = None, *, keepdims: bool = False
) -> Any:
    """Trace np.argmax if `ufunc` is np.maximum, and np.argmin if it is np.minimum.

    As in NumPy, a NaN wins, and so does the first of a tie.
    """
    array = as_array(a)
    shape = np.shape(np.argmax(np.zeros(array.shape), axis, keepdims=keepdims))
    rows = _rows(array, _axes(axis, array.ndim)).entries
    places = np.empty(math.prod(shape), object)
    for k, lane in enumerate(rows.reshape(len(rows), -1).T):
        place: Value = 0.0
        best = lane[0]
        for i, x in enumerate(lane[1:], 1):
            low, high = (best, x) if ufunc is np.maximum else (x, best)
            if array.kind is bool:
                beats = high * (1.0 - low)
            else:
                beats = (1.0 - apply("less_equal", high, low)) * apply("equal", best, best)
            place, best = apply("where", beats, float(i), place), apply(ufunc.__name__, best, x)
        if isinstance(place, Symbol):
            place.graph.indices[place.index] = len(lane)
            place = place.graph.decided.get(place.index, place)
        places[k] = place
    found = places.reshape(shape)
    return wrap(found[()], int) if holds_traced(found) else found.astype(int)[()]


def of_conditions(
    ufunc: np.ufunc, a: Any, axis: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    """Trace np.all by np.minimum, or np.any by np.maximum, at one operation for each condition."""
    start = ufunc is np.minimum
    return reduced(ufunc, cast(a, bool), axis, keepdims=keepdims, initial=start, where=where)


def accumulated(ufunc: np.ufunc, a: Any, axis: int | None = None, dtype: Any = None) -> Any:
    """Trace a ufunc's `accumulate`, and so np.cumsum and np.cumprod."""
    array = as_array(a)
    kind = _kind(ufunc.accumulate, array, dtype)
    entries = as_array(cast(array, kind)).entries
    lanes = entries.ravel() if axis is None else np.atleast_1d(entries)
    step = np.frompyfunc(operation(ufunc, kind), 2, 1)
    return within_range(wrap(step.accumulate(lanes, axis or 0), kind))


def _count(a: Any, axis: Any, keepdims: bool, where: Any) -> Any:
    if where is True and not isinstance(a, Selected):
        return np.ones(as_array(a).shape).sum(_axes(axis, np.ndim(a)), keepdims=keepdims)
    ones = np.ones_like(a if isinstance(a, Selected) else as_array(a), float)
    return reduced(np.add, ones, axis, keepdims=keepdims, where=where)


def mean(
    a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    """Trace np.mean."""
    total = reduced(np.add, a, axis, dtype or float, keepdims=keepdims, where=where)
    return cast(total / _count(a, axis, keepdims, where), kind_for(dtype or float))


def var(
    a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False, where: Any = True
) -> Any:
    """Trace np.var."""
    centre = mean(a, axis, keepdims=not isinstance(a, Selected), where=where)
    squares = reduced(np.add, np.square(a - centre), axis, keepdims=keepdims, where=where)
    return squares / np.maximum(_count(a, axis, keepdims, where) - ddof, 0)


def std(
    a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False, where: Any = True
) -> Any:
    """Trace np.std."""
    return np.sqrt(var(a, axis, ddof=ddof, keepdims=keepdims, where=where))


def average(
    a: Any, axis: Any = None, weights: Any = None, returned: bool = False, *, keepdims: bool = False
) -> Any:
    """Trace np.average."""
    array = as_array(a)
    given: Any = as_array(np.ones(array.shape) if weights is None else weights)
    if given.shape != array.shape:
        axes = () if axis is None else np.atleast_1d(axis).tolist()
        if given.shape != tuple(array.shape[i] for i in axes):
            raise ValueError(
                "np.average's weights must have the shape of the array, or of its axis"
            )
        given = given.reshape(given.shape + (1,) * (array.ndim - given.ndim))
        given = np.broadcast_to(np.moveaxis(given, range(len(axes)), axes), array.shape)
    total = reduced(np.add, given, axis, float, keepdims=keepdims)
    result = reduced(np.add, cast(array, float) * given, axis, keepdims=keepdims) / total
    return (result, total) if returned else result


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:  # noqa: A002
    """Trace np.linalg.norm."""
    array = as_array(cast(x, float))
    axes = tuple(range(array.ndim)) if axis is None else tuple(np.atleast_1d(axis).tolist())
    if ord is None or (ord, len(axes)) in ((2, 1), ("fro", 2)):
        return np.sqrt(reduced(np.add, array * array, axes, keepdims=keepdims))
    if isinstance(ord, str) or not (
        len(axes) == 1 or (len(axes) == 2 and abs(ord) in (1, math.inf))
    ):
        raise TypeError(
            f"np.linalg.norm cannot be traced with ord={ord!r} on {len(axes)} axes. Use the "
            "default, which is the root of the sum of squares, or ord=1 or np.inf"
        )
    if len(axes) == 2:
        array = reduced(np.add, abs(array), axes[abs(ord) != 1], keepdims=True)
    if len(axes) == 2 or abs(ord) == math.inf:
        return reduced(np.maximum if ord > 0 else np.minimum, abs(array), axes, keepdims=keepdims)
    if ord == 0:
        return reduced(np.add, array != 0, axes, float, keepdims=keepdims)
    return reduced(np.add, abs(array) ** ord, axes, keepdims=keepdims) ** (1 / ord)


def logsumexp(
    a: Any, axis: Any = None, b: Any = None, keepdims: bool = False, return_sign: bool = False
) -> Any:
    """Trace scipy.special.logsumexp."""
    b = 1 if b is None else b
    terms = np.atleast_1d(choose(as_array(b) != 0, as_array(a), -math.inf))
    peak = reduced(np.maximum, terms, axis, keepdims=True)
    peak = choose(np.isfinite(peak), peak, 0.0)
    total = reduced(np.add, np.exp(terms - peak) * b, axis, keepdims=True)
    found = [np.log(abs(total)) + peak, np.sign(total)] if return_sign else [np.log(total) + peak]
    found = found if keepdims else [np.squeeze(x, _axes(axis, terms.ndim))[()] for x in found]
    return tuple(found) if return_sign else found[0]


def _exchanges(size: int) -> Iterator[tuple[int, int]]:
    """Yield the pairs of Batcher's merge exchange, which sorts whatever the values are."""
    top = 1 << max(size - 1, 1).bit_length() >> 1
    for bit in (top >> i for i in range(top.bit_length())):
        limit, side, gap = top, 0, bit
        while gap:
            yield from ((i, i + gap) for i in range(size - gap) if i & bit == side)
            limit, side, gap = limit >> 1, bit, limit - bit


def sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:  # noqa: ARG001
    """Trace np.sort, with NaN last. Every kind of sort gives the same values."""
    result: Any = as_array(a).flatten() if axis is None else as_array(a).copy("K")
    entries = np.moveaxis(result.entries, axis or 0, 0)
    rows = _lists(entries)
    for i, j in _exchanges(len(rows)):
        rows[i], rows[j] = (list(map(pick, rows[i], rows[j])) for pick in (_fmin, _maximum))
    filled(entries, chain.from_iterable(rows))
    return result
