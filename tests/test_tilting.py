"""Importance sampling: unbiased whatever the drifts, chosen where it helps, and hard to fool."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.special import ndtr

import unbiasedmc as umc
from checks import CALL, assert_agrees, bits, surveys
from problems import GBM, HESTON, OWN, PAPER_Q
from rare import RARE, any_falls, touch
from survey import laws
from unbiasedmc._tilt import Tilt


def is_tilted(result):
    return "importance sampling" in result.message


@pytest.mark.parametrize("name", RARE)
def test_rare_payoffs(name):
    result = umc.estimate(RARE[name].build(), rtol=1e-2, rng=0)
    assert_agrees(result, RARE[name].value)
    assert is_tilted(result)


@pytest.mark.parametrize(
    ("model", "payoff", "rows", "levels"),
    [
        (OWN, umc.Lookback(lambda x, m: x - m), 1, [0, 1, 3]),
        (GBM, umc.Asian(umc.Call(1), fixings=37), 1, [-6, -2, 0]),
        (HESTON, umc.Asian(umc.Call(1), fixings=[0.2, 0.5, 1]), 2, [0, 2]),
    ],
)
def test_any_drifts_leave_every_mean_alone(model, payoff, rows, levels):
    """The pieces end in the middle of steps, and the centre is far off. 4.5 sigma, 13 times."""
    drifts = np.random.default_rng(0).normal(0, 1.5, (3, 3, rows))
    drifts[0] = 0
    tilt = Tilt([0.3, 0.37, 1], [0.25, 0.5, 0.25], drifts.ravel().tolist(), [0.3], [1.0])
    hierarchy, n = umc.Expectation(model, payoff, maturity=1)._hierarchy, 200_000
    found = [surveys(own, [(levels, n)])[0] for own in (hierarchy, hierarchy.tilted(tilt))]
    for table in ("values", "differences"):
        means, squares = np.stack([getattr(own, table).arrays()[1][1:3] for own in found], axis=1)
        assert np.all(np.abs(means[0] - means[1]) < 4.5 * np.sqrt(squares.sum(axis=0)) / n)
        assert np.all(squares[0] != squares[1])


def test_quasi_random_points_take_the_drifts_too():
    result = umc.estimate(RARE["two wings"].build(), rtol=1e-3, rng=0)
    assert_agrees(result, RARE["two wings"].value)
    assert (is_tilted(result), result.sampling) == (True, "qmc")


def test_it_saves_most_of_the_work():
    result = umc.estimate(RARE["touch"].build(), rtol=2e-2, rng=0)
    plain = 8 / (RARE["touch"].value * 2e-2**2)  # at the very least, on eight steps
    assert result.work + result.pilot_work < plain / 8


def test_a_chance_near_one():
    problem = umc.Expectation(OWN, umc.Barrier(lambda x: 1 + 0 * x, 2.5, "up-out"), maturity=1)
    result = umc.estimate(problem, atol=2e-7, rng=0)
    assert_agrees(result, 1 - touch(2.5))
    assert is_tilted(result)


def test_linear_relations_between_outputs_stay_exact():
    def payoff(x):
        far, near = np.maximum(x - 2.2, 0), np.maximum(x - 1, 0)
        return [far, near, x, near + 2 * far - x]

    result = umc.estimate(umc.Expectation(GBM, payoff, maturity=1), rtol=2e-2, rng=0)
    assert is_tilted(result)
    assert abs(result.estimate @ [2, 1, -1, -1]) < 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_more_ways_to_pay_than_drifts(seed):
    case = any_falls(20, 0.48)
    assert_agrees(umc.estimate(case.build(), rtol=3e-2, rng=seed), case.value)


@pytest.mark.parametrize("seed", range(3))
def test_a_way_to_pay_that_no_drift_helps(seed):
    """Half of the value is a crash on any one of 48 dates, and a drift finds only the other."""
    crash = ndtr((np.log(0.89) - 0.03 / 48) / (0.2 / 48**0.5))

    def payoff(x):
        return np.sum(x[1:] / x[:-1] < 0.89) + (x[-1] > 1.9)

    problem = umc.Expectation(GBM, umc.OnDates(payoff, 48), maturity=1)
    value = 47 * crash + ndtr((0.03 - np.log(1.9)) / 0.2)
    assert_agrees(umc.estimate(problem, rtol=4e-2, rng=seed), value)


def test_a_model_that_is_undefined_far_out():
    model = umc.SDE(1, lambda x, t: 0.05 * x, lambda x, t: 0.2 * x + 0 * np.sqrt(4 - x))
    result = umc.estimate(umc.Expectation(model, umc.Call(1.9), maturity=1), rtol=3e-2, rng=0)
    assert_agrees(result, laws.black(np.exp(0.05), 1.9, 0.04))
    assert not is_tilted(result)


@pytest.mark.parametrize(
    "options", [{"sampling": "stratified"}, {"sampling": "qmc"}, {"distribution": PAPER_Q}]
)
def test_a_choice_of_sampling_or_distribution_turns_it_off(options):
    problem = umc.Expectation(GBM, umc.Call(2), maturity=1)
    assert is_tilted(umc.estimate(problem, rtol=5e-2, rng=0))
    assert not is_tilted(umc.estimate(problem, rtol=5e-2, rng=0, **options))


def test_a_common_output_that_sets_the_cost_keeps_it_off():
    assert not is_tilted(umc.estimate(CALL, rtol=1e-4, rng=0))
    ladder = umc.Expectation(GBM, umc.Call([1, 1.8]), maturity=1)
    assert not is_tilted(umc.estimate(ladder, atol=1e-5, rng=0))


def test_workers_and_checkpoints_give_the_same_bits(tmp_path):
    problem, path = RARE["touch"].build(), tmp_path / "run.json"
    first = umc.estimate(problem, n=1e5, rng=0, workers=1, checkpoint=path)
    assert is_tilted(first)
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        assert bits(umc.estimate(problem, n=1e5, rng=0, executor=pool)) == bits(first)
    assert bits(umc.resume(path, problem)) == bits(first)
    assert_agrees(umc.resume(path, problem, n=3e5), RARE["touch"].value)
