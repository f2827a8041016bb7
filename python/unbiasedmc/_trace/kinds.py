"""The kinds of number that a traced value can be, and how NumPy's dtypes map to them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from unbiasedmc._trace.symbol import Kind

KINDS: dict[str, Kind] = {"b": bool, "i": int, "u": int, "f": float}
PLAIN = (bool, int, float)


def plain_kind(kind: Kind) -> Kind:
    """Return int for a narrow integer, and any other kind as it is."""
    return kind if kind in PLAIN else int


def width(kind: Kind) -> int:
    """Return 0 for booleans, 1 for any integers and 2 for floats."""
    return PLAIN.index(plain_kind(kind))


def kind_of_dtype(dtype: np.dtype[Any]) -> Kind:
    """Return the kind of an array's dtype. An integer other than int64 keeps its own type."""
    return dtype.type if dtype.kind in "iu" and dtype != np.int64 else KINDS[dtype.kind]


def widest(kinds: Iterable[Kind]) -> Kind:
    """Return the kind that holds all of these kinds."""
    return kind_of_dtype(np.result_type(*set(kinds)))


def kind_for(dtype: Any) -> Kind:
    """Return the kind that a `dtype` argument asks for."""
    given = np.dtype(float if np.dtype(dtype) == object else dtype)
    if given.kind not in "biu" and given != np.float64:
        raise TypeError(f"traced values cannot be of the type {given}. Use float, int or bool")
    return kind_of_dtype(given)
