"""Chances and conditional draws of a standard normal."""

from unbiasedmc._sde.steps import TINY
from unbiasedmc._trace.symbol import Value, apply, present

# A draw is not moved into a range of less chance than this, where its weight is lost in rounding
# and a step could throw the path anywhere.
_NO_CHANCE = 1e-17
_BELOW_ONE = 1 - 2.0**-53


def chance_positive(mean: Value, deviation: Value) -> Value:
    """P(mean + deviation Z > 0), also where the deviation is zero."""
    smooth = apply("ndtr", apply("divide", mean, deviation + TINY))
    return apply("where", apply("equal", deviation, 0.0), apply("less", 0.0, mean), smooth)


def within(z: Value, low: Value | None, high: Value | None) -> tuple[Value, Value]:
    """The chance of the range, and the draw within it that has z's quantile. None is no bound."""
    if low is None and high is None:
        return 1.0, z
    # Chances are taken in the left tail, where they keep their digits.
    side: Value
    below: Value
    if low is None or high is None:
        side, below = 1.0 if low is None else -1.0, 0.0
        chance = apply("ndtr", present(high) if low is None else -low)
    else:
        side = apply("where", apply("less", 0.0, low + high), -1.0, 1.0)
        below = apply("ndtr", apply("minimum", side * low, side * high))
        chance = apply("ndtr", apply("maximum", side * low, side * high)) - below
    quantile = apply("minimum", below + chance * apply("ndtr", side * z), _BELOW_ONE)
    moved = side * apply("ndtri", quantile)
    return chance, apply("where", apply("less", _NO_CHANCE, chance), moved, z)
