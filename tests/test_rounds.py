"""What makes a round unbiased and its error bar right, checked without a whole run's noise."""

import numpy as np
import pytest

import unbiasedmc as umc
from checks import CALL
from problems import discounted
from unbiasedmc._pilot.model import LevelModel
from unbiasedmc._pilot.study import Study
from unbiasedmc._planning.plan import Plan
from unbiasedmc._run.ladder import Ladder
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import Keys
from unbiasedmc._target import Target
from unbiasedmc._trust.unseen import Unseen

Q = umc.LevelDistribution([1, 0.31]).with_geometric_tail(0.35)


@pytest.mark.parametrize("sampling", ["iid", "stratified"])
def test_a_level_is_reached_as_often_as_its_weight_assumes(sampling):
    """Also where a round expects far less than one copy there."""
    ladder = Ladder(CALL._hierarchy, Plan("independent", sampling, 0, Q), Keys.of(0))
    n, rounds, ending = 10, 4000, np.zeros(64)
    for index in range(rounds):
        for task in ladder.round(index, n).tasks:
            for depth, count, *_ in task.strata:
                ending[depth] += count
    reaching = ending[::-1].cumsum()[::-1][:7]
    expected = n * rounds * Q.survival(range(7))
    assert np.all(np.abs(reaching - expected) < 4 * np.sqrt(expected))


def test_no_two_tasks_share_random_numbers(monkeypatch):
    monkeypatch.setattr("unbiasedmc._run.ladder._UNITS_PER_TASK", 1)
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
    """A digital's differences are mostly tiny, so a few draws can miss every large one."""
    problem = discounted(umc.DigitalCall(1.5))
    study = Study(Engine(problem._hierarchy), Target(rtol=1e-3), (1, 2), 0)
    steps = study.pilot.differences
    for power, moment in enumerate(steps[2:], start=1):
        moment[-1] *= 1e-3**power
    square = LevelModel(study.pilot, np.ones(1)).square
    assert square[len(steps.levels)] > 0.01 * square[len(steps.levels) - 1]


def test_the_error_bar_allows_for_levels_that_were_never_drawn(monkeypatch):
    options = {"n": 1e4, "sampling": "qmc", "rng": 0}
    honest = umc.estimate(CALL, **options)
    monkeypatch.setattr(Unseen, "allowance", lambda *args: 0.0)
    bare = umc.estimate(CALL, **options)
    assert bare.estimate == honest.estimate
    assert bare.standard_error < honest.standard_error
