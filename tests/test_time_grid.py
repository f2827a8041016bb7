"""Features in time are read from a model, and no level steps over them."""

import math
import pickle

import numpy as np
import pytest
from scipy import special

import unbiasedmc as umc
from checks import assert_agrees, bits
from oracles import black
from survey import laws

VOLATILITY = umc.Piecewise([0.3, 0.7], [0.4, 0.3, 0.2])


def stock(volatility, payoff=None, **options):
    model = umc.SDE(1, lambda x, t: 0, lambda x, t: volatility(t) * x, **options)
    return umc.Expectation(model, payoff or umc.Call(1), maturity=1)


def knots(problem):
    return problem._hierarchy._preview.grid.knots[1:-1].tolist()


@pytest.mark.parametrize(
    ("volatility", "expected"),
    [
        (lambda t: 0.2 + 0.1 * np.exp(-t), []),
        (lambda t: np.interp(t, *np.linspace([0, 0], [1, 1], 5000).T ** [[1], [2]]) / 4, []),
        (VOLATILITY, [0.3, 0.7]),
        (lambda t: VOLATILITY(1 - t * t), [0.3**0.5, 0.7**0.5]),
        (lambda t: np.where(252 * t < 28, 0.2, 0.3), [1 / 9]),
        (lambda t: np.where(abs(t - 0.6) < 1e-7, 0.3, 0.2), [0.6 - 1e-7, 0.6 + 1e-7]),
        (lambda t: np.where(np.sin(10 * t) > 0, 0.2, 0.3), np.pi / 10 * np.arange(1, 4)),
        (lambda t: np.interp(t, [0, 0.21, 0.9, 3], [0.1, 0.3, 0.2, 0.5]), [0.21, 0.9]),
        (lambda t: 0.2 + np.floor(4 * t) / 10, [0.25, 0.5, 0.75]),
        (lambda t: 0.2 + t % 0.3, [0.3, 0.6, 0.9]),
        (lambda t: 0.2 + (t // 0.45 + np.heaviside(t - 0.1, 0)) / 10, [0.1, 0.45, 0.9]),
        (lambda t: 0.3 + np.copysign(0.1, t - 0.37) + np.round(t) / 10, [0.37, 0.5]),
        (lambda t: 0.2 + 0.1 * (t < 0.1 + 0.2) + 0.1 * (t <= 0.3) + (t > 5), [0.3]),
    ],
)
def test_breaks_are_read_from_the_code(volatility, expected):
    assert knots(stock(volatility)) == pytest.approx(list(expected), abs=1e-12)


def test_every_spelling_of_a_break_gives_the_same_run():
    spellings = [
        VOLATILITY,
        lambda t: np.where(t < 0.3, 0.4, np.where(t < 0.7, 0.3, 0.2)),
        lambda t: np.where(t <= 0.3, 0.4, np.where(t <= 0.7, 0.3, 0.2)),
    ]
    first, *others = (umc.estimate(stock(v), n=1e5, rng=0) for v in spellings)
    assert_agrees(first, black(1, 1, 0.096))
    assert [run.estimate for run in others] == pytest.approx([first.estimate] * 2, rel=1e-9)


def test_piecewise_on_numbers():
    assert VOLATILITY([-1, 0.3, 0.5, 0.7, 9]).tolist() == [0.4, 0.3, 0.3, 0.2, 0.2]
    assert umc.Piecewise([1, 2], [5, 6])([0, 1, 3]).tolist() == [5, 6, 6]
    assert math.isnan(VOLATILITY(math.nan))


def test_a_year_of_daily_volatilities():
    daily = np.random.default_rng(0).uniform(0.1, 0.5, 252)
    problem = stock(umc.Piecewise(np.arange(1, 253) / 252, daily))
    assert len(knots(problem)) == 251
    result = umc.estimate(problem, rtol=1e-2, rng=0)
    assert_agrees(result, black(1, 1, np.mean(daily**2)))
    assert bits(umc.estimate(pickle.loads(pickle.dumps(problem)), rtol=1e-2, rng=0)) == bits(result)


@pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        (lambda u: np.exp(-u * u), math.sqrt(math.pi)),
        (lambda u: np.tanh(u + 1) - np.tanh(u - 1), 4),
        (lambda u: np.maximum(1 - u * u, 0), 4 / 3),
    ],
)
def test_a_smooth_dose_of_any_width(pulse, area, width):
    """It is small beside the seasons that it sits on."""

    def drift(x, t):
        return 5 * np.sin(2 * np.pi * t) + 0.1 * pulse((t - 0.637) / width) / width

    problem = umc.Expectation(umc.SDE(0, drift, lambda x, t: 0.1), lambda x: x, maturity=1)
    assert_agrees(umc.estimate(problem, atol=2e-3, rng=0), 0.1 * area)


def test_doses_on_the_peaks_of_a_cosine():
    def drift(x, t):
        return np.where(np.cos(2 * np.pi * t - 1) > 1 - 1e-6, 100, 0)

    problem = umc.Expectation(umc.SDE(0, drift, lambda x, t: 0.01), lambda x: x, maturity=20)
    assert_agrees(umc.estimate(problem, rtol=1e-2, rng=0), 2000 * math.acos(1 - 1e-6) / math.pi)


def test_a_pulse_that_acts_only_far_from_the_start():
    def drift(x, t):
        return [0, np.exp(-(((t - 0.64) / 1e-4) ** 2)) * np.maximum(x[0] - 1, 0) * 1e4]

    model = umc.SDE([0, 0], drift, lambda x, t: [1, 0])
    exact = math.sqrt(math.pi) * laws.normal_mean(lambda x: np.maximum(x - 1, 0), 0, 0.64, 1)
    problem = umc.Expectation(model, lambda x: x[1], maturity=1)
    assert_agrees(umc.estimate(problem, rtol=2e-2, rng=0), exact)


def test_given_breaks_show_what_no_scan_can():
    def drift(x, t):
        return 1e6 * np.exp(1e12 * (t * np.exp(1 - t) - 1))

    model = umc.SDE(0, drift, lambda x, t: 0.1, breaks=[1])
    result = umc.estimate(umc.Expectation(model, lambda x: x, maturity=3), rtol=1e-2, rng=0)
    assert_agrees(result, math.sqrt(2 * math.pi))
    assert knots(stock(lambda t: 0.2, breaks=[0, 0.5, 0.25, 0.5, 1, 7])) == [0.25, 0.5]


def test_fixings_stay_on_their_dates_among_breaks():
    dates = np.arange(1, 6) / 5
    variance = np.interp(dates, [0, 0.3, 0.7, 1], [0, 0.048, 0.084, 0.096])
    spread = np.minimum.outer(variance, variance).mean()
    exact = black(math.exp((spread - variance.mean()) / 2), 1, spread)
    asian = umc.Asian(umc.Call(1), "geometric", fixings=5)
    assert_agrees(umc.estimate(stock(VOLATILITY, asian), rng=0), exact)


@pytest.mark.parametrize(
    ("payoff", "exact"),
    [
        (umc.DigitalCall(1), special.ndtr(-math.sqrt(0.096) / 2)),
        (umc.Barrier(lambda x: 1.0, 0.7, "down-in"), laws.touches(-0.048, 0.096, math.log(0.7))),
        (umc.Lookback(lambda x, m: np.log(m) - np.log(x), "max"), None),
    ],
)
def test_path_contracts_under_a_term_structure(payoff, exact):
    """With no drift it is a change of clock, so only the total variance counts."""
    exact = exact or 0.048 + laws.integral(lambda y: laws.touches(-0.048, 0.096, y), [1e-300, 4])
    assert_agrees(umc.estimate(stock(VOLATILITY, payoff), rtol=2e-3, rng=0), exact)


def test_a_vector_model_with_an_event():
    model = umc.SDE([0, 0], lambda x, t: [0, 0], lambda x, t: [30 * (abs(t - 0.4) < 5e-4), x[0]])
    problem = umc.Expectation(model, np.square, maturity=1)
    assert_agrees(umc.estimate(problem, rtol=1e-2, rng=0), [0.9, 0.9 * 0.6])


def test_a_model_too_fast_for_any_grid_is_no_success(monkeypatch):
    for module in ("models.milstein.resolution", "grid"):
        monkeypatch.setattr(f"unbiasedmc._sde.{module}.MAX_INTERVALS", 256)
    with pytest.warns(umc.UnreliableWarning, match="too fast in time"):
        umc.estimate(stock(lambda t: 0.2 + 0.1 * np.cos(2**14 * np.pi * t)), n=100, rng=0)


def test_a_model_that_switches_between_all_the_times_of_the_scan_is_past_the_limit():
    problem = stock(lambda t: 0.2 + 0.1 * (np.floor(1e9 * t) % 2))
    assert "too fast in time" in problem._hierarchy.examine().defect
