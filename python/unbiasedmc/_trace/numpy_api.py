"""What NumPy's dispatch calls: the table of traced functions, and their keywords."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from unbiasedmc._trace import choices, reductions, structure
from unbiasedmc._trace.arrays import as_array, kind_of
from unbiasedmc._trace.broadcasting import cast, store
from unbiasedmc._trace.kinds import kind_for
from unbiasedmc._trace.refusals import untraceable, wrongly_called
from unbiasedmc._trace.ufuncs import OPERATIONS, called

_MOVING = (
    "copy reshape ravel transpose swapaxes moveaxis squeeze expand_dims atleast_1d atleast_2d "
    "broadcast_to flip fliplr flipud roll take repeat tile delete split diag diagonal tril triu"
)
_JOINING = "concatenate stack hstack vstack column_stack"
_MULTIPLYING = "dot inner outer tensordot"


def _each(names: str, implementation: Callable[..., Any]) -> dict[Any, Callable[..., Any]]:
    return {getattr(np, name): partial(implementation, getattr(np, name)) for name in names.split()}


def _like(value: float, a: Any, dtype: Any = None, order: Any = "K", *, shape: Any = None) -> Any:
    return structure.full_like(a, value, dtype, order, shape=shape)


def astype(x: Any, dtype: Any, *, copy: bool) -> Any:
    """Trace the `astype` method of arrays."""
    kind = kind_for(dtype)
    return cast(x, kind) if copy or kind is not kind_of(x) else x


# By the function and not by its name, which other modules reuse. A keyword that an implementation
# does not take is refused.
FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **_each(_MOVING, structure.moved),
    **_each(_JOINING, structure.joined),
    **_each(_MULTIPLYING, structure.product),
    **dict.fromkeys((np.max, np.amax), partial(reductions.extreme, np.maximum)),
    **dict.fromkeys((np.min, np.amin), partial(reductions.extreme, np.minimum)),
    np.argmax: partial(reductions.place_of_extreme, np.maximum),
    np.argmin: partial(reductions.place_of_extreme, np.minimum),
    np.any: partial(reductions.of_conditions, np.maximum),
    np.all: partial(reductions.of_conditions, np.minimum),
    **dict.fromkeys((np.zeros_like, np.empty_like), partial(_like, 0.0)),
    **dict.fromkeys((np.round, np.around), choices.rounded),
    np.ones_like: partial(_like, 1.0),
    np.full_like: structure.full_like,
    np.append: structure.append,
    np.take_along_axis: structure.take_along_axis,
    np.diff: structure.diff,
    np.einsum: structure.einsum,
    np.sum: partial(reductions.reduced, np.add),
    np.prod: partial(reductions.reduced, np.multiply),
    np.cumsum: partial(reductions.accumulated, np.add),
    np.cumprod: partial(reductions.accumulated, np.multiply),
    np.mean: reductions.mean,
    np.var: reductions.var,
    np.std: reductions.std,
    np.average: reductions.average,
    np.sort: reductions.sort,
    np.linalg.norm: reductions.norm,
    np.trace: lambda a, offset=0: np.sum(np.diagonal(a, offset), axis=-1),
    np.count_nonzero: lambda a, axis=None: np.sum(a != 0, axis),
    np.where: choices.where,
    np.clip: choices.clip,
    np.select: choices.select,
    np.piecewise: choices.piecewise,
    np.interp: choices.interp,
    np.polyval: choices.polyval,
    np.shape: lambda a: as_array(a).shape,
    np.ndim: lambda a: as_array(a).ndim,
    np.size: lambda a, axis=None: np.size(as_array(a).entries, axis),
}
if hasattr(np.linalg, "outer"):  # NumPy 2
    FUNCTIONS[np.linalg.outer] = FUNCTIONS[np.outer]


def _plain(ufunc: np.ufunc, *inputs: Any, dtype: Any = None) -> Any:
    if dtype is None:
        return structure.matmul(*inputs) if ufunc is np.matmul else called(ufunc, *inputs)
    if kind_for(dtype) is float:
        result = _plain(ufunc, *(cast(x, float) for x in inputs))
        if kind_of(result) is float:
            return result
    raise TypeError(f"np.{ufunc.__name__} cannot be traced with this dtype. Use .astype")


def _outer(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    first, second = as_array(a), as_array(b)
    return called(ufunc, first.reshape(first.shape + (1,) * second.ndim), second)


_METHODS: dict[str, Callable[..., Any]] = {
    "__call__": _plain,
    "reduce": reductions.reduced,
    "accumulate": reductions.accumulated,
    "outer": _outer,
}


def _checked(name: str, implementation: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    try:
        return implementation(*args, **kwargs)
    except TypeError:
        try:
            inspect.signature(implementation).bind(*args, **kwargs)
        except TypeError as error:
            raise wrongly_called(f"np.{name}", error) from error
        raise


def call_ufunc(
    ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    """Implement `__array_ufunc__`."""
    plain = method == "__call__"
    name = ufunc.__name__ if plain else f"{ufunc.__name__}.{method}"
    if name != "matmul" and not (ufunc.__name__ in OPERATIONS and method in _METHODS):
        raise untraceable(f"np.{name}" if hasattr(np, ufunc.__name__) else name)
    if plain and not kwargs:
        return _plain(ufunc, *inputs)
    (out,) = kwargs.pop("out", (None,))
    # Without `out`, NumPy leaves the other entries unset.
    where = kwargs.pop("where", True) if plain and out is not None else True
    if method in ("reduce", "accumulate"):
        kwargs.setdefault("axis", 0)
    result = _checked(name, _METHODS[method], (ufunc, *inputs), kwargs)
    return result if out is None else store(out, result, where)


def call_function(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Implement `__array_function__`."""
    name = f"{function.__module__}.{function.__name__}".removeprefix("numpy.")
    if function not in FUNCTIONS:
        raise untraceable(f"np.{name}")
    options = dict(kwargs)
    out = options.pop("out", None) if function is not np.piecewise else None
    result = _checked(name, FUNCTIONS[function], args, options)
    return result if out is None else store(out, result)
