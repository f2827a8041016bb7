"""The kinds of jump that a function chooses among by comparing u, as a reaction network does.

Under a hazard, the guide chooses the kind, and each level is weighted by its own chance of that
one. Otherwise a level, or a copy at other parameters, could take another kind and part from the
guide for good, and its weight would then have no useful variance.
"""

from operator import mul

from unbiasedmc._core import mark, substituted, traits_in
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.edges import DISCONTINUITIES, PATH, TIME, Edge, edges
from unbiasedmc._trace.function import Function, traced
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Value, apply, mask, present

_MARGIN = 2.0**-40  # of a channel, which keeps rounding from taking a mark out of it
_MOST_THRESHOLDS = 64  # sorting them takes the square of that in operations


def _thresholds(own: Function) -> list[Edge]:
    """Return the comparisons that are linear in u, which is the last input and is marked TIME."""
    found = [x for x in edges(own.outputs, DISCONTINUITIES, TIME) if x.gap is not None]
    gaps = own.returning([present(x.gap) for x in found])
    *others, u = Graph(as_written=True).leaves(own.arity)
    mark([u], TIME)
    _, slopes = traced(lambda x: gaps(*x[1:], x[0]), own.arity).gradients([u, *others], 1)
    return [x for x, slope in zip(found, slopes, strict=True) if slope and not mask(slope[0])]


class Channels:
    """Cuts the unit interval where a function of (x, t, u) changes its formula."""

    def __init__(self, jump: Function) -> None:
        own = jump.read(-1)
        found = _thresholds(own)
        found = found if len(found) <= _MOST_THRESHOLDS else []
        self._gaps = own.returning([present(x.gap) for x in found])
        outcomes = own.graph.leaves(len(found), 1)
        within = substituted(own.outputs, [x.value for x in found], outcomes)
        self.move_marks = bool(found)
        self.sizes_read_marks = any(mask(y) & TIME for y in within)
        # Whether it is also continuous between its thresholds.
        self.explain_all_edges = (
            self.move_marks and not traits_in(within, PATH | TIME) & DISCONTINUITIES
        )

    def _knots(self, x: Values, t: Value) -> list[Value]:
        """Return 0, the thresholds in order, and 1."""
        found: list[Value] = []
        for first, last in zip(self._gaps(*x, t, 0.0), self._gaps(*x, t, 1.0), strict=True):
            new = apply("fmin", apply("fmax", apply("divide", first, first - last), 0.0), 1.0)
            for i, old in enumerate(found):
                found[i], new = apply("minimum", old, new), apply("maximum", old, new)
            found.append(new)
        return [0.0, *found, 1.0]

    def chosen(self, x: Values, t: Value, u: Value, spare: Value) -> tuple[Value, Value, Value]:
        """Return a channel's number, a uniform within it, and the chance of that channel.

        The share `spare` is spread evenly, so that every channel can be chosen.
        """
        own = self._knots(x, t)
        if (count := len(own) - 1) == 1:
            return 0.0, u, 1.0
        knots = [knot + spare * (k / count - knot) for k, knot in enumerate(own)]
        number = sum(apply("less_equal", knot, u) for knot in knots[1:-1])
        start, width = _stretch(knots, number)
        return number, (u - start) / width, width

    def uniform(self, x: Values, t: Value, number: Value, place: Value) -> tuple[Value, Value]:
        """Return the u at a place in a channel, in this state, and the chance of that channel."""
        knots = self._knots(x, t)
        if len(knots) == 2:
            return place, 1.0
        start, width = _stretch(knots, number)
        inside = apply("minimum", apply("maximum", place, _MARGIN), 1 - _MARGIN)
        return start + inside * width, width


def _stretch(knots: Values, number: Value) -> tuple[Value, Value]:
    """Return the start and the width of the channel with this number."""
    flags = [apply("equal", number, float(k)) for k in range(len(knots) - 1)]
    start, end = (sum(map(mul, flags, own)) for own in (knots[:-1], knots[1:]))
    return start, end - start
