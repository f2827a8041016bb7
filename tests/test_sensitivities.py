"""Derivatives against closed forms, Fourier prices, PDEs and QuantLib."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import oracles
import unbiasedmc as umc
from checks import assert_agrees
from greeks import models, stocks
from greeks.known import Known
from unbiasedmc._greeks import by_parts
from unbiasedmc._greeks.on_dates import crossings
from unbiasedmc._greeks.steps import gamma

WITH_GAMMA = (
    "call",
    "digital",
    "call spread",
    "range digital",
    "Asian",
    "Asian, fixings",
    "Asian of a digital",
)
LOOKBACKS = ("lookback", "lookback, struck", "lookback on dates")


def check(known, share=0.02, **options):
    """Each output is run to this share of its size, or of a hundredth of its usual size."""
    exact, problem = known.exact(), known.problem()
    atol = share * (np.abs(exact) + 0.01 * abs(exact[0]) * problem._hierarchy._labels.scales)
    result = umc.estimate(problem, atol=atol, rng=0, **options)
    assert_agrees(result, exact)
    assert not np.any(result.bias)


def marked(names, quick):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", stocks.CONTRACTS)
def test_every_first_derivative_and_gamma_under_exact_gbm(name):
    check(stocks.stock(name))


@pytest.mark.parametrize("name", marked(WITH_GAMMA + LOOKBACKS, ("call", "lookback, struck")))
def test_the_same_under_a_scalar_sde(name):
    check(stocks.stock(name, own=True, gamma=name in WITH_GAMMA))


@pytest.mark.parametrize(
    "name", marked(models.MODELS, ("Heston", "autocallable", "term structure"))
)
def test_other_models(name):
    check(models.MODELS[name](), 0.1 if "Heston" in name or "own" in name else 0.04)


@pytest.mark.parametrize(
    "contract",
    [
        umc.Barrier(umc.DigitalCall(125), 118, "up-in"),
        umc.Barrier(umc.DigitalCall(105), 125, "up-in", monitoring=1),
        umc.Barrier(lambda x: 1, 125, "up-in", monitoring=1),
    ],
)
def test_a_barrier_that_comes_to_a_closed_form_is_a_success(contract):
    def build(sigma):
        return umc.Expectation(umc.GBM(100, 0, sigma), contract, maturity=1)

    def value(sigma):
        return ndtr(np.log(100 / 125) / sigma - sigma / 2)

    known = Known(build, value, {"sigma": 0.2})
    result = umc.estimate(known.problem(), rng=0)
    assert result.success
    assert result.estimate == pytest.approx(known.exact(), rel=1e-6)


def test_long_steps_that_turn_back_are_left_out():
    known = stocks.stock("digital", own=True, gamma=False, sigma=0.3, maturity=10.0, strike=140.0)
    result = umc.estimate(known.problem(), n=1e4, rng=0)
    assert_agrees(result, known.exact())
    assert result.base_level >= 4
    assert result.standard_error[1] < 0.05 * result.estimate[1]


@pytest.mark.parametrize("digital", [False, True])
def test_quantlibs_analytic_greeks(digital):
    known = stocks.stock("digital" if digital else "call", spot=1.0, strike=1.05)
    result = umc.estimate(known.problem(), rtol=2e-3, rng=0)
    assert_agrees(result, oracles.european_greeks(1.05, digital=digital))


def test_a_continuous_arithmetic_asian_obeys_eulers_identity():
    """The value is homogeneous in the spot and the strike, so gamma is in ratio to the density."""

    def asian(spot, strike):
        return umc.Expectation(umc.GBM(spot, 0.05, 0.3), umc.Asian(umc.Call(strike)), maturity=1)

    greeks = umc.Sensitivities(asian, {"spot": 2, "strike": 2}, [("spot",) * 2, ("strike",) * 2])
    result = umc.estimate(greeks, rtol=1e-3, rng=0)
    value, delta, dual, gamma_, density = result.estimate
    assert result.success
    assert abs(value - 2 * (delta + dual)) < 4 * result.standard_error[:3] @ [1, 2, 2]
    assert abs(gamma_ - density) < 4 * result.standard_error[3:].sum()
    alone = umc.estimate(asian(2, 2), rtol=1e-4, rng=1)
    assert abs(value - alone.estimate) < 4 * math.hypot(
        result.standard_error[0], alone.standard_error
    )


def on_two_dates(paid):
    def build(spot, sigma, level):
        contract = umc.OnDates(lambda x: paid(x, level), 2)
        return umc.Expectation(umc.GBM(spot, sigma**2 / 2, sigma), contract, maturity=2)

    return build


def above(spot, deviation, level):
    return oracles.normal_cdf(math.log(spot / level) / deviation)


@pytest.mark.parametrize(
    ("paid", "value"),
    [
        # Two comparisons on one surface, of which neither may be counted twice or missed.
        (
            lambda x, k: np.where(x[0] >= k, 3, 0) + np.where(x[0] < k, 1, 0) * (x[1] > 0),
            lambda spot, sigma, level: 1 + 2 * above(spot, sigma, level),
        ),
        (
            lambda x, k: np.sign(x[0] - k) * x[1] / x[0],
            lambda spot, sigma, level: (2 * above(spot, sigma, level) - 1) * math.exp(sigma**2 / 2),
        ),
        (
            lambda x, k: (x[1] / x[0] > k) & (x[0] > 1),
            lambda spot, sigma, level: above(1, sigma, level) * above(spot, sigma, 1),
        ),
        (
            lambda x, k: (np.log(x[0]) + np.log(x[1]) > k) & (x[0] < 1e9),
            lambda spot, sigma, level: above(spot**2, math.sqrt(5) * sigma, math.exp(level)),
        ),
        (
            lambda x, k: (x[1] ** 2 > k) * (x[0] < 1e9),
            lambda spot, sigma, level: above(spot**2, math.sqrt(8) * sigma, level),
        ),
    ],
)
def test_jumps_that_a_parameter_moves(paid, value):
    check(Known(on_two_dates(paid), value, {"spot": 1.1, "sigma": 0.4, "level": 0.9}))


def test_a_level_that_depends_on_an_earlier_discontinuity():
    def value(spot, sigma, level):
        first = above(spot, sigma, level)
        return first * above(1, sigma, 1.2) + (1 - first) * above(1, sigma, 0.7)

    build = on_two_dates(lambda x, k: x[1] / x[0] > np.where(x[0] > k, 1.2, 0.7))
    check(Known(build, value, {"spot": 1.1, "sigma": 0.4, "level": 0.9}))


@pytest.mark.parametrize("name", ["range accrual", "autocallable"])
def test_one_discontinuity_at_random_stands_for_many(name, monkeypatch):
    monkeypatch.setattr(crossings, "_MOST_OPERATIONS", 0)
    check(models.autocallable() if name == "autocallable" else stocks.stock(name))


@pytest.mark.parametrize(("extreme", "strike"), [("max", 110), ("max", 90), ("min", 90)])
def test_a_struck_lookback_on_dates(extreme, strike):
    """On one date, it is a vanilla at the strike or at the start, whichever is further out."""
    side = 1 if extreme == "max" else -1

    def build(spot):
        contract = umc.Lookback((umc.Put, umc.Call)[side > 0](strike), extreme, monitoring=[0.5])
        return umc.Expectation(umc.GBM(spot, 0, 0.2), contract, maturity=1)

    def value(spot):
        sure = max(side * (spot - strike), 0)
        further = strike + side * sure
        return sure + oracles.black(spot, further, 0.02) - (side < 0) * (spot - further)

    known = Known(build, value, {"spot": 100.0}, stocks.GAMMA)
    result = umc.estimate(known.problem(), n=1e6, rng=0)
    assert_agrees(result, known.exact())


def test_the_maturity_moves_along_a_volatility_that_changes_in_time():
    def build(time, slope):
        model = umc.SDE(100, lambda x, t: 0, lambda x, t: np.sqrt(0.01 + slope * t) * x)
        return umc.Expectation(model, umc.Put(100), maturity=time)

    def value(time, slope):
        return oracles.black(100, 100, 0.01 * time + slope * time**2 / 2)

    check(Known(build, value, {"time": 1.0, "slope": 0.08}))


def test_the_knots_and_heights_of_a_table():
    def build(low, height):
        paid = lambda x: np.interp(x, [low, 120], [0, height])  # noqa: E731
        return umc.Expectation(umc.GBM(100, 0, 0.2), paid, maturity=1)

    def value(low, height):
        return height / (120 - low) * -np.diff(oracles.black(100, [low, 120], 0.04))[0]

    check(Known(build, value, {"low": 95.0, "height": 5.0}))


def test_a_staircase_takes_a_likelihood_ratio():
    def value(spot, sigma, level):
        return level * sum(above(spot, sigma * math.sqrt(2), k) for k in range(1, 400))

    build = on_two_dates(lambda x, k: k * np.floor(x[1]))
    check(Known(build, value, {"spot": 2.0, "sigma": 0.3, "level": 1.0}, stocks.GAMMA), 0.1)


def test_an_exchange_digital_is_crossed_by_one_asset():
    def build(spot, gap):
        paid = lambda x: x[0] - x[1] > gap * x[1]  # noqa: E731
        return umc.Expectation(umc.GBM([spot, 1], 0, 0.2), paid, maturity=1)

    check(Known(build, lambda spot, gap: above(spot, 0.08**0.5, 1 + gap), {"spot": 1.1, "gap": 0}))


@pytest.mark.parametrize("changes", [{"cash": 0.0}, {"rate": 0.0}])
def test_a_parameter_at_zero_that_would_drop_out_of_the_formulas(changes):
    known = stocks.stock("one-touch", gamma=False, **changes)
    result = umc.estimate(known.problem(), n=1e5, rng=0)
    assert np.all(np.abs(result.estimate - known.exact()) <= 4 * result.standard_error + 1e-9)
    assert np.any(result.estimate != 0)


@pytest.mark.parametrize("shape", [1.01, 2.5, 40, 3000])
def test_a_gamma_variates_slope_keeps_its_quantile(shape):
    from scipy.special import gammaincinv  # noqa: PLC0415

    chances, step = np.array([1e-9, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6]), 1e-4 * math.sqrt(shape)
    low, own, high = (gammaincinv(shape + k * step, chances) for k in (-1, 0, 1))
    found = [1 + gamma._moved(x - shape, shape, 1.0, is_bumped=False) for x in own]
    assert found == pytest.approx((high - low) / (2 * step), rel=2e-6)


@pytest.mark.parametrize(
    ("owner", "name", "known"),
    [
        (by_parts.ByParts, "terms", lambda: stocks.stock("digital", gamma=False)),
        (crossings.Crossings, "terms", models.autocallable),
    ],
)
def test_a_derivative_that_omits_discontinuities_is_caught(owner, name, known, monkeypatch):
    monkeypatch.setattr(owner, name, lambda *_: {})
    result = umc.estimate(known().problem(), n=1e5, rng=0)
    assert abs(result.estimate[1] - known().exact()[1]) > 20 * result.standard_error[1]


@pytest.mark.parametrize(
    "contract", [np.square, umc.OnDates(lambda x: x[-1] ** 2, 3)], ids=["at maturity", "on dates"]
)
def test_a_derivative_that_no_noise_reaches_is_no_rare_event(contract):
    def build(theta):
        return umc.Expectation(umc.Vasicek(0.03, 1, theta, 0.01), contract, maturity=1)

    problem = umc.Sensitivities(build, {"theta": 0.04}, [("theta", "theta")])
    result, pull = umc.estimate(problem, atol=1e-5, rng=0), -math.expm1(-1)
    mean, variance = 0.03 + 0.01 * pull, -(0.01**2) * math.expm1(-2) / 2
    assert_agrees(result, [mean**2 + variance, 2 * mean * pull, 2 * pull**2])
