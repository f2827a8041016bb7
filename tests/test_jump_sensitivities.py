"""Derivatives of models with jumps, against differences of known values."""

import math

import numpy as np
import pytest

import unbiasedmc as umc
from checks import assert_agrees
from greeks.jumping import JUMPING
from greeks.known import Known
from survey import jump_laws
from survey.jumping import insurer, spiky


def pure(jump, intensity=1, x0=0, payoff=lambda x: x, maturity=1):
    model = umc.SDE(x0, lambda x, t: 0, lambda x, t: 0, intensity=intensity, jump=jump)
    return umc.Expectation(model, payoff, maturity=maturity)


def survival(scale, switch, time):
    return pure(
        lambda x, t, u: -x,
        lambda t: scale * t**1.5 + np.where(t < switch, 0.2, 0.6),
        1,
        maturity=time,
    )


def ruin(reserve=2, intensity=1, claim=1):
    contract = umc.Barrier(lambda x: 1, 0, "down-in")
    return umc.Expectation(insurer(reserve, 1.3, intensity, claim), contract, maturity=5)


def kou(p_up, eta_up=10):
    return umc.Expectation(umc.Kou(1, 0, 0.2, 2, p_up, eta_up, 5), umc.Call(1), maturity=1)


def kou_value(p_up, eta_up):
    return jump_laws.call(jump_laws.exponent(jump_laws.Kou(0, 0.2, 2, p_up, eta_up, 5), 1), 1)


KNOWN = {name: make() for name, make in JUMPING.items()} | {
    "Kou call": Known(kou, kou_value, {"p_up": 0.4, "eta_up": 10}, [("p_up", "eta_up")]),
    "a hazard that moves": Known(
        survival,
        lambda scale, switch, time: math.exp(-scale * time**2.5 / 2.5 + 0.4 * switch - 0.6 * time),
        {"scale": 0.3, "switch": 0.5, "time": 2},
    ),
    "a size that switches in time": Known(
        lambda switch: pure(lambda x, t, u: np.where(t < switch, 1, -1)),
        lambda switch: 2 * switch - 1,
        {"switch": 0.3},
    ),
    "ruin": Known(
        ruin, lambda intensity: jump_laws.ruin(2, 1.3, intensity, 1, 5), {"intensity": 1}
    ),
    "spikes": Known(
        lambda time, **terms: umc.Expectation(spiky(*terms.values()), np.square, maturity=time),
        lambda **terms: jump_laws.spike_moments(*terms.values())[1],
        {"x0": 30, "kappa": 5, "theta": 25, "sigma": 8, "intensity": 3, "spike": 10, "time": 1},
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_derivatives(name):
    assert_agrees(umc.estimate(KNOWN[name].problem(), n=2e5, rng=0), KNOWN[name].exact())


def test_one_date_against_another_has_no_outliers():
    """After a crash, a drift can move the two prices alike."""

    def build(spot, sigma):
        paid = umc.OnDates(lambda x: x[0] > x[2], 3)
        return umc.Expectation(umc.Merton(spot, 0.05, sigma, 1.5, -0.1, 0.3), paid, maturity=1)

    def value(spot, sigma):
        return jump_laws.Merton(0.05, sigma, 1.5, -0.1, 0.3).mean_of(lambda y: y < 0, 0, 2 / 3)

    known = Known(build, value, {"spot": 1, "sigma": 0.2}, [("sigma", "sigma")])
    result = umc.estimate(known.problem(), n=1e5, sampling="iid", rng=0)
    assert_agrees(result, known.exact())
    assert np.all(result.standard_error[2:] < 0.1 * np.abs(known.exact()[2:]))


@pytest.mark.parametrize(
    ("build", "at", "second"),
    [
        (lambda p: pure(lambda x, t, u: np.where(u < p, 1, -1)), {"p": 0.3}, ()),
        (kou, {"p_up": 0.4}, [("p_up", "p_up")]),
        (ruin, {"reserve": 2}, ()),
        (ruin, {"claim": 1}, ()),
        (lambda x0: pure(lambda x, t, u: np.where(x > u, -1, 1), x0=x0), {"x0": 0.5}, ()),
        (lambda rate: pure(lambda x, t, u: 1, rate), {"rate": 0}, ()),
        (KNOWN["Kou barrier"].build, KNOWN["Kou barrier"].at, [("spot", "spot")]),
    ],
)
def test_what_the_unbiased_methods_would_get_wrong_needs_a_bias(build, at, second):
    assert "allow_bias" in umc.Sensitivities(build, at, second)._hierarchy.examine().slowness


def test_a_strike_on_an_atom_has_no_derivative():
    with pytest.raises(ValueError, match="kink there"):
        umc.Sensitivities(lambda k: pure(lambda x, t, u: 1, payoff=umc.Call(k)), {"k": 2})
