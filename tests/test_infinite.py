"""Theorem 3.1."""

import math
import pickle

import numpy as np
import pytest
from scipy.special import zeta

import unbiasedmc as umc


def doubling(i):
    return 2.0**i - 1


def quartering(i):
    return 4.0**-i


def linear(i):
    return i


def bumpy(i):
    return [1, 1.2, 0.02, 0.2][i] if i < 4 else 8.0 / (i + 1) ** 3


def truncated(t, gamma, m):
    return [t(i) for i in range(m + 2)], [*(gamma(i) for i in range(m + 1)), 0]


def test_geometric_points_have_a_closed_form():
    q = umc.optimal_distribution(doubling, quartering, convex_from=0)
    assert q.max_level is None
    assert q.survival(range(200)) == pytest.approx(8.0 ** (-np.arange(200) / 2), rel=1e-12, abs=0)
    assert umc.work_variance(q, doubling, quartering) == pytest.approx(0.75 / (1 - 0.5**0.5) ** 2)


def test_a_power_law_has_a_closed_form():
    def gamma(i):
        return zeta(3, i + 1)

    q = umc.optimal_distribution(linear, gamma, convex_from=0)
    assert q.survival([1, 99, 9999]) == pytest.approx(np.array([2, 100, 1e4]) ** -1.5)
    assert umc.work_variance(q, linear, gamma) == pytest.approx(zeta(1.5) ** 2, rel=1e-5)


def test_the_truncated_optimum_tends_to_the_infinite_one():
    best = umc.optimal_distribution(linear, bumpy, convex_from=4)
    limit, gaps = umc.work_variance(best, linear, bumpy), []
    for m in (20, 200, 2000):
        points = truncated(linear, bumpy, m)
        q = umc.optimal_distribution(*points)
        gaps.append(abs(umc.work_variance(q, *points) / limit - 1))
    assert gaps[2] < gaps[1] / 5 < gaps[0] / 25
    assert q.survival(range(500)) == pytest.approx(best.survival(range(500)))


def test_a_bridge_can_land_far_inside_the_tail():
    def gamma(i):
        return [1, 1e-12][i] if i < 2 else (i + 1.0) ** -3

    q = umc.optimal_distribution(linear, gamma, convex_from=2)
    finite = umc.optimal_distribution(*truncated(linear, gamma, 10**5))
    assert q.survival(1) == q.survival(15_000) > q.survival(16_000)
    levels = [1, 15_000, 16_000, 30_000]
    assert q.survival(levels) == pytest.approx(finite.survival(levels), rel=1e-6, abs=0)


def test_it_is_sampled_and_pickled():
    q = pickle.loads(pickle.dumps(umc.optimal_distribution(linear, bumpy, convex_from=4)))
    reached = np.mean(q.sample(10**5, rng=0)[:, None] >= [2, 10, 30], axis=0)
    expected = q.survival([2, 10, 30])
    assert np.all(np.abs(reached - expected) < 4 * np.sqrt(expected / 10**5))
    with pytest.raises(pickle.PicklingError, match="not as lambdas"):
        pickle.dumps(umc.optimal_distribution(doubling, lambda i: 4.0**-i, convex_from=0))


@pytest.mark.parametrize(
    ("t", "gamma", "message"),
    [
        (linear, bumpy, "convex_from=0 is not true"),
        (linear, lambda i: (1 + 0.5 * (i == 300)) / (i + 1) ** 3, "convex_from=0 is not true"),
        (linear, lambda i: math.exp(-((i / 10) ** 2)), "not convex"),
        (doubling, lambda i: 2.0**-i, "no q has finite R"),
        (linear, lambda i: 1 / (i + 1), "no q has finite R"),
        (linear, lambda i: 1 + (i + 1.0) ** -3, "tend to 0"),
        (lambda i: i + 1, quartering, r"t\(0\) must be 0"),
        (linear, lambda i: math.nan, r"gamma\(0\)"),
    ],
)
def test_false_promises_are_refused(t, gamma, message):
    with pytest.raises(ValueError, match=message):
        umc.optimal_distribution(t, gamma, convex_from=0)


@pytest.mark.parametrize("ratio", [0.2, 0.25, 0.5, 0.6])
def test_r_is_infinite_outside_the_safe_tails(ratio):
    q = umc.LevelDistribution([1]).with_geometric_tail(ratio)
    assert umc.work_variance(q, doubling, quartering) == math.inf
