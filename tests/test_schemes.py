"""`scheme=`, exact steps, and parameters that change in time."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import oracles
import unbiasedmc as umc
from checks import assert_agrees
from problems import GBM, OWN
from survey import laws

both_schemes = pytest.mark.parametrize("scheme", ["exact", "milstein"])
VOLATILE, CIR = umc.GBM(1, 0, 1.2), umc.CIR(1, 1, 1, 0.3)


def price(model, payoff, scheme="auto", rtol=1e-3, **options):
    problem = umc.Expectation(model, payoff, **{"maturity": 1, "scheme": scheme} | options)
    return umc.estimate(problem, rtol=rtol, rng=0)


@pytest.mark.parametrize(
    ("model", "payoff", "scheme"),
    [
        (GBM, umc.Call(1), "milstein"),
        (GBM, umc.DigitalCall(1), "milstein"),
        (GBM, lambda x: np.where(x > 1, x - 1, 0), "milstein"),
        (GBM, umc.Asian(umc.Call(1), fixings=4), "milstein"),
        (GBM, umc.Barrier(umc.Call(1), 0.9), "milstein"),
        (GBM, umc.Lookback(umc.Call(1)), "milstein"),
        (GBM, lambda x: x > 1, "exact"),
        (GBM, lambda x: x > 50, "exact"),
        (GBM, umc.Barrier(umc.Call(1), 0.9, monitoring=4), "exact"),
        (VOLATILE, umc.Call(1), "exact"),
        (umc.GBM(1, umc.Piecewise([0.5], [0, 0.1]), 0.2), umc.Call(1), "exact"),
        (OWN, umc.OnDates(np.mean, 4), "milstein"),
        (umc.Vasicek(0, 1, 0, 1), umc.Call(0), "exact"),
        (umc.Vasicek(0, 1, 0, 1), umc.Barrier(umc.DigitalCall(0), -1), "milstein"),
        (CIR, umc.Call(1), "exact"),
        (CIR, umc.Barrier(umc.Call(1), 0.9), "milstein"),
    ],
)
def test_what_auto_settles_on(model, payoff, scheme):
    assert umc.Expectation(model, payoff, maturity=1).scheme == scheme


def test_a_long_volatile_call_needs_little_work():
    result = price(umc.GBM(100, 0.05, 0.8), umc.Call(100), maturity=10, discount_rate=0.05)
    assert_agrees(result, math.exp(-0.5) * oracles.black(100 * math.exp(0.5), 100, 6.4))
    assert result.work + result.pilot_work < 1e6


@pytest.mark.parametrize("chance", [0.25 + 1e-6, 0.5 - 2e-5, 0.3])
def test_quasi_random_replicates_that_agree_at_a_discontinuity_prove_nothing(chance):
    """Every replicate of 2^k points has the same number of them below a quantile such as 1/4."""
    level = math.exp(0.03 + 0.2 * stats.norm.ppf(chance))
    problem = umc.Expectation(GBM, lambda x: x < level, maturity=1)
    assert_agrees(umc.estimate(problem, n=1e4, sampling="qmc", rng=0), chance)


def test_one_asset_beats_another():
    stocks = umc.GBM([100, 100], 0.06, [0.35, 0.25], [[1, 0.4], [0.4, 1]])
    assert_agrees(price(stocks, lambda x: x[0] > x[1], rtol=2e-4), 0.464754)


@pytest.mark.parametrize(
    ("contract", "exact"),
    [
        (umc.Barrier(umc.Call(1), 0.9), oracles.barrier("down-out", 0.9, 1, 1)),
        (
            umc.Barrier(umc.DigitalPut(1), 1.25, "up-in"),
            oracles.digital_barrier("up-in", 1.25, 1, -1),
        ),
        (umc.Lookback(umc.Put(1)), oracles.fixed_lookback(1, -1)),
        (
            umc.Asian(umc.Call(1), "geometric"),
            math.exp(-0.05) * oracles.geometric_asian(1, 0.05, 0.2, 1, None),
        ),
        (umc.Asian(umc.Call(1)), 0.05763087902964674),
    ],
)
def test_the_classic_contracts_on_exact_steps(contract, exact):
    assert_agrees(price(GBM, contract, "exact", 2e-3, discount_rate=0.05), exact)


def test_exact_steps_keep_the_sign_of_the_start():
    mirrored = umc.Barrier(lambda x: np.maximum(-x - 1, 0), -0.9, "up-out")
    result = price(umc.GBM(-1, 0.05, 0.2), mirrored, "exact", discount_rate=0.05)
    assert_agrees(result, oracles.barrier("down-out", 0.9, 1, 1))
    assert_agrees(price(umc.GBM([0, -2], 0, 0.2), np.sum, "exact"), -2)


@pytest.mark.parametrize("kappa", [0, 0.01, 0.03, 3, 1e7])
def test_vasiceks_end_and_integral_are_exact_at_any_stiffness(kappa):
    def moments(kernel):
        edges = np.append(0, np.geomspace(1e-9, 1, 30))
        return laws.integral(kernel, edges), laws.integral(lambda s: kernel(s) ** 2, edges)

    model, scale = umc.Vasicek(0, kappa, 0, 1), 1 + kappa
    end = moments(lambda s: np.exp(-kappa * s))[1]
    area = moments(lambda s: -np.expm1(-kappa * s) / kappa if kappa else s)[1]
    assert_agrees(
        price(model, lambda x: x > scale**-0.5 / 2), stats.norm.sf(0.5 / (scale * end) ** 0.5)
    )
    assert_agrees(price(model, umc.Asian(np.square)), area)


@both_schemes
def test_gbm_with_term_structures(scheme):
    rate, sigma = umc.Piecewise([0.3, 5], [0.01, 0.08, 9]), umc.Piecewise([0.6], [0.4, 0.1])
    result = price(umc.GBM(1, rate, sigma), umc.Call(1.1), scheme, discount_rate=rate)
    assert_agrees(result, math.exp(-0.059) * oracles.black(math.exp(0.059), 1.1, 0.1))
    pair = umc.GBM([1, 1], [0, rate], [sigma, 0.2], [[1, -0.5], [-0.5, 1]])
    assert_agrees(price(pair, np.prod, scheme), math.exp(0.059 - 0.5 * 0.2 * 0.28))


def test_a_rebate_is_discounted_along_the_curve():
    rate = umc.Piecewise([0.3], [2, 0.1])

    def paid(t):
        interest = 2 * min(t, 0.3) + 0.1 * max(t - 0.3, 0)
        return math.exp(-interest) * stats.levy.pdf(t, scale=0.25)

    contract = umc.Barrier(lambda x: 0, 0.5, "up-out", rebate=1)
    result = price(umc.Vasicek(0, 0, 0, 1), contract, discount_rate=rate)
    assert_agrees(result, integrate.quad(paid, 0, 1, points=[0.3])[0])


@pytest.mark.parametrize(
    ("model", "power", "scheme", "sigmas"),
    [
        (umc.Vasicek, 0, "exact", [0.5, 0.2]),
        (umc.Vasicek, 0, "milstein", [0.5, 0.2]),
        (umc.CIR, 1, "milstein", [0.5, 0.2]),
        *((umc.CIR, 1, "exact", sigmas) for sigmas in ([0.5, 0.2], [0.3, 4], [2, 0], [0, 1.6])),
    ],
)
@pytest.mark.parametrize("kappas", [[2, 1], [0, 1]])
def test_the_moments_of_mean_reversion_in_pieces(model, power, scheme, sigmas, kappas):
    """The pieces lie on both sides of each change in how a square-root step is drawn."""
    kappa, theta, sigma = (
        umc.Piecewise([t], x) for t, x in ((0.4, kappas), (0.7, [0.5, 2]), (0.5, sigmas))
    )

    def slopes(t, moments):
        mean, square, _ = moments
        noise = sigma(t) ** 2 * mean**power
        return kappa(t) * (theta(t) - mean), 2 * kappa(t) * (theta(t) * mean - square) + noise, mean

    exact = integrate.solve_ivp(slopes, (0, 1), [1, 1, 0], rtol=1e-9, atol=1e-12).y[:, -1]
    stepped = model(1, kappa, theta, sigma)
    assert_agrees(price(stepped, lambda x: [x, x * x], scheme, 5e-3), exact[:2])
    assert_agrees(price(stepped, umc.Asian(lambda a: a), scheme, 2e-3), exact[2])


def test_cev_in_pieces_is_a_change_of_clock():
    model = umc.CEV(1, 0, umc.Piecewise([0.5], [0.1, 0.17**0.5]), umc.Piecewise([0.2], [0.5, 0.5]))
    assert_agrees(price(model, umc.Call(1.1), rtol=2e-3), oracles.cev(1, 0.3, 0.5, 1.1))


def test_heston_with_a_change_of_xi():
    model = umc.Heston(1, 0, 0.04, 0.5, 0.04, umc.Piecewise([0.5], [1, 1.1]), 0.1)
    assert_agrees(price(model, umc.Call(1), rtol=2e-3), 0.149575 / math.e)


@pytest.mark.parametrize(
    "payoff",
    [umc.Call(1.05), lambda x: np.maximum(x - 1.05, 0), umc.Asian(umc.Call(1.05), fixings=1)],
)
def test_heston_with_every_parameter_in_pieces(payoff):
    pairs = [3, 0.5], [0.09, 0.02], [0.3, 0.8], [-0.8, 0.4]
    model = umc.Heston(1, 0, 0.04, *(umc.Piecewise([0.4], pair) for pair in pairs))
    exact = oracles.piecewise_heston_call(0.04, 0.4, *pairs, 1.05)
    assert_agrees(price(model, payoff, rtol=3e-3), exact)


@pytest.mark.parametrize("mean", ["arithmetic", "geometric"])
def test_hestons_continuous_average_crosses_a_break(mean):
    model = umc.Heston(1, umc.Piecewise([0.3], [0.5, 0]), 0.04, 1, 0.04, 0.5, -0.5)
    payoff, exact = (lambda a: a), math.expm1(0.15) / 0.5 + 0.7 * math.exp(0.15)
    if mean == "geometric":
        payoff, exact = np.log, 0.5 * 0.045 + 0.7 * 0.15 - 0.01
    assert_agrees(price(model, umc.Asian(payoff, mean), rtol=3e-3), exact)


@pytest.mark.parametrize(
    ("model", "contract", "exact"),
    [
        (umc.GBM(1, 0.1, 0), umc.Barrier(umc.Call(1), 0.8, rebate=1), math.expm1(0.1)),
        (umc.Vasicek(1, 1, 2, 0), umc.Lookback(lambda x, m: x - m), 1 - 1 / math.e),
        (umc.CIR(1, 1, 2, 0), umc.Barrier(umc.Put(1.1), 0.8), 0),
        (umc.Heston(1, 0.1, 0, 0, 0, 0.3, 0), umc.OnDates(np.max, 3), math.exp(0.1)),
    ],
)
def test_models_with_no_noise(model, contract, exact):
    result = price(model, contract, discount_rate=0.05)
    assert result.success
    assert result.estimate == pytest.approx(
        math.exp(-0.05) * exact, abs=4 * result.standard_error + 1e-14
    )
