"""NumPy's functions that move, join or multiply entries, which it can do to objects itself."""

from collections.abc import Callable
from typing import Any

import numpy as np

from unbiasedmc._trace.arrays import Selected, Symbols, as_array, holds_traced, kind_of, want, wrap
from unbiasedmc._trace.broadcasting import cast, within_range
from unbiasedmc._trace.kinds import kind_for, widest
from unbiasedmc._trace.symbol import Symbol


def _fixed(function: Callable[..., Any], *settings: Any) -> None:
    if holds_traced(settings):
        want(settings)
        raise TypeError(
            f"np.{function.__name__} can be traced only with fixed shapes, axes and indices. "
            "Choose between its results with np.where"
        )


def moved(function: Callable[..., Any], /, a: Any, *args: Any, **kwargs: Any) -> Any:
    """Trace a function that moves entries, such as np.reshape.

    Its result is a view when NumPy's is.
    """
    _fixed(function, args, *kwargs.values())
    array = as_array(a)
    result = function(array.entries, *args, **kwargs)
    if isinstance(result, list | tuple):
        return type(result)(wrap(part, array.kind) for part in result)
    if isinstance(a, Symbol) and np.isscalar(function(np.float64(0), *args, **kwargs)):
        return array[()]
    return wrap(result, array.kind)


def joined(
    function: Callable[..., Any], /, arrays: Any, axis: Any = ..., *, dtype: Any = None
) -> Any:
    """Trace a function that joins arrays, such as np.stack."""
    parts = [as_array(part) for part in arrays]
    entries = function([part.entries for part in parts], *(() if axis is ... else (axis,)))
    result = Symbols(entries, widest(part.kind for part in parts))
    return result if dtype is None else cast(result, kind_for(dtype))


def take_along_axis(arr: Any, indices: Any, axis: int | None = -1) -> Any:
    """Trace np.take_along_axis, whose indices may differ from path to path."""
    array = as_array(arr).flatten() if axis is None else as_array(arr)
    if np.ndim(indices) != array.ndim:
        raise ValueError("np.take_along_axis needs indices with as many axes as the array")
    index: list[Any] = list(np.indices(array.shape, sparse=True))
    index[axis or 0] = indices
    return array[tuple(index)]


def append(arr: Any, values: Any, axis: int | None = None) -> Any:
    """Trace np.append."""
    return joined(np.concatenate, (arr, values), axis)


def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    """Trace np.diff."""
    array: Any = as_array(a)
    if n == 0:
        return array
    edge = list(array.shape)
    edge[axis] = 1
    parts = [as_array(part) for part in (prepend, array, append) if part is not None]
    array = joined(np.concatenate, [x if x.ndim else np.broadcast_to(x, edge) for x in parts], axis)
    differences = Symbols(np.diff(array.entries, n, axis), array.kind)
    return cast(differences % 2.0, bool) if array.kind is bool else within_range(differences)


def _of_products(entries: Any, operands: list[Symbols]) -> Any:
    """Return sums of products in the kind that NumPy gives them, which is bool for booleans."""
    kind = widest(array.kind for array in operands)
    views = isinstance(entries, np.ndarray) and np.may_share_memory(entries, operands[0].entries)
    if kind is bool and not views:
        return cast(wrap(entries, int), bool)
    return within_range(wrap(entries, kind))


def product(function: Callable[..., Any], /, a: Any, b: Any, *args: Any, **kwargs: Any) -> Any:
    """Trace a product of two arrays, such as np.dot."""
    _fixed(function, args, *kwargs.values())
    operands = [as_array(a), as_array(b)]
    return _of_products(function(*(x.entries for x in operands), *args, **kwargs), operands)


def matmul(a: Any, b: Any) -> Any:
    """Trace np.matmul, which is np.dot up to two dimensions."""
    return product(np.matmul if max(as_array(a).ndim, as_array(b).ndim) > 2 else np.dot, a, b)


def einsum(subscripts: Any, /, *operands: Any, optimize: Any = False) -> Any:
    """Trace np.einsum."""
    if not isinstance(subscripts, str):
        raise TypeError('np.einsum can be traced only with its subscripts as text, such as "ij,j"')
    arrays = [as_array(operand) for operand in operands]
    entries = np.einsum(subscripts, *(array.entries for array in arrays), optimize=optimize)
    return _of_products(entries, arrays)


def full_like(
    a: Any, fill_value: Any, dtype: Any = None, order: Any = "K", *, shape: Any = None
) -> Any:
    """Trace np.full_like."""
    if isinstance(a, Selected) and shape is None:
        return Selected(full_like(a.values, as_array(fill_value).reshape(()), dtype), a.mask)
    entries = np.empty_like(as_array(a).entries, order=order, shape=shape)
    result = Symbols(entries, kind_of(a) if dtype is None else kind_for(dtype))
    result[...] = fill_value
    return result
