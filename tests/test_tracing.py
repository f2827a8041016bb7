"""Traced programs and their derivatives against NumPy."""

import os
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pytest
from scipy import special

import programs
import statements
import unbiasedmc as umc
from checks import output_of
from unbiasedmc import _core
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.numpy_api import FUNCTIONS
from unbiasedmc._trace.recording import trace

POINTS = np.random.default_rng(0).uniform(-2, 2, (2, 21))


def run(function, points, *, slope=False):
    graph = Graph()
    inputs = graph.leaves(len(points))
    traced = trace("function", function, *[()] * len(points))
    outputs = [traced.gradients(inputs, 1)[1][0].get(0, 0.0)] if slope else traced(*inputs)
    return graph.lowered(outputs).evaluate(points, 0)


@pytest.mark.parametrize(
    ("name", "examples"),
    [
        (_core.instruction_set, 30),
        *(
            pytest.param(name, 250, marks=pytest.mark.slow, id=f"many_examples-{name}")
            for name in _core.instruction_sets
        ),
    ],
)
def test_random_programs_and_every_double_match_numpy(name, examples):
    code = f"""
import programs, unbiasedmc
programs.check_programs({examples})
programs.check_every_double({examples})
print(unbiasedmc._core.instruction_set)
"""
    assert output_of(code, env=os.environ | {"UNBIASEDMC_SIMD": name}) == name + "\n"


def test_each_statement_matches_numpy():
    for statement in statements.STATEMENTS:
        lines = statements.program([(statement, 0), (statement, 1), (statement, 2)])
        assert len(lines) > len(statements.START), statement
        programs.assert_matches_numpy(lines)


def test_the_random_programs_have_every_function():
    written = set(re.findall(r"\w+", " ".join(statements.STATEMENTS)))
    operators = "multiply divide remainder floor_divide power positive absolute less less_equal"
    operators += " greater greater_equal equal not_equal"
    # What is in an empty array is not defined.
    missing = {f.__name__ for f in (*FUNCTIONS, *programs.UFUNCS)} - written - {"empty_like"}
    assert missing == set(operators.split())


@pytest.mark.parametrize(
    "function",
    [np.sort, np.max, np.any, np.cumprod, np.fmin.reduce, np.logaddexp.reduce, np.std,
     statements.SCOPE["logsumexp"], statements.SCOPE["spline"], statements.SCOPE["steps"]],
)  # fmt: skip
def test_nan_and_infinity_pass_through_arrays_as_in_numpy(function):
    traced, rng = trace("function", function, (5,)), np.random.default_rng(0)
    values = [np.nan, 0, 1e-310, -2, 0.7, 3] + [np.inf, -np.inf] * (
        function is not statements.SCOPE["spline"]
    )
    points = rng.choice(values, (5, 200))
    with np.errstate(all="ignore"):
        expected = np.array([np.ravel(function(x)) for x in points.T], dtype=float).T
    found = traced.evaluate(points)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize("size", [1, 2, 3, 7, 8, 11])
def test_a_sort_sorts_every_pattern(size):
    # By the zero-one principle, these stand for all inputs.
    points = np.array(list(np.ndindex(*[2] * size)), dtype=float).T
    assert np.array_equal(run(lambda *x: np.sort(np.stack(x)), points), np.sort(points, axis=0))


@pytest.mark.parametrize(
    ("function", "x", "slope"),
    [
        (np.log, 1e-300, 1e300),
        (special.log_ndtr, -1e9, 1e9),
        (special.log_ndtr, -600, 600 + 1 / 600 - 2 / 600**3),
        (special.expit, -800, 0),
        (special.expit, 40, np.exp(-40)),
        (np.arcsinh, 1e200, 1e-200),
        (lambda x: np.logaddexp(x, 1), 1, 0.5),
        (lambda x: np.hypot(x, 0), 0, 0),
        (lambda x: np.linalg.norm(np.stack([x, x])), 0, 0),
        (lambda x: np.sort(np.stack([x, 1])).sum(), 1, 1),
        (lambda x: statements.SCOPE["logsumexp"]([x, 900]), 900, 0.5),
    ],
)
def test_slopes_at_ties_and_extremes(function, x, slope):
    assert run(function, [[x]], slope=True)[0, 0] == pytest.approx(slope, rel=1e-9, abs=0)


def masked(x):
    y = x - 1
    y[y < 0] = 0
    return y + x


def filled(x):
    out = np.zeros_like(x)
    out[x > 1] = x[x > 1] - 1
    return out + x


@pytest.mark.parametrize("payoff", [masked, filled])
def test_code_for_an_array_of_paths_traces_on_one_number(payoff):
    np.testing.assert_allclose(run(payoff, POINTS[:1])[0], payoff(POINTS[0]), rtol=1e-14)


def test_asarray_is_a_view_and_array_a_copy():
    def function(x):
        np.asarray(x)[0] += 1
        np.array(x)[1] += 1
        return x

    assert trace("function", function, (2,))(1.0, 1.0) == [2, 1]


def test_a_traced_number_is_told_from_a_vector_as_numpys_is():
    def answers(x):
        return [
            np.iterable(x),
            isinstance(x, Iterable),
            hasattr(x, "__iter__"),
            hasattr(x, "__len__"),
            np.ndim(x),
        ]

    for shape in (), (2,):
        assert trace("f", answers, shape).constants() == answers(np.ones(shape)[()])


@pytest.mark.parametrize(
    "gain",
    [lambda x: x - 1, lambda x: (2.0 * x - 2.0) / 2.0, lambda x: -(1.0 - x), lambda x: abs(x) - 1],
)
def test_arithmetic_on_the_entries_of_a_plain_array_can_be_masked(gain):
    def payoff(x):
        paid = gain(np.asarray(x)[..., 0])
        paid[paid < 0] = 0
        return paid.copy()

    traced = trace("payoff", payoff, (2,))
    assert (traced(3.0, 0.0), traced(0.5, 0.0)) == ([2], [0])


def test_weights_from_pandas():
    weights = pd.Series([1.0, 2.0])
    traced = trace("f", lambda x: [(weights * x[0]).sum(), weights @ x, (x * weights).sum()], (2,))
    assert traced(3.0, 5.0) == [9, 13, 13]


def scaled_integers(x):
    y, z = np.where(x > 0, 1, 0), np.where(x > 0, 1, 0)
    y *= 0.5
    z[1:] *= 0.25
    return y + z


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: (x > 0) - (x < 0), [-1, 1]),
        (lambda x: -(x > 0), [0, -1]),
        (lambda x: x & ~(x + 1), [1, 0]),
        (scaled_integers, [0, 0.75]),
    ],
)
def test_code_that_numpy_refuses_has_its_plain_meaning(function, expected):
    payoff = umc.Expectation(umc.GBM([1, 1], 0, 1), function, maturity=1).payoff
    assert payoff._function()(-1.0, 2.0) == expected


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
    assert len(_core.parts(traced.outputs)) == len(["x", "add", "exp", "multiply"])


def test_a_run_never_calls_the_functions():
    calls = []
    model = umc.SDE(1, lambda x, t: calls.append(x) or -x, lambda x, t: calls.append(x) or 1)
    problem = umc.Expectation(model, lambda x: calls.append(x) or x, maturity=1)
    assert len(calls) == 3 * (1 + 4)
    umc.estimate(problem, n=1e4, rng=0)
    assert len(calls) == 3 * (1 + 4)


def test_limits_are_refused_even_in_an_endless_loop():
    def endless(x, t):
        while True:
            x = np.sin(x)

    with pytest.raises(ValueError, match="drift needs more than 10,000 operations"):
        umc.SDE(1, endless, lambda x, t: 1)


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
