"""Kinks that paths sit on, so that the mean has a kink too.

A running maximum is often still the start, and a sum of floored returns is often zero. If a
parameter moves such a number past a strike, the derivative differs on its two sides.
"""

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._greeks.calculus import EVERY
from unbiasedmc._greeks.jets import probed
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.tape import Tape
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.edges import KINKS, edges
from unbiasedmc._trace.symbol import mask

_PATHS = 1024
_MOST_KINKS = 32  # the outermost of a payoff, where a strike is
_ROUNDING = 1e-11  # of a gap and of its slope, beside their usual sizes


def _differs_from_zero(tape: Tape, values: Values, level: int) -> NDArray[np.bool_]:
    """Return whether each value does so by more than rounding, with a column for each path."""
    if not values:
        return np.zeros((0, 0), bool)
    sizes = np.abs(probed(tape, values, [level], _PATHS)[0])
    return np.asarray(sizes > _ROUNDING * sizes.mean(axis=1, keepdims=True))


def refuse_ties(tape: Tape, level: int, *, kinked_state: bool) -> None:
    """Only a kink that follows another, in the payoff or in the state, can have paths on it."""
    calculus, kinks = tape.calculus, edges(tape.value, KINKS)
    gaps = [x.gap for x in kinks if x.gap is not None and (x.is_nested or kinked_state)]
    gaps = [gap for gap in gaps[-_MOST_KINKS:] if mask(gap) & EVERY]
    are_open = _differs_from_zero(tape, gaps, level)
    tied = [gap for gap, is_open in zip(gaps, are_open, strict=True) if not is_open.all()]
    slopes = [(gap, i, x) for gap in tied for i, x in calculus.slopes(gap, EVERY).items()]
    counts = _differs_from_zero(tape, [x for gap, _, slope in slopes for x in (gap, slope)], level)
    for (_, direction, _), apart, moves in zip(slopes, counts[::2], counts[1::2], strict=True):
        if np.any(moves & ~apart):
            raise NoDerivativeError(
                "the value has a kink there, since some paths end exactly on a kink of the payoff "
                "that this moves, as when a lookback on dates is struck at its start. Move it a "
                "little to the side that you mean",
                (direction,),
                final=True,
            )
