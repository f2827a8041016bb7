"""Running to a target: planning, stopping, and the coverage of the error bar."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import unbiasedmc as umc
from checks import CALL, CALL_VALUE, DIGITS, ESTIMATORS, SAMPLINGS, assert_agrees, bits
from error_bars import study
from problems import PAPER_Q, PUBLISHED, RHEE_GLYNN
from unbiasedmc._planning.plan import Options
from unbiasedmc._run.driver import Driver
from unbiasedmc._run.state import State
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._target import Target

SEEDS = 200


def covers(found):
    """Between 93.5% and 97.5%, to within a binomial error that is passed once in 1,000."""
    low, high = stats.binom.ppf(1e-3, SEEDS, 0.935), stats.binom.isf(1e-3, SEEDS, 0.975)
    return low <= found.coverage * SEEDS <= high


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(
    ("name", "rtol"),
    [
        ("call", 3e-3),
        pytest.param("digital", 1e-3, marks=pytest.mark.slow),
        pytest.param("CIR", 5e-2, marks=pytest.mark.slow),
    ],
)
def test_coverage_and_bias(name, rtol, sampling):
    found = study(*RHEE_GLYNN[name], SEEDS, rtol=rtol, sampling=sampling)
    assert covers(found)
    assert found.success >= 0.98
    assert abs(found.bias) < 4


def test_the_coverage_check_fails_on_a_small_error_bar(monkeypatch):
    def shrunk(*arguments, honest=umc.estimate, **options):
        result = honest(*arguments, **options)
        return replace(result, standard_error=0.6 * result.standard_error)

    monkeypatch.setattr(umc, "estimate", shrunk)
    assert not covers(study(CALL, CALL_VALUE, SEEDS, rtol=1e-2, sampling="iid"))


@pytest.mark.slow
def test_stopping_bias_is_removed():
    """A law with a skewness of 14, with a first leg that is too short."""
    skewed = umc.Differences(lambda i, n, rng: rng.gamma(0.02, 50, n) - 1, lambda i: 1, max_level=0)
    plan = {"estimator": "single", "sampling": "iid", "base_level": 0, "first_draws": 2000}
    plan |= {"distribution": umc.LevelDistribution([1])} | dict.fromkeys(
        ("tilt", "defect", "truncation")
    )
    states = (State(seed, Options(), Target(atol=0.06), plan=plan) for seed in range(4000))
    engine = Engine(skewed._hierarchy)
    runs = [Driver(engine, state).run() for state in states]
    raw, corrected = np.array([(run.levels[0]["mean"], run.estimate) for run in runs]).T
    noise = corrected.std() / np.sqrt(len(runs))
    assert abs(corrected.mean()) < 4 * noise < -raw.mean()


@pytest.mark.parametrize(
    "options", [{}, {"atol": 1e-4}, {"rtol": 3e-3}, {"atol": 1e-4, "rtol": 1e-3}]
)
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_tolerance_is_met(options, sampling):
    result = umc.estimate(CALL, sampling=sampling, rng=0, **options)
    bound = options.get("atol", 0) + (options or {"rtol": 1e-3}).get("rtol", 0) * result.estimate
    assert_agrees(result, CALL_VALUE)
    assert bound / 3 < result.standard_error <= bound
    assert result.sampling == sampling


def test_work_is_close_to_the_least_and_the_pilot_is_small():
    result = umc.estimate(CALL, atol=3e-5, sampling="iid", rng=0)
    assert result.pilot_work < 0.1 * result.work
    assert result.work + result.pilot_work < 1.5 * min(PUBLISHED["call"]) / 3e-5**2


@pytest.mark.parametrize("name", ["CIR", "Vasicek"])
def test_the_pilot_leaves_out_coarse_levels_that_hurt(name):
    result = umc.estimate(
        RHEE_GLYNN[name].problem, max_work=1e7, sampling="iid", estimator="independent", rng=0
    )
    assert result.base_level >= 2
    assert result.work * result.standard_error**2 < 0.015


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_every_level_can_be_drawn(sampling):
    q = umc.estimate(CALL, rtol=0.1, sampling=sampling, rng=0).distribution
    assert q.max_level is None
    assert np.all(q.survival(range(200)) > 0)


@pytest.mark.parametrize(
    "rng", [None, 7, np.random.SeedSequence(7), np.random.PCG64(7), np.random.default_rng(7)]
)
def test_the_seed_replays_a_run(rng):
    first = umc.estimate(CALL, atol=2e-5, rng=rng)
    assert bits(umc.estimate(CALL, atol=2e-5, rng=first.seed)) == bits(first)


def test_a_generator_moves_on():
    rng = np.random.default_rng(0)
    assert len({umc.estimate(CALL, n=1000, rng=rng).estimate for _ in range(3)}) == 3


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_work_budget(sampling):
    result = umc.estimate(CALL, atol=1e-9, max_work=2e6, sampling=sampling, rng=0)
    assert result.status == "budget"
    assert 1e6 < result.work + result.pilot_work < 2.2e6
    assert abs(result.estimate - CALL_VALUE) < 4 * result.standard_error


def test_a_time_budget_ends_a_run_that_would_not():
    assert umc.estimate(CALL, n=1e15, max_time=0.2, rng=0).status == "budget"


@pytest.mark.parametrize(
    ("problem", "options", "sampling"),
    [
        (CALL, {"n": 1e4}, "iid"),
        (CALL, {"rtol": 1e-2}, "stratified"),
        (CALL, {"atol": 1e-5}, "qmc"),
        (DIGITS, {"atol": 1e-3}, "stratified"),
        (RHEE_GLYNN["Heston"].problem, {"atol": 2e-5}, "stratified"),
    ],
)
def test_auto_names_its_choice(problem, options, sampling):
    assert umc.estimate(problem, rng=0, **options).sampling == sampling


def test_qmc_says_why_it_does_not_apply():
    with pytest.raises(ValueError, match=r"sampling='qmc'.*callback"):
        umc.estimate(DIGITS, sampling="qmc")


@pytest.mark.parametrize("sampling", ["stratified", "qmc"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("distribution", [None, PAPER_Q], ids=["planned", "given"])
def test_every_estimator_with_a_fixed_n(sampling, estimator, distribution):
    result = umc.estimate(
        CALL, n=2**18, sampling=sampling, estimator=estimator, distribution=distribution, rng=0
    )
    assert_agrees(result, CALL_VALUE)
    assert 2**18 <= result.n < 1.2 * 2**18
    assert (result.estimator, result.sampling) == (estimator, sampling)


def test_qmc_needs_a_thousandth_of_the_papers_work():
    runs = [umc.estimate(CALL, atol=1e-6, rng=seed) for seed in range(8)]
    for run in runs:
        assert_agrees(run, CALL_VALUE)
    assert np.mean([run.work + run.pilot_work for run in runs]) < 2.8e7
