"""What makes a round unbiased and its error bar right, checked without a whole run's noise."""

import numpy as np
import pytest

import unbiasedmc as umc
from checks import CALL, reaching
from unbiasedmc._planning.plan import Options
from unbiasedmc._run.driver import Driver
from unbiasedmc._run.state import State
from unbiasedmc._sampling.engine import Engine, Grain
from unbiasedmc._target import Target

Q = umc.LevelDistribution([1, 0.31]).with_geometric_tail(0.35)


@pytest.mark.parametrize("sampling", ["iid", "stratified"])
def test_a_level_is_reached_as_often_as_its_weight_assumes(sampling):
    """Also where a round expects far less than one copy there."""
    n, rounds = 10, 4000
    plan = {"estimator": "independent", "sampling": sampling, "distribution": Q}
    counts = reaching(plan, n, rounds).sum(axis=0)[:7]
    expected = n * rounds * Q.survival(range(7))
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected))


def test_no_two_tasks_share_random_numbers(monkeypatch):
    monkeypatch.setattr(Engine, "grain", Grain(task=1))
    copies = umc.sample(
        umc.Expectation(umc.GBM(1, 0, 0.2), lambda x: x, maturity=1),
        2e6,
        estimator="coupled",
        distribution=umc.LevelDistribution([1]),
        rng=0,
    )
    assert len(np.unique(copies)) >= len(copies) - 2  # two doubles may coincide by chance


def test_the_stratified_error_bar_counts_the_rounding_of_counts():
    """The terms are constants, so nothing else varies: 500.5 copies are due at level 1."""
    constants = umc.Differences(lambda i, n, rng: np.ones(n), lambda i: 1, max_level=1)
    options = {"sampling": "stratified", "distribution": umc.LevelDistribution([1, 0.5])}
    result = umc.estimate(constants, n=1001, estimator="independent", rng=0, **options)
    assert abs(result.estimate - 2) == pytest.approx(1 / 1001)
    assert result.standard_error == pytest.approx(1 / 1001)


def test_one_unlucky_level_of_a_pilot_does_not_starve_the_tail():
    """Differences are often mostly tiny, so a few draws can miss every large one."""

    def q(unlucky):
        def difference(level, n, rng):
            large = rng.random(n) < 0.1
            return large * rng.normal(size=n) / 2**level * (1e-3 if level == unlucky else 1)

        problem = umc.Differences(difference, lambda level: 2**level)
        plan = umc.estimate(problem, n=1e4, estimator="independent", rng=0).distribution
        return plan.survival(range(8))

    usual = q(None)
    assert all(np.all(q(level) > 0.1 * usual) for level in range(1, 8))


def test_the_error_bar_allows_for_levels_that_were_never_drawn():
    engine, state = Engine(CALL._hierarchy), State(0, Options(sampling="qmc"), Target(n=10**4))
    honest = Driver(engine, state).run()
    state.plan["unseen"] = None
    bare = Driver(engine, state).result()
    assert bare.estimate == honest.estimate
    assert bare.standard_error < honest.standard_error
