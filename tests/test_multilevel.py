"""Runs that deepen and extrapolate as they go, on levels with a planted bias."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import unbiasedmc as umc
from checks import assert_agrees, bits
from desk_jobs import JOBS
from unbiasedmc._sampling.engine import Engine, Grain

ERROR = 4e-3
# The chance that one lognormal price ends above another. Its steps are exact, and claim order 1.
STOCKS = umc.SDE([1, 1], lambda x, t: [0, 0], lambda x, t: [0.3, 0.2] * x)
VALUE = stats.norm.cdf((0.02 - 0.045) / np.sqrt(0.13))


def planted(*laws):
    """Each output has a bias of so many errors, as a function of the number of steps."""
    problem = umc.Expectation(STOCKS, lambda x: [x[0] > x[1]] * len(laws), maturity=1)
    levels = problem._truncated
    own = levels._level_value

    def biased(clock, state):
        pairs = zip(own(clock, state), laws, strict=True)
        return [y + ERROR * law(clock.steps_per_date) for y, law in pairs]

    levels._level_value = biased
    return problem


def run(problem, **options):
    return umc.estimate(problem, **{"atol": ERROR, "allow_bias": True, "rng": 0} | options)


def test_a_bias_of_the_first_order_is_extrapolated_away():
    result = run(planted(lambda n: 200 / n))
    assert_agrees(result, VALUE)
    assert "extrapolated" in result.message
    # To stop with no extrapolation would take ten levels.
    assert result.distribution.max_level <= 6


def test_each_output_is_extrapolated_by_its_own_evidence():
    result = run(planted(lambda n: 200 / n, lambda n: 4 / np.sqrt(n)))
    assert_agrees(result, VALUE)
    means = result.levels["mean"][result.levels["survival"] > 0]
    assert result.estimate == pytest.approx(means.sum(axis=0) + means[-1] * [1, 0], abs=ERROR / 100)


MISLEADING = {
    "an order of one half": lambda n: 12 / np.sqrt(n),
    "a change of sign": lambda n: 20 / n - 30 / n**2,
    "a sign that alternates": lambda n: 10 / n * np.cos(np.pi * np.log2(n)),
    "a late start, as at a near barrier": lambda n: 20 / (1 + n / 8),
}


@pytest.mark.parametrize("name", MISLEADING)
def test_levels_that_belie_their_order_are_still_covered(name):
    """At a coverage of 95%, seven misses in 30 are a false alarm once in 1,700."""
    problem = planted(MISLEADING[name])
    runs = [run(problem, rng=seed, workers=1) for seed in range(30)]
    assert all(own.success for own in runs)
    low, high = np.reshape([own.confidence_interval() for own in runs], (-1, 2)).T
    assert np.sum((low > VALUE) | (high < VALUE)) < 7


def test_a_bias_that_does_not_fall_is_no_success():
    with pytest.warns(umc.UnreliableWarning, match="cannot be bounded"):
        run(planted(lambda n: 20 * np.log2(n)), max_work=1e7)


def test_an_unlucky_mean_does_not_start_a_long_descent():
    """Quasi-random points gain most on its coarse levels, so each needless one costs tenfold."""
    stock = umc.SDE(100, lambda x, t: 0, lambda x, t: 0.2 * x)
    problem = umc.Expectation(stock, lambda x: x > 112, maturity=1)
    runs = [umc.estimate(problem, rtol=1e-4, allow_bias=True, rng=seed) for seed in range(40)]
    work = [own.work + own.pilot_work for own in runs]
    assert np.mean(work) < 3 * np.median(work)


def test_the_tolerance_sets_the_depth():
    problem = JOBS["call on a surface"].build()
    depths = []
    for rtol in (3e-3, 2e-4):
        runs = [run(problem, atol=0, rtol=rtol, rng=seed) for seed in range(11)]
        work = [own.work + own.pilot_work for own in runs]
        assert max(work) < 5 * np.median(work)
        depths.append(np.median([own.distribution.max_level for own in runs]))
    assert depths[0] < depths[1] <= 5


def test_levels_that_never_differ_end_the_run_soon():
    walk = umc.SDE(0, lambda x, t: 0, lambda x, t: 1)
    result = run(umc.Expectation(walk, lambda x: (x > 0) * (np.exp(x) > 1), maturity=1))
    assert_agrees(result, 0.5)
    assert result.work < 1e7


def test_threads_and_executors_give_the_same_bits(monkeypatch):
    monkeypatch.setattr(Engine, "grain", Grain(task=0.05))
    problem = JOBS["digital under SLV"].build()
    alone = bits(run(problem, workers=1))
    assert bits(run(problem, workers=2)) == alone
    with ThreadPoolExecutor(2) as pool:
        assert bits(run(problem, executor=pool)) == alone


def test_a_run_that_is_stopped_after_any_round_resumes_to_the_same_bits(tmp_path, monkeypatch):
    monkeypatch.setattr("unbiasedmc._run.checkpoint.SECONDS_BETWEEN_WRITES", 0)
    monkeypatch.setattr(Engine, "grain", Grain(call=0))
    path, copies = tmp_path / "run.json", []
    problem, write = planted(lambda n: 12 / np.sqrt(n)), umc._run.checkpoint.Checkpoint.save
    monkeypatch.setattr(
        "unbiasedmc._run.checkpoint.Checkpoint.save",
        lambda *given: (write(*given), copies.append(path.read_text())),
    )
    whole = run(problem, checkpoint=path)
    monkeypatch.undo()
    assert len({len(json.loads(text)["state"]["plan"]["sizes"]) for text in copies}) > 2
    for text in copies[:: len(copies) // 12]:
        path.write_text(text)
        assert bits(umc.resume(path, problem)) == bits(whole)


@pytest.mark.parametrize("budget", [{"max_work": 3e5}, {"max_work": 1e7}, {"max_time": 0.3}])
def test_a_budget_is_kept_and_the_interval_holds(budget):
    job = JOBS["note on a surface"]
    result = run(job.build(), atol=1e-7, **budget)
    assert (result.status, result.sampling) == ("budget", "qmc")
    assert result.work + result.pilot_work <= budget.get("max_work", np.inf)
    assert abs(result.estimate - job.value) <= 4 * result.standard_error + result.bias


def test_a_run_with_too_little_time_does_not_start_again(monkeypatch):
    monkeypatch.setattr("unbiasedmc._run.driver.Driver._start_again", None)
    assert run(JOBS["note on a surface"].build(), atol=1e-7, max_time=0.5).status == "budget"


@pytest.mark.parametrize(
    "target", [{"n": 2**17}, {"n": 2**17, "atol": 1e-6}, {"max_work": 4e6, "atol": 1e-6}]
)
def test_a_resumed_run_takes_any_other_kind_of_target(target, tmp_path):
    job, path = JOBS["note on a surface"], tmp_path / "run.json"
    rough = run(job.build(), checkpoint=path)
    finer = umc.resume(path, job.build(), **target)
    assert finer.n == target.get("n", finer.n) > rough.n
    assert finer.status == ("converged" if list(target) == ["n"] else "budget")
    assert abs(finer.estimate - job.value) <= 4 * finer.standard_error + finer.bias
