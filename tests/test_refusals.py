"""Code that cannot be traced as NumPy would run it is refused, with a spelling that works."""

import dis
import inspect
import itertools
import math

import numpy as np
import pytest
from scipy import interpolate, special, stats

import unbiasedmc as umc
from checks import assert_agrees
from unbiasedmc._trace.numpy_api import FUNCTIONS
from unbiasedmc._trace.recording import trace

SPLINE = interpolate.CubicSpline([0, 1, 2], [1, 3, 2])
SURFACE = interpolate.RegularGridInterpolator(([0, 1], [0, 1]), np.eye(2))


def build(payoff, x0=(1, 1)):
    return umc.Expectation(umc.GBM(x0, 0, 0.2), payoff, maturity=1, scheme="milstein")


def into_plain(x):
    out = np.zeros(2)
    out += x
    return out


@pytest.mark.parametrize(
    ("payoff", "message"),
    [
        (lambda x: x[0] if x[0] > 0 else 0, "`if`.*np.where"),
        (lambda x: max(x[0], 0), "np.maximum"),
        (lambda x: math.sqrt(x[0]), "np.sqrt"),
        (lambda x: None, "must return a number"),
        (lambda x: np.max([x[0], 0]), r"np.max cannot.*np.maximum\(x, 0\)"),
        (lambda x: np.sort([x[0], 0]), "np.sort cannot.*np.stack"),
        (lambda x: np.maximum(np.array([x[0], 1]), 0), "np.stack"),
        (lambda x: np.exp(np.array([x[0], 1])), "np.stack"),
        (lambda x: np.asarray(x, dtype=float), "without a dtype"),
        (lambda x: stats.norm.cdf(x[0]), "cdf of scipy.stats.*ndtr"),
        (lambda x: stats.norm(1, 2).sf(x), "sf of scipy.stats.*ndtr"),
        (lambda x: special.logsumexp(x), "logsumexp cannot.*np.logaddexp.reduce"),  # noqa: PLW0108
        (lambda x: SPLINE(x[0]), "CubicSpline cannot.*umc.traceable"),
        (lambda x: SURFACE((x[0], x[1])), "RegularGridInterpolator cannot.*umc.traceable"),
        (special.gamma, "gamma cannot be traced.*np.interp"),
        (np.median, "np.median cannot be traced.*np.sort"),
        (lambda x: x.argsort(), "argsort cannot be traced.*np.sort"),
        (np.emath.sqrt, "sqrt cannot be traced"),
        (lambda x: np.exp(x, where=x > 1), "np.exp cannot.*'where'.*np.where"),
        (lambda x: np.interp(0.5, [0, 1], x), "fixed table"),
        (lambda x: np.where(x > 1), r"np.where\(condition, a, b\)"),
        (lambda x: x.sum(dtype=np.float32), "float32"),
        (lambda x: np.linalg.norm(np.outer(x, x), 2), "ord=2"),
        (lambda x: x.astype(int) & 2, "bitwise_and.*n % 2"),
        (lambda x: np.tile(x, (x[0] > 1) * 2), "np.tile.*fixed shapes"),
        (lambda x: x[x > 1], "another length on each path"),
        (lambda x: len(x[x > 1]), "another length on each path"),
        (lambda x: (x[x > 1] * x[x > 2]).sum(), "another length on each path"),
        (lambda x: (x[x > 1] * [1, 2]).sum(), "another length on each path"),
        (lambda x: x[x[0]], "a mask or an integer"),
        (lambda x: np.arange(2.0)[x > 1].sum(), "plain array cannot be indexed.*np.where"),
        (lambda x: np.max(x, 0, np.zeros_like(x[0])), "np.max cannot.*as keywords"),
        (lambda x: x * np.ma.array([1, 2], mask=[0, 1]), "masked array.*filled"),
        (lambda x: np.zeros(2, x.dtype), "attribute dtype.*np.zeros_like"),
        (into_plain, "np.zeros_like"),
    ],
)
def test_the_error_names_the_operation_and_a_spelling(payoff, message):
    with pytest.raises(TypeError, match=f"^payoff.*{message}"):
        build(payoff)


def test_a_functions_own_errors_pass_through():
    with pytest.raises(IndexError, match="out of bounds"):
        build(lambda x: x[2])
    with pytest.raises(ValueError, match="size 1"):
        build(lambda x: x.__setitem__(0, x))
    with pytest.raises(np.linalg.LinAlgError):
        build(lambda x: np.linalg.cholesky(-np.eye(2)) @ x)


def test_every_keyword_of_an_implementation_is_read():
    unread = set()
    for function, implementation in FUNCTIONS.items():
        code = getattr(implementation, "func", implementation).__code__
        loads = {i.argval for i in dis.get_instructions(code) if "LOAD" in i.opname}
        loads = {name for load in loads for name in (load if type(load) is tuple else [load])}
        names = inspect.signature(implementation).parameters
        unread |= {(function.__name__, name) for name in names if name not in loads}
    # They choose an algorithm, and not the result.
    assert unread == {("sort", "kind"), ("sort", "stable")}


def counting(counter=itertools.count(1)):  # noqa: B008
    return lambda x: x * next(counter)


@pytest.mark.parametrize(
    "payoff",
    [
        counting(),
        lambda x, rng=np.random.default_rng(0): x + 1e-3 * rng.normal(),  # noqa: B008
        lambda x: x if isinstance(x, np.ndarray) else 2 * x,
        lambda x: x[:1] if isinstance(x, np.ndarray) else x,
        # Only where both conditions hold, far from 1.
        lambda x: np.array([x[0] > 130]) + np.array([x[1] < 90]),
        lambda x: np.where(x[0] > 5000, isinstance(x, np.ndarray), x[1]),
        lambda x: (np.exp(x > 1) * x).sum(),  # which NumPy does in half precision
    ],
)
def test_a_trace_that_numpy_contradicts_is_refused(payoff):
    with pytest.raises(TypeError, match="payoff gives .* but what was traced gives"):
        build(payoff)


def test_the_coefficients_are_checked_too():
    with pytest.raises(TypeError, match="diffusion gives"):
        umc.SDE(1, lambda x, t: 0, lambda x, t: 0.2 + isinstance(t, float))


def fussy(x):
    if isinstance(x, np.ndarray):
        raise NotImplementedError
    return x[0]


@pytest.mark.parametrize(
    "payoff",
    [
        fussy,
        lambda x: x[0].exp().log(),
        lambda x: np.sum(x - x.mean()),
        lambda x: (x[0] + 1e12 * x[1]) - 1e12 * x[1],
        lambda x: np.sin(1e15 * np.exp(np.tanh(x))),
        lambda x: np.floor(np.log(np.exp(np.floor(x)))),
        lambda x: np.float32(0.1) * (x > 1) * 3.3 - 0.33,
        lambda x: np.sum(np.ones_like(x, shape=20) * np.linspace(-1, 1, 20)),
        lambda x: np.log(x - 1e300),
    ],
)
def test_rounding_and_failures_on_plain_arrays_are_allowed_for(payoff):
    points = np.random.default_rng(0).uniform(0.5, 2, (2, 8))
    found, expected = build(payoff).payoff._function(), trace("payoff", payoff, (2,))
    np.testing.assert_array_equal(found.evaluate(points), expected.evaluate(points))


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x: np.floor(4 * x),
        lambda x: np.maximum(np.ceil(20 * x), 26),
        lambda x: np.round(x, 1),
        lambda x: x % 0.5,
        lambda x: x // 0.5,
        lambda x: (4 * x).astype(int),
        lambda x: np.heaviside(x - 1, 0.5),
        lambda x: np.copysign(1, x - 1),
        lambda x: np.arctan2(x - 1, -1),
        lambda x: np.select([x > 1.2], [x]),
        lambda x: np.maximum(x - 1, 0).any(),
        lambda x: np.where(np.maximum(x - 1, 0), 1, 0),
        lambda x: np.isnan(np.log(x - 1)),
        lambda x: np.piecewise(x, [x < 1], [0, np.exp]),
        lambda x: np.any(x > np.array([1.1, 2])),
        umc.traceable(interpolate.PPoly([[1, 1, 1, 2]], [0, 0.9, 1.1, 1.3, 2])),
    ],
)
def test_a_discontinuity_is_seen_however_it_is_written(payoff):
    with pytest.warns(umc.UnreliableWarning, match="payoff is discontinuous"):
        assert not umc.estimate(build(payoff, 1), n=1e3, rng=0).success


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x: np.floor(4 * x) / 4 + x % 0.25,
        lambda x: np.copysign(abs(x - 1), x - 1) + 1,
        lambda x: np.heaviside(x - 1, 0) * (x - 1) + np.fmin(x, 1),
        umc.traceable(interpolate.CubicSpline([0, 0.9, 1.1, 2], [0, 0.9, 1.1, 2])),
    ],
)
def test_jumps_that_cancel_are_no_jumps(payoff):
    assert_agrees(umc.estimate(build(payoff, 1), rtol=3e-3, rng=0), 1)
