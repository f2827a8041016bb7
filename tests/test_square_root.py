"""CIR and Heston, with Feller's condition and without."""

import math

import numpy as np
import pytest
from scipy import stats

import oracles
import unbiasedmc as umc
from checks import assert_agrees

HESTON = {"x0": 100, "mu": 0.03, "v0": 0.04, "kappa": 1.5, "theta": 0.06, "xi": 0.7, "rho": -0.6}


def price(model, payoff, maturity=1, rtol=2e-3):
    return umc.estimate(umc.Expectation(model, payoff, maturity=maturity), rtol=rtol, rng=0)


@pytest.mark.parametrize("degrees", [0.1, 0.9, 1, 1.5, 3, 12, 1e4])
def test_cir_steps_are_noncentral_chi_square(degrees):
    parameters = 0.05, 1, 0.1, math.sqrt(0.4 / degrees)
    problem = umc.Expectation(umc.CIR(*parameters), umc.Asian(lambda x: x, fixings=1), maturity=0.3)
    x = umc.sample(
        problem, 50_000, estimator="coupled", distribution=umc.LevelDistribution([1]), rng=0
    )
    assert stats.kstest(x, oracles.cir_law(*parameters, 0.3).cdf).pvalue > 1e-4


def test_an_exact_level_is_the_only_one():
    parameters = 0.05, 0.1, 0.1, 0.5
    result = price(umc.CIR(*parameters), umc.DigitalCall([0.01, 0.1]))
    assert_agrees(result, oracles.cir_law(*parameters, 1).sf([0.01, 0.1]))
    assert (result.levels["level"].tolist(), result.work) == ([0], result.n)


@pytest.mark.parametrize(
    "parameters",
    [(0.05, 0.1, 0.1, 0.5), (0, 1, 0.05, 0.1), (0.05, 0, 0.1, 0.2), (0.05, 0.5, 0.1, 1e-9)],
)
def test_cir_bonds(parameters):
    result = price(umc.CIR(*parameters), umc.Asian(lambda a: np.exp(-10 * a)), 10, 5e-4)
    if parameters[3] < 1e-6:
        assert result.estimate == pytest.approx(math.exp(-1 + 0.1 * -math.expm1(-5)), rel=1e-9)
    else:
        assert_agrees(result, oracles.cir_bond(*parameters, 10))


def test_the_oracles_give_the_published_values():
    assert oracles.cir_bond(0.05, 0.1, 0.1, 0.5, 10) == pytest.approx(0.72368763, rel=1e-8)
    assert oracles.heston_call(100, 0, 0.04, 0.5, 0.04, 1.1, 0.1, 100) == pytest.approx(
        5.3159613, rel=1e-7
    )


def test_cir_barriers_add_up_to_the_exact_law():
    parameters = 0.04, 2, 0.04, 0.1
    parts = [
        price(umc.CIR(*parameters), umc.Barrier(lambda x: x, 0.05, kind))
        for kind in ("up-in", "up-out")
    ]
    assert all(part.success for part in parts)
    assert abs(sum(p.estimate for p in parts) - 0.04) < 4 * sum(p.standard_error for p in parts)


@pytest.mark.parametrize(
    "payoff", [umc.Call(100), lambda x: np.maximum(x - 100, 0)], ids=["Call", "function"]
)
@pytest.mark.parametrize(
    "changes",
    [
        {"mu": 0, "kappa": 0.5, "theta": 0.04, "xi": 1.1, "rho": 0.1},
        {},
        {"rho": -1},
        {"rho": 1, "xi": 0.3},
        {"v0": 0},
        {"kappa": 0},
        {"theta": 0},
        {"kappa": 30},
        {"xi": 1e-3},
    ],
    ids=str,
)
def test_heston_calls(changes, payoff):
    parameters = HESTON | changes
    result = price(umc.Heston(**parameters), payoff, rtol=3e-3 if callable(payoff) else 1e-3)
    assert_agrees(result, oracles.heston_call(**parameters, strike=100))


@pytest.mark.parametrize("xi", [0, 1e-200, 1e-30, 1e-9])
def test_heston_near_xi_0_is_black_scholes(xi):
    variance = 0.06 - 0.02 * -math.expm1(-1.5) / 1.5
    model = umc.Heston(**HESTON | {"xi": xi})
    assert_agrees(price(model, umc.Call(100)), oracles.black(100 * math.exp(0.03), 100, variance))
    digital = price(model, umc.DigitalCall(100))
    assert digital.success
    exact = stats.norm.cdf((0.03 - variance / 2) / math.sqrt(variance))
    assert digital.estimate == pytest.approx(exact, abs=4 * digital.standard_error + 1e-15)


@pytest.mark.parametrize("rho", [0, -0.6])
def test_a_heston_call_with_no_strike_is_the_forward(rho):
    result = price(umc.Heston(**HESTON | {"rho": rho}), umc.Call(0))
    assert result.success
    assert result.estimate == pytest.approx(
        100 * math.exp(0.03), abs=4 * result.standard_error + 1e-12
    )


@pytest.mark.parametrize("strike", [0.7, 0.9, [0.8, 1]])
@pytest.mark.parametrize("payoff", [umc.DigitalCall, umc.DigitalPut])
def test_heston_digitals_struck_among_their_own_prices(payoff, strike):
    parameters = HESTON | {"x0": 1}
    above = oracles.slope(lambda k: oracles.heston_call(**parameters, strike=k), strike)
    exact = above if payoff is umc.DigitalCall else 1 - above
    assert_agrees(price(umc.Heston(**parameters), payoff(strike), rtol=5e-3), exact)


def test_heston_puts_and_digitals():
    def call(strike):
        return np.array([oracles.heston_call(**HESTON, strike=k) for k in strike])

    model, strikes = umc.Heston(**HESTON), np.array([80, 100, 130])
    assert_agrees(price(model, umc.Put(strikes)), call(strikes) + strikes - 100 * math.exp(0.03))
    above = oracles.slope(lambda k: oracles.heston_call(**HESTON, strike=k), strikes)
    assert_agrees(price(model, umc.DigitalCall(strikes)), above)
    assert_agrees(price(model, umc.DigitalPut(strikes, cash=2)), 2 - 2 * above)


@pytest.mark.parametrize("fixings", [None, 5])
def test_heston_asians(fixings):
    model = umc.Heston(**HESTON)
    exact = math.exp(0.03) * oracles.heston_geometric_asian(**HESTON, strike=100, fixings=fixings)
    assert_agrees(price(model, umc.Asian(umc.Call(100), "geometric", fixings)), exact)
    mean = np.exp(0.03 * np.arange(1, 6) / 5).mean() if fixings else math.expm1(0.03) / 0.03
    assert_agrees(price(model, umc.Asian(lambda a: a, fixings=fixings), rtol=2e-4), 100 * mean)


@pytest.mark.parametrize("fixings", [1, 5])
def test_heston_asians_of_digitals(fixings):
    model, strikes = umc.Heston(**HESTON), [90, 110]
    above = math.exp(0.03) * oracles.slope(
        lambda k: oracles.heston_geometric_asian(**HESTON, strike=k, fixings=fixings), strikes
    )
    for payoff, exact in [(umc.DigitalCall, [1, *above]), (umc.DigitalPut, [0, *(1 - above)])]:
        assert_agrees(price(model, umc.Asian(payoff([0, *strikes]), "geometric", fixings)), exact)


def test_a_heston_digital_on_two_fixings_at_xi_0():
    """The average is X(1/2) times a factor that is independent of it."""
    model = umc.Heston(1, 0.02, 0.04, 1, 0.04, 0, 0)
    half = stats.norm(scale=math.sqrt(0.02))
    exact = half.expect(lambda y: half.sf(math.log(2.2) - np.logaddexp(0, y)))
    assert_agrees(price(model, umc.Asian(umc.DigitalCall(1.1), fixings=2)), exact)
