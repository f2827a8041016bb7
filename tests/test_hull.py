"""Section 4 of the paper, against exact rational arithmetic and a search over all q."""

import itertools
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import unbiasedmc as umc

FIGURE_1 = range(7), [20, 22, 14, 5, 4, 1, 0]


def lowest_chords(t, gamma):
    t, gamma = [Fraction(x) for x in t], [Fraction(x) for x in gamma]
    return [
        float(
            min(
                gamma[a] + (gamma[b] - gamma[a]) * (t[i] - t[a]) / (t[b] - t[a])
                for a in range(i + 1)
                for b in range(max(i, a + 1), len(t))
            )
            if i < len(t) - 1
            else gamma[i]
        )
        for i in range(len(t))
    ]


def best_partition(t, gamma):
    """Rhee and Glynn's search: q is constant on blocks, and each partition has a closed form."""
    best, m = (np.inf, None), len(t) - 1
    for cuts in itertools.product([False, True], repeat=m - 1):
        edges = [0, *(i + 1 for i, cut in enumerate(cuts) if cut), m]
        falls, runs = -np.diff(gamma[edges]), np.diff(t[edges])
        if np.all(falls > 0) and np.all(np.diff(falls / runs) <= 0):
            q = np.repeat(np.sqrt(falls / runs / (falls[0] / runs[0])), np.diff(edges))
            best = min(best, (np.sqrt(falls * runs).sum() ** 2, q), key=lambda pair: pair[0])
    return best


# Small integers make ties and collinear points common.
points = st.lists(st.tuples(st.integers(1, 3), st.integers(1, 9)), min_size=1, max_size=8).map(
    lambda rows: (
        np.cumsum([0.0, *(run for run, _ in rows)]),
        np.array([*(height for _, height in rows), 0.0]),
    )
)
scales = st.sampled_from([1e-150, 1e-20, 1, 3.7, 1e20, 1e150])


def test_figure_1():
    assert umc.lower_hull(*FIGURE_1).tolist() == [20, 15, 10, 5, 3, 1, 0]
    q = umc.optimal_distribution(*FIGURE_1)
    assert q.survival(range(7)) == pytest.approx(np.sqrt([1, 1, 1, 0.4, 0.4, 0.2, 0]))
    assert q.max_level == 5


@given(points, scales, scales)
def test_hull_is_the_lowest_chord(pair, x, y):
    t, gamma = pair[0] * x, pair[1] * y
    np.testing.assert_allclose(umc.lower_hull(t, gamma), lowest_chords(t, gamma), rtol=1e-13)


@given(points, scales, scales)
def test_theorem_4_1_matches_a_search_over_partitions(pair, x, y):
    least, expected = best_partition(*pair)
    t, gamma = pair[0] * x, pair[1] * y
    q = umc.optimal_distribution(t, gamma)
    np.testing.assert_allclose(q.survival(range(len(expected))), expected, rtol=1e-12)
    assert umc.work_variance(q, t, gamma) == pytest.approx(least * x * y, rel=1e-12, abs=0)


def test_a_general_optimiser_finds_the_same_minimum():
    t, gamma = map(np.array, FIGURE_1)

    def work_variance(logs):
        q = np.exp(-np.cumsum(np.append(0, logs)))
        return (q @ np.diff(t)) * (-np.diff(gamma) @ (1 / q))

    found = optimize.minimize(work_variance, np.full(5, 0.5), bounds=[(0, 5)] * 5, tol=1e-12)
    assert umc.work_variance(umc.optimal_distribution(t, gamma), t, gamma) == pytest.approx(
        found.fun
    )


def test_a_long_hull_is_convex_and_touches_its_points():
    t = np.arange(10**6 + 1.0)
    gamma = np.append(np.random.default_rng(0).uniform(1, 2, 10**6) / (1 + t[:-1]), 0)
    hull = umc.lower_hull(t, gamma)
    bends = np.diff(hull, 2)
    assert np.all(hull <= gamma)
    assert bends.min() > -1e-15
    np.testing.assert_array_equal(hull[1:-1][bends > 1e-15], gamma[1:-1][bends > 1e-15])


def test_distribution_with_a_tail():
    q = umc.LevelDistribution([1, 0.5, 0.5]).with_geometric_tail(0.25)
    assert q.survival([0, 2, 3, 4]).tolist() == [1, 0.5, 0.125, 0.03125]
    assert q.pmf([-1, 0, 1, 2]).tolist() == [0, 0.5, 0, 0.375]
    assert q.max_level is None
    assert pickle.loads(pickle.dumps(q)) == q


def test_levels_are_drawn_with_their_probabilities():
    q = umc.LevelDistribution([1, 0.6]).with_geometric_tail(0.5)
    counts = np.bincount(np.minimum(q.sample(10**5, rng=0), 10))
    expected = 10**5 * np.append(q.pmf(range(10)), q.survival(10))
    assert stats.chisquare(counts, expected).pvalue > 1e-4
