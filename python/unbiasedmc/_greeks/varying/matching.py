"""Lining up traced functions that differ in their constants alone."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from unbiasedmc._greeks.refusal import NotSmoothError
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.graph import COMMUTATIVE, Node

_ROUNDING = 4e-15


class Matched(NamedTuple):
    """A constant's or a table's `detail` is a list, with an entry for each function."""

    nodes: list[Node]
    outputs: list[int]


def _is_one(detail: str) -> bool:
    return abs(float.fromhex(detail) - 1) < _ROUNDING


def _skeleton(function: Function) -> tuple[Any, ...]:
    nodes = (
        (op, operands, detail if op == "input" else op == "constant" and _is_one(detail))
        for op, operands, detail in function.nodes
    )
    return tuple(nodes), function.outputs


class _Outline:
    """A skeleton, without what rounding can add to it or take from it.

    Two constants that are equal in theory may be one node or two, which changes the order of
    operands. A factor such as t / t may be dropped or not.
    """

    def __init__(
        self, skeleton: tuple[Any, ...], shapes: dict[Any, int], *, drops_ones: bool
    ) -> None:
        nodes, outputs = skeleton
        self.operands: list[list[int]] = []
        self.shapes: list[int] = []
        stand_ins: list[int] = []
        for index, (op, given, mark) in enumerate(nodes):
            operands = [stand_ins[i] for i in given]
            if op in COMMUTATIVE:
                operands.sort(key=self.shapes.__getitem__)
            ones = [k for k, i in enumerate(operands) if drops_ones and nodes[i][2] is True]
            idle = ones and (op == "multiply" or (op == "divide" and ones[-1] == 1))
            stand_ins.append(operands[1 - ones[-1]] if idle else index)
            shape = op, op == "input" and mark, *(self.shapes[i] for i in operands)
            self.operands.append(operands)
            self.shapes.append(shapes.setdefault(shape, len(shapes)))
        self.outputs = [stand_ins[i] for i in outputs]


def _outlines(skeletons: Collection[tuple[Any, ...]]) -> list[_Outline]:
    for drops_ones in (False, True):
        shapes: dict[Any, int] = {}
        outlines = [_Outline(skeleton, shapes, drops_ones=drops_ones) for skeleton in skeletons]
        if len({tuple(each.shapes[i] for i in each.outputs) for each in outlines}) == 1:
            return outlines
    raise NotSmoothError("its formulas change there, and not only the numbers in them")


def matched(functions: Sequence[Function]) -> Matched:
    """One function for them all."""
    kinds: dict[tuple[Any, ...], int] = {}
    kind_of = [kinds.setdefault(_skeleton(function), len(kinds)) for function in functions]
    outlines = _outlines(kinds)
    roots = list(zip(*(each.outputs for each in outlines), strict=True))
    below: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
    waiting = list(roots)
    while waiting:
        if (twins := waiting.pop()) not in below:
            operands = (each.operands[i] for each, i in zip(outlines, twins, strict=True))
            below[twins] = list(zip(*operands, strict=True))
            waiting += below[twins]
    position = {twins: index for index, twins in enumerate(sorted(below))}
    nodes = []
    for twins in position:
        op, _, detail = functions[0].nodes[twins[0]]
        if op != "input" and detail is not None:
            pairs = zip(functions, kind_of, strict=True)
            detail = [function.nodes[twins[kind]].detail for function, kind in pairs]
        nodes.append(Node(op, tuple(position[operand] for operand in below[twins]), detail))
    return Matched(nodes, [position[root] for root in roots])
