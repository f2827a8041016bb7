"""Expressions in named leaves, and their derivatives in the offsets of parameters."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

from unbiasedmc import _core
from unbiasedmc._trace.edges import PATH, TIME
from unbiasedmc._trace.function import Function, Slopes, traced
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Symbol, Value, apply, is_constant

# After the path and the time, a mask has a bit for each direction of change.
_FIRST_DIRECTION = 2
EVERY = ~(PATH | TIME)  # direction
# A path of this many operations takes about a millisecond, so a run of it would take too long.
_LIMIT = 1_000_000, "this problem, with its derivatives,"


def mask_of(directions: Iterable[int]) -> int:
    """Return the mask with these directions."""
    return sum(1 << (direction + _FIRST_DIRECTION) for direction in set(directions))


def directions_in(bits: int) -> list[int]:
    """Return the directions of a mask."""
    bits, found = bits >> _FIRST_DIRECTION, []
    while bits:
        found.append((bits & -bits).bit_length() - 1)
        bits &= bits - 1
    return found


def added(slopes: Slopes, direction: int, term: Value) -> None:
    """Add a term to the slope in one direction."""
    if not is_constant(term, 0):
        slopes[direction] = slopes.get(direction, 0.0) + term


def motion(value: Value) -> Value:
    """Return zero, with the derivatives of this value."""
    return value - apply("held", value)


class Calculus:
    """Differentiates expressions in the offsets of parameters from their values.

    Direction i is the offset of parameter i. A run sets the offsets to zero. `tangent(name,
    direction)` gives the derivative of any other leaf whose mask has a direction.
    """

    def __init__(self, tangent: Callable[[Any, int], Value] | None = None) -> None:
        self._graph, self._tangent = Graph(*_LIMIT), tangent
        self.leaves: dict[Any, Symbol] = {}
        self._names: dict[int, Any] = {}
        self._slopes: dict[tuple[int, int], Slopes] = {}

    def leaf(self, name: Hashable, bits: int) -> Symbol:
        """Return the leaf of this name, with this mask from now on. An integer names an offset."""
        if name not in self.leaves:
            (leaf,) = self._graph.leaves(1, first=len(self.leaves))
            self.leaves[name], self._names[leaf.index] = leaf, name
        _core.mark([self.leaves[name]], bits)
        return self.leaves[name]

    def offset(self, direction: int) -> Value:
        """Return the offset of a parameter."""
        return self.leaf(direction, mask_of([direction]))

    def names_in(self, values: Sequence[Value]) -> list[Any]:
        """Return the names of the leaves that these values depend on."""
        return [self._names[leaf.index] for leaf in _core.inputs_in(values)]

    def slopes(self, value: Value, wanted: int) -> Slopes:
        """Return a value's derivatives in the wanted directions, with the noise held still."""
        if not (isinstance(value, Symbol) and (wanted := wanted & value.mask)):
            return {}
        if (key := (value.index, wanted)) not in self._slopes:
            self._slopes[key] = _core.slopes(value, wanted, self._seeds)
        return self._slopes[key]

    def partials(self, value: Value, wanted: int) -> Slopes:
        """Return a value's derivatives in the wanted directions, with other leaves held still."""

        def seeds(leaf: Symbol, bits: int) -> Slopes:
            return self._seeds(leaf, bits) if type(self._names[leaf.index]) is int else {}

        return _core.slopes(value, wanted, seeds)

    def slope(self, value: Value, direction: int) -> Value:
        """Return a value's derivative in one direction."""
        return self.slopes(value, mask_of([direction])).get(direction, 0.0)

    def _seeds(self, leaf: Symbol, wanted: int) -> Slopes:
        name = self._names[leaf.index]
        if isinstance(name, int) or not self._tangent:
            return dict.fromkeys(directions_in(wanted), 1.0)
        return {i: self._tangent(name, i) for i in directions_in(wanted)}

    def evaluated(
        self, values: Sequence[Value], leaf: Callable[[Any], Value], offsets: Slopes | None = None
    ) -> list[Value]:
        """Return the values with their leaves replaced.

        Offsets take the given values or else zero, and other leaves take what `leaf` gives for
        their names.
        """
        leaves, given = _core.inputs_in(values), offsets or {}
        names = (self._names[x.index] for x in leaves)
        found = [given.get(x, 0.0) if type(x) is int else leaf(x) for x in names]
        return _core.evaluated(values, leaves, found)

    def function(
        self,
        values: Sequence[Value],
        names: Sequence[Hashable],
        known: Callable[[Any], float | None] = lambda _: None,
    ) -> Function:
        """Return the values as a function of the named leaves, with `known` ones as numbers."""

        def outputs(symbols: list[Value]) -> list[Value]:
            inputs = dict(zip(names, symbols, strict=True))
            return self.evaluated(values, lambda x: inputs[x] if (k := known(x)) is None else k)

        return traced(outputs, len(names))
