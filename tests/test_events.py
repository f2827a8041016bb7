"""WithEvents, against closed forms, quadrature and QuantLib's finite differences."""

import numpy as np
import pytest
from scipy.special import ndtr

import unbiasedmc as umc
from checks import assert_agrees, assert_alike
from finite_differences import with_dividends
from pairings import MODELS, PAYOFFS, payoffs

STOCK = umc.GBM(100, 0.05, 0.25)
DIVIDENDS = {73 / 365: 2.0, 255 / 365: 3.0}


def paying(model, dividends=DIVIDENDS):
    times, amounts = zip(*dividends.items(), strict=True)
    amount = umc.Piecewise(times[1:], amounts) if len(times) > 1 else lambda t: amounts[0]
    return umc.WithEvents(model, times, lambda x, t: np.maximum(x - amount(t), 0))


def priced(model, contract, **options):
    problem = umc.Expectation(model, contract, maturity=1, discount_rate=0.05)
    return umc.estimate(problem, **{"rtol": 1e-3, "rng": 0} | options)


def black(spot, strike, sigma=0.25):
    d = (np.log(spot / strike) + 0.05) / sigma + sigma / 2
    return spot * ndtr(d) - strike * np.exp(-0.05) * ndtr(d - sigma), ndtr(d)


@pytest.mark.parametrize(
    "model",
    [
        STOCK,
        umc.SDE(100, lambda x, t: 0.05 * x, lambda x, t: 0.25 * x),
        umc.Heston(100, 0.05, 0.0625, 1, 0.0625, 0, 0),
    ],
)
@pytest.mark.parametrize("barrier", [None, (85, "down-out"), (85, "down-in"), (140, "up-out")])
def test_calls_and_barriers_with_cash_dividends(model, barrier):
    contract = umc.Call(100) if barrier is None else umc.Barrier(umc.Call(100), *barrier)
    result = priced(paying(model), contract, rtol=2e-3, allow_bias=True)
    assert_agrees(result, with_dividends(100, 0.05, 0.25, 100, DIVIDENDS, barrier))


@pytest.mark.parametrize("model", ["GBM", "Vasicek", "CIR", "Merton"])
def test_exact_steps_stay_exact(model):
    moved = umc.WithEvents(MODELS[model], [0.3, 0.5], lambda x, t: 0.9 * x + t)
    result = priced(moved, PAYOFFS["On dates, discontinuous"], rtol=1e-2)
    assert result.levels["level"].tolist() == [0]


def test_proportional_dividends_lower_the_spot():
    stock = umc.WithEvents(STOCK, 4, lambda x, t: 0.99 * x)
    assert_agrees(priced(stock, umc.Call(100), rtol=1e-4), black(100 * 0.99**4, 100)[0])


def test_a_date_sees_the_state_after_an_event_and_no_date_of_the_model():
    still = umc.WithEvents(umc.GBM(1, 0, 0), [0.1, 0.1 + 0.2, 0.7], lambda x, t: x + t)
    result = priced(still, umc.OnDates(lambda x: x, [0.2, 0.3, 0.9]))
    assert result.success
    assert np.allclose(result.estimate * np.exp(0.05), [1.1, 1.4, 2.1], rtol=1e-12)


def test_events_of_an_inner_model_come_first():
    inner = umc.WithEvents(umc.GBM(1, 0, 0), [0.2, 0.5], lambda x, t: x + 1)
    both = umc.WithEvents(inner, [0.5, 1], lambda x, t: 2 * x)
    assert priced(both, lambda x: x).estimate * np.exp(0.05) == pytest.approx(12, rel=1e-12)


@pytest.mark.parametrize("time", [0.5, 1])
def test_a_continuous_barrier_sees_a_drop(time):
    """A later event takes the path back inside, or none follows."""
    rising = umc.WithEvents(umc.Vasicek(0, 0, 0, 0), [time], lambda x, t: x - 2)
    back = umc.WithEvents(rising, [0.75], lambda x, t: x + 2 * (time < 1))
    assert priced(back, umc.Barrier(lambda x: 1, -1), atol=1e-9).estimate == 0
    lowest = priced(back, umc.Lookback(lambda x, m: m))
    assert lowest.estimate * np.exp(0.05) == pytest.approx(-2)


@pytest.mark.parametrize("scheme", ["exact", "milstein"])
@pytest.mark.parametrize("x0", [0, 0.5])
def test_doses_under_a_square_root(scheme, x0):
    """Exact steps keep the state in their noise. A start at rest must not pass for no noise."""
    doses = umc.WithEvents(umc.CIR(x0, 1, 0, 0.3), [0.25, 0.5], lambda x, t: x + 1)
    problem = umc.Expectation(doses, umc.OnDates(lambda x: x, [0.4, 1]), maturity=1, scheme=scheme)
    early = x0 * np.exp(-0.4) + np.exp(-0.15)
    result = umc.estimate(problem, rtol=2e-3, rng=0)
    assert_agrees(result, [early, early * np.exp(-0.6) + np.exp(-0.5)])
    assert np.all(result.standard_error > 0)


def test_a_portfolio_that_is_rebalanced():
    assets = umc.GBM([0.6, 0.4], [0.1, 0.02], [0.3, 0.1], [[1, 0.2], [0.2, 1]])
    fund = umc.WithEvents(assets, 12, lambda x, t: x.sum() * np.array([0.6, 0.4]))
    month = 0.6 * np.exp(0.1 / 12) + 0.4 * np.exp(0.02 / 12)
    assert_agrees(priced(fund, np.sum, rtol=1e-5), np.exp(-0.05) * month**12)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("payoff", PAYOFFS)
def test_events_that_change_nothing_leave_every_value_alone(model, payoff):
    """One of them shares a date with the contracts. A false alarm once in 16,000."""
    own = MODELS[model]
    contract = payoffs(vector=np.ndim(own.x0) > 0)[payoff]
    a, b = (
        priced(x, contract, rtol=2e-2, allow_bias=True, rng=i)
        for i, x in enumerate((own, umc.WithEvents(own, [0.2, 1 / 3], lambda x, t: 1.0 * x)))
    )
    assert_alike(a, b)


@pytest.mark.parametrize("model", ["GBM", "scalar SDE", "CIR", "Heston", "Merton"])
@pytest.mark.parametrize("change", [lambda x, t: x - 5 * (t > 0.3), lambda x, t: np.sqrt(0.3 - t)])
def test_leaving_the_domain_names_the_event(model, change):
    with pytest.raises(umc.NonFiniteError, match=r"event at t = 0\.5 took a path outside"):
        priced(umc.WithEvents(MODELS[model], [0.25, 0.5, 0.75], change), umc.Put(1))


def test_a_price_may_drop_to_zero():
    ruined = umc.WithEvents(MODELS["Heston"], [0.5], lambda x, t: np.maximum(x - 1, 0))
    call = umc.estimate(
        umc.Expectation(MODELS["Heston"], umc.Call(1), maturity=0.5), rtol=1e-4, rng=1
    )
    assert_agrees(priced(ruined, lambda x: x, rtol=3e-3), np.exp(-0.05) * call.estimate)


def test_derivatives_in_the_spot_the_dividend_and_its_time():
    def call(spot, share, time):
        stock = umc.WithEvents(umc.GBM(spot, 0.05, 0.25), [time], lambda x, t: x * (1 - share * t))
        return umc.Expectation(stock, umc.Call(100), maturity=1, discount_rate=0.05)

    greeks = umc.Sensitivities(call, {"spot": 100, "share": 0.1, "time": 0.5})
    value, delta = black(95, 100)
    expected = [value, 0.95 * delta, -50 * delta, -10 * delta]
    assert_agrees(umc.estimate(greeks, rtol=1e-3, rng=0), expected)


def test_a_drop_at_maturity_past_a_barrier_has_its_share_of_delta():
    """Half of the stock is paid out, so a path survives if it ends above twice the barrier."""

    def no_touch(spot):
        stock = umc.WithEvents(umc.GBM(spot, 0.05, 0.1), [1], lambda x, t: x / 2)
        return umc.Expectation(stock, umc.Barrier(lambda x: 1, 50), maturity=1)

    result = umc.estimate(
        umc.Sensitivities(no_touch, {"spot": 100}), rtol=1e-2, allow_bias=True, rng=0
    )
    assert_agrees(result, [ndtr(0.45), np.exp(-(0.45**2) / 2) / np.sqrt(2 * np.pi) / 10])


@pytest.mark.parametrize(
    ("times", "change", "error", "message"),
    [
        ([0, 0.5], lambda x, t: x, ValueError, "times must be after time 0"),
        ([0.5, 2], lambda x, t: x, ValueError, "times must not be past the maturity"),
        ([0.5, 0.5 + 1e-12], lambda x, t: x, ValueError, "times has two events"),
        ([0.5], lambda x, t: [x, x], ValueError, "change must return the shape of x"),
        ([0.5], lambda x: x, TypeError, "change"),
        ([0.5], 2.0, TypeError, "change must be a function"),
    ],
)
def test_bad_arguments(times, change, error, message):
    with pytest.raises(error, match=message):
        priced(umc.WithEvents(STOCK, times, change), umc.Call(100))


def test_an_event_or_a_jump_that_starts_an_explosion_is_found():
    coefficients = 0, lambda x, t: x * x, lambda x, t: 0.01
    dosed = umc.WithEvents(umc.SDE(*coefficients), [0.2], lambda x, t: x + 5)
    with pytest.warns(umc.UnreliableWarning, match="can explode"):
        priced(dosed, np.tanh)
    jumping = umc.SDE(*coefficients, intensity=1, jump=lambda x, t, u: 5)
    assert "can explode" in umc.Expectation(jumping, np.tanh, maturity=1)._hierarchy.defect()
    calmed = umc.WithEvents(
        umc.SDE(0, lambda x, t: -(x**3), lambda x, t: 0), [0.5], lambda x, t: 50
    )
    assert_agrees(priced(calmed, lambda x: x), np.exp(-0.05) / np.sqrt(1 + 1 / 2500))


def test_a_discontinuous_change_needs_exact_steps_or_a_bias():
    def bonus(model):
        return umc.WithEvents(model, [0.5], lambda x, t: x + (x > 0))

    own, value = umc.SDE(0, lambda x, t: 0, lambda x, t: 1), 0.5 * np.exp(-0.05)
    assert_agrees(priced(bonus(umc.Vasicek(0, 0, 0, 1)), lambda x: x), value)
    with pytest.warns(umc.UnreliableWarning, match="an event or the hazard is discontinuous"):
        priced(bonus(own), lambda x: x)
