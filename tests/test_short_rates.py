"""A discount rate that depends on the state, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import unbiasedmc as umc
from bonds import bond, bond_call
from checks import assert_agrees, assert_alike
from pairings import MODELS, PAYOFFS, payoffs

VASICEK, CIR = umc.Vasicek(0.03, 0.4, 0.05, 0.04), umc.CIR(0.03, 0.4, 0.05, 0.15)


def short(x, t):
    return x


def priced(model, contract, rate=short, maturity=2, **options):
    problem = umc.Expectation(model, contract, maturity=maturity, discount_rate=rate)
    return umc.estimate(problem, **{"rtol": 1e-3, "rng": 0} | options)


@pytest.mark.parametrize("model", [VASICEK, CIR, umc.CIR(0.03, 0.2, 0.05, 0.4)])
def test_bonds_and_their_options(model):
    def paid(r):
        return [1, np.maximum(bond(model, r, 3) - 0.87, 0)]

    result = priced(model, paid, rtol=[1e-5, 2e-4])
    assert_agrees(result, [bond(model, model.x0, 2), bond_call(model, 2, 5, 0.87)])
    assert (result.levels["level"].tolist() == [0]) == (model is VASICEK)


def test_a_digital_keeps_no_bias_where_the_rate_itself_is_exact():
    """Cash if the bond is above a strike is minus the slope of its call."""
    slope = (bond_call(CIR, 2, 5, 0.87 - 1e-6) - bond_call(CIR, 2, 5, 0.87 + 1e-6)) / 2e-6
    assert_agrees(priced(CIR, lambda r: bond(CIR, r, 3) > 0.87), slope)


@pytest.mark.parametrize(
    ("shift", "integral"),
    [
        (umc.Piecewise([0.3], [0.02, -0.01]), 0.006 - 0.017),
        (lambda t: 0.01 * t * t, 0.08 / 3),
        (lambda t: 50 * np.exp(-(((t - 0.7) / 1e-3) ** 2)), 0.05 * np.sqrt(np.pi)),
    ],
)
def test_a_shift_in_time_as_in_hull_and_white(shift, integral):
    result = priced(VASICEK, lambda x: 1, lambda x, t: x + shift(t), rtol=1e-5)
    assert_agrees(result, bond(VASICEK, 0.03, 2) * np.exp(-integral))


def test_an_amount_on_an_early_date_is_discounted_from_maturity():
    assert_agrees(
        priced(VASICEK, umc.OnDates(lambda x: 1 + 0 * x[0], [0.5])), bond(VASICEK, 0.03, 2)
    )


def test_a_stock_that_grows_at_a_random_rate_is_a_martingale():
    hybrid = umc.SDE(
        [100, 0.03],
        lambda x, t: [x[1] * x[0], 0.4 * (0.05 - x[1])],
        lambda x, t: [0.2 * x[0], 0.04],
        [[1, 0.5], [0.5, 1]],
    )
    result = priced(hybrid, lambda x: [x[0], 1], lambda x, t: x[1], rtol=1e-4)
    assert_agrees(result, [100, bond(VASICEK, 0.03, 2)])


def test_killing_on_one_side_has_the_arcsine_law():
    brownian = umc.Vasicek(0, 0, 0, 1)
    expected = quad(lambda a: np.exp(-2 * np.sin(a) ** 2), 0, np.pi / 2)[0] * 2 / np.pi
    assert_agrees(priced(brownian, lambda x: 1, lambda x, t: 1.0 * (x > 0), rtol=2e-3), expected)


@pytest.mark.parametrize(
    "model", [umc.Vasicek(0, 0, 0, 1), umc.SDE(0, lambda x, t: 0, lambda x, t: 1)]
)
def test_a_rebate_is_discounted_along_the_path_to_its_hit(model):
    """With the rate f'' / 2f, the discounted f is a martingale."""

    def f(x):
        return 2 + np.cos(2 * x)

    touch = umc.Barrier(f, 1, "up-out", rebate=f(1))
    assert_agrees(priced(model, touch, lambda x, t: 4 / f(x) - 2), f(0))


def test_barriers_that_are_decided_at_the_start():
    out, never = (
        umc.Barrier(umc.Call(0), 0.04, rebate=3),
        umc.Barrier(umc.Call(0), -1, "down-in", rebate=3),
    )
    assert priced(VASICEK, out).estimate == 3
    assert_agrees(priced(CIR, never), 3 * bond(CIR, 0.03, 2))


def test_a_rate_with_an_event():
    """A rise of 1% at t = 1 decays as the rate's own moves do."""
    shocked = umc.WithEvents(VASICEK, [1], lambda x, t: x + 0.01)
    expected = bond(VASICEK, 0.03, 2) * np.exp(-0.01 * (1 - np.exp(-0.4)) / 0.4)
    assert_agrees(priced(shocked, lambda x: 1, rtol=1e-5), expected)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("payoff", PAYOFFS)
def test_a_function_that_is_nearly_constant_agrees_with_the_number(model, payoff):
    """A false alarm once in 16,000."""
    own = MODELS[model]
    contract = payoffs(vector=np.ndim(own.x0) > 0)[payoff]
    a, b = (
        priced(own, contract, rate, 1, rtol=2e-2, allow_bias=True, rng=i)
        for i, rate in enumerate((0.8, lambda x, t: 0.8 + 1e-9 * np.sum(x)))
    )
    assert_alike(a, b)


@pytest.mark.parametrize("kind", [umc.Vasicek, umc.CIR])
def test_derivatives_of_a_bond(kind):
    def value(x0, sigma, maturity):
        return bond(kind(x0, 0.4, 0.05, sigma), x0, maturity)

    def build(x0, sigma, maturity):
        model = kind(x0, 0.4, 0.05, sigma)
        return umc.Expectation(model, lambda x: 1, maturity=maturity, discount_rate=short)

    at = np.array([0.03, 0.1, 2])
    slopes = [(value(*at + step) - value(*at - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    greeks = umc.Sensitivities(build, dict(zip(("x0", "sigma", "maturity"), at, strict=True)))
    assert_agrees(umc.estimate(greeks, atol=1e-4, rng=0), [value(*at), *slopes])


def test_the_rate_can_be_given_to_another_problem_and_sent_to_a_worker():
    first = umc.Expectation(VASICEK, umc.Call(0.03), maturity=1, discount_rate=lambda x, t: x)
    again = umc.Expectation(VASICEK, umc.Call(0.03), maturity=1, discount_rate=first.discount_rate)
    results = [
        umc.estimate(x, n=100, rng=0) for x in (first, again, pickle.loads(pickle.dumps(first)))
    ]
    assert len({x.estimate for x in results}) == 1


@pytest.mark.parametrize(
    ("rate", "error", "message"),
    [
        (lambda x, t: [x, x], ValueError, "discount_rate must return one number"),
        (lambda t: t, TypeError, "discount_rate"),
        (lambda x, t: np.sqrt(x), umc.NonFiniteError, "NaN"),
    ],
)
def test_bad_rates(rate, error, message):
    with pytest.raises(error, match=message):
        priced(VASICEK, lambda x: 1, rate)
