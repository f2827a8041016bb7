"""The surfaces on which an expression jumps. A pathwise derivative misses their motion."""

from typing import NamedTuple

from unbiasedmc._greeks.calculus import PATH, Calculus
from unbiasedmc._trace.reading import JUMPS, forks_among
from unbiasedmc._trace.symbol import Value, apply

_COMPARISONS = "less", "less_equal"


class Surface(NamedTuple):
    """Where a node changes its branch."""

    node: int
    mask: int  # of what decides that
    gap: Value | None  # for a comparison: positive where it holds


def surfaces(calculus: Calculus, value: Value) -> list[Surface]:
    """Those that paths can cross."""
    masks, found = calculus.masks(), []
    for index in forks_among(calculus.nodes, calculus.ancestors([value]), JUMPS):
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
