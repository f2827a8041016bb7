"""Derivatives do not depend on how a payoff is spelt, or on how its parameters are grouped."""

import math
from functools import partial

import numpy as np
import pytest

import unbiasedmc as umc
from checks import assert_agrees
from greeks.known import Known
from oracles import black
from survey.edges import Law


def law(spot):
    return Law(1.0, math.log(spot) - 0.02, 0.04)


def call(x):
    return np.maximum(x - 1, 0)


def _call(spot):
    return law(spot).call(1)


def _digital(spot):
    return law(spot).above(1)


SPELLINGS = {
    "a floor twice": (lambda x: np.maximum(call(x), 0), _call),
    "a call where it pays": (lambda x: (x > 1) * call(x), _call),
    "a call in its own branch": (lambda x: np.where(x > 1, call(x), 0), _call),
    "a test for NaN": (lambda x: np.where(np.isnan(x), 0, call(x)), _call),
    "a comparison twice": (lambda x: (x > 1) * (x - 1 > 0), _digital),
    "a call that pays": (lambda x: call(x) > 0, _digital),
    "a call as a condition": (lambda x: np.where(call(x), 1, 0), _digital),
    "both sides": (lambda x: np.select([x < 1, x >= 1], [0, 1], 7), _digital),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_gamma_under_an_own_sde(name):
    payoff, value = SPELLINGS[name]

    def build(spot):
        model = umc.SDE(spot, lambda x, t: 0, lambda x, t: 0.2 * x)
        return umc.Expectation(model, payoff, maturity=1)

    known = Known(build, value, {"spot": 1.05}, [("spot", "spot")])
    assert_agrees(umc.estimate(known.problem(), n=2e5, rng=0), known.exact())


@pytest.mark.parametrize(
    "diffusion",
    [
        lambda x, t, s: np.where(t > 0.5, x * s * np.sqrt(t - 0.5), 0),
        lambda x, t, s: np.where(t > 0.5, x * s * np.where(t > 0.5, np.sqrt(t - 0.5), 0), 0),
    ],
    ids=["once", "twice"],
)
def test_a_branch_that_is_nan_at_other_times_stays_hidden(diffusion):
    def build(spot, s):
        model = umc.SDE(spot, lambda x, t: 0, lambda x, t: diffusion(x, t, s))
        return umc.Expectation(model, np.square, maturity=1)

    known = Known(build, lambda spot, s: spot**2 * np.exp(s * s / 8), {"spot": 1.0, "s": 0.5})
    assert_agrees(umc.estimate(known.problem(), n=1e5, rng=0), known.exact())


def test_a_break_between_equal_values_is_kept_for_their_derivatives():
    def build(early, late):
        model = umc.SDE(1, lambda x, t: 0, lambda x, t: np.where(t < 0.3, early, late) * x)
        return umc.Expectation(model, umc.Call(1), maturity=1)

    def value(early, late):
        return black(1, 1, 0.3 * early**2 + 0.7 * late**2)

    known = Known(build, value, {"early": 0.2, "late": 0.2})
    assert_agrees(umc.estimate(known.problem(), n=1e5, rng=0), known.exact())


SIZE = 12
WEIGHTS = np.arange(1.0, SIZE + 1)
# What `build` makes of an array, and whether each result then depends on one entry alone.
NUMBERS = {
    "each its own": (lambda a: a**2, True),
    "in another order": (lambda a: np.exp(a[::-1]), True),
    "some unused": (lambda a: np.where(WEIGHTS > 3, a, 1), True),
    "differences": (lambda a: np.append(np.diff(a), 0), False),
    "one difference": (lambda a: np.append(a[:-1], a[0] - a[-1]), False),
    "one product": (lambda a: np.append(a[:-1], a[2] * a[7]), False),
    "a faint link": (lambda a: a + 1e-7 * np.roll(a, 1), False),
    "second neighbours": (lambda a: a * np.roll(a, 2), False),
    "a faint link to those": (lambda a: np.diff(a, prepend=0) + 1e-7 * np.roll(a, 2), False),
    "shares": (lambda a: a / a.sum(), False),
}


@pytest.mark.parametrize("name", NUMBERS)
@pytest.mark.parametrize("centre", [np.ones(SIZE), 1 + WEIGHTS / 10], ids=["equal", "unequal"])
def test_the_entries_of_an_array_move_together_only_where_that_is_right(name, centre):
    (numbers, are_apart), calls = NUMBERS[name], []

    def build(a):
        calls.append(a)
        still = umc.GBM(np.ones(SIZE), 0, 0)
        return umc.Expectation(still, lambda x: (x + numbers(a)) @ WEIGHTS, maturity=1)

    result = umc.estimate(umc.Sensitivities(build, {"a": centre}), n=100, rng=0)
    # A complex step gives each derivative to rounding.
    expected = [numbers(centre + 1e-30j * row).imag @ WEIGHTS / 1e-30 for row in np.eye(SIZE)]
    np.testing.assert_allclose(result.estimate[1:], expected, rtol=1e-9, atol=1e-9)
    assert (len(calls) < 2 * SIZE) == are_apart


def test_the_values_of_a_table_move_together():
    """Moving every knot's volatility alike is moving a flat one, so their vegas add up to that."""
    calls = []

    def build(values):
        calls.append(values)
        curve = partial(np.interp, xp=np.linspace(0.5, 2, SIZE), fp=values)
        model = umc.SDE(1, lambda x, t: 0, lambda x, t: curve(x) * x)
        return umc.Expectation(model, np.square, maturity=1)

    greeks = umc.Sensitivities(build, {"values": np.full(SIZE, 0.2)})
    assert len(calls) < 2 * SIZE
    result = umc.estimate(greeks, max_work=1e7, allow_bias=True, rng=0)
    assert abs(result.estimate[1:].sum() - 0.4 * np.exp(0.04)) < 4 * result.standard_error[1:].sum()


@pytest.mark.parametrize("extreme", [np.min, np.max, np.median, lambda a: min(a[3], a[4])])
def test_a_tie_between_entries_is_refused(extreme):
    def build(a):
        return umc.Expectation(umc.GBM(extreme(a), 0, 0.2), umc.Call(1), maturity=1)

    with pytest.raises(ValueError, match="not smooth"):
        umc.Sensitivities(build, {"a": np.ones(SIZE)})
