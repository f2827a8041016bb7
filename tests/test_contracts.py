"""Path contracts against closed forms and QuantLib."""

import math

import numpy as np
import pytest
from scipy import stats

import oracles
import unbiasedmc as umc
from checks import CALL_VALUE, ESTIMATORS, assert_agrees
from problems import GBM, OWN, discounted

both_routes = pytest.mark.parametrize("model", [GBM, OWN], ids=["GBM", "SDE"])
KINDS = [("down-out", 0.9), ("down-in", 0.9), ("up-out", 1.25), ("up-in", 1.25)]
STRIKES = [0.85, 1, 1.3]


def price(payoff, model=GBM, atol=5e-5, **options):
    return umc.estimate(discounted(payoff, model), atol=atol, rng=0, **options)


@both_routes
@pytest.mark.parametrize(("kind", "level"), KINDS)
@pytest.mark.parametrize(("payoff", "side"), [(umc.Call, 1), (umc.Put, -1)])
def test_barriers(model, kind, level, payoff, side):
    exact = [oracles.barrier(kind, level, strike, side) for strike in (0.95, 1.1)]
    assert_agrees(price(umc.Barrier(payoff([0.95, 1.1]), level, kind), model, 1e-4), exact)


@pytest.mark.parametrize(("kind", "level"), KINDS)
@pytest.mark.parametrize(("payoff", "side"), [(umc.DigitalCall, 1), (umc.DigitalPut, -1)])
def test_digital_barriers(kind, level, payoff, side):
    exact = [oracles.digital_barrier(kind, level, strike, side) for strike in (0.95, 1.1)]
    assert_agrees(price(umc.Barrier(payoff([0.95, 1.1]), level, kind), atol=3e-4), exact)


@pytest.mark.parametrize(("kind", "level"), KINDS[::2])
@pytest.mark.parametrize(("payoff", "side"), [(umc.DigitalCall, 1), (umc.DigitalPut, -1)])
@pytest.mark.parametrize(
    "model", [GBM, OWN, umc.Merton(1, 0.05, 0.2, 1, 0, 0)], ids=["GBM", "SDE", "empty jumps"]
)
def test_digital_barriers_with_a_rebate(model, kind, level, payoff, side):
    rebate = oracles.barrier(kind, level, 1, side, 0.3) - oracles.barrier(kind, level, 1, side)
    exact = oracles.digital_barrier(kind, level, 1.05, side) + rebate
    assert_agrees(price(umc.Barrier(payoff(1.05), level, kind, rebate=0.3), model, 1e-3), exact)


def test_an_up_and_out_call_that_time_stepping_misses():
    contract = umc.Barrier(umc.Call(50), 65, "up-out")
    problem = umc.Expectation(umc.GBM(50, 0.01, 0.3), contract, maturity=1, discount_rate=0.01)
    assert_agrees(umc.estimate(problem, atol=1e-3, rng=0), 0.73152945)


@pytest.mark.parametrize(("side", "level"), [("down", 1.1), ("down", 1), ("up", 0.9)])
def test_a_barrier_that_is_already_crossed(side, level):
    out = price(umc.Barrier(umc.Call(1), level, f"{side}-out"))
    assert (out.estimate, out.standard_error, out.success) == (0, 0, True)
    assert_agrees(price(umc.Barrier(umc.Call(1), level, f"{side}-in")), CALL_VALUE)


@pytest.mark.parametrize(
    ("first", "second", "sign", "exact"),
    [
        (umc.Barrier(umc.Call(1), 0.9, "down-in"), umc.Barrier(umc.Call(1), 0.9), 1, CALL_VALUE),
        (umc.Call(1), umc.Put(1), -1, 1 - math.exp(-0.05)),
        (umc.Asian(umc.Call(1)), umc.Asian(umc.Put(1)), -1, 20 - 21 * math.exp(-0.05)),
    ],
)
def test_parities(first, second, sign, exact):
    a, b = (umc.estimate(discounted(p), atol=5e-5, rng=i) for i, p in enumerate((first, second)))
    assert abs(a.estimate + sign * b.estimate - exact) < 4 * math.hypot(
        a.standard_error, b.standard_error
    )


@pytest.mark.parametrize("kind", ["down-out", "down-in"])
def test_a_strike_that_cannot_pay_does_not_spoil_the_others(kind):
    """A down-and-out put struck below its barrier is worth exactly nothing."""
    exact = [oracles.barrier(kind, 0.9, strike, -1) for strike in STRIKES]
    assert_agrees(price(umc.Barrier(umc.Put(STRIKES), 0.9, kind), atol=1e-4), np.round(exact, 14))


@both_routes
@pytest.mark.parametrize(
    ("payoff", "side", "extreme"), [(umc.Call, 1, "max"), (umc.Put, -1, "min")]
)
def test_fixed_strike_lookbacks(model, payoff, side, extreme):
    exact = [oracles.fixed_lookback(strike, side) for strike in STRIKES]
    assert_agrees(price(umc.Lookback(payoff(STRIKES), extreme), model), exact)


@both_routes
@pytest.mark.parametrize("fixings", [None, 1, 3, 12])
def test_geometric_asians(model, fixings):
    exact = math.exp(-0.05) * oracles.geometric_asian(1, 0.05, 0.2, np.array(STRIKES), fixings)
    assert_agrees(price(umc.Asian(umc.Call(STRIKES), "geometric", fixings), model), exact)


@both_routes
@pytest.mark.parametrize("fixings", [None, 1, 12])
@pytest.mark.parametrize("payoff", [umc.DigitalCall, umc.DigitalPut])
def test_geometric_asians_of_digitals(model, fixings, payoff):
    above = oracles.slope(lambda k: oracles.geometric_asian(1, 0.05, 0.2, k, fixings), STRIKES)
    exact = 2 * math.exp(-0.05) * (above if payoff is umc.DigitalCall else 1 - above)
    result = price(umc.Asian(payoff(STRIKES, cash=2), "geometric", fixings), model, 6e-4)
    assert_agrees(result, exact)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("fixings", [None, 3])
def test_an_arithmetic_asian_of_a_digital(fixings, estimator):
    """The average of an Ornstein-Uhlenbeck process is normal. Its diffusion may be negative."""
    dates = (np.arange(1000) + 0.5) / 1000 if fixings is None else np.arange(1, 4) / 3
    gaps, sums = np.abs(np.subtract.outer(dates, dates)), np.add.outer(dates, dates)
    law = stats.norm(np.exp(-dates).mean(), np.sqrt(np.mean(np.exp(-gaps) - np.exp(-sums)) / 2))
    model = umc.SDE(1, lambda x, t: -x, lambda x, t: -1)
    problem = umc.Expectation(model, umc.Asian(umc.DigitalCall(0.8), fixings=fixings), maturity=1)
    assert_agrees(umc.estimate(problem, atol=5e-4, estimator=estimator, rng=0), law.sf(0.8))


def test_an_asian_of_a_digital_needs_noise_in_its_first_step_or_none_at_all():
    contract = umc.Asian(umc.DigitalCall([1.02, 1.03]))
    with pytest.warns(umc.UnreliableWarning, match="payoff is discontinuous"):
        price(contract, umc.SDE(1, lambda x, t: 0, lambda x, t: t))
    for still in (umc.GBM(1, 0.05, 0), umc.CIR(1, 1, 1.07, 0)):
        assert_agrees(price(contract, still), [math.exp(-0.05), 0])


def test_arithmetic_fixings_end_at_maturity():
    dates = np.arange(1, 6) / 5
    square = np.exp(
        0.05 * np.add.outer(dates, dates) + 0.04 * np.minimum.outer(dates, dates)
    ).mean()
    exact = math.exp(-0.05) * np.array([np.exp(0.05 * dates).mean(), square])
    assert_agrees(price(umc.Asian(lambda a: [a, a * a], fixings=5)), exact)


@both_routes
@pytest.mark.parametrize(("payoff", "side"), [(umc.DigitalCall, 1), (umc.DigitalPut, -1)])
def test_digitals(model, payoff, side):
    exact = 3 * math.exp(-0.05) * stats.norm.cdf(side * (0.03 - np.log(STRIKES)) / 0.2)
    assert_agrees(price(payoff(STRIKES, cash=3), model, 3e-4), exact)


def test_a_rare_digital_keeps_its_coarse_levels():
    """A pilot's few draws on a fine level miss the event, and make that level look cheap."""
    result = price(umc.DigitalCall(2), atol=5e-6, sampling="stratified")
    assert_agrees(result, math.exp(-0.05) * stats.norm.cdf((0.03 - math.log(2)) / 0.2))
    assert result.base_level <= 2


def test_an_exact_scheme_has_an_error_bar_no_smaller_than_rounding():
    result = price(umc.DigitalCall(0.5), umc.SDE(0, lambda x, t: 0, lambda x, t: 1))
    assert_agrees(result, math.exp(-0.05) * stats.norm.sf(0.5))


def test_a_barrier_that_cannot_be_reached():
    assert_agrees(price(umc.Barrier(umc.Call(1), 0, "down-in")), 0)


def test_a_digital_under_cev_is_the_slope_of_the_call():
    exact = oracles.slope(lambda k: oracles.cev(1, 0.3, 0.5, k), 1)
    assert_agrees(price(umc.DigitalCall(1), umc.CEV(1, 0, 0.3, 0.5), 1e-4), math.exp(-0.05) * exact)


def test_contracts_on_a_process_that_changes_sign():
    brownian, discount = umc.SDE(0, lambda x, t: 0, lambda x, t: 1), math.exp(-0.05)
    cases = [
        (umc.Lookback(lambda x, m: m, "max"), math.sqrt(2 / math.pi)),
        (umc.Barrier(lambda x: 1.0, -0.5, "down-in"), 2 * stats.norm.cdf(-0.5)),
        (umc.Asian(lambda a: a * a), 1 / 3),
    ]
    for payoff, exact in cases:
        assert_agrees(price(payoff, brownian, 3e-4), discount * exact)


def test_a_subclass_of_a_contract_is_priced_by_its_own_payoff():
    class Capped(umc.Call):
        def __call__(self, x):
            return np.minimum(super().__call__(x), 0.1)

    model = umc.GBM(1, 0.05, 0.2)
    capped, spread = (
        umc.estimate(umc.Expectation(model, payoff, maturity=1), n=1e4, rng=0).estimate
        for payoff in (Capped(1), lambda x: np.minimum(np.maximum(x - 1, 0), 0.1))
    )
    assert capped == pytest.approx(spread)
