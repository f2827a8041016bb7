"""A function as the outputs of a graph, which can be called, read, differentiated and run."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._trace.edges import DISCONTINUITIES, PATH, TIME
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Symbol, Value, is_constant, mask

Slopes = dict[int, Value]  # the derivatives that are not zero, by direction


class Function:
    """A straight-line function of `arity` numbers, whose outputs form an array of `shape`.

    It is kept as it was written, and simplified only in the graph that it is called in. A grid or a
    scheme that is chosen by reading it then does not depend on whether two of its numbers happen
    to be equal, so it also suits the same function at nearby parameters.
    """

    def __init__(
        self,
        graph: Graph,
        outputs: Sequence[Value],
        arity: int,
        shape: tuple[int, ...],
        unchecked: "Function | None" = None,
    ) -> None:
        self.graph, self.outputs, self.arity, self.shape = graph, outputs, arity, shape
        self.unchecked = unchecked  # the trace without its checks on narrow integers, if it has any
        self._readings: dict[tuple[int, ...], Function] = {}
        self._derivatives: dict[tuple[int, bool], tuple[Function, list[list[int]]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.graph, self.outputs, self.arity, self.shape, self.unchecked)

    def __call__(self, *inputs: Value) -> list[Value]:
        """Return the outputs, flattened, for symbols or floats."""
        return _core.called(self.outputs, inputs)

    def returning(self, outputs: Sequence[Value]) -> "Function":
        """Return the function of the same inputs that gives these values of its graph."""
        return Function(self.graph, outputs, self.arity, (len(outputs),))

    def read(self, *times: int) -> "Function":
        """Return a copy to analyse, in which these inputs are marked TIME and the others PATH."""
        if times not in self._readings:
            graph = Graph(as_written=True)
            inputs = graph.leaves(self.arity)
            _core.mark(inputs, PATH)
            _core.mark([inputs[i] for i in times], TIME)
            self._readings[times] = Function(graph, self(*inputs), self.arity, self.shape)
        return self._readings[times]

    def has(self, traits: int, times: int = 0) -> bool:
        """Return whether there is an edge with these traits, in any input but the last `times`."""
        return bool(self.read(*range(-times, 0))._traits & traits)

    @cached_property
    def _traits(self) -> int:
        return _core.traits_in(self.outputs, PATH)

    def is_discontinuous_among(self, points: Floats, *, if_untested: bool = False) -> bool:
        """Return whether the function is discontinuous between these points, which are columns.

        With `if_untested`, a comparison that is the same at all of them counts as a discontinuity.
        """
        return _core.is_discontinuous(self.read().outputs, points, if_untested)

    @cached_property
    def branches(self) -> "Function":
        """The function that says which branch each discontinuous operation has taken."""
        own = self.read()
        return own.returning(_core.branches(own.outputs, DISCONTINUITIES, PATH, 0))

    @cached_property
    def dependencies(self) -> list[int]:
        """The inputs that each output depends on, as the bits of a number. It takes up to 1,024."""
        inputs = Graph(as_written=True).leaves(self.arity)
        for row, x in enumerate(inputs):
            _core.mark([x], 1 << row)
        return list(map(mask, self(*inputs)))

    def depends_on(self, chosen: Iterable[bool]) -> list[bool]:
        """Return whether each output depends on any of the chosen inputs."""
        inputs = Graph(as_written=True).leaves(self.arity)
        _core.mark(list(compress(inputs, chosen)), PATH)
        return [bool(mask(y)) for y in self(*inputs)]

    def constants(self) -> list[float | None]:
        """Return each output's value, or None where it depends on the inputs."""
        return [None if isinstance(y, Symbol) else y for y in self.outputs]

    def evaluate(self, points: Floats) -> Floats:
        """Run the function in the core.

        Inputs and outputs are rows, with a column for each point.
        """
        return self._program.evaluate(points, 0)

    @cached_property
    def _program(self) -> _core.Program:
        return _core.compiled(self.outputs, self.arity)

    def gradients(
        self, inputs: Sequence[Value], variables: int, *, together: bool = False
    ) -> tuple[list[Value], list[Slopes]]:
        """Return the outputs, and their derivatives in the first `variables` inputs.

        With `together`, there is only derivative 0, in a direction that moves them all by
        unrelated amounts.
        """
        if (key := (variables, together)) not in self._derivatives:
            seeds = [{0: math.log(i + math.pi)} if together else {i: 1.0} for i in range(variables)]
            own = traced(lambda x: self(*x), self.arity)
            found = _core.tangents(own.outputs, seeds)
            outputs = [*own.outputs, *(x for slopes in found for x in slopes.values())]
            self._derivatives[key] = own.returning(outputs), list(map(list, found))
        function, directions = self._derivatives[key]
        results = iter(function(*inputs))
        values = [next(results) for _ in directions]
        pairs = (zip(own, results, strict=False) for own in directions)
        return values, [{i: x for i, x in own if not is_constant(x, 0)} for own in pairs]


def traced(build: Callable[[list[Value]], Sequence[Value]], arity: int) -> Function:
    """Return the function that the library's own code computes from a list of symbols."""
    graph = Graph(as_written=True)
    outputs = build([*graph.leaves(arity)])
    return Function(graph, outputs, arity, (len(outputs),))
