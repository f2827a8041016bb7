"""Where expressions are discontinuous or bend, as the core reads it from their operations."""

from collections.abc import Sequence
from typing import NamedTuple

from unbiasedmc import _core
from unbiasedmc._trace.symbol import Symbol, Value

# The first two bits of a mask say whether a value depends on the path, and on the time.
PATH, TIME = 1, 2
# The traits of cpp/program/op.hpp, which explains them.
TURNS, CURVES, SINGULAR, KINKS, STEPS, _TESTS_NAN = 1, 2, 4, 8, 16, 32
DISCONTINUITIES = STEPS | _TESTS_NAN
BENDS = KINKS | TURNS


class Edge(NamedTuple):
    """An operation at which an expression may depart from a polynomial."""

    value: Symbol
    mask: int  # of what decides on which side of it a path is
    gap: Value | None  # zero on the edge, and positive where a comparison holds
    branch: Value  # a whole number that changes on the edge
    is_nested: bool  # whether it depends on another of those that were found


def edges(values: Sequence[Value], traits: int, within: int = PATH, without: int = 0) -> list[Edge]:
    """Return the edges with any of these traits, that depend on `within` and not on `without`."""
    return list(map(Edge._make, _core.edges(values, traits, within, without)))
