"""The times at which a traced coefficient jumps or bends, read from its code."""

import math
from functools import cache

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import branches
from unbiasedmc._sde.grid import MAX_INTERVALS, SAME_TIME
from unbiasedmc._trace.edges import PATH, TIME
from unbiasedmc._trace.function import Function, traced

# About one a day for twenty years. Narrower features are found from their bends.
_SCAN_POINTS = 2**13
# A search cuts each cell into this many. Its time goes on the calls, not on the points.
_WAYS = 16
_GOLDEN = (math.sqrt(5) - 1) / 2


@cache
def scan_shares() -> Floats:
    """Dense shares of the maturity, unevenly spaced so that no season can hide between them."""
    cells = np.arange(1, _SCAN_POINTS)
    return np.concatenate([[0], (cells + (cells * _GOLDEN) % 1 - 0.5) / _SCAN_POINTS, [1]])


def switching_times(function: Function, traits: int, times: Floats, which: int = -1) -> Floats:
    """Return where any such edge in time alone, or in whichever input, changes its branch.

    It finds every change between neighbours among the sorted `times` that is not undone there.
    """
    own = function.read(which)
    taken = branches(own.outputs, traits, TIME, PATH)
    if not taken:
        return np.zeros(0)
    # Irrational weights keep two changes from cancelling.
    mixed = own.returning([sum(math.log(i + math.pi) * x for i, x in enumerate(taken))])
    label, cells = traced(lambda t: mixed(*t * function.arity), 1).evaluate, times[None]
    while True:
        found = np.nan_to_num(label(cells.reshape(1, -1)).reshape(cells.shape), nan=-1)
        changes = found[:, 1:] != found[:, :-1]
        low, high = cells[:, :-1][changes], cells[:, 1:][changes]
        if len(low) > MAX_INTERVALS or np.all(high - low <= SAME_TIME / _WAYS**2 * times[-1]):
            return np.asarray(high)
        cells = np.linspace(low, high, _WAYS + 1, axis=1)
