"""Users' batches: arrays with a row for each draw, alone or in any plain containers."""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from unbiasedmc._checks import Floats, Integers
from unbiasedmc._sequences.callback import shared
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.guard import checked_trace

# A function of more numbers a row takes longer to trace than the core could save.
_MOST_TRACED = 64
_SAME = 1e-9  # a trace and its function may differ by this share of the largest value


def _parts(batch: Any) -> dict[Any, Any] | None:
    """Return what a container holds, by key, or None for anything else."""
    if type(batch) is dict:
        return batch
    if type(batch) in (list, tuple) or (isinstance(batch, tuple) and hasattr(batch, "_make")):
        return dict(enumerate(batch))
    if dataclasses.is_dataclass(batch) and hasattr(batch, "__dict__"):
        return vars(batch)
    return None


def leaves(batch: Any) -> list[Any]:
    """Return everything in a batch that is not a container."""
    parts = _parts(batch)
    return [batch] if parts is None else [leaf for own in parts.values() for leaf in leaves(own)]


def rebuilt(batch: Any, new: Iterator[Any]) -> Any:
    """Return a batch of the same form with these leaves."""
    parts = _parts(batch)
    if parts is None:
        return next(new)
    parts = {key: rebuilt(own, new) for key, own in parts.items()}
    if isinstance(batch, dict):
        return parts
    if isinstance(batch, list | tuple):
        return getattr(batch, "_make", type(batch))(parts.values())
    other = copy.copy(batch)
    vars(other).update(parts)
    return other


def has_rows(batch: Any, n: int) -> bool:
    """Return whether a batch holds nothing but plain arrays of n rows."""
    found = leaves(batch)
    return bool(found) and all(type(x) is np.ndarray and x.shape[:1] == (n,) for x in found)


def rows_of(batch: Any, chosen: Integers | slice) -> Any:
    """Return some of a batch's draws, which a callback cannot change."""
    taken = (leaf[chosen] for leaf in leaves(batch))
    return rebuilt(batch, (shared("x", own, len(own)) for own in taken))


def joined(batches: Sequence[Any]) -> Any:
    """Return one batch with the draws of several."""
    return rebuilt(batches[0], map(np.concatenate, zip(*map(leaves, batches), strict=True)))


def as_table(batch: Any) -> Floats:
    """Return a batch's numbers, with a row for each draw."""
    # The core reads them by column, so several arrays are joined with each column in one piece.
    columns = [np.reshape(leaf, (len(leaf), -1)).T for leaf in leaves(batch)]
    return np.asarray(columns[0] if len(columns) == 1 else np.vstack(columns), dtype=float).T


def _on_one_row(function: Callable[..., Any], examples: Sequence[Any], *rows: Any) -> Any:
    pairs = zip(leaves(examples), rows, strict=True)
    typed = (row if leaf.dtype == float else row.astype(leaf.dtype) for leaf, row in pairs)
    return function(*rebuilt(examples, typed))


def traced_by_row(function: Callable[..., Any], examples: tuple[Any, ...]) -> Function | None:
    """Return a function of batches as one of a row's numbers, or None if it cannot be traced.

    It must agree with the function on the examples of its arguments, which it will not if a row's
    result depends on the other rows or on anything else.
    """
    try:
        table, shapes = as_table(examples), [(1, *leaf.shape[1:]) for leaf in leaves(examples)]
        if table.shape[1] > _MOST_TRACED:
            return None
        with np.errstate(all="ignore"):
            found = checked_trace("f", partial(_on_one_row, function, examples), *shapes)
            expected = as_table(np.asarray(function(*copy.deepcopy(examples))))
        computed, scale = found.evaluate(table.T).T, np.abs(expected).max(axis=0)
        agrees = computed.shape == expected.shape and np.all(
            abs(computed - expected) <= _SAME * scale
        )
    except Exception:  # the function is then called as it is, and reports its own errors
        return None
    return found if agrees else None
