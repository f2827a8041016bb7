"""What a method assumed in order to differentiate, in a form that the core can test on values.

A pathwise derivative is right only if every discontinuity of the expression was given a weight. The
list of those comes from reading the graph, and the test does not.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

from unbiasedmc._core import inputs_in, mixture, substituted
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._trace.edges import Edge
from unbiasedmc._trace.symbol import Symbol, Value


class Claim(NamedTuple):
    """An expression that is said to be discontinuous on these surfaces alone."""

    expression: Value
    surfaces: Sequence[Edge]


class Claims(NamedTuple):
    """Holds the claims behind all of a problem's derivatives, as the line search takes them."""

    rows: Callable[[Tree], Values]  # from a final state, the core's three for each distinct claim
    of_outputs: list[int]  # the claim that each output rests on, or -1 if it needs none


def _rows(claim: Claim, *, has_abrupt_state: bool) -> Values:
    expression, surfaces = claim
    taken = [x.branch for x in surfaces]
    frozen: Value = 0.0
    if has_abrupt_state:
        taken += inputs_in([expression])
    elif surfaces and all(x.gap is not None for x in surfaces):
        tests = [x.value for x in surfaces]
        sides = [substituted([expression], tests, [k] * len(tests))[0] for k in (0.0, 1.0)]
        frozen = mixture(sides)
    return [expression, mixture(taken), frozen]


def stated(
    claims: Sequence[Claim | None], *, has_abrupt_state: bool = False
) -> tuple[Values, list[int]]:
    """Return the rows of the outputs' distinct claims, and which of those each output has.

    If the steps are known to have comparisons too, a discontinuity of the state counts as
    explained.
    """
    nodes = [claim and cast("Symbol", claim.expression).index for claim in claims]
    distinct = {node: claim for node, claim in zip(nodes, claims, strict=True) if claim}
    places = {node: place for place, node in enumerate(distinct)}
    rows = [x for own in distinct.values() for x in _rows(own, has_abrupt_state=has_abrupt_state)]
    return rows, [places.get(node, -1) for node in nodes]
