"""Nearby problems as one, whose numbers are polynomials in the offsets of its parameters."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc._greeks.calculus import Calculus
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.varying.matching import matched
from unbiasedmc._greeks.varying.stencil import Expansion, Stencil
from unbiasedmc._sde.contracts.crossing import spelt_corridor
from unbiasedmc._sde.discount import Discount
from unbiasedmc._sde.monitor import Monitor, Reads
from unbiasedmc._sde.process import Process
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value, apply, step_table

_chain = partial(apply, "chain")


class Member(NamedTuple):
    """The problem at one point."""

    process: Process
    monitor: Monitor
    discount: Discount
    maturity: float

    @property
    def pays_between(self) -> bool:
        """Whether the discount rate matters between dates."""
        return self.monitor.timed and self.monitor.reads is not Reads.NOTHING


def _slopes_as_steps(table: Any) -> Any:
    knots, values = table
    return step_table(knots, [0, *np.diff(values) / np.diff(knots), 0])


class Family:
    """The members are at the stencil's points."""

    def __init__(self, stencil: Stencil, members: Sequence[Member]) -> None:
        self.stencil, self.members = stencil, members

    def expansion(self, numbers: Callable[[Member], Any]) -> Expansion:
        """Of an array that each member has, flattened."""
        return self.stencil.expansion([np.ravel(numbers(member)) for member in self.members])

    def values(self, calculus: Calculus, numbers: Expansion) -> list[Value]:
        """Each of them as a polynomial."""
        values: list[Value] = numbers.value.tolist()
        for monomial, row in numbers.terms.items():
            offsets = reduce(_chain, map(calculus.offset, monomial))
            for i in np.flatnonzero(row):
                values[i] = values[i] + _chain(offsets, float(row[i]))
        return values

    def change(self, calculus: Calculus, table: Expansion, read: Callable[[Any], Value]) -> Value:
        """How far the offsets move something that is linear in a table."""
        return sum(
            reduce(_chain, map(calculus.offset, monomial), read(tuple(row.tolist())))
            for monomial, row in table.terms.items()
        )

    def replay(
        self, calculus: Calculus, functions: Sequence[Function], inputs: Sequence[Value]
    ) -> list[Value]:
        """The outputs of a function that each member has traced."""
        nodes, outputs = matched(functions)
        fixed = [detail for op, _, detail in nodes if op == "constant"]
        table = np.array([list(map(float.fromhex, column)) for column in fixed])
        rows = table.reshape(len(fixed), len(functions)).T
        constants = iter(self.values(calculus, self.stencil.expansion(rows)))
        values: list[Value] = []
        for op, places, detail in nodes:
            operands = [values[i] for i in places]
            if op in ("input", "constant"):
                values.append(inputs[detail[1]] if op == "input" else next(constants))
            elif op == "corridor":
                values.append(spelt_corridor(*operands))
            elif detail is None:
                values.append(apply(op, *operands))
            else:
                values.append(self._looked_up(calculus, op, operands[0], detail))
        return [values[i] for i in outputs]

    def _looked_up(self, calculus: Calculus, op: str, x: Value, tables: list[Any]) -> Value:
        if all(table == tables[0] for table in tables):
            return apply(op, x, detail=tables[0])
        if op == "interp_slope":
            op, tables = "piecewise", list(map(_slopes_as_steps, tables))
        knots, heights = (self.stencil.expansion(part) for part in zip(*tables, strict=True))
        places = tuple(knots.value.tolist())
        first = int(op == "piecewise")  # whose first knot is no place
        # To move the knots is to move the argument the other way, though only to first order.
        x = x - self.change(
            calculus, knots, lambda row: apply("interp", x, detail=(places[first:], row[first:]))
        )
        for pair in self.stencil.pairs:
            if op == "interp" and all((i,) in knots.terms for i in pair):
                raise NoDerivativeError("both move the knots of a table", pair)

        def read(row: Any) -> Value:
            return apply(op, x, detail=(places, row))

        return read(tuple(heights.value.tolist())) + self.change(calculus, heights, read)
