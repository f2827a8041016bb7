"""A run is right within its error bar, or says that it is not to be trusted."""

import math

import numpy as np
import pytest

import unbiasedmc as umc
from checks import CALL, CALL_VALUE, SAMPLINGS, assert_agrees
from problems import GBM, OWN, discounted

_PLAIN = {"n": 1e5, "sampling": "iid"}  # with no importance sampling
every_sampling = pytest.mark.parametrize("sampling", ["auto", *SAMPLINGS])


def assert_unreliable(problem, cause, **options):
    with pytest.warns(umc.UnreliableWarning, match=cause):
        result = umc.estimate(problem, rng=0, **options)
    assert (result.status, result.success) == ("unreliable", False)


@every_sampling
def test_a_rare_payoff_is_searched_for(sampling):
    assert_agrees(
        umc.estimate(discounted(umc.Call(2)), rtol=1e-2, sampling=sampling, rng=0), 4.7988351e-5
    )


@pytest.mark.parametrize(
    ("strike", "options"), [(3, _PLAIN), (2.3, _PLAIN), (10, {"atol": 1e-3}), (1000, {"n": 1e5})]
)
def test_zeros_or_a_few_draws_are_no_success(strike, options):
    assert_unreliable(discounted(umc.Call(strike)), "did not vary|rests on about", **options)


def test_one_dead_output_is_named():
    assert_unreliable(discounted(umc.Call([1, 10])), "output 1 did not vary", **_PLAIN)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x: np.where(x > 1, 1.0, 0.0),
        lambda x: x * (x < 1.2),
        lambda x: np.sign(x - 1) + 2,
        umc.Asian(lambda a: a >= 1),
        umc.Lookback(lambda x, m: np.where(m > 0.9, x, 0)),
    ],
)
@pytest.mark.parametrize("options", [{"n": 1e4}, {"rtol": 1e-6}])
def test_a_discontinuity_points_to_the_digital(payoff, options):
    assert_unreliable(discounted(payoff, OWN), "allow_bias=True.*DigitalCall", **options)


def test_a_table_of_steps_is_a_discontinuity():
    assert_unreliable(
        discounted(umc.Piecewise([0.9, 1.1], [0, 1, 3]), OWN), "payoff is discontinuous", n=1e4
    )


def test_a_ramp_is_no_discontinuity():
    two = umc.SDE([1, 1], lambda x, t: 0 * x, lambda x, t: 0.2 * x)
    assert_unreliable(discounted(lambda x: x[0] > x[1], two), "narrow ramp", n=1e4)
    ramp = discounted(lambda x: np.clip((x[0] - x[1]) / 0.02 + 0.5, 0, 1), two)
    assert_agrees(umc.estimate(ramp, rtol=1e-2, rng=0), math.exp(-0.05) / 2)


def test_a_kink_is_no_discontinuity():
    kinked = discounted(lambda x: np.where(x > 1, x - 1, 0))
    assert_agrees(umc.estimate(kinked, rng=0), CALL_VALUE)


def test_variances_that_fall_no_faster_than_costs_grow():
    euler = umc.Differences(lambda i, n, rng: rng.normal(0.5**i, 0.5 ** (i / 2), n), lambda i: 2**i)
    assert_unreliable(euler, "converge too slowly", atol=1e-6)


def test_a_decay_that_slows_past_the_pilots_levels():
    slowing = umc.Differences(
        lambda i, n, rng: rng.normal(0, max(0.5**i, 0.5**5 * 0.8 ** (i - 5)), n), lambda i: 2**i
    )
    assert_unreliable(slowing, "level variances fall at rate", n=1e6)


def test_a_payoff_without_a_variance():
    pareto = umc.Differences(lambda i, n, rng: rng.pareto(1.2, n), lambda i: 1, max_level=0)
    assert_unreliable(pareto, "huge samples", n=1e6)


@pytest.mark.parametrize("ratio", [0.1, 0.25])
def test_a_users_distribution_with_infinite_variance(ratio):
    q = umc.LevelDistribution([1, 0.05]).with_geometric_tail(ratio)
    assert_unreliable(CALL, "distribution .* gives infinite variance", n=1e5, distribution=q)


@every_sampling
def test_no_volatility(sampling):
    problem = discounted(umc.Call(1), umc.GBM(1, 0.05, 0))
    assert_agrees(umc.estimate(problem, sampling=sampling, rng=0), -math.expm1(-0.05))


def test_a_deterministic_problem_may_have_no_error():
    for problem, value in [
        (discounted(lambda x: 2.0), 2 * math.exp(-0.05)),
        (discounted(umc.Call(2), umc.GBM(1, 0, 0)), 0),
    ]:
        result = umc.estimate(problem, rng=0)
        assert (result.estimate, result.standard_error, result.success) == (value, 0, True)


def test_moments_do_not_cancel():
    result = umc.estimate(
        umc.Expectation(umc.GBM(1e8, 0, 1e-9), lambda x: x, maturity=1), n=1e6, rng=0
    )
    assert_agrees(result, 1e8)
    assert result.standard_error == pytest.approx(0.1 / 1000, rel=0.02)


@every_sampling
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scale_changes_nothing(scale, sampling):
    scaled = discounted(umc.Call(scale), umc.GBM(scale, 0.05, 0.2))
    plain, result = (umc.estimate(p, rtol=1e-3, sampling=sampling, rng=0) for p in (CALL, scaled))
    assert result.work == pytest.approx(plain.work, rel=0.01)
    assert result.standard_error / scale == pytest.approx(plain.standard_error, rel=0.01)


@pytest.mark.parametrize(
    "problem",
    [
        discounted(lambda x: np.log(x - 1)),
        discounted(lambda x: np.exp(1000 * x)),
        discounted(lambda x: np.maximum(np.sqrt(x - 0.6), 0)),
        discounted(lambda x: 0 * np.log(x - 1)),
        discounted(umc.DigitalCall(1), umc.SDE(1, lambda x, t: 0, lambda x, t: 2 * np.sqrt(x))),
    ],
)
def test_nothing_non_finite_is_dropped(problem):
    with pytest.raises(umc.NonFiniteError, match="at level"):
        umc.estimate(problem, n=1e5, rng=0)


@pytest.mark.slow
def test_counts_past_32_bits():
    problem = umc.Expectation(GBM, lambda x: x, maturity=1)
    q = umc.LevelDistribution([1])
    result = umc.estimate(problem, n=5e9, distribution=q, rng=0)
    assert result.n == result.work == result.levels[0]["count"] == 5 * 10**9
    assert_agrees(result, 1.05)


@every_sampling
def test_a_hopeless_tolerance_ends_at_once(sampling):
    result = umc.estimate(CALL, atol=1e-15, sampling=sampling, rng=0)
    assert (result.status, result.success) == ("budget", False)
    assert "would need work of about" in result.message
    assert result.work + result.pilot_work < 1e8


@every_sampling
def test_a_relative_tolerance_on_a_mean_of_zero(sampling):
    problem = umc.Expectation(umc.GBM(1, 0, 0.2), lambda x: x - 1, maturity=1)
    result = umc.estimate(problem, sampling=sampling, rng=0)
    assert result.status == "budget"
    assert "Give atol" in result.message
    assert result.work + result.pilot_work < 1e9
