"""From a graph to the core's program format, with common pairs of operations fused."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from unbiasedmc import _core
from unbiasedmc._trace.graph import Graph, Node, reachable
from unbiasedmc._trace.symbol import Value, node_of

TABLE_OPS = ("interp", "interp_slope", "piecewise", "take")  # whose last argument names a table
_ZERO = Node("constant", (), (0.0).hex())


class Listing(NamedTuple):
    """The arguments of `_core.Program`. Unlike that class, it can be pickled."""

    nodes: list[tuple[str, tuple[int, ...], float]]
    outputs: list[int]
    tables: list[Any]

    def load(self) -> _core.Program:
        """Hand the program to the core, which validates it."""
        return _core.Program(*self)


def _fused(nodes: list[Node], roots: list[int], one: int) -> list[Node]:
    live = reachable(nodes, roots)
    uses = Counter(roots + [i for index in live for i in nodes[index].operands])
    per_path: set[int] = set()
    fused = list(nodes)

    def absorbable(index: int, op: str) -> bool:
        # A value that is the same on all paths is cheaper computed apart, once a step.
        return fused[index].op == op and uses[index] == 1 and index in per_path

    for index in live:
        op, operands, _ = nodes[index]
        if op == "input" or per_path.intersection(operands):
            per_path.add(index)
        for a, b in (operands, operands[::-1]) if op in ("add", "maximum", "multiply") else ():
            if op == "add" and absorbable(a, "multiply"):
                fused[index] = Node("fma", (*nodes[a].operands, b))
            elif op == "add" and absorbable(a, "chain"):
                fused[index] = Node("chain_add", (*nodes[a].operands, b))
            elif op == "maximum" and nodes[b] == _ZERO and absorbable(a, "subtract"):
                fused[index] = Node("excess", (*nodes[a].operands, one))
            elif op == "multiply" and absorbable(a, "excess") and fused[a].operands[2] == one:
                fused[index] = Node("excess", (*fused[a].operands[:2], b))
    return fused


def lower(graph: Graph, outputs: Sequence[Value | None]) -> Listing:
    """The program for `outputs`; those that are None are left unwritten."""
    roots = [-1 if value is None else node_of(graph, value) for value in outputs]
    wanted = [root for root in roots if root >= 0]
    one = node_of(graph, 1.0)
    nodes = _fused(graph.nodes, wanted, one)
    # The constant may have been added last, and operands must come before their use.
    order = sorted(reachable(nodes, wanted), key=lambda index: index != one)
    position = {old: new for new, old in enumerate(order)}
    tables: dict[Any, int] = {}
    listed = []
    for op, operands, detail in (nodes[old] for old in position):
        arguments = tuple(position[i] for i in operands)
        if op in ("input", "parameter"):
            arguments = detail
        elif op in TABLE_OPS:
            arguments += (tables.setdefault(detail, len(tables)),)
        listed.append((op, arguments, float.fromhex(detail) if op == "constant" else 0.0))
    return Listing(listed, [position.get(root, -1) for root in roots], list(tables))
