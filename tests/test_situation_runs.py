"""Early exercise, events, short rates, hazards and exits, under each way of making a run."""

import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import unbiasedmc as umc
from bonds import bond
from checks import ESTIMATORS, SAMPLINGS, bits
from finite_differences import lattice
from first_passage import drifting_exits
from point_processes import hawkes, hawkes_moments


def bermudan(strike=40):
    put = umc.Bermudan(umc.Put(strike), 4)
    return umc.Expectation(umc.GBM(36, 0.06, 0.2), put, maturity=1, discount_rate=0.06)


def events(dose=1):
    drug = umc.SDE(0, lambda x, t: -x, lambda x, t: 0.3)
    return umc.Expectation(
        umc.WithEvents(drug, [0.5], lambda x, t: x + dose), np.square, maturity=1
    )


def short_rate(shift=0):
    model = umc.CIR(0.1, 0.4, 0.2, 0.3)
    return umc.Expectation(model, lambda x: 1, maturity=3, discount_rate=lambda x, t: x + shift)


def hazard(boost=1):
    return umc.Expectation(hawkes(1, boost, 2), lambda x: x[1], maturity=2)


def at_exit(high=1.5):
    upwards = umc.AtExit(lambda t, side: t * (side > 0), -1, lambda t: high + 0 * t)
    return umc.Expectation(umc.SDE(0, lambda x, t: 0.7, lambda x, t: 1), upwards, maturity=np.inf)


VALUES = {
    bermudan: lattice(36, 0.06, 0.2, umc.Put(40), [0.25, 0.5, 0.75, 1]),
    events: np.exp(-1) + 0.045 * (1 - np.exp(-2)),
    short_rate: bond(umc.CIR(0.1, 0.4, 0.2, 0.3), 0.1, 3),
    hazard: hawkes_moments(1, 1, 2, 2)[0],
    at_exit: drifting_exits(0.7, -1, 1.5)[3],
}
each = pytest.mark.parametrize("build", VALUES)


def estimated(build, **options):
    return umc.estimate(
        build(), **{"rtol": 1e-2, "allow_bias": build is bermudan, "rng": 0} | options
    )


def assert_right(result, build):
    """A false alarm once in 16,000."""
    assert result.success, result.message
    assert abs(result.estimate - VALUES[build]) <= 4 * result.standard_error + result.bias


@each
@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_and_sampling(build, estimator, sampling):
    assert_right(estimated(build, estimator=estimator, sampling=sampling), build)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor:
        yield executor


@each
def test_threads_and_processes_give_the_same_bits(build, pool):
    ways = {"workers": 1}, {"workers": 3}, {"executor": pool}
    first, *others = (bits(estimated(build, rtol=4e-3, **way)) for way in ways)
    assert others == [first, first]


@each
def test_a_checkpoint_carries_on_and_knows_its_problem(build, tmp_path):
    path = tmp_path / "run.json"
    first = estimated(build, checkpoint=path)
    assert bits(umc.resume(path, build())) == bits(first)
    later = umc.resume(path, build(), rtol=first.standard_error / first.estimate / 3)
    assert_right(later, build)
    assert later.n > first.n
    with pytest.raises(ValueError, match="another problem"):
        umc.resume(path, build(0.9))


def test_a_checkpoint_keeps_the_policy_that_its_rounds_valued(tmp_path):
    path = tmp_path / "run.json"
    first = estimated(bermudan, checkpoint=path)
    policy = json.loads(path.read_text())["state"]["policy"]
    assert umc.resume(path, bermudan(), rtol=1e-4).bias == first.bias == policy["gap"]
    assert json.loads(path.read_text())["state"]["policy"] == policy


def test_a_run_that_was_stopped_in_its_fit_starts_that_again(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    path = tmp_path / "run.json"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("unbiasedmc._core.duality_gap", interrupt)
        estimated(bermudan, checkpoint=path)
    assert bits(umc.resume(path, bermudan())) == bits(estimated(bermudan))


def test_derivatives_of_a_bermudan_in_a_process_and_a_checkpoint(pool, tmp_path):
    greeks, path = umc.Sensitivities(lambda k: bermudan(k), {"k": 40}), tmp_path / "run.json"  # noqa: PLW0108
    first = umc.estimate(greeks, rtol=1e-2, allow_bias=True, rng=0, checkpoint=path, executor=pool)
    assert bits(umc.resume(path, greeks)) == bits(first)


def test_a_hazard_is_not_taken_for_the_same_intensity(tmp_path):
    def count(**rate):
        model = umc.SDE(0, lambda x, t: 0, lambda x, t: 0, jump=lambda x, t, u: 1, **rate)
        return umc.Expectation(model, lambda x: x, maturity=1)

    umc.estimate(count(intensity=lambda t: 2), n=100, rng=0, checkpoint=tmp_path / "run.json")
    with pytest.raises(ValueError, match="another problem"):
        umc.resume(tmp_path / "run.json", count(hazard=lambda x, t: 2))
