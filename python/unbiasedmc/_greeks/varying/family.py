"""Nearby problems as one, whose numbers are polynomials in the offsets of its parameters."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import merged, polynomials
from unbiasedmc._greeks.calculus import Calculus
from unbiasedmc._greeks.refusal import NotSmoothError
from unbiasedmc._greeks.varying.stencil import Expansion, Stencil
from unbiasedmc._sde.contracts.base import Payoff
from unbiasedmc._sde.discount import Discount
from unbiasedmc._sde.monitor import Monitor, Reads
from unbiasedmc._sde.process import Process
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value, apply

_chain = partial(apply, "chain")


class Member(NamedTuple):
    """The problem at one point of the stencil."""

    process: Process
    monitor: Monitor
    discount: Discount
    maturity: float
    contract: Payoff

    @property
    def pays_between(self) -> bool:
        """Whether the discount rate matters between dates."""
        return self.monitor.timed and self.monitor.reads is not Reads.NOTHING


class Family:
    """The same problem at each point of a stencil.

    Offsets count from `origin`, which is relative to the stencil's centre.
    """

    pairs_move_knots = False  # whether both parameters of a second derivative have moved a table's

    def __init__(self, stencil: Stencil, members: Sequence[Member], origin: Floats) -> None:
        self.stencil, self.members, self.origin = stencil, members, origin

    def _in_offsets(
        self, calculus: Calculus, numbers: Expansion
    ) -> tuple[Floats, list[Value], list[Any]]:
        """Return an expansion as the core takes it: values, products of offsets, and their rows."""
        products = [
            reduce(_chain, (calculus.offset(i) + float(self.origin[i]) for i in monomial))
            for monomial in numbers.terms
        ]
        return numbers.value, products, list(numbers.terms.values())

    def expansion(self, numbers: Callable[[Member], Any]) -> Expansion:
        """Return the Taylor expansion of an array that each member has, flattened."""
        return self.stencil.expansion([np.ravel(numbers(member)) for member in self.members])

    def moves_in_pairs(self, numbers: Expansion) -> bool:
        """Return whether both parameters of some second derivative move these numbers."""
        return any(all((i,) in numbers.terms for i in pair) for pair in self.stencil.pairs)

    def values(self, calculus: Calculus, numbers: Expansion) -> list[Value]:
        """Return each of these numbers as a polynomial."""
        return polynomials(self._in_offsets(calculus, numbers))

    def change(self, calculus: Calculus, table: Expansion, read: Callable[[Any], Value]) -> Value:
        """Return how far the offsets move something that is linear in a table."""
        _, products, rows = self._in_offsets(calculus, table)
        moves = (np.bincount(columns, entries, len(table.value)) for columns, entries in rows)
        return sum(map(_chain, products, map(read, moves)))

    def replay(
        self, calculus: Calculus, functions: Sequence[Function], inputs: Sequence[Value]
    ) -> list[Value]:
        """Return the outputs of a function that each member has traced."""

        def fit(rows: list[Floats], are_knots: bool) -> Any:
            numbers = self.stencil.expansion(rows)
            self.pairs_move_knots |= are_knots and self.moves_in_pairs(numbers)
            return self._in_offsets(calculus, numbers)

        outputs = merged([(own.graph, own.outputs) for own in functions], inputs, fit)
        if outputs is None:
            raise NotSmoothError("its formulas change there, and not only the numbers in them")
        return outputs
