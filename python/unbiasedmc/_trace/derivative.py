"""The derivative of each operation, and forward differentiation of traced functions."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value, apply, is_constant

_ROOT_TWO_PI = 2.5066282746310002
# Below this, Mills' ratio is its first two terms to 1e-11, and its exact form has begun to cancel.
_FAR_LEFT = -700.0


def _inverse(x: Value) -> Value:
    return apply("divide", 1.0, x)


def _selected(condition: Value) -> tuple[Value, Value]:
    return condition, 1.0 - condition


def _power_rule(y: Value, a: Value, b: Value) -> tuple[Value, Value]:
    return apply("chain", b, apply("power", a, b - 1.0)), apply("chain", y, apply("log", a))


def _bell(x: Value) -> Value:
    return apply("exp", -(x * x)) * (2 / math.sqrt(math.pi))


def _over_root(first: Value, second: Value) -> Value:
    return _inverse(apply("sqrt", first) * apply("sqrt", second))


def _log_ndtr_rule(y: Value, a: Value) -> tuple[Value]:
    near = apply("exp", -0.5 * a * a - y) / _ROOT_TWO_PI
    return (apply("where", apply("less", a, _FAR_LEFT), -(a + _inverse(a)), near),)


def _shares(radius: Value, *sides: Value) -> list[Value]:
    """Each side over the radius, or zero at the origin."""
    return [apply("chain", side, _inverse(radius)) for side in sides]


def _arctan2_rule(_: Value, a: Value, b: Value) -> Sequence[Value]:
    radius = apply("hypot", a, b)
    return _shares(radius, *_shares(radius, b, -a))


def _sign(x: Value) -> Value:
    return apply("less", 0.0, x) - apply("less", x, 0.0)


def _picked(y: Value, a: Value, _: Value) -> tuple[Value, Value]:
    """At a tie it is the first, where `maximum` has the second, so that a sort keeps both."""
    return _selected(apply("equal", y, a))


# The partial derivatives of y = op(a, ...) in each operand.
_RULES: dict[str, Callable[..., Sequence[Value]]] = {
    "add": lambda *_: (1.0, 1.0),
    "subtract": lambda *_: (1.0, -1.0),
    **dict.fromkeys(("multiply", "chain"), lambda _, a, b: (b, a)),
    "fma": lambda _, a, b, __: (b, a, 1.0),
    "milstein": lambda _, z, __, b, c: (b + 2.0 * c * z, 1.0, z, z * z),
    "divide": lambda y, _, b: (_inverse(b), -apply("divide", y, b)),
    "negative": lambda *_: (-1.0,),
    "absolute": lambda _, a: (_sign(a),),
    "sqrt": lambda y, _: (apply("divide", 0.5, y),),
    "exp": lambda y, _: (y,),
    "expm1": lambda y, _: (y + 1.0,),
    "log": lambda _, a: (_inverse(a),),
    "log1p": lambda _, a: (_inverse(a + 1.0),),
    "sin": lambda _, a: (apply("cos", a),),
    "cos": lambda _, a: (-apply("sin", a),),
    "tanh": lambda y, _: (1.0 - y * y,),
    "ndtr": lambda _, a: (apply("exp", -0.5 * a * a) / _ROOT_TWO_PI,),
    "ndtri": lambda y, _: (apply("exp", 0.5 * y * y) * _ROOT_TWO_PI,),
    "power": _power_rule,
    "maximum": lambda _, a, b: _selected(apply("less", b, a)),
    "minimum": lambda _, a, b: _selected(apply("less", a, b)),
    "fmax": _picked,
    "fmin": _picked,
    "cbrt": lambda y, _: (_inverse(3.0 * y * y),),
    "tan": lambda y, _: (1.0 + y * y,),
    "arcsin": lambda _, a: (_over_root(1.0 - a, 1.0 + a),),
    "arccos": lambda _, a: (-_over_root(1.0 - a, 1.0 + a),),
    "arctan": lambda _, a: (_inverse(1.0 + a * a),),
    "sinh": lambda _, a: (apply("cosh", a),),
    "cosh": lambda _, a: (apply("sinh", a),),
    "arcsinh": lambda _, a: (_inverse(apply("hypot", a, 1.0)),),
    "arccosh": lambda _, a: (_over_root(a - 1.0, a + 1.0),),
    "arctanh": lambda _, a: (_inverse((1.0 - a) * (1.0 + a)),),
    "erf": lambda _, a: (_bell(a),),
    "erfc": lambda _, a: (-_bell(a),),
    "expit": lambda y, a: (y * apply("expit", -a),),
    "log_ndtr": _log_ndtr_rule,
    "hypot": _shares,
    "arctan2": _arctan2_rule,
    "logaddexp": lambda _, a, b: (apply("expit", a - b), apply("expit", b - a)),
    "copysign": lambda y, a, _: (_sign(y) * _sign(a), 0.0),
    "remainder": lambda _, a, b: (1.0, -apply("floor_divide", a, b)),
    **dict.fromkeys(("piecewise", "interp_slope", "take", "floor", "rint"), lambda *_: (0.0,)),
    "where": lambda _, c, *__: (0.0, *_selected(apply("equal", c, 0.0))[::-1]),
    **dict.fromkeys(
        ("less", "less_equal", "equal", "either", "floor_divide"), lambda *_: (0.0, 0.0)
    ),
}


def partials(op: str, detail: Any, result: Value, operands: list[Value]) -> Sequence[Value]:
    """The derivatives of one operation in each of its operands."""
    if op == "interp":
        return (apply("interp_slope", *operands, detail=detail),)
    return _RULES[op](result, *operands)


def gradients(
    function: Function, inputs: Sequence[Value], variables: int, *, together: bool = False
) -> tuple[list[Value], list[dict[int, Value]]]:
    """The outputs, and their non-zero derivatives in the first `variables` inputs.

    With `together`, there is only derivative 0, in a direction that moves them all by unrelated
    amounts.

    Products use the `chain` operation, in which zero wins over infinity and NaN. That makes the
    derivative of sqrt(max(x, 0)) zero for x <= 0, and hides the branch that `where` leaves out.
    """
    values = function.replay(inputs)
    slopes: list[dict[int, Value]] = []
    for (op, operands, detail), value in zip(function.nodes, values, strict=True):
        slope: dict[int, Value] = {}
        if op == "input" and detail[1] < variables:
            slope = {0: math.log(detail[1] + math.pi)} if together else {detail[1]: 1.0}
        elif any(slopes[i] for i in operands):
            rules = partials(op, detail, value, [values[i] for i in operands])
            for operand, partial in zip(operands, rules, strict=True):
                for variable, inner in slopes[operand].items():
                    slope[variable] = slope.get(variable, 0.0) + apply("chain", partial, inner)
        slopes.append({variable: x for variable, x in slope.items() if not is_constant(x, 0)})
    return [values[i] for i in function.outputs], [slopes[i] for i in function.outputs]
