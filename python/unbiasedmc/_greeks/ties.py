"""Kinks that paths sit on, so that the mean has a kink too.

A running maximum is often still the start, and a sum of floored returns is often zero. If a
parameter moves such a number past a strike, the derivative differs on its two sides.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._greeks.calculus import EVERY
from unbiasedmc._greeks.jets import probed
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.smoothness import of_monitor
from unbiasedmc._greeks.steps.touching import kinks_of
from unbiasedmc._greeks.tape import Tape
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.monitor import Reads
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.edges import KINKS, edges
from unbiasedmc._trace.symbol import mask

_PATHS = 1024
_MOST_KINKS = 32  # the outermost of a payoff, where a strike is
_ROUNDING = 1e-11  # of a gap and of its slope, beside their usual sizes


def _differs_from_zero(tape: Tape, values: Values, level: int) -> NDArray[np.bool_]:
    """Return whether each value is more than rounding, with a column for each path."""
    if not values:
        return np.zeros((0, 0), bool)
    sizes = np.abs(probed(tape, values, [level], _PATHS)[0])
    return np.asarray(sizes > _ROUNDING * sizes.mean(axis=1, keepdims=True))


def refuse_ties(tape: Tape, level: int) -> None:
    """Raise if paths sit on a kink that a parameter moves.

    Only a kink that follows another, in the payoff or in the state, can have paths on it.
    """
    process, monitor = tape.recipe.process, tape.recipe.monitor
    if tape.recipe.smoothed or (process.diffuses and monitor.reads is not Reads.NOTHING):
        return
    kinked_state = not process.diffuses or of_monitor(monitor, len(process.x0)) == 1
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
            )


def is_struck_at_start(family: Family) -> bool:
    """Return whether the parameters move a kink in the extreme of a scalar path past its start."""

    def sides(member: Member) -> tuple[bool, ...]:
        start = float(member.monitor.watched(member.process.x0))
        return tuple(level > start for level in kinks_of(member.monitor.payoff, start) or ())

    return len(set(map(sides, family.members))) > 1


def refuse_bent_lookback(family: Family, monomials: Sequence[Monomial]) -> None:
    """Raise if a second derivative is asked of a lookback that is struck at its start.

    The extreme over all time has a density there, so gamma differs on the two sides.
    """
    pairs = [monomial for monomial in monomials if len(monomial) == 2]
    if pairs and family.members[0].monitor.reads is Reads.EXTREME and is_struck_at_start(family):
        raise NoDerivativeError(
            "it differs on the two sides, since the lookback is struck at its start. Move the "
            "strike a little to the side that you mean",
            pairs[0],
        )
