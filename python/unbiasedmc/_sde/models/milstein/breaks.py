"""The times at which a traced coefficient is discontinuous or bends, read from its code."""

import math
from functools import cache

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._sde.grid import MAX_INTERVALS, SAME_TIME
from unbiasedmc._trace.function import Function

# About one a day for twenty years. Narrower features are found from their bends.
_SCAN_POINTS = 2**13
_GOLDEN = (math.sqrt(5) - 1) / 2
# A break is found far more closely than the grid tells two times apart.
_PRECISION = SAME_TIME / 256
# Bends are closed in on from both sides, to find features narrower than the scan. A table with
# more knots than this has no need of that.
_FEW_BENDS = 256
# Where a curve only touches zero, rounding makes a swarm of bends about this wide.
_SAME_BEND = 1e-7
_APPROACH = np.outer([-1, 1], 2.0 ** -np.arange(12, 40)).ravel()


@cache
def scan_shares() -> Floats:
    """Return dense shares of the maturity, so uneven that no season can hide among them."""
    cells = np.arange(1, _SCAN_POINTS)
    return np.concatenate([[0], (cells + (cells * _GOLDEN) % 1 - 0.5) / _SCAN_POINTS, [1]])


def switching_times(function: Function, traits: int, times: Floats, which: int = -1) -> Floats:
    """Return the times at which an edge with these traits, in one input alone, changes its branch.

    It finds every change between neighbours among the sorted `times` that is not undone there.
    """
    outputs, precision = function.read(which).outputs, _PRECISION * times[-1]
    return _core.switching_times(outputs, traits, times, precision, MAX_INTERVALS)


def approaches(marks: Floats, maturity: float) -> Floats:
    """Return times that close in on each mark from both sides, unless there are many."""
    distinct = marks[np.diff(marks, prepend=-np.inf) > _SAME_BEND * maturity]
    return (
        (distinct[:, None] + maturity * _APPROACH).ravel() if len(distinct) <= _FEW_BENDS else marks
    )
