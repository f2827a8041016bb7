"""What can be read off a traced function: what it depends on, its branches, and its values."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from operator import or_

from unbiasedmc._checks import Floats
from unbiasedmc._trace.function import MAX_OPERATIONS, Function, inputs_of
from unbiasedmc._trace.graph import Graph, Node, holds_a_bit
from unbiasedmc._trace.lower import lower
from unbiasedmc._trace.symbol import Value, apply, step_table

_STEPS = ("less", "less_equal", "equal", "floor", "rint", "floor_divide")  # to whole numbers
# `equal` and `where` jump where a number such as max(x, 0) stops being zero.
JUMPS = (*_STEPS, "where", "piecewise", "interp_slope", "remainder", "copysign", "arctan2")
_PICKS = ("maximum", "minimum", "fmax", "fmin")
KINKS = ("interp", *_PICKS, "absolute")
# A sum is among them since a narrow pulse or ramp is centred where some t - c changes sign,
# and a sine since a comb of them sits on its peaks.
BENDS = (*KINKS, "add", "subtract", "sin", "cos")
# With no kink, cusp, jump or pole anywhere.
SMOOTH = (
    *("add", "subtract", "multiply", "negative", "exp", "expm1", "logaddexp", "expit"),
    *("sin", "cos", "arctan", "sinh", "cosh", "tanh", "arcsinh", "erf", "erfc", "ndtr", "log_ndtr"),
)
# Derivatives and branches add a few operations to each of a function's own.
_ROOM = 400 * MAX_OPERATIONS

# Takes the inputs as rows and returns the outputs as rows, with a column for each point.
Evaluator = Callable[[Floats], Floats]


def evaluator(build: Callable[..., Sequence[Value]], arity: int) -> Evaluator:
    """A function of symbols, run by the core on arrays."""
    graph = Graph(_ROOM, "the function")
    return _loaded(graph, build(*inputs_of(graph, arity)))


def evaluators(build: Callable[..., Sequence[Value]], arity: int, most: int) -> Iterator[Evaluator]:
    """Return evaluators for the outputs of a function of symbols, so many outputs at a time."""
    graph = Graph(_ROOM, "the function")
    outputs = build(*inputs_of(graph, arity))
    return (_loaded(graph, outputs[i : i + most]) for i in range(0, len(outputs), most))


def _loaded(graph: Graph, outputs: Sequence[Value]) -> Evaluator:
    return partial(_evaluate, lower(graph, outputs).load().evaluate)


def _evaluate(run: Callable[[Floats, float], Floats], points: Floats) -> Floats:
    return run(points, 0)


def dependencies(nodes: Sequence[Node]) -> list[int]:
    """For each node, the inputs that it depends on, as the bits of a number."""
    masks: list[int] = []
    for op, operands, detail in nodes:
        own = 1 << detail[1] if op == "input" else 0
        masks.append(reduce(or_, (masks[i] for i in operands), own))
    return masks


def output_dependencies(function: Function) -> list[int]:
    """The same for each output."""
    masks = dependencies(function.nodes)
    return [masks[i] for i in function.outputs]


def forks(function: Function, ops: Sequence[str]) -> list[int]:
    """The nodes with these operations, less those that only pass on an earlier condition."""
    return forks_among(function.nodes, range(len(function.nodes)), ops)


def forks_among(nodes: Sequence[Node], indices: Iterable[int], ops: Sequence[str]) -> list[int]:
    """The same for a part of a graph."""
    bits = set[int]()

    def repeats(op: str, operands: Sequence[int]) -> bool:
        tested = {"where": operands[:1], "equal": operands}.get(op)
        if tested is None or not all(holds_a_bit(nodes, i, bits) for i in tested):
            return False
        bits.update(tested)  # or a long chain of conditions would be walked again and again
        return True

    return [i for i in indices if nodes[i].op in ops and not repeats(*nodes[i][:2])]


def branch(node: Node, value: Value, values: Sequence[Value] | dict[int, Value]) -> Value:
    """A whole number that says which branch a node among JUMPS or BENDS has taken."""
    operands = [values[i] for i in node.operands]
    if node.op in ("interp", "interp_slope", "piecewise"):
        knots = node.detail[0][node.op == "piecewise" :]
        return apply("piecewise", *operands, detail=step_table(knots, range(len(knots) + 1)))
    if node.op in _PICKS:
        return apply("less", *operands)
    if node.op == "remainder":
        return apply("floor_divide", *operands)
    if node.op in ("copysign", "arctan2"):
        return apply("copysign", 1.0, operands[node.op == "copysign"])
    if node.op in _STEPS:
        return value
    if node.op == "where":
        return apply("equal", operands[0], 0.0)
    if node.op in ("sin", "cos"):
        return apply("less", apply("cos" if node.op == "sin" else "sin", *operands), 0.0)
    return apply("less", operands[0] if node.op == "absolute" else value, 0.0)


def branches(function: Function, nodes: Sequence[int], *inputs: Value) -> list[Value]:
    """The branches that these nodes take."""
    values = function.replay(inputs)
    return [branch(function.nodes[i], values[i], values) for i in nodes]
