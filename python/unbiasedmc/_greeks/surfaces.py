"""The surfaces on which an expression jumps. A pathwise derivative misses their motion."""

import math
from typing import NamedTuple

from unbiasedmc._greeks.calculus import PATH, Calculus
from unbiasedmc._trace.reading import JUMPS, forks_among
from unbiasedmc._trace.symbol import Value, apply

_COMPARISONS = "less", "less_equal"
_LINEAR = "add", "subtract", "negative", "multiply", "chain"
_BESIDE = 1e-9  # of a level, within which another is the same


class Surface(NamedTuple):
    """Where a node changes its branch."""

    node: int
    mask: int  # of what decides that
    gap: Value | None  # for a comparison: positive where it holds


def surfaces(calculus: Calculus, *values: Value) -> list[Surface]:
    """Return the surfaces of these expressions that paths can cross."""
    masks, found = calculus.masks(), []
    for index in forks_among(calculus.nodes, calculus.ancestors(values), JUMPS):
        op, operands, _ = calculus.nodes[index]
        mask = masks[operands[0] if op == "where" else index]
        if mask & PATH:
            sides = [calculus.at(i) for i in operands]
            found.append(Surface(index, mask, sides[1] - sides[0] if op in _COMPARISONS else None))
    return found


def jump(calculus: Calculus, value: Value, node: int) -> Value:
    """The expression where a comparison holds, less the same where it does not.

    It is spelt without the terms of a sum that the comparison leaves alone.
    """
    holds, fails, rise = {node: 1.0}, {node: 0.0}, dict[int, Value]({node: 1.0})
    for index in calculus.ancestors([value], lambda i: i > node):
        op, operands, detail = calculus.nodes[index]
        touched = [i in rise for i in operands]
        if index == node or not any(touched):
            continue
        for side in (holds, fails):
            own = (side[i] if i in side else calculus.at(i) for i in operands)
            side[index] = apply(op, *own, detail=detail)
        rises = [rise.get(i, 0.0) for i in operands]
        if op in ("add", "subtract", "negative"):
            rise[index] = apply(op, *rises)
        elif op in ("multiply", "chain") and not all(touched):
            rise[index] = apply("chain", sum(rises), calculus.at(operands[touched[0]]))
        elif op == "where" and not touched[0]:
            rise[index] = apply(op, calculus.at(operands[0]), *rises[1:])
        elif op == "divide" and not touched[1]:
            rise[index] = apply(op, rises[0], calculus.at(operands[1]))
        else:
            rise[index] = holds[index] - fails[index]
    return rise.get(value.index, 0.0)


def _underlying(calculus: Calculus, gap: Value) -> int:
    """The first node that a gap is a plain linear function of."""
    index, masks = gap.index, calculus.masks()
    while True:
        op, operands, _ = calculus.nodes[index]
        on_path = [i for i in operands if masks[i] & PATH]
        if len(on_path) != 1 or not (
            op in _LINEAR or (op == "divide" and on_path[0] == operands[0])
        ):
            return int(index)
        index = on_path[0]


def size_on(
    calculus: Calculus, value: Value, surface: Surface, *, comparisons_only: bool = False
) -> Value:
    """The jump, with the number that is compared set to its level.

    That settles the payoff's other comparisons of the same number, unless one has the same level.
    """
    size, node = jump(calculus, value, surface.node), _underlying(calculus, surface.gap)

    def at(values: list[Value], x: Value) -> list[Value]:
        return calculus.rewritten(values, {node: lambda *_: x})

    (start,), (end,) = at([surface.gap], 0.0), at([surface.gap], 1.0)
    root = apply("divide", start, start - end)
    (level,) = calculus.evaluated([root], float)
    others, beside = (
        [calculus.at(x.node) for x in surfaces(calculus, size)],
        _BESIDE * (abs(level) or 1),
    )
    settled = (
        [x for x in at(others, level + d) if not calculus.mask(x) & PATH] for d in (-beside, beside)
    )
    below, above = (calculus.evaluated(sides, float) for sides in settled)
    if not (math.isfinite(level) and below == above):
        return size
    if not comparisons_only:
        return at([size], root)[0]
    sides = zip(others, at(others, level + beside), strict=True)
    known = {x.index: side for x, side in sides if not calculus.mask(side) & PATH}
    return calculus.substituted([size], known)[0]
