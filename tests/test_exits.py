"""Exit times: a path stops when it is settled, and that changes nothing but the cost."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import exits
import unbiasedmc as umc
from checks import assert_agrees
from unbiasedmc import _core
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._sde.contracts.exit import Stopwatch

FIXTURES = Path(__file__).with_name("fixtures")


@pytest.mark.parametrize("sampling", ["stratified", "qmc"])
@pytest.mark.parametrize("name", exits.CASES)
def test_a_generous_horizon_is_right(name, sampling):
    problem, mean = exits.CASES[name](300)
    assert_agrees(umc.estimate(problem, rtol=5e-3, sampling=sampling, rng=0), mean)


def test_paths_that_jump_stop_too():
    problem, mean = exits.setbacks(40)
    assert_agrees(umc.estimate(problem, rtol=1e-2, rng=0), mean)


def test_a_horizon_that_no_path_could_be_stepped_through():
    near, far = (umc.estimate(exits.corridor(x)[0], rtol=3e-3, rng=0) for x in (30, 3e8))
    assert_agrees(far, 0.21)
    assert far.work < 3 * near.work


@pytest.mark.parametrize("waits", [2, 18.2, 72.8, 273])
def test_an_almost_certain_hit_at_any_horizon(waits):
    problem, mean = exits.CASES["an almost certain hit"](waits)
    assert_agrees(umc.estimate(problem, rtol=1e-3, rng=0), mean)


def test_a_start_beside_the_bound():
    problem = umc.Expectation(umc.Vasicek(0.01, 0, 0, 1), umc.ExitTime(0, 1), maturity=10)
    assert_agrees(umc.estimate(problem, rtol=2e-2, rng=0), 0.01 * 0.99)


def _reverting(sigma):
    model = umc.SDE(0, lambda x, t: 0.8 - x, lambda x, t: sigma)
    return umc.Expectation(model, umc.ExitTime(high=1), maturity=10)


@pytest.mark.parametrize("greeks", [False, True])
@pytest.mark.parametrize("levels", [[4], [3, 4], [2, 3, 4]], ids=str)
def test_each_path_has_the_outputs_that_it_would_have_at_the_horizon(levels, greeks, monkeypatch):
    """So few steps are all quasi-random, so a path's numbers do not depend on the others."""

    def copies():
        found, n = np.empty((700, 1 + greeks)), len(levels)
        job = "coupled", levels, np.arange(1.0, n + 1), (1, 2), n
        problem = umc.Sensitivities(_reverting, {"sigma": 0.5}) if greeks else _reverting(0.5)
        _core.run_tasks(Engine(problem._hierarchy), job, [(0, 0, [(n - 1, 700, 0, 1e-4)])], found)
        return found

    stopped = copies()
    monkeypatch.setattr(Stopwatch, "unsettled", lambda _, state: [state.paid, state.chance])
    np.testing.assert_array_equal(stopped, copies())
    assert len(np.unique(stopped)) > 600


@pytest.mark.parametrize(
    ("name", "case"),
    [("threshold", exits.threshold(20, theta=0.8, sigma=0.5)), ("corridor", exits.corridor(20))],
)
def test_format_2_carries_on_with_paths_that_stop(name, case, tmp_path):
    (problem, mean), path = case, tmp_path / "run.json"
    shutil.copy(FIXTURES / f"checkpoint-2-exit-{name}.json", path)
    stored = json.loads(path.read_text())["state"]["totals"]
    assert umc.resume(path, problem).n == stored["n"]
    assert_agrees(umc.resume(path, problem, rtol=3e-3), mean)
