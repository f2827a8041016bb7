"""Budgets hold in every phase, and a run that they cut reports whole rounds only.

Each job here would take minutes or hours if it were not cut, so no test needs a stopwatch. The
section `limits` of the benchmarks measures how soon they stop.
"""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import unbiasedmc as umc
from checks import CALL, bits
from endless import ENDLESS, slow_posterior
from unbiasedmc._run.checkpoint import Checkpoint
from unbiasedmc._target import Target


@pytest.mark.parametrize("budget", [{"max_time": 0.05}, {"max_work": 100}], ids=str)
@pytest.mark.parametrize("name", ENDLESS)
def test_a_run_with_no_whole_round_says_so(name, budget):
    build, options = ENDLESS[name]
    result = umc.estimate(build(), rng=0, **options, **budget)
    assert (result.status, result.n, result.standard_error) == ("budget", 0, math.inf)
    assert math.isnan(result.estimate)
    assert "no estimate" in result.message
    assert "nan ± inf" in repr(result)
    assert json.loads(json.dumps(result.to_dict()))["success"] is False


def test_each_output_has_no_estimate():
    problem = umc.Expectation(umc.GBM(1, 0, 0.2), umc.Asian(umc.Call([1, 2])), maturity=1)
    result = umc.estimate(problem, base_level=24, max_time=0.01)
    assert np.isnan(result.outputs["estimate"]).tolist() == [True, True]


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("budget", [{"max_time": 1}, {"max_work": 1e8}], ids=str)
def test_a_run_that_is_cut_in_a_deep_path_keeps_the_rounds_before_it(budget, remote, tmp_path):
    """The next round is made to go to level 34, which takes many minutes."""
    path = tmp_path / "run.json"
    whole = umc.estimate(CALL, n=2**18, sampling="qmc", base_level=0, rng=0, checkpoint=path)
    file = Checkpoint(path, CALL._hierarchy)
    state = file.load()
    state.target = Target(n=2**19, **budget)
    state.plan["distribution"] = umc.LevelDistribution(np.ones(35))
    state.progress["leg_draws"] = state.progress["leg_rounds"] = 1
    file.save(state)
    with ThreadPoolExecutor(2) as pool:
        result = umc.resume(path, CALL, executor=pool if remote else None, **budget)
    assert result.status == "budget"
    assert "cut a round short" in result.message
    assert (result.n, result.estimate) == (whole.n, whole.estimate)
    assert json.loads(path.read_text())["state"]["totals"]["n"] == whole.n


def test_a_tuning_that_was_cut_is_done_again_whole():
    delay = [1.0]
    problem = slow_posterior(lambda: 0.02 * delay[0])
    assert umc.estimate(problem, max_time=0.01, rng=0).n == 0
    delay[0] = 0
    fresh = slow_posterior(lambda: 0)
    assert bits(umc.estimate(problem, n=100, rng=0)) == bits(umc.estimate(fresh, n=100, rng=0))


def test_stored_rounds_are_reported_though_the_tuning_is_cut(tmp_path):
    first = umc.estimate(slow_posterior(lambda: 0), n=200, rng=0, checkpoint=tmp_path / "run.json")
    again = umc.resume(tmp_path / "run.json", slow_posterior(lambda: 0.02), n=1e4, max_time=0.2)
    assert (again.status, again.n, again.estimate) == ("budget", 200, first.estimate)


def test_a_callback_cannot_swallow_the_stop():
    def sample(level, n, rng):
        try:
            return umc.sample(CALL, n, estimator="single", distribution=deep, base_level=24)
        except Exception:
            return np.zeros(n)

    deep = umc.LevelDistribution([1])
    assert umc.estimate(umc.Differences(sample, np.exp2), max_time=0.01).n == 0
