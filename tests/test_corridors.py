"""Rebates, double barriers, touch options, exit times and `on`, watched all the time."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import oracles
import unbiasedmc as umc
from checks import CALL_VALUE, assert_agrees
from problems import GBM, OWN, discounted
from survey import laws
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import apply

both_routes = pytest.mark.parametrize("model", [GBM, OWN], ids=["GBM", "SDE"])
DISCOUNT = math.exp(-0.05)
BROWNIAN = umc.SDE(0, lambda x, t: 0, lambda x, t: 1)


def price(contract, model=GBM, atol=3e-4):
    return umc.estimate(discounted(contract, model), atol=atol, rng=0)


def test_the_chance_of_staying_in_a_corridor():
    a, b, shares = np.random.default_rng(0).random((3, 4000))
    variance, k = 1e-4 ** (1.25 * shares - 0.25), np.arange(-40, 41)[:, None]
    images = np.exp(-2 * k * (k + b - a) / variance) - np.exp(-2 * (k + a) * (k + b) / variance)
    stays = traced(lambda x: [apply("corridor", *x)], 3).evaluate
    assert stays(np.array([a, b, variance]))[0] == pytest.approx(images.sum(axis=0), abs=1e-13)
    edges = np.array([[0, 0.5, 1], [0.5, 1.2, 0.1], [0.5, 0.5, 0], [0.5, 0.5, 1e9], [np.nan, 2, 1]])
    np.testing.assert_array_equal(stays(edges.T)[0], [0, 0, 1, 0, np.nan])


@both_routes
@pytest.mark.parametrize(
    ("kind", "level"), [("down-out", 0.9), ("down-in", 0.9), ("up-out", 1.25), ("up-in", 1.25)]
)
def test_rebates(model, kind, level):
    contract = umc.Barrier(umc.Call(1), level, kind, rebate=0.4)
    assert_agrees(price(contract, model, 1e-4), oracles.barrier(kind, level, 1, 1, 0.4))


@both_routes
@pytest.mark.parametrize("kind", ["out", "in"])
def test_double_barriers(model, kind):
    exact = [oracles.double_barrier(kind, 0.8, 1.25, strike, 1) for strike in (0.9, 1.1)]
    assert_agrees(
        price(umc.DoubleBarrier(umc.Call([0.9, 1.1]), 0.8, 1.25, kind), model, 1e-4), exact
    )


@both_routes
@pytest.mark.parametrize("kind", ["out", "in"])
def test_a_digital_between_two_barriers(model, kind):
    terms = lambda y: 1.0 * (y > 0), 0.03, 0.04, 0
    out = laws.corridor_mean(*terms, np.log([0.8, 1.25]))
    exact = DISCOUNT * (out if kind == "out" else laws.normal_mean(*terms) - out)
    assert_agrees(price(umc.DoubleBarrier(umc.DigitalCall(1), 0.8, 1.25, kind), model, 1e-3), exact)


def test_a_double_no_touch():
    contract, stock = umc.DoubleBarrier(lambda x: 1, 80, 125), umc.GBM(100, 0.02, 0.2)
    problem = umc.Expectation(stock, contract, maturity=30 / 365, discount_rate=0.02)
    assert_agrees(umc.estimate(problem, atol=1e-5, sampling="iid", rng=0), 0.998159)


@both_routes
@pytest.mark.parametrize(("level", "kind"), [(1.2, "up-out"), (0.9, "down-out")])
def test_a_touch_that_pays_at_the_hit(model, level, kind):
    contract = umc.Barrier(lambda x: 0, level, kind, rebate=1)
    assert_agrees(price(contract, model, 5e-4), oracles.one_touch(level))


@both_routes
@pytest.mark.parametrize(("extreme", "level"), [("max", 1.2), ("min", 0.9)])
@pytest.mark.parametrize("digital", [umc.DigitalCall, umc.DigitalPut])
def test_a_digital_on_an_extreme(model, extreme, level, digital):
    touched = laws.touches(0.03, 0.04, np.log(level))
    chance = touched if (digital is umc.DigitalCall) == (extreme == "max") else 1 - touched
    result = price(umc.Lookback(digital(level, cash=2), extreme), model, 2e-3)
    assert_agrees(result, 2 * DISCOUNT * chance)


def test_an_extreme_must_pass_its_strike():
    contract = umc.Lookback(umc.DigitalCall(1), "max", monitoring=1)
    ladder = umc.Lookback(umc.DigitalCall([1, 1]), "max", monitoring=1)
    for touch in (contract, ladder):
        assert_agrees(price(touch, atol=1e-3), DISCOUNT * stats.norm.cdf(0.15))


@pytest.mark.parametrize(("low", "high", "maturity"), [(-1, 1, 20), (-0.1, 0.2, 5)])
def test_the_mean_exit_time_of_brownian_motion(low, high, maturity):
    problem = umc.Expectation(BROWNIAN, umc.ExitTime(low, high), maturity=maturity)
    assert_agrees(umc.estimate(problem, rtol=2e-2, rng=0), -low * high)


@both_routes
def test_an_exit_time_stops_at_maturity(model):
    stays = integrate.quad(lambda t: 1 - laws.touches(0.03 * t, 0.04 * t, np.log(1.1)), 0, 1)[0]
    assert_agrees(price(umc.ExitTime(high=1.1), model, 1e-3), DISCOUNT * stays)


@pytest.mark.parametrize("scheme", ["exact", "milstein"])
def test_an_exit_time_under_mean_reversion(scheme):
    """From 0, for dX = -2 X dt + dW, by the scale and speed densities."""
    exact = (
        2 * integrate.dblquad(lambda z, y: np.exp(2 * (y * y - z * z)), 0, 0.5, 0, lambda y: y)[0]
    )
    model, contract = umc.Vasicek(0, 2, 0, 1), umc.ExitTime(-0.5, 0.5)
    problem = umc.Expectation(model, contract, maturity=6, scheme=scheme)
    assert_agrees(umc.estimate(problem, rtol=5e-3, rng=0), exact)


@pytest.mark.parametrize(
    ("contract", "exact"),
    [
        (umc.Barrier(umc.Call(1), 1, rebate=3, monitoring=4), 3),
        (umc.Barrier(umc.Call(1), 0, "down-in", rebate=3), 3 * DISCOUNT),
        (umc.Barrier(lambda x: 3, 0.5, "down-in", rebate=3, monitoring=4), 3 * DISCOUNT),
        (umc.DoubleBarrier(umc.Call(1), 1.1, 1.2, "in"), CALL_VALUE),
        (umc.DoubleBarrier(umc.Call(1), -1, 1.25), oracles.barrier("up-out", 1.25, 1, 1)),
        (umc.DoubleBarrier(umc.Call(1.3), 0.8, 1.25, monitoring=4), 0),
        (umc.ExitTime(1, 2), 0),
        (umc.ExitTime(0), DISCOUNT),
    ],
)
def test_contracts_that_are_decided_in_advance(contract, exact):
    result = price(contract)
    assert result.success
    assert result.estimate == pytest.approx(exact, abs=4 * result.standard_error + 1e-14)


@pytest.mark.parametrize("scheme", ["exact", "milstein"])
def test_on_makes_one_number_of_several_assets(scheme):
    """The ratio is the GBM of the other tests, and the third asset is independent of it."""
    correlation = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    model = umc.GBM([2, 2, 3], [0.03, 0, 0], 0.2, correlation)

    def ratio(x):
        return x[0] / x[1]

    alive = DISCOUNT * (1 - laws.touches(0.03, 0.04, np.log(0.9)))
    steps = np.full((3, 2), [0.01, 0.04 / 3])
    on_dates = laws.on_dates(np.ones_like, 0, steps, (math.log(0.9), math.inf), 3)[0]
    cases = [
        (umc.Barrier(umc.Call(1), 0.9, on=ratio), oracles.barrier("down-out", 0.9, 1, 1)),
        (
            umc.Barrier(umc.DigitalCall(1), 0.9, on=ratio),
            oracles.digital_barrier("down-out", 0.9, 1, 1),
        ),
        (umc.Barrier(lambda x: x[2], 0.9, on=ratio), 3 * alive),
        (umc.Barrier(lambda x: x[2], 0.9, monitoring=3, on=ratio), 3 * DISCOUNT * on_dates),
        (umc.Lookback(umc.Call(1), "max", on=ratio), oracles.fixed_lookback(1, 1)),
        (umc.Lookback(lambda x, m: x - m, on=ratio), 0.1721680223736088),
        (umc.Lookback(lambda x, m: x[0] / x[1] - m, on=ratio), 0.1721680223736088),
        (umc.Asian(umc.Call(1), on=ratio), 0.05763087902964674),
    ]
    for contract, exact in cases:
        problem = umc.Expectation(model, contract, maturity=1, discount_rate=0.05, scheme=scheme)
        assert_agrees(umc.estimate(problem, rtol=4e-3, rng=0), exact)
