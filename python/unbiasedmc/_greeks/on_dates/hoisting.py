"""Taking a scalar out of a running extreme.

max(max(x0, a), b) - k is max(x0 - k, max(a, b) - k). The start then moves one kink, between itself
and the prices' own extreme, where it moved one on every date and one that no scaling can solve.
"""

from collections.abc import Sequence
from functools import partial

from unbiasedmc._greeks.calculus import EVERY, PATH, Calculus
from unbiasedmc._trace.symbol import Symbol, Value, apply

_OPPOSITE = {"maximum": "minimum", "minimum": "maximum"}


def _parts(calculus: Calculus, value: Value) -> tuple[str, Value, Value] | None:
    """Of an extreme of a scalar that moves and of something on the path, in that order."""
    if not isinstance(value, Symbol) or (node := calculus.nodes[value.index]).op not in _OPPOSITE:
        return None
    scalar, rest = sorted(map(calculus.at, node.operands), key=lambda x: calculus.mask(x) & PATH)
    mask = calculus.mask(scalar)
    fits = mask & EVERY and not mask & PATH and calculus.mask(rest) & PATH
    return (node.op, scalar, rest) if fits else None


def _rule(calculus: Calculus, op: str, first: Value, second: Value) -> Value:
    for own, other, order in ((first, second, 1), (second, first, -1)):
        if (parts := _parts(calculus, own)) is None:
            continue
        (inner, scalar, rest), on_path = parts, calculus.mask(other) & PATH
        if op == inner and on_path:
            return apply(op, scalar, apply(op, rest, other))
        if op == inner:
            return apply(op, apply(op, scalar, other), rest)
        if op in ("add", "subtract") and not on_path:
            outer = _OPPOSITE[inner] if (op, order) == ("subtract", -1) else inner
            return apply(outer, *(apply(op, *(x, other)[::order]) for x in (scalar, rest)))
    return apply(op, first, second)


def hoisted(calculus: Calculus, values: Sequence[Value]) -> list[Value]:
    """The same values."""
    ops = ((i, calculus.nodes[i].op) for i in calculus.ancestors(values))
    rules = {
        i: partial(_rule, calculus, op) for i, op in ops if op in (*_OPPOSITE, "add", "subtract")
    }
    return calculus.rewritten(values, rules)
