"""Look-ups in tables of any length, and derivatives in their values and their knots."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, RegularGridInterpolator

import unbiasedmc as umc
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import look_up, stepped


@pytest.mark.parametrize("size", [1, 2, 3, 6, 7, 12, 13, 24, 25, 63, 64, 65])
def test_short_and_long_tables_agree_with_numpy(size):
    """Each instruction set has its own length from which a table is searched by bisection."""
    rng = np.random.default_rng(size)
    knots, values = np.sort(rng.uniform(-1, 1, size)), rng.normal(size=size + 1)
    x = np.concatenate([rng.uniform(-1.5, 1.5, 200), knots, [-np.inf, np.inf]])

    def read(v):
        lines = (look_up(op, v[0], knots, values[1:]) for op in ("interp", "interp_slope"))
        return [*lines, stepped(v[0], knots, values)]

    cells = np.searchsorted(knots, x, side="right")
    slopes = np.concatenate([[0], np.diff(values[1:]) / np.diff(knots), [0]])
    expected = np.interp(x, knots, values[1:]), slopes[cells], values[cells]
    np.testing.assert_allclose(traced(read, 1).evaluate(x[None]), expected, rtol=1e-12)
    assert np.isnan(traced(read, 1).evaluate(np.array([[np.nan]]))[::2]).all()


def slopes_at(points, table, centre):
    """Return the derivatives of table(a)(points) in each entry of a, and the calls of `build`."""
    calls = []

    def build(a):
        calls.append(a)
        return umc.Expectation(umc.GBM(points, 0, 0), table(a), maturity=1)

    result = umc.estimate(umc.Sensitivities(build, {"a": centre}), n=100, rng=0)
    return result.estimate.reshape(1 + centre.size, -1)[1:], len(calls)


def differences(points, table, centre, step=1e-6):
    moves = step * np.eye(centre.size).reshape(-1, *centre.shape)
    return [(table(centre + h)(points) - table(centre - h)(points)) / (2 * step) for h in moves]


KNOTS = np.linspace(1, 3, 40)
BETWEEN = np.concatenate([[0.5, 3.5], KNOTS[1:] - 0.02])
CURVES = {
    "a line's values": lambda a: lambda x: np.interp(x, KNOTS, KNOTS**2 + a),
    "a line's knots": lambda a: lambda x: np.interp(x, KNOTS + a, KNOTS**2),
    "steps": lambda a: umc.Piecewise(KNOTS[:-1], KNOTS + a),
    "forward rates": lambda a: lambda x: np.interp(x, KNOTS, np.diff(a + KNOTS**2, prepend=0)),
}


@pytest.mark.parametrize("name", CURVES)
def test_bumps_of_zero_to_a_curve_share_their_calls(name):
    bumps = np.zeros(len(KNOTS))
    found, calls = slopes_at(BETWEEN, CURVES[name], bumps)
    np.testing.assert_allclose(found, differences(BETWEEN, CURVES[name], bumps), atol=1e-7)
    assert calls < 3 * len(KNOTS)  # each alone would take eight for its size, and then four


def test_the_values_of_a_bilinear_surface_move_in_four_groups():
    axes, rng = (np.linspace(1, 3, 12), np.linspace(1, 3, 9)), np.random.default_rng(0)

    def table(a):
        surface = umc.traceable(RegularGridInterpolator(axes, a))
        return lambda x: surface((x[::2], x[1::2]))

    points, values = rng.uniform(1, 3, 60), rng.uniform(0.1, 0.3, (12, 9))
    found, calls = slopes_at(points, table, values)
    np.testing.assert_allclose(found, differences(points, table, values), atol=1e-7)
    assert calls < values.size


def test_the_values_of_a_spline_all_reach_each_cell():
    def table(a):
        return umc.traceable(CubicSpline(KNOTS[::4], a))

    values = np.sin(KNOTS[::4])
    found, _ = slopes_at(BETWEEN, table, values)
    np.testing.assert_allclose(found, differences(BETWEEN, table, values), atol=1e-7)
