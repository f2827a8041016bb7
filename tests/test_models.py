"""Payoffs at maturity under models that are stepped by Milstein's scheme."""

import math

import numpy as np
import pytest
from scipy import stats

import oracles
import references
import unbiasedmc as umc
from checks import ESTIMATORS, assert_agrees
from problems import RHEE_GLYNN, discounted


def price(model, payoff, **options):
    problem = umc.Expectation(model, payoff, maturity=1)
    return umc.estimate(problem, **{"rtol": 1e-3, "rng": 0} | options)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", RHEE_GLYNN)
def test_rhee_and_glynn_problems(name, estimator):
    problem, value = RHEE_GLYNN[name]
    assert_agrees(
        umc.estimate(problem, rtol=1e-3, estimator=estimator, sampling="iid", rng=0), value
    )


def test_published_prices():
    z = [references.z_score(case, 5e-3, seed) for seed, case in enumerate(references.CASES)]
    assert np.max(np.abs(z)) < 4  # a false alarm once in 120
    assert stats.kstest(z, "norm").pvalue > 1e-3


def test_strikes_share_paths_and_each_meets_the_tolerance():
    strikes = np.array([0.8, 1, 1.5])
    result = umc.estimate(discounted(umc.Call(strikes)), rtol=1e-3, rng=0)
    assert_agrees(result, math.exp(-0.05) * oracles.black(math.exp(0.05), strikes, 0.04))
    assert np.all(result.standard_error <= 1e-3 * result.estimate)
    call, put, forward = price(
        umc.GBM(1, 0.05, 0.2), lambda x: [umc.Call(1)(x), umc.Put(1)(x), x - 1]
    ).estimate
    assert call - put == pytest.approx(forward, rel=1e-10)


def test_term_structures():
    times, volatility = [0, 0.3, 1], [0.1, 0.4, 0.2]
    model = umc.SDE(1, lambda x, t: 0.1 * t * x, lambda x, t: np.interp(t, times, volatility) * x)
    variance = np.mean(np.interp(np.linspace(0, 1, 10**6), times, volatility) ** 2)
    assert_agrees(price(model, umc.Call(1)), oracles.black(math.exp(0.05), 1, variance))


def test_vasicek_moments():
    mean, variance = 0.04 + 0.06 * math.exp(-2), 0.05**2 * -math.expm1(-4) / 4
    result = price(umc.Vasicek(0.1, 2, 0.04, 0.05), lambda x: [x, (x - mean) ** 2])
    assert_agrees(result, [mean, variance])


@pytest.mark.parametrize(("sigma", "beta"), [(0.3, 0.5), (0.3, 0.8), (0.8, 0.75)])
def test_cev(sigma, beta):
    result = price(umc.CEV(1, 0, sigma, beta), umc.Call(1.1), rtol=2e-3)
    assert_agrees(result, oracles.cev(1, sigma, beta, 1.1))


@pytest.mark.parametrize("rho", [-1, 0.3, 1])
def test_margrabe_exchange_option(rho):
    model = umc.GBM([1, 1.1], 0, [0.2, 0.3], [[1, rho], [rho, 1]])
    exact = oracles.black(1, 1.1, 0.13 - 0.12 * rho)
    assert_agrees(price(model, lambda x: np.maximum(x[0] - x[1], 0)), exact)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_noise_that_does_not_commute(estimator):
    """Clark and Cameron's example: X2 is the integral of W1 dW2, and E cos X2 = cosh(1)^(-1/2)."""
    model = umc.SDE([0, 0], lambda x, t: [0, 0], lambda x, t: [1, x[0]])
    result = price(model, lambda x: [np.cos(x[1]), x[1] ** 2], estimator=estimator, rtol=2e-3)
    assert_agrees(result, [math.cosh(1) ** -0.5, 0.5])


def test_heston_as_a_correlated_sde():
    def diffusion(x, t):
        root = np.sqrt(np.maximum(x[1], 0))
        return [root * x[0], 0.25 * root]

    model = umc.SDE(
        [1, 0.04], lambda x, t: [0.05 * x[0], 5 * (0.04 - x[1])], diffusion, [[1, -0.5], [-0.5, 1]]
    )
    exact = math.exp(0.05) * RHEE_GLYNN["Heston"].value
    assert_agrees(price(model, lambda x: np.maximum(x[0] - 1, 0), rtol=2e-3), exact)


def test_more_noises_than_variables():
    model = umc.SDE([1], lambda x, t: [0], lambda x, t: [[0.3 * x[0], 0.4 * x[0]]])
    assert_agrees(price(model, lambda x: np.maximum(x[0] - 1, 0)), oracles.black(1, 1, 0.25))


def test_the_largest_state():
    model = umc.GBM(np.ones(64), 0.05, 0.2, 0.5 + 0.5 * np.eye(64))
    exact = math.exp(0.1) * (math.exp(0.04) + 63 * math.exp(0.02)) / 64
    assert_agrees(price(model, lambda x: np.mean(x) ** 2, rtol=3e-3), exact)
