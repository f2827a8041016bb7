"""Expressions in named leaves, with reverse-mode derivatives."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from unbiasedmc._trace.derivative import partials
from unbiasedmc._trace.function import Function, inputs_of, record
from unbiasedmc._trace.graph import Graph, Node
from unbiasedmc._trace.symbol import Symbol, Value, apply, is_constant, symbol

# A mask says what an expression depends on: the path, the time, and each direction of change.
PATH, TIME = 1, 2
_FIRST_DIRECTION = 2
EVERY = ~(PATH | TIME)  # direction
# Python takes about ten seconds to build so many operations.
_LIMIT = 1_000_000, "this problem, with its derivatives,"

Slopes = dict[int, Value]  # those that are not zero, by direction


def mask_of(directions: Iterable[int]) -> int:
    """The mask with these."""
    return sum(1 << (direction + _FIRST_DIRECTION) for direction in set(directions))


def directions_in(mask: int) -> list[int]:
    """The inverse."""
    mask >>= _FIRST_DIRECTION
    return [direction for direction in range(mask.bit_length()) if mask >> direction & 1]


def added(slopes: Slopes, direction: int, term: Value) -> None:
    """Add a term to one of them."""
    if not is_constant(term, 0):
        slopes[direction] = slopes.get(direction, 0.0) + term


def motion(value: Value) -> Value:
    """Zero, with the derivatives of this value."""
    return value - apply("held", value)


def _same(value: Value, *_: Value) -> Value:
    return value


class Calculus:
    """Direction i is the offset of parameter i from its value. A run sets the offsets to zero.

    `tangent(name, direction)` gives the derivative of any other leaf whose mask has a direction.
    """

    def __init__(self, tangent: Callable[[Any, int], Value] | None = None) -> None:
        self.graph, self._tangent = Graph(*_LIMIT), tangent
        self.nodes = self.graph.nodes
        self._leaf_masks: dict[Hashable, int] = {}
        self._masks: list[int] = []
        self._slopes: dict[tuple[int, int], Slopes] = {}

    def leaf(self, name: Hashable, mask: int) -> Symbol:
        """A whole number names an offset. The leaf keeps the latest mask that it was given."""
        if self._leaf_masks.setdefault(name, mask) != mask:
            self._leaf_masks[name], self._masks = mask, []
        return symbol(self.graph, Node("input", (), name))

    def names(self) -> list[Any]:
        """Of the leaves, but for the offsets."""
        return [name for name in self._leaf_masks if not isinstance(name, int)]

    def offset(self, direction: int) -> Symbol:
        """Of a parameter."""
        return self.leaf(direction, mask_of([direction]))

    def at(self, index: int) -> Value:
        """A node."""
        op, _, detail = self.nodes[index]
        return float.fromhex(detail) if op == "constant" else Symbol(self.graph, index)

    def masks(self) -> list[int]:
        """Of every node so far."""
        masks = self._masks
        for op, operands, detail in self.nodes[len(masks) :]:
            mask = self._leaf_masks[detail] if op == "input" else 0
            for i in operands:
                mask |= masks[i]
            masks.append(mask & (PATH | TIME) if op == "held" else mask)
        return masks

    def mask(self, value: Value) -> int:
        """Of one expression."""
        return self.masks()[value.index] if isinstance(value, Symbol) else 0

    def ancestors(
        self, values: Iterable[Value], enters: Callable[[int], Any] = lambda _: True
    ) -> list[int]:
        """The nodes that these depend on, in order, by way of those that it `enters`."""
        waiting = [value.index for value in values if isinstance(value, Symbol)]
        found = set(waiting)
        while waiting:
            if enters(index := waiting.pop()):
                for operand in self.nodes[index].operands:
                    if operand not in found:
                        found.add(operand)
                        waiting.append(operand)
        return sorted(found)

    def adjoints(self, value: Value, wanted: int) -> dict[int, Value]:
        """Its derivatives in the leaves with any of `wanted`, by node.

        What is the same on all paths counts as a leaf, so that it is differentiated only once.
        """
        masks, nodes, on_path = self.masks(), self.nodes, self.mask(value) & PATH

        def enters(index: int) -> bool:
            return bool(masks[index] & wanted and masks[index] & PATH == on_path)

        found: dict[int, Value] = {value.index: 1.0} if self.mask(value) & wanted else {}
        for index in reversed(self.ancestors([value], enters)):
            op, operands, detail = nodes[index]
            if index in found and operands and enters(index):
                own = found.pop(index)
                rules = partials(op, detail, self.at(index), [self.at(i) for i in operands])
                for operand, rule in zip(operands, rules, strict=True):
                    if masks[operand] & wanted:
                        added(found, operand, apply("chain", own, rule))
        return found

    def slopes(self, value: Value, wanted: int) -> Slopes:
        """Its derivatives in these directions, with the noise held still."""
        wanted &= self.mask(value)
        if not wanted:
            return {}
        op, _, name = self.nodes[value.index]
        if op == "input":
            return {i: self._of_leaf(name, i) for i in directions_in(wanted)}
        if (value.index, wanted) not in self._slopes:
            total = self._slopes[value.index, wanted] = {}
            for index, adjoint in self.adjoints(value, wanted).items():
                for direction, slope in self.slopes(self.at(index), wanted).items():
                    added(total, direction, apply("chain", adjoint, slope))
        return self._slopes[value.index, wanted]

    def slope(self, value: Value, direction: int) -> Value:
        """One of them."""
        return self.slopes(value, mask_of([direction])).get(direction, 0.0)

    def _of_leaf(self, name: Any, direction: int) -> Value:
        return 1.0 if isinstance(name, int) or not self._tangent else self._tangent(name, direction)

    def rewritten(
        self, values: Sequence[Value], rules: Mapping[int, Callable[..., Value]]
    ) -> list[Value]:
        """With some nodes replaced by functions of their operands, which are rewritten first."""
        changed, first = dict[int, Value](), min(rules, default=0)
        for index in self.ancestors(values, lambda i: i > first):
            op, operands, detail = self.nodes[index]
            if index in rules or any(i in changed for i in operands):
                own = [changed[i] if i in changed else self.at(i) for i in operands]
                changed[index] = (
                    rules[index](*own) if index in rules else apply(op, *own, detail=detail)
                )
        return [changed.get(x.index, x) if isinstance(x, Symbol) else x for x in values]

    def substituted(self, values: Sequence[Value], new: Mapping[int, Value]) -> list[Value]:
        """With other expressions in place of some nodes."""
        return self.rewritten(values, {i: partial(_same, x) for i, x in new.items()})

    def evaluated(self, values: Sequence[Value], leaf: Callable[[Any], Value]) -> list[Value]:
        """At offsets of zero, and at whatever `leaf` gives for the other names."""
        masks, found = self.masks(), dict[int, Value]()
        for index in self.ancestors(values):
            op, operands, detail = self.nodes[index]
            own = [found[i] for i in operands]
            if op == "input":
                found[index] = 0.0 if isinstance(detail, int) else leaf(detail)
            elif op in ("constant", "held"):
                found[index] = own[0] if own else self.at(index)
            elif self._vanishes(op, operands, own):
                found[index] = 0.0
            else:
                # Only a product can be fused with a sum, and a scalar hides no NaN of one path.
                plain = op == "chain" and (masks[operands[0]] ^ masks[operands[1]]) & PATH
                found[index] = apply("multiply" if plain else op, *own, detail=detail)
        return [found[x.index] if isinstance(x, Symbol) else x for x in values]

    def _vanishes(self, op: str, operands: tuple[int, ...], values: list[Value]) -> bool:
        if op == "subtract":
            return self.nodes[operands[1]][:2] == ("held", operands[:1])
        return op in ("multiply", "chain") and any(is_constant(x, 0) for x in values)

    def function(
        self,
        values: Sequence[Value],
        names: Sequence[Hashable],
        known: Callable[[Any], float | None] = lambda _: None,
    ) -> Function:
        """Of the leaves with these names, but for any that are `known` numbers."""
        graph = Graph(*_LIMIT)
        inputs = dict(zip(names, inputs_of(graph, len(names)), strict=True))
        outputs = self.evaluated(values, lambda x: inputs[x] if known(x) is None else known(x))
        return record(graph, outputs, len(names), (len(outputs),))


def traced(build: Callable[[Sequence[Value]], Sequence[Value]], arity: int) -> Function:
    """A function of symbols that the library wrote."""
    graph = Graph(*_LIMIT)
    outputs = build(inputs_of(graph, arity))
    return record(graph, outputs, arity, (len(outputs),))
