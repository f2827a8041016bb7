"""Integers that differ from path to path, as indices into a traced array."""

import math
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._trace.symbol import Value, apply


class Varying(NamedTuple):
    """A part of an index that holds traced integers."""

    entries: NDArray[Any]


# The entries that an index may pick, by their flat position, each with the condition that it does.
Options = list[tuple[Value, int]]


def _picked(places: Any, index: list[Any], part: int, value: Any) -> Any:
    return places[(*index[:part], value, *index[part + 1 :])]


def _length(places: Any, index: list[Any], part: int) -> int:
    """Return the length of the axis that one part of an index applies to."""
    for length in count():
        try:
            _picked(places, index, part, index[part] + length)
        except IndexError:
            return length
    raise AssertionError


def options_of(shape: tuple[int, ...], index: tuple[Any, ...]) -> tuple[list[Options], Any]:
    """Return the options for each entry of the result, and the positions where all indices are 0.

    NumPy itself says where each index leads, so its rules for mixed indices hold.
    """
    places = np.arange(math.prod(shape)).reshape(shape)
    zeros = [np.zeros(x.entries.shape, int) if isinstance(x, Varying) else x for x in index]
    first = places[tuple(zeros)]
    found: list[Options] = [[(1.0, int(place))] for place in np.ravel(first)]
    for part, given in enumerate(index):
        if not isinstance(given, Varying):
            continue
        length = _length(places, zeros, part)
        for entry, i in enumerate(given.entries.flat if length > 1 else ()):
            step = (np.arange(given.entries.size) == entry).reshape(given.entries.shape).astype(int)
            strides = np.ravel(_picked(places, zeros, part, step) - first).tolist()
            counted = apply("where", apply("less", i, 0.0), i + float(length), i)
            tests = [apply("equal", counted, float(k)) for k in range(length)]
            for k in np.flatnonzero(strides).tolist():
                found[k] = [
                    (held * test, place + n * strides[k])
                    for held, place in found[k]
                    for n, test in enumerate(tests)
                ]
    return found, first


def read(entries: NDArray[Any], options: Options) -> Value:
    """Return the entry that is picked. Where NumPy would raise an IndexError, it is NaN."""
    value: Value = math.nan
    for held, place in options:
        value = apply("where", held, entries.flat[place], value)
    return value


def write(entries: NDArray[Any], options: Options, value: Value) -> None:
    """Replace the entry that is picked. Where NumPy would raise an IndexError, all are NaN."""
    is_valid = sum(held for held, _ in options)
    for held, place in options:
        kept = apply("where", is_valid, entries.flat[place], math.nan)
        entries.flat[place] = apply("where", held, value, kept)
