"""The surfaces on which an expression is discontinuous, whose motion pathwise derivatives miss."""

import math

from unbiasedmc._core import discontinuity, substituted, underlying
from unbiasedmc._greeks.calculus import Calculus
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.edges import DISCONTINUITIES, PATH, Edge, edges
from unbiasedmc._trace.symbol import Value, apply, mask, present

_BESIDE = 1e-9  # of a level, within which another is the same


def surfaces(value: Value) -> list[Edge]:
    """Return the surfaces of an expression that paths can cross."""
    return [edge for edge in edges([value], DISCONTINUITIES) if edge.mask & PATH]


def size_on(
    calculus: Calculus, value: Value, surface: Edge, *, comparisons_only: bool = False
) -> Value:
    """Return the size of a discontinuity, with the number that is compared set to its level.

    That settles the payoff's other comparisons of the same number, unless one has the same level.
    """
    gap = present(surface.gap)
    size, compared = discontinuity(value, surface.value), underlying(gap)

    def at(values: Values, x: Value) -> list[Value]:
        return substituted(values, [compared], [x])

    (start,), (end,) = at([gap], 0.0), at([gap], 1.0)
    root = apply("divide", start, start - end)
    (level,) = calculus.evaluated([root], float)
    others, beside = [x.value for x in surfaces(size)], _BESIDE * (abs(level) or 1)
    settled = ([x for x in at(others, level + d) if not mask(x) & PATH] for d in (-beside, beside))
    below, above = (calculus.evaluated(sides, float) for sides in settled)
    if not (math.isfinite(level) and below == above):
        return size
    if not comparisons_only:
        return at([size], root)[0]
    sides = zip(others, at(others, level + beside), strict=True)
    known = [(x, side) for x, side in sides if not mask(side) & PATH]
    return substituted([size], [x for x, _ in known], [side for _, side in known])[0]
