"""Expression graphs with constants folded and common subexpressions shared."""

import math
from collections.abc import Callable, Container, Sequence
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc._core import Program

COMMUTATIVE = {"add", "multiply", "equal", "chain", "either"}


class Node(NamedTuple):
    """An operation on earlier nodes. `detail` is a constant, an input's place or a table."""

    op: str
    operands: tuple[int, ...]
    detail: Any = None


class Graph:
    """Nodes in the order of evaluation, each stored once."""

    def __init__(self, limit: int, subject: str) -> None:
        self.nodes: list[Node] = []
        self._index: dict[Node, int] = {}
        self._limit = self._room = limit
        self.subject = subject
        # The nodes that are results of argmax or argmin, with the number of values of each. Those
        # that are `decided` stand for one value, and a plain integer was `needed` of another.
        self.indices: dict[int, int] = {}
        self.decided: dict[int, int] = {}
        self.needed: int | None = None
        # Nodes that NumPy would hold in a narrow integer, with the ends of its range.
        self.ranges: set[tuple[int, float, float]] = set()

    def add(self, node: Node) -> int:
        """Return the index of `node`, which is appended if it is new."""
        index = self._index.get(node)
        if index is None:
            self._room -= bool(node.operands)
            if self._room < 0:
                raise ValueError(
                    f"{self.subject} needs more than {self._limit:,} operations, which is the "
                    "limit. Simplify it, or sample it yourself with Approximations"
                )
            index = self._index[node] = len(self.nodes)
            self.nodes.append(node)
        return index

    def need(self, index: int) -> None:
        """Note that plain code asked for the value of a node, in case it comes of an argmax."""
        if self.indices and self.needed is None:
            found = (i for i in reversed(reachable(self.nodes, [index])) if i in self.indices)
            self.needed = next((i for i in found if i not in self.decided), None)

    def extend(self, nodes: Sequence[Node], inputs: Sequence[int]) -> list[int]:
        """Add a function's nodes, with these as its inputs, and return their indices."""
        places: list[int] = []
        for op, operands, detail in nodes:
            if op == "input":
                places.append(inputs[detail[1]])
            else:
                own = canonical(op, [places[i] for i in operands])
                places.append(self.add(tuple.__new__(Node, (op, own, detail))))
        return places


def reachable(nodes: list[Node], outputs: list[int]) -> list[int]:
    """The indices that `outputs` depend on, in order."""
    live = set(outputs)
    for index in range(len(nodes) - 1, -1, -1):
        if index in live:
            live.update(nodes[index].operands)
    return sorted(live)


def holds_a_bit(nodes: Sequence[Node], index: int, known: Container[int] = ()) -> bool:
    """Whether a node is plainly 0 or 1, as the `known` ones are."""
    waiting, seen = [index], {index}
    while waiting:
        if (latest := waiting.pop()) in known:
            continue
        op, operands, detail = nodes[latest]
        if op == "subtract" and nodes[operands[0]].detail == (1.0).hex():
            operands = operands[1:]
        elif op in ("less", "less_equal", "equal", "either"):
            continue
        elif op not in ("multiply", "chain", "maximum", "minimum", "where") and not (
            op == "constant" and float.fromhex(detail) in (0, 1)
        ):
            return False
        waiting += set(operands[-2:]) - seen
        seen.update(waiting)
    return True


def canonical(op: str, operands: list[int]) -> tuple[int, ...]:
    """Order the operands so that x + y and y + x are one node."""
    return tuple(sorted(operands) if op in COMMUTATIVE else operands)


def _slope(x: float, table: tuple[tuple[float, ...], tuple[float, ...]]) -> float:
    knots, values = table
    cell = int(np.searchsorted(knots, x, side="right"))
    if cell in (0, len(knots)):
        return 0.0
    return (values[cell] - values[cell - 1]) / (knots[cell] - knots[cell - 1])


def _piece(x: float, table: tuple[tuple[float, ...], tuple[float, ...]]) -> float:
    knots, values = table
    return x if math.isnan(x) else values[int(np.searchsorted(knots[1:], x, side="right"))]


def _take(position: float, table: tuple[tuple[float, ...], tuple[float, ...]]) -> float:
    return table[1][int(position)] if 0 <= position < len(table[1]) else math.nan


def _special(name: str, x: float) -> Any:
    return getattr(import_module("scipy.special"), name)(x)  # which is slow to import


def _by_the_core(op: str, *values: float) -> float:
    nodes: list[Any] = [("constant", (), value) for value in values]
    program = Program([*nodes, (op, tuple(range(len(values))), 0.0)], [len(values)], [])
    return float(program.evaluate(np.zeros((0, 1)), 0)[0, 0])


# The operations that NumPy does not have under the same name.
_FOLDS: dict[str, Callable[..., Any]] = {
    "ndtr": lambda x: 0.5 * math.erfc(-x / math.sqrt(2)),
    "chain": lambda a, b: 0.0 if a == 0 or b == 0 else a * b,
    "milstein": lambda z, a, b, c: a + z * (b + z * c),
    "interp": lambda x, table: np.interp(x, *table),
    "interp_slope": _slope,
    "piecewise": _piece,
    "take": _take,
    "corridor": partial(_by_the_core, "corridor"),
    "either": lambda a, b: a + b != 0,
    "fma": lambda a, b, c: a * b + c,
    "held": lambda x: x,  # whose derivative counts as zero. It never reaches the core
    **{name: partial(_special, name) for name in ("erf", "erfc", "expit", "log_ndtr", "ndtri")},
}


def fold(op: str, values: tuple[Any, ...], detail: Any) -> float:
    """The value of an operation on constants."""
    operation = _FOLDS.get(op) or getattr(np, op)
    with np.errstate(all="ignore"):
        return float(operation(*values) if detail is None else operation(*values, detail))
