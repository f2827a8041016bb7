"""Jumps that a plain run would never meet, and what drawing them often could hide."""

import math

import numpy as np
import pytest

import unbiasedmc as umc
from checks import assert_agrees
from jump_cases import JUMPING
from survey import jump_laws
from survey.jump_laws import Kou


def counter(intensity, jump, x0=0, sigma=0):
    model = umc.SDE(x0, lambda x, t: 0, lambda x, t: sigma, intensity=intensity, jump=jump)
    return umc.Expectation(model, lambda x: x, maturity=1)


def test_a_short_run_prices_a_crash_that_it_would_not_expect_to_meet():
    """The call's own variance would hide that a third of the value is missing."""
    law = jump_laws.Merton(0, 0.2, 1e-5, 8, 0)
    value = law.mean_of(lambda y: np.maximum(np.exp(y) - 1, 0), 0, 1)
    average = umc.Expectation(umc.Merton(1, *law), umc.Asian(umc.Call(1), fixings=1), maturity=1)
    result = umc.estimate(average, n=1e4, sampling="iid", rng=0)
    assert_agrees(result, value)
    assert result.standard_error < 0.03 * value


@pytest.mark.parametrize("start", [0, 0.5, 1 - 1e-7])
def test_a_rare_size_anywhere_among_the_marks(start):
    problem = counter(
        2, lambda x, t, u: np.where((u > start) & (u < start + 1e-7), 1e7, 0.1), sigma=1
    )
    result = umc.estimate(problem, n=1e5, rng=0)
    assert_agrees(result, 2.2)
    assert result.standard_error < 0.1


def test_a_rare_time():
    problem = counter(umc.Piecewise([0.5], [4, 2e-7]), lambda x, t, u: np.where(t < 0.5, 0.1, 1e7))
    assert_agrees(umc.estimate(problem, n=1e5, rng=0), 1.2)


def test_a_rare_side_of_kou():
    law = Kou(0, 0.1, 3, 1 - 1e-4, 100, 0.5)
    problem = umc.Expectation(umc.Kou(1, *law), umc.Put(0.3), maturity=1)
    value = jump_laws.call(jump_laws.exponent(law, 1), 0.3) - 0.7
    assert_agrees(umc.estimate(problem, rtol=2e-2, rng=0), value)


def test_the_rare_path_with_no_jump():
    assert_agrees(umc.estimate(counter(8, lambda x, t, u: -x, 1), rtol=2e-2, rng=0), math.exp(-8))


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
@pytest.mark.parametrize("options", [{"n": 2e4, "sampling": "iid"}, {"atol": 1e-4}, {"n": 1e5}])
def test_crashes_that_are_drawn_often_do_not_hide_a_rare_fall_of_the_diffusion(options):
    build, value, _ = JUMPING["crash in 1e6 years"]
    result = umc.estimate(build(), rng=0, **options)
    assert abs(result.estimate - value) < 4 * result.standard_error


def test_claims_with_a_mean_but_no_variance():
    assert_agrees(umc.estimate(counter(2, lambda x, t, u: u ** (-1 / 1.5)), rng=0), 6)
    law = Kou(0, 0.2, 0.5, 0.3, 1.05, 4)
    call = umc.Expectation(umc.Kou(1, *law), umc.Call(1.1), maturity=1)
    assert_agrees(umc.estimate(call, rng=0), jump_laws.call(jump_laws.exponent(law, 1), 1.1))


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (counter(2, lambda x, t, u: u ** (-1 / 1.2)), {"rtol": 1e-3}),
        (counter(2, lambda x, t, u: (1 - u) ** (-1 / 1.05)), {"rtol": 1e-1}),
        (
            umc.Expectation(
                umc.Kou(1, 0, 0.2, 0.5, 0.3, 1.001, 4), umc.OnDates(np.sum, 2), maturity=1
            ),
            {"atol": 1e-2},
        ),
    ],
)
def test_a_mean_that_lies_beyond_any_run_is_no_success(problem, options):
    with pytest.warns(umc.UnreliableWarning, match="heavy tail, and no run"):
        umc.estimate(problem, rng=0, **options)
