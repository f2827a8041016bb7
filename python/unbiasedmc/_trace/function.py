"""A user's function after tracing: plain data that can be replayed, hashed and pickled."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._checks import function
from unbiasedmc._seeds import global_random_state
from unbiasedmc._trace.arrays import as_array, wrap
from unbiasedmc._trace.branching import in_every_case
from unbiasedmc._trace.graph import Graph, Node, reachable
from unbiasedmc._trace.refusals import explained
from unbiasedmc._trace.symbol import Symbol, Value, apply, node_of, symbol

MAX_OPERATIONS = 10_000
# A function of a large state may instead do so many for each variable, and for each pair of them,
# which allows for a product with a full matrix.
_PER_VARIABLE, _PER_PAIR = 100, 3


def limit_for(shape: tuple[int, ...]) -> int:
    """Return the most operations of a function of a state of this shape."""
    size = math.prod(shape)
    return max(MAX_OPERATIONS, _PER_VARIABLE * size + _PER_PAIR * size**2)


@dataclass(frozen=True)
class Function:
    """A straight-line function of `arity` numbers, whose outputs form an array of `shape`."""

    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]
    arity: int
    shape: tuple[int, ...]
    # The same without its checks on narrow integers, which is what fingerprints describe.
    unchecked: "Function | None" = None

    def __call__(self, *inputs: Value) -> list[Value]:
        """The outputs, flattened, for symbols or floats."""
        return self.replay(inputs, self.outputs)

    def replay(self, inputs: Sequence[Value], wanted: Sequence[int] | None = None) -> list[Value]:
        """The value of every node, or of those that are wanted."""
        wanted = range(len(self.nodes)) if wanted is None else wanted
        if not all(isinstance(x, Symbol) for x in inputs):
            values = self._folded(inputs)
            return [values[i] for i in wanted]
        # Nothing more can be simplified than when it was traced, so the nodes are only renumbered.
        graph, nodes = inputs[0].graph, self.nodes
        places = graph.extend(nodes, [node_of(graph, x) for x in inputs])
        return [
            float.fromhex(nodes[i].detail)
            if nodes[i].op == "constant"
            else Symbol(graph, places[i])
            for i in wanted
        ]

    def _folded(self, inputs: Sequence[Value]) -> list[Value]:
        values: list[Value] = []
        for op, operands, detail in self.nodes:
            if op == "input":
                values.append(inputs[detail[1]])
            elif op == "constant":
                values.append(float.fromhex(detail))
            else:
                values.append(apply(op, *(values[i] for i in operands), detail=detail))
        return values

    def constants(self) -> list[float | None]:
        """Each output's value, or None where it depends on the inputs."""
        nodes = (self.nodes[index] for index in self.outputs)
        return [float.fromhex(node.detail) if node.op == "constant" else None for node in nodes]

    def describe(self) -> list[Any]:
        """The structure, for fingerprints."""
        if self.unchecked:
            return self.unchecked.describe()
        nodes = [
            (op, operands, float.fromhex(detail) if op == "constant" else detail)
            for op, operands, detail in self.nodes
        ]
        return [nodes, self.outputs, self.shape]


def inputs_of(graph: Graph, count: int, group: int = 0) -> list[Value]:
    """Symbols for the rows of one group of inputs."""
    return [symbol(graph, Node("input", (), (group, row))) for row in range(count)]


def record(graph: Graph, outputs: Sequence[Value], arity: int, shape: tuple[int, ...]) -> Function:
    """Keep the part of `graph` that `outputs` need."""
    roots = [node_of(graph, value) for value in outputs]
    position = {old: new for new, old in enumerate(reachable(graph.nodes, roots))}
    nodes = tuple(
        Node(op, tuple(position[i] for i in operands), detail)
        for op, operands, detail in (graph.nodes[old] for old in position)
    )
    return Function(nodes, tuple(position[root] for root in roots), arity, shape)


def is_ours(callback: Callable[..., Any]) -> bool:
    """Whether the library wrote it, so that it needs none of the checks on users' code."""
    return str(getattr(callback, "__module__", None)).startswith("unbiasedmc.")


def trace(
    name: str, callback: Callable[..., Any], *shapes: tuple[int, ...], limit: int = MAX_OPERATIONS
) -> Function:
    """Call `callback` once, on stand-ins for arguments of these shapes."""
    function(name, callback)
    if is_ours(callback):
        return _trace(name, callback, shapes, limit)
    before = global_random_state()
    traced = _trace(name, callback, shapes, limit)
    # Another thread may have drawn, so only a second trace can tell.
    if global_random_state() != before and _trace(name, callback, shapes, limit) != traced:
        raise ValueError(
            f"{name} draws random numbers, but it is traced only once, so every path would get the "
            "same ones. The library supplies the Brownian motion; for other randomness, use "
            "Approximations"
        )
    return traced


def _trace(
    name: str, callback: Callable[..., Any], shapes: Sequence[tuple[int, ...]], limit: int
) -> Function:
    graph = Graph(limit, name)
    sizes = [math.prod(shape) for shape in shapes]
    symbols = np.fromiter(inputs_of(graph, sum(sizes)), object)
    parts = [symbols[start:end] for start, end in pairwise(accumulate(sizes, initial=0))]
    arrays = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    outputs = in_every_case(graph, partial(_called, name, callback, arrays))
    most = limit if outputs.ndim > 1 else MAX_OPERATIONS  # only a diffusion may be a matrix
    if not 0 < outputs.size <= most:
        raise ValueError(f"{name} must return 1 to {most:,} values, not {outputs.size}")
    traced = record(graph, list(outputs.flat), len(symbols), outputs.shape)
    if not graph.ranges:
        return traced
    # NumPy wraps an overflow round in ways that depend on its version, so here it gives NaN.
    values = ((Symbol(graph, i), low, high) for i, low, high in sorted(graph.ranges))
    zero = 0.0 * sum(apply("sqrt", (x - low) * (high - x)) for x, low, high in values)
    checked = record(graph, [y + zero for y in outputs.flat], len(symbols), outputs.shape)
    return replace(checked, unchecked=traced)


def _called(
    name: str, callback: Callable[..., Any], arrays: list[NDArray[np.object_]]
) -> NDArray[np.object_]:
    """Return the entries of a function's result, for stand-ins with these entries."""
    try:
        result = callback(*(wrap(array.copy()[()]) for array in arrays))
    except Exception as error:
        cause = explained(error)
        if cause is None:
            raise
        raise TypeError(f"{name}: {cause}") from error
    try:
        return as_array(result).entries
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must return a number or a rectangular list of numbers, not {result!r}"
        ) from error
