"""Kinks that paths sit on, so that the mean has a kink too.

A running maximum is often still the start, and a sum of floored returns is often zero. If a
parameter moves such a number past a strike, the derivative differs on its two sides.
"""

import numpy as np

from unbiasedmc._greeks.calculus import EVERY
from unbiasedmc._greeks.jets import probed
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.tape import Tape
from unbiasedmc._trace.edges import KINKS, edges

_PATHS = 1024
_MOST_KINKS = 32  # the outermost of a payoff, where a strike is
_ROUNDING = 1e-11  # of a gap and of its slope, beside their usual sizes


def refuse_ties(tape: Tape, level: int, *, kinked_state: bool) -> None:
    """Only a kink that follows another, in the payoff or in the state, can have paths on it."""
    calculus, kinks = tape.calculus, edges(tape.value, KINKS)
    gaps = [x.gap for x in kinks if x.gap is not None and (x.is_nested or kinked_state)]
    slopes = [
        (gap, i, x) for gap in gaps[-_MOST_KINKS:] for i, x in calculus.slopes(gap, EVERY).items()
    ]
    if not slopes:
        return
    drawn = np.abs(
        probed(tape, [x for gap, _, slope in slopes for x in (gap, slope)], [level], _PATHS)[0]
    )
    counts = drawn > _ROUNDING * drawn.mean(axis=1, keepdims=True)
    for (_, direction, _), apart, moves in zip(slopes, counts[::2], counts[1::2], strict=True):
        if np.any(moves & ~apart):
            raise NoDerivativeError(
                "the value has a kink there, since some paths end exactly on a kink of the payoff "
                "that this moves, as when a lookback on dates is struck at its start. Move it a "
                "little to the side that you mean",
                (direction,),
                final=True,
            )
