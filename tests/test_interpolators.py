"""SciPy's curves and surfaces, traced, against SciPy itself."""

import pickle

import numpy as np
import pytest
import scipy.special
from packaging.version import Version
from scipy import interpolate

import unbiasedmc as umc
from checks import assert_agrees
from oracles import black
from unbiasedmc._trace.recording import trace

RNG = np.random.default_rng(0)
X, T = np.array([-1, -0.2, 0.1, 0.5, 1.25, 1.5, 3]), np.array([0, 0.25, 0.3, 0.6, 0.75, 2])
Y, TABLE = RNG.normal(size=7), RNG.normal(size=(7, 6))
# The knots, the points midway between them, and others within and beyond.
AT = np.concatenate([X, T, (X[1:] + X[:-1]) / 2, RNG.uniform(-2, 4, 30), [np.nan]])


def assert_traced_alike(function, points):
    traced = trace("function", function, *[()] * len(points))
    assert traced.shape == np.shape(function(*points[:, 0]))
    expected = np.array([np.ravel(function(*point)) for point in points.T]).T
    np.testing.assert_allclose(traced.evaluate(points), expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    "curve",
    [
        interpolate.CubicSpline(X, Y),
        interpolate.CubicSpline(X, Y, bc_type="natural", extrapolate=False),
        interpolate.CubicSpline(X, np.append(Y[:-1], Y[0]), bc_type="periodic"),
        interpolate.CubicSpline(X, TABLE),
        interpolate.CubicSpline(T, TABLE, axis=1),
        interpolate.CubicSpline(X, Y).antiderivative(),
        interpolate.PchipInterpolator(X, Y),
        interpolate.Akima1DInterpolator(X, Y),
        interpolate.PPoly(TABLE[:2], X),
        interpolate.PPoly(TABLE[:2], X[::-1], extrapolate=False),
        interpolate.PPoly([[2], [1]], [0, 1]),
        interpolate.PPoly.from_spline(interpolate.make_interp_spline(X, Y)),
        interpolate.make_interp_spline(X, Y),
        interpolate.make_interp_spline(X, np.append(Y[:-1], Y[0]), bc_type="periodic"),
        interpolate.make_interp_spline(T, TABLE, k=2, axis=1),
        interpolate.BSpline(np.sort(np.append(X, T)), RNG.normal(size=9), 3, extrapolate=False),
    ],
)
def test_curves(curve):
    function = umc.traceable(curve)
    assert_traced_alike(function, AT[None])
    assert_traced_alike(lambda x: function([x, 2 * x], 1, extrapolate=True), AT[None])


@pytest.mark.parametrize("method", ["linear", "nearest", "slinear", "cubic", "quintic"])
@pytest.mark.parametrize("fill_value", [None, 0.3, np.nan])
def test_surfaces(method, fill_value):
    options = {"method": method, "bounds_error": False, "fill_value": fill_value}
    surface = umc.traceable(interpolate.RegularGridInterpolator((X, T), TABLE, **options))
    # The splines of SciPy 1.11 refuse a NaN.
    points = np.random.default_rng(1).choice(
        AT if method in ("linear", "nearest") else AT[:-1], (2, 300)
    ) / [[1], [2]]
    assert_traced_alike(lambda x, t: surface((x, t)), points)


@pytest.mark.parametrize(
    ("grid", "values", "call"),
    [
        ((X, T), TABLE, lambda f, x, t: f([x, t])),
        ((X, T), TABLE, lambda f, x, t: f([[x, t], [0.2, t]], method="nearest")),
        ((X, T), TABLE, lambda f, x, t: f((np.stack([x, -x]), t))),
        ((X[::-1], T), TABLE, lambda f, x, t: f((x, 0.4))),
        ((X, T), np.where(TABLE > 1.3, np.nan, TABLE), lambda f, x, t: f((x, t))),
        ((X,), TABLE, lambda f, x, t: f([x, t])),
        ((X, [0.5]), TABLE[:, :1], lambda f, x, t: f((x, 0.5))),
        ((X, [0.5]), TABLE[:, :1], lambda f, x, t: f((x, 0.5), method="nearest")),
        ((X, T, T), RNG.normal(size=(7, 6, 6, 2)), lambda f, x, t: f((x, t, t * t))),
    ],
)
def test_every_way_to_call_a_surface(grid, values, call):
    surface = umc.traceable(interpolate.RegularGridInterpolator(grid, values))
    assert_traced_alike(lambda x, t: call(surface, x, t), np.random.default_rng(1).random((2, 60)))


@pytest.mark.parametrize("fill_value", [None, [0.3, -2], np.array([7.0])])
@pytest.mark.parametrize("times", [T, T[:1]])
def test_a_surface_with_a_fill_for_each_output_or_a_single_time(fill_value, times):
    values = np.stack([TABLE, -TABLE], -1)[:, : len(times)]
    options = {"bounds_error": False, "fill_value": fill_value}
    surface = umc.traceable(interpolate.RegularGridInterpolator((X, times), values, **options))
    points = np.random.default_rng(1).choice(AT[:-1], (2, 300))
    points[1, ::2] = 0
    assert_traced_alike(lambda x, t: surface((x, t)), points)


@pytest.mark.skipif(Version(scipy.__version__) < Version("1.13"), reason="nu= is new in 1.13")
@pytest.mark.parametrize("method", ["slinear", "cubic"])
@pytest.mark.parametrize("nu", [(1, 0), (0, 2), (1, 1)])
def test_the_derivatives_of_a_surface(method, nu):
    surface = umc.traceable(interpolate.RegularGridInterpolator((X, T), TABLE, method))
    points = np.random.default_rng(1).random((2, 60))
    assert_traced_alike(lambda x, t: surface((x, t), nu=nu), points)


@pytest.mark.parametrize(
    ("knots", "options"),
    [
        (X[[0, 1, 1, 3, 4, 4, 4]], {}),
        (X[[0, 0, 2, 3, 4, 6, 6]], {}),
        (X[[0, 0, 2, 3, 4, 6, 6]], {"left": 5, "right": -5}),
        (X[[3] * 7], {}),
        (X, {"period": 8}),
        (X[::-1], {"period": -3.3}),
    ],
)
def test_np_interp_with_repeated_knots_or_a_period(knots, options):
    assert_traced_alike(lambda x: np.interp(x, knots, Y, **options), AT[None])


@pytest.mark.parametrize("options", [{"b": None}, {"b": [1, -2], "return_sign": True}])
def test_logsumexp(options):
    function = umc.traceable(scipy.special.logsumexp)
    assert_traced_alike(lambda x: function(np.stack([x, -x]), **options), AT[None, :-1])


def stock(volatility):
    model = umc.SDE(1, lambda x, t: 0, lambda x, t: volatility(x, t) * x)
    return umc.Expectation(model, umc.Call(1), maturity=1)


def test_knots_in_time_are_breaks_and_the_price_is_right():
    levels = np.array([0.2, 0.2, 0.9, 0.3, 0.1, 0.1])
    surface = interpolate.RegularGridInterpolator(([-1e3, 1e3], T), [levels] * 2)
    spline = interpolate.PchipInterpolator(T, levels)
    times = (np.arange(10**5) + 0.5) / 10**5
    for volatility in (
        lambda x, t: umc.traceable(surface)((x, t)),
        lambda x, t: umc.traceable(spline)(t),
    ):
        problem = pickle.loads(pickle.dumps(stock(volatility)))
        knots = problem._hierarchy._preview.grid.knots
        assert np.abs(knots[:, None] - T[1:-1]).min(axis=0).max() < 1e-12
        assert_agrees(umc.estimate(problem, rng=0), black(1, 1, np.mean(volatility(1, times) ** 2)))


def test_a_path_that_leaves_a_bounded_surface_is_an_error():
    surface = umc.traceable(
        interpolate.RegularGridInterpolator(([0.7, 1.5], [0, 1]), np.full((2, 2), 0.2))
    )
    with pytest.raises(umc.NonFiniteError, match="leaves the grid"):
        umc.estimate(stock(lambda x, t: surface((x, t))), rng=0)


def test_what_cannot_be_adapted_is_refused():
    class Shifted(interpolate.CubicSpline):
        def __call__(self, x):
            return super().__call__(x + 1)

    for function in (np.sin, interpolate.UnivariateSpline(X, Y), Shifted(X, Y)):
        with pytest.raises(TypeError, match="function must be SciPy's"):
            umc.traceable(function)
    pchip = umc.traceable(interpolate.RegularGridInterpolator((X, T), TABLE, method="pchip"))
    with pytest.raises(TypeError, match="'pchip' cannot be traced"):
        stock(lambda x, t: pchip((x, t)))
    huge = interpolate.RegularGridInterpolator([np.arange(600)] * 2, np.ones((600, 600)))
    with pytest.raises(ValueError, match="the limit is 1,048,576"):
        stock(lambda x, t: umc.traceable(huge)((x, t)))
