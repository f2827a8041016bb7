"""Bermudan options, against lattices, finite differences and published values."""

import numpy as np
import pytest

import unbiasedmc as umc
from bonds import bond, bond_call
from early_exercise import (
    HESTON,
    MAX_CALLS,
    PUTS,
    best_of,
    best_of_two_value,
    heston_put,
    put,
    put_value,
)
from finite_differences import lattice
from pairings import MODELS
from unbiasedmc import plot
from unbiasedmc._target import Target
from unbiasedmc._trace.function import traced

STOCK, MONTHS = umc.GBM(36, 0.06, 0.2), np.arange(1, 13) / 12
VALUE = lattice(36, 0.06, 0.2, umc.Put(40), MONTHS)


def monthly(model=STOCK, payoff=None, rate=0.06, **options):
    contract = umc.Bermudan(payoff or umc.Put(40), 12, **options)
    return umc.Expectation(model, contract, maturity=1, discount_rate=rate)


def estimated(problem, **options):
    return umc.estimate(problem, **{"rtol": 2e-3, "allow_bias": True, "rng": 0} | options)


def assert_brackets(result, low, high=None, gap=4e-3):
    """The value is from the estimate to its bias above it. A false alarm once in 16,000."""
    assert result.success, result.message
    margin = 4 * result.standard_error
    assert result.estimate - margin <= (high or low)
    assert low <= result.estimate + result.bias + margin
    assert 0 <= result.bias <= gap * low


def test_the_lattice_has_the_published_values():
    """Longstaff and Schwartz's finite differences are good to under a cent."""
    for spot in (90, 100, 110):
        low, high = MAX_CALLS[2, spot]
        assert low < best_of_two_value(spot) < high
    assert max(abs(put_value(*terms) - value) for terms, value in PUTS.items()) < 0.008


@pytest.mark.parametrize(
    "terms", [pytest.param(x, marks=[pytest.mark.slow] * (i % 7 > 0)) for i, x in enumerate(PUTS)]
)
def test_the_puts_of_longstaff_and_schwartz(terms):
    assert_brackets(estimated(put(*terms)), put_value(*terms))


@pytest.mark.parametrize(
    "terms", [pytest.param(x, marks=[pytest.mark.slow] * (x[0] > 2)) for x in MAX_CALLS]
)
def test_the_max_calls_of_andersen_and_broadie(terms):
    assert_brackets(
        estimated(best_of(*terms)), *MAX_CALLS[terms], gap=4e-3 if terms[0] == 2 else 1e-2
    )


def test_under_heston_the_policy_sees_the_variance():
    problem, value = heston_put()
    assert_brackets(estimated(problem), value)
    own = umc.Bermudan(umc.Put(10), problem.payoff.times, features=lambda x: [x, x**2, x**3])
    again = umc.Expectation(umc.Heston(**HESTON), own, maturity=problem.maturity, discount_rate=0.1)
    assert_brackets(estimated(again), value, gap=1e-2)


def test_steps_that_are_not_exact():
    own = umc.SDE(36, lambda x, t: 0.06 * x, lambda x, t: 0.2 * x)
    assert_brackets(estimated(monthly(own)), VALUE)


def test_uneven_dates_that_end_before_maturity():
    times = [0.1, 0.15, 0.9, 1.4]
    problem = umc.Expectation(
        STOCK, umc.Bermudan(umc.Put(40), times), maturity=3, discount_rate=0.06
    )
    assert_brackets(estimated(problem), lattice(36, 0.06, 0.2, umc.Put(40), times))


def test_a_payoff_that_is_negative_is_declined():
    assert_brackets(estimated(monthly(payoff=lambda x: 40 - x)), VALUE)


def test_one_date_is_european_and_has_no_gap():
    problem = umc.Expectation(STOCK, umc.Bermudan(umc.Put(40), 1), maturity=1, discount_rate=0.06)
    assert_brackets(estimated(problem), lattice(36, 0.06, 0.2, umc.Put(40), [1]), gap=0)


def test_a_call_is_exercised_just_before_a_dividend():
    """On the grid of an undiminished price, the dividend lowers what later exercise pays."""
    stock = umc.WithEvents(umc.GBM(100, 0.02, 0.2), [0.501], lambda x, t: 0.9 * x)
    call = umc.Expectation(
        stock, umc.Bermudan(umc.Call(95), [0.5, 1]), maturity=1, discount_rate=0.02
    )
    held = np.vectorize(lambda x: lattice(0.9 * x, 0.02, 0.2, umc.Call(95), [0.5], points=400))
    value = lattice(100, 0.02, 0.2, lambda x: np.maximum(x - 95, held(x)), [0.5], points=400)
    assert_brackets(estimated(call), value)


@pytest.mark.parametrize(
    "rates", [umc.Vasicek(0.05, 0.4, 0.05, 0.01), umc.CIR(0.05, 0.4, 0.05, 0.1)]
)
def test_exercise_is_discounted_along_the_path_from_its_own_date(rates):
    """Under positive rates a fixed amount is best taken at once, long before the maturity."""

    def priced(payoff, times):
        contract = umc.Bermudan(payoff, times)
        return estimated(umc.Expectation(rates, contract, maturity=5, discount_rate=lambda x, t: x))

    assert_brackets(priced(lambda r: 1, [1, 3, 5]), bond(rates, 0.05, 1))
    call = priced(lambda r: bond(rates, r, 3) - 0.86, [2])
    assert_brackets(call, bond_call(rates, 2, 5, 0.86))


@pytest.mark.parametrize("kind", ["hazard", "intensity"])
def test_a_default_is_a_higher_rate(kind):
    """Nothing is paid after it, so it adds its own rate to the discount."""
    stock = umc.SDE(
        [36, 1],
        lambda x, t: [0.06 * x[0], 0],
        lambda x, t: [0.2 * x[0], 0],
        jump=lambda x, t, u: [0, -x[1]],
        **{"hazard": lambda x, t: 0.05 * x[1]} if kind == "hazard" else {"intensity": 0.05},
    )
    result = estimated(monthly(stock, lambda x: (40 - x[0]) * x[1], 0.01), rtol=5e-3)
    assert_brackets(result, VALUE, gap=2e-2)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_on_every_model_it_lies_between_the_last_date_and_hindsight(model):
    def paid(x):
        return np.maximum(1.05 - (x[..., 0] if np.ndim(MODELS[model].x0) else x), 0)

    dates = np.arange(1, 5) / 4
    limits = umc.OnDates(lambda x: [*(y := np.exp(0.3 * (1 - dates)) * paid(x)), y.max()], 4)
    result, others = (
        estimated(umc.Expectation(MODELS[model], x, maturity=1, discount_rate=0.3), rtol=5e-3)
        for x in (umc.Bermudan(paid, 4), limits)
    )
    assert result.success
    assert 0.98 * others.estimate[:-1].max() < result.estimate < others.estimate[-1]
    assert result.bias < 0.02 * result.estimate


@pytest.mark.parametrize(
    "features",
    [
        lambda x: [x, x**2, x**3, x**4],
        lambda x: [1e-150 * x, 1e150 * x**2, x**2, 0 * x, 7, x**3, x**3 - x, 1e9 + x**4 / 1e3],
        lambda x: [x**k for k in range(20)],
        lambda x: [(40 - x) ** (k / 2) for k in range(1, 7)],  # NaN where exercise does not pay
    ],
)
def test_singular_and_badly_scaled_features(features):
    assert_brackets(estimated(monthly(features=features)), VALUE)


@pytest.mark.parametrize(
    ("features", "least"), [(None, 0), (lambda x: x, 0.01), (lambda x: 1, 0.01)]
)
def test_the_bound_holds_the_true_gap_of_its_own_policy(features, least):
    problem = monthly(features=features)
    policy = problem._fitted_policy(Target(rtol=5e-3), 0, 2, with_gap=True)
    holder = problem._following(policy)._hierarchy.pairing.walk.monitor
    waits = traced(lambda x: [holder.waits([x[0]], [], x[1])], 2).evaluate

    def exercises(x, t):
        return waits(np.array([x, np.full_like(x, t)]))[0] == 0

    gap = VALUE - lattice(36, 0.06, 0.2, umc.Put(40), MONTHS, exercises=exercises)
    assert least <= gap <= policy.gap <= 2 * gap + 0.01


def test_a_wide_gap_is_no_failure_and_is_in_the_interval():
    result = estimated(monthly(features=lambda x: x), rtol=1e-3)
    assert result.success
    assert result.estimate + 2 * result.standard_error < VALUE < result.confidence_interval().high
    assert "larger than the standard error, which is no failure" in result.message


def test_a_tighter_tolerance_gets_a_better_policy():
    loose, tight = (estimated(monthly(), rtol=x) for x in (1e-2, 5e-4))
    assert tight.bias < 5e-4 * VALUE < loose.bias
    assert tight.pilot_work > loose.pilot_work


def test_hundreds_of_dates_keep_a_good_policy():
    """A hedge that is fitted to its own noise blows up over so many."""
    problem = umc.Expectation(
        STOCK, umc.Bermudan(umc.Put(40), 1000), maturity=1, discount_rate=0.06
    )
    with pytest.warns(umc.UnreliableWarning):  # which spares the bound
        result = estimated(problem, rtol=4e-3, allow_bias=False)
    assert result.estimate == pytest.approx(4.486, rel=2e-2)


def test_without_allow_bias_it_is_unreliable():
    with pytest.warns(umc.UnreliableWarning, match="Pass allow_bias=True"):
        assert estimated(monthly(), allow_bias=False).bias == np.inf


def test_exercise_that_no_path_sees_has_no_bound():
    with pytest.warns(umc.UnreliableWarning, match="too few paths"):
        estimated(monthly(umc.GBM(120, 0.06, 0.2)), rtol=0.1)


def test_its_fit_counts_against_a_budget():
    result = estimated(monthly(), rtol=None, max_work=2e7)
    assert result.success
    assert 1e5 < result.pilot_work < result.work + result.pilot_work < 2.2e7


def test_derivatives_hold_the_policy_fixed():
    """Its error moves a first derivative by a few tenths of a percent."""

    def value(spot, sigma):
        return lattice(spot, 0.06, sigma, umc.Put(40), MONTHS, points=20_000)

    def build(spot, sigma):
        return monthly(umc.GBM(spot, 0.06, sigma))

    delta = (value(36.01, 0.2) - value(35.99, 0.2)) / 0.02
    vega = (value(36, 0.201) - value(36, 0.199)) / 0.002
    gamma = (value(36.1, 0.2) + value(35.9, 0.2) - 2 * value(36, 0.2)) / 0.01
    at = {"spot": 36, "sigma": 0.2}
    first = estimated(umc.Sensitivities(build, at), rtol=1e-3)
    assert first.estimate == pytest.approx([VALUE, delta, vega], rel=1e-2)
    assert first.bias[0] > 0 == first.bias[1]
    assert "hold that policy fixed" in first.message
    second = estimated(umc.Sensitivities(build, at, [("spot", "spot")]), rtol=5e-3)
    assert second.estimate == pytest.approx([VALUE, delta, vega, gamma], rel=2e-2)


def test_the_picture_shows_a_boundary_that_rises_to_the_strike():
    mesh = plot.exercise(monthly(), rng=0).collections[0]
    exercises, edges = mesh.get_array().filled(0), mesh.get_coordinates()[1:, 0, 1]
    boundary = [edges[np.flatnonzero(column).max()] for column in exercises.T]
    assert 33 < boundary[0] < boundary[6] < boundary[-2] < 38
    assert boundary[-1] == pytest.approx(40, abs=0.2)
    assert plot.exercise(best_of(2, 100), date=2, rtol=1e-2, rng=0).get_title() == "t = 2"
    with pytest.raises(ValueError, match="one or two state variables"):
        plot.exercise(best_of(5, 100), rtol=1e-2)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: umc.Bermudan(umc.Put(40), [0, 1]), ValueError, "times must be after time 0"),
        (lambda: umc.Bermudan(umc.Asian(umc.Put(40)), 4), ValueError, "cannot be wrapped"),
        (lambda: umc.Bermudan(umc.Put(40), 4, features=[1]), TypeError, "features must be a func"),
        (lambda: monthly(payoff=umc.Put([30, 40])), ValueError, "payoff must return one number"),
        (lambda: monthly(umc.GBM([1, 1], 0, 1)), ValueError, "needs a model with one state"),
        (lambda: monthly(features=lambda x: [[x]]), ValueError, "features must return a number"),
        (lambda: monthly(features=lambda x: [x] * 300), ValueError, "features returns 300 values"),
        (
            lambda: estimated(monthly(features=lambda x: np.log(x - 35))),
            umc.NonFiniteError,
            "features",
        ),
        (lambda: estimated(monthly(payoff=lambda x: np.sqrt(40 - x))), umc.NonFiniteError, "NaN"),
        (lambda: umc.diagnose(monthly()), ValueError, "only estimate and resume"),
        (
            lambda: umc.Expectation(STOCK, umc.Bermudan(umc.Put(40), [2]), maturity=1),
            ValueError,
            "times must not be past the maturity",
        ),
        (
            lambda: umc.Expectation(STOCK, umc.Bermudan(umc.Put(40), 20_000), maturity=1),
            ValueError,
            "the limit is 16,384",
        ),
    ],
)
def test_bad_arguments(make, error, message):
    with pytest.raises(error, match=message):
        make()
