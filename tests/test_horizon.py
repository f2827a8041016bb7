"""Chains that change with time, after many steps."""

import numpy as np
import pytest

import unbiasedmc as umc
from applications import daily_queue, normals
from checks import ESTIMATORS, assert_agrees


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_queue_with_a_daily_cycle(estimator):
    queue = daily_queue(1000)
    assert_agrees(umc.estimate(queue.build(), rtol=1e-2, estimator=estimator, rng=0), queue.value)


@pytest.mark.parametrize("steps", [1, 2, 3, 4, 5, 17, 64, 65])
def test_every_step_is_taken_once_with_its_own_index(steps):
    problem = umc.Horizon(
        lambda x, u, k: 0.9 * x + k + u / 100, normals, lambda n, rng: rng.random(n), np.abs, steps
    )
    k = np.arange(steps)
    exact = 0.5 * 0.9**steps + k @ 0.9 ** k[::-1]
    assert_agrees(umc.estimate(problem, atol=1e-3, rng=0), exact)
    whole = (steps - 1).bit_length()
    assert_agrees(umc.estimate(problem, n=1000, base_level=whole, rng=0), exact)


def test_a_backlog_that_has_long_gone_costs_nothing():
    queue = daily_queue(4000, backlog=200)
    result = umc.estimate(queue.build(), rtol=1e-2, rng=0)
    assert_agrees(result, queue.value)
    assert 2**result.base_level < 200
    assert result.pilot_work > 4000


def test_a_chain_that_never_forgets():
    problem = umc.Horizon(lambda x, u, k: x + u, normals, 0.0, np.square, 300)
    assert_agrees(umc.estimate(problem, rtol=2e-2, rng=0), 300)


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
@pytest.mark.parametrize("options", [{"rtol": 4e-3}, {"n": 1e4}, {"max_work": 1e6}], ids=str)
@pytest.mark.parametrize("estimator", ["auto", pytest.param("single", marks=pytest.mark.slow)])
def test_a_rare_event_that_lasts(options, estimator):
    """One path in 100 is ruined on its first step. Leaving them out is an error of 0.02.

    A short run that meets only a few of them may call itself unreliable.
    """

    def step(x, u, k):
        return np.where((x > 2) | ((k == 0) & (u < 0.01)), 3, x / 2 + u)

    problem = umc.Horizon(step, lambda n, rng: rng.random(n), 0.0, lambda x: x, 500)
    for seed in range(6):
        result = umc.estimate(problem, estimator=estimator, rng=seed, **options)
        assert abs(result.estimate - 1.02) < 4 * result.standard_error


@pytest.mark.parametrize("seed", range(4))
def test_a_chance_of_ruin_that_builds_up(seed):
    """Short paths all but never show it, so they say nothing of the output's variance."""
    problem = umc.Horizon(
        lambda x, u, k: np.maximum(x, u < 1e-5), lambda n, rng: rng.random(n), 0, np.abs, 1000
    )
    assert_agrees(umc.estimate(problem, rtol=0.1, max_work=1e8, rng=seed), 1 - (1 - 1e-5) ** 1000)


@pytest.mark.parametrize("estimator", ["auto", *ESTIMATORS])
def test_an_event_that_only_whole_paths_show(estimator):
    problem = umc.Horizon(lambda x, u, k: x + (k == 0) * (u > 0), normals, 0, np.abs, 5000)
    assert_agrees(umc.estimate(problem, n=1000, estimator=estimator, rng=0), 0.5)


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
def test_a_budget_that_leaves_the_pilot_far_short_of_the_horizon(monkeypatch):
    monkeypatch.setattr("unbiasedmc._budget.GRACE", 60)  # the set-up alone is past this budget
    problem = umc.Horizon(lambda x, u, k: x / 2 + u, normals, 0.0, np.square, 150_000)
    result = umc.estimate(problem, n=1e4, max_work=2e5, estimator="single", rng=1)
    assert not result.success
    assert abs(result.estimate - 4 / 3) < 4 * result.standard_error


def test_the_error_bar_allows_for_what_few_whole_paths_can_miss():
    problem = umc.Horizon(lambda x, u, k: u, normals, 0.0, lambda x: x, 2000)
    result = umc.estimate(problem, max_work=5e5, rng=0)
    whole = result.levels[-1]
    assert whole["level"] == 11
    assert result.standard_error > 2.5 / whole["count"] > result.n**-0.5


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"steps": 0}, ValueError, "steps must be at least 1"),
        ({"steps": 2.5}, ValueError, "steps must be a whole number"),
        ({"steps": 1e12}, ValueError, "steps must be at most"),
        ({"x0": np.nan}, ValueError, "x0"),
        ({"step": lambda x, u, k: x.sum()}, ValueError, r"step\(x, u, k\)"),
        ({"step": lambda x, u, k: x + (np.nan if k == 3 else u)}, umc.NonFiniteError, r"step\("),
        ({"noise": lambda n, rng: rng.random((2, n))}, ValueError, r"noise\(n=\d+, rng\)"),
        ({"f": lambda x: x[:1]}, ValueError, r"f\(x\)"),
        ({"f": lambda x: x * np.nan}, umc.NonFiniteError, r"f\(x\)"),
    ],
)
def test_errors_name_the_cause(change, error, message):
    parts = {"step": lambda x, u, k: x + u, "noise": normals, "x0": 0, "f": np.abs, "steps": 50}
    with pytest.raises(error, match=message):
        umc.estimate(umc.Horizon(**parts | change), rng=0)
