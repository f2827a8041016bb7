"""Traced programs and their derivatives against NumPy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import unbiasedmc as umc
from unbiasedmc import _core
from unbiasedmc._trace.derivative import gradients
from unbiasedmc._trace.function import inputs_of, trace
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.lower import lower

# Bounded and well conditioned, so that any difference is a bug rather than rounding.
UNARY = [
    "-{}", "abs({})", "np.sqrt(1 + {}**2)", "np.exp(np.tanh({}))", "np.expm1(np.cos({}))",
    "np.log(2 + np.sin({}))", "np.log1p(abs({}))", "np.clip({}, -0.4, 0.7)", "np.sin({})**3",
    "(2 + np.cos({}))**-1.5", "(1 + abs({}))**0.3", "1.5**np.sin({})", "special.ndtr({})",
    "np.interp({}, [-1.1, 0.2, 0.9], [2, -1, 0.5])",
]  # fmt: skip
BINARY = [
    "({} + {})", "({} - {})", "({} * {})", "({} / (2 + np.sin({})))", "np.maximum({}, {})",
    "np.minimum({}, {})", "np.where(x > 0.31, {}, {})", "np.where((x <= y) & ~(y < 0), {}, {})",
    "(2 * np.maximum({} - {}, 0))",
]  # fmt: skip
expressions = st.recursive(
    st.sampled_from(["x", "y", "x", "0.0", "1.0", "(-0.75)"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner.map("({})".format))
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=8,
)
POINTS = np.random.default_rng(0).uniform(-2, 2, (2, 21))


def run(function, points, *, slope=False):
    graph = Graph(10**5, "test")
    inputs = inputs_of(graph, len(points))
    traced = trace("function", function, *[()] * len(points))
    outputs = [gradients(traced, inputs, 1)[1][0].get(0, 0.0)] if slope else traced(*inputs)
    return lower(graph, outputs).load().evaluate(points, 0)


@settings(max_examples=300)
@given(expressions)
def test_programs_and_derivatives_match_numpy(expression):
    function = eval(f"lambda x, y: {expression}", {"np": np, "special": special})
    x, y = POINTS
    np.testing.assert_allclose(run(function, POINTS)[0], function(x, y), rtol=1e-11, atol=1e-12)
    quotient = (function(x + 1e-6, y) - function(x - 1e-6, y)) / 2e-6
    np.testing.assert_allclose(run(function, POINTS, slope=True)[0], quotient, rtol=1e-5, atol=1e-7)


EDGES = np.array([-np.inf, -800, -2, -1, -0.5, 0, 1e-300, 0.5, 1, 2, 3, 800, np.inf, np.nan])


@pytest.mark.parametrize(
    "function",
    [np.sqrt, np.exp, np.expm1, np.log, np.log1p, np.sin, np.cos, np.tanh, np.sign, special.ndtr,
     np.maximum, np.minimum, np.power, np.divide, np.less, np.greater_equal, np.not_equal],
)  # fmt: skip
def test_nan_and_infinity_pass_through_as_in_numpy(function):
    points = np.array(np.meshgrid(*[EDGES] * function.nin)).reshape(function.nin, -1)
    with np.errstate(all="ignore"):
        expected = function(*points)
    np.testing.assert_allclose(run(function, points)[0], expected, rtol=1e-12)


def test_the_slope_of_a_clipped_root_is_never_nan():
    found = run(lambda x: np.sqrt(np.maximum(x, 0)), np.array([[-1, 0, 0.25]]), slope=True)
    assert found.tolist() == [[0, 0, 1]]


def test_vector_functions():
    matrix = np.array([[1, 2, 0], [0, -1, 3]])

    def function(x):
        return [np.sum(x * x), x.max(), *(matrix @ x), np.mean(x[1:]), np.dot([1, 2, 3], np.exp(x))]

    x = np.array([0.3, -1.2, 2.0])
    assert trace("payoff", function, (3,))(*x) == pytest.approx(function(x))


def test_constants_fold_and_subexpressions_are_shared():
    traced = trace("f", lambda x: np.exp(x + 2 * 3) * np.exp(6 + x) * np.cos(0), ())
    assert [node.op for node in traced.nodes if node.operands] == ["add", "exp", "multiply"]


def test_functions_are_called_once():
    calls = []
    model = umc.SDE(
        1, lambda x, t: calls.append("drift") or -x, lambda x, t: calls.append("noise") or 1
    )
    umc.estimate(
        umc.Expectation(model, lambda x: calls.append("payoff") or x, maturity=1), n=1e4, rng=0
    )
    assert calls == ["drift", "noise", "payoff"]


@pytest.mark.parametrize(
    ("payoff", "spelling"),
    [
        (lambda x: x if x > 0 else 0, "np.where"),
        (lambda x: max(x, 0), "np.maximum"),
        (math.sqrt, "np.sqrt"),
        (np.arctan, "np.arctan cannot be traced"),
        (lambda x: None, "must return a number"),
    ],
)
def test_untraceable_code_is_told_the_numpy_spelling(payoff, spelling):
    with pytest.raises(TypeError, match=f"payoff.*{spelling}"):
        umc.Expectation(umc.GBM(1, 0, 1), payoff, maturity=1)


def test_limits_are_refused_even_in_an_endless_loop():
    def endless(x, t):
        while True:
            x = np.sin(x)

    with pytest.raises(ValueError, match="drift needs more than 10,000 operations"):
        umc.SDE(1, endless, lambda x, t: 1)
    with pytest.raises(ValueError, match="x0 has 65 state variables"):
        umc.SDE(np.ones(65), endless, endless)


X = ("input", (0, 0), 0)


@pytest.mark.parametrize(
    ("nodes", "outputs", "tables"),
    [
        ([("launch", (), 0)], [0], []),
        ([("exp", (0,), 0)], [0], []),
        ([X, ("add", (0,), 0)], [1], []),
        ([X, ("add", (0, -1), 0)], [1], []),
        ([X], [1], []),
        ([("input", (9, 0), 0)], [0], []),
        ([("input", (0, 5), 0)], [0], []),
        ([("parameter", (7,), 0)], [0], []),
        ([X, ("interp", (0, 0), 0)], [1], []),
        ([X, ("interp", (0, 0), 0)], [1], [([1, 0], [1, 2])]),
        ([X, ("interp", (0, 0), 0)], [1], [([], [])]),
    ],
)
def test_the_core_validates_programs(nodes, outputs, tables):
    with pytest.raises(ValueError, match="invalid program"):
        _core.Program(nodes, outputs, tables).evaluate(POINTS, 0)


def test_a_random_number_in_a_traced_function_is_refused():
    with pytest.raises(ValueError, match="diffusion draws random numbers"):
        umc.SDE(1, lambda x, t: 0, lambda x, t: x * np.random.normal())  # noqa: NPY002
    # To the tracer, a draw that is not used looks like another thread's.
    assert umc.SDE(1, lambda x, t: 0, lambda x, t: (x, np.random.normal())[0]).x0 == 1  # noqa: NPY002
