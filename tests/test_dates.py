"""Contracts on dates, against closed forms, quadrature and QuantLib."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import oracles
import unbiasedmc as umc
from checks import ESTIMATORS, assert_agrees, bits, output_of
from problems import GBM, OWN, discounted
from survey import laws

both_routes = pytest.mark.parametrize("model", [GBM, OWN], ids=["GBM", "SDE"])
DISCOUNT = math.exp(-0.05)
HESTON = (1, 0.05, 0.04, 2, 0.04, 0.3, -0.7)


def price(contract, model=GBM, **options):
    return umc.estimate(discounted(contract, model), rng=0, **options or {"atol": 3e-4})


def walk(paid, kink, dates, low=1e-9, high=1e9):
    """The discounted knock-out under GBM, and the chance of surviving each date."""
    steps = np.outer(np.diff(np.union1d(dates, [0, 1])), [0.03, 0.04])
    terms = math.log(kink), steps, tuple(np.log([low, high])), len(dates)
    value, alive = laws.on_dates(lambda y: paid(np.exp(y)), *terms)
    return DISCOUNT * value, alive[: len(dates)]


@both_routes
def test_a_daily_barrier(model):
    contract = umc.Barrier(umc.Call(1), 1.3, "up-out", monitoring=252)
    assert_agrees(price(contract, model, rtol=5e-3), 0.035585)


@both_routes
def test_a_forward_start(model):
    contract = umc.OnDates(lambda x: np.maximum(x[1] - x[0], 0), [1 / 3, 1])
    assert_agrees(price(contract, model, rtol=3e-4), 0.0817257)


def test_an_autocallable_is_exact_under_gbm():
    def note(x):
        return np.select(
            [x[0] > 1, x[1] > 1, x[2] > 0.7], [1.0765, 1.153, np.maximum(1.2295, x[2])], x[2]
        )

    problem = umc.Expectation(umc.GBM(1, 0, 0.25), umc.OnDates(note, [1, 2, 3]), maturity=3)
    result = umc.estimate(problem, atol=3e-5, rng=0)
    assert_agrees(result, 1.00108)
    assert (result.levels["level"].tolist(), result.bias) == ([0], 0)


@both_routes
@pytest.mark.parametrize("dates", [[0.2, 0.5, 0.7], [0.25, 0.5, 0.75, 1]])
@pytest.mark.parametrize("kind", ["up-out", "up-in", "down-out", "down-in"])
@pytest.mark.parametrize("payoff", [umc.Call, umc.DigitalPut])
def test_barriers_on_dates_with_rebates(model, dates, kind, payoff):
    level, exact = 1.15 if "up" in kind else 0.9, []
    for strike in (0.95, 1.2):
        out, alive = walk(payoff(strike), strike, dates, **{"high" if level > 1 else "low": level})
        hits = -np.diff(alive, prepend=1) @ np.exp(-0.05 * np.array(dates))
        knock_in = walk(payoff(strike), strike, dates)[0] - out + 0.5 * DISCOUNT * alive[-1]
        exact.append(out + 0.5 * hits if "out" in kind else knock_in)
    contract = umc.Barrier(payoff([0.95, 1.2]), level, kind, rebate=0.5, monitoring=dates)
    assert_agrees(price(contract, model, atol=5e-4), exact)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_two_barriers_on_dates_with_each_estimator(estimator):
    contract = umc.DoubleBarrier(umc.Put(1.1), 0.85, 1.1, monitoring=3)
    exact = walk(umc.Put(1.1), 1.1, [1 / 3, 2 / 3, 1], 0.85, 1.1)[0]
    assert_agrees(price(contract, OWN, atol=1e-4, estimator=estimator), exact)


@both_routes
def test_lookbacks_on_dates_include_the_start(model):
    """Spitzer's identity gives the mean of a random walk's maximum."""
    k = np.arange(1, 13)
    mean, deviation = 0.03 * k / 12, 0.2 * np.sqrt(k / 12)
    gains = mean * stats.norm.cdf(mean / deviation) + deviation * stats.norm.pdf(mean / deviation)
    contract = umc.Lookback(lambda x, m: np.log(m), "max", monitoring=12)
    assert_agrees(price(contract, model, atol=1e-4), DISCOUNT * np.sum(gains / k))


@both_routes
def test_an_asian_on_given_dates(model):
    days = np.array([30, 45, 200, 300])
    contract = umc.Asian(umc.Call(1), "geometric", days / 365)
    assert_agrees(
        price(contract, model, atol=3e-5), oracles.fixed_geometric_asian(1, days.tolist())
    )


@pytest.mark.parametrize(
    "model",
    [
        umc.GBM([1, 2], 0.05, [0.2, 0.3], [[1, 0.5], [0.5, 1]]),
        umc.SDE([1, 2], lambda x, t: 0.05 * x, lambda x, t: [0.2, 0.3] * x, [[1, 0.5], [0.5, 1]]),
    ],
)
def test_a_vector_path_is_indexed_by_date_and_then_variable(model):
    contract = umc.OnDates(lambda x: [x[0, 1], x[2, 0], x[0, 0] * x[1, 1]], [0.2, 0.5, 0.9])
    exact = np.array([2, 1, 2]) * np.exp([0.01, 0.045, 0.035 + 0.03 * 0.2])
    assert_agrees(price(contract, model), DISCOUNT * exact)


def test_dates_and_averages_where_the_noise_does_not_commute():
    """Y is the integral of W1 dW2, so E[Y(s) Y(t)] = min(s, t)^2 / 2."""
    model = umc.SDE([0, 0], lambda x, t: [0, 0], lambda x, t: [1, x[0]])
    cases = [
        (
            umc.OnDates(lambda x: np.cos(x[0, 1]) + x[0, 1] * x[1, 1], [0.6, 1]),
            math.cosh(0.6) ** -0.5 + 0.18,
        ),
        (umc.Asian(np.square, on=lambda x: x[1]), 1 / 12),
        (umc.Asian(np.square, fixings=[0.5, 1], on=lambda x: x[1]), (3 / 8 + 1 / 2) / 4),
    ]
    for contract, exact in cases:
        assert_agrees(price(contract, model, rtol=5e-3), DISCOUNT * exact)


def test_any_payoff_on_hestons_dates():
    """The first return is a digital at half a year, and X is a martingale after it."""

    def call(strike):
        return laws.heston_call(math.exp(0.025), strike, 0.5, *HESTON[2:])

    above = oracles.slope(call, 1.05)
    contract = umc.OnDates(lambda x: [x[0] > 1.05, x[1] * (x[0] > 1.05)], 2)
    exact = DISCOUNT * np.array([above, (call(1.05) + 1.05 * above) * math.exp(0.025)])
    result = price(contract, umc.Heston(*HESTON), atol=8e-4)
    assert_agrees(result, exact)
    assert result.distribution.max_level is None


def test_hestons_barrier_may_stop_watching_before_maturity():
    above = oracles.slope(lambda k: laws.heston_call(math.exp(0.025), k, 0.5, *HESTON[2:]), 0.95)
    contract = umc.Barrier(lambda x: 1, 0.95, monitoring=[0.5])
    assert_agrees(price(contract, umc.Heston(*HESTON), atol=2e-3), DISCOUNT * above)


@pytest.mark.parametrize("xi", [0.3, 1])
@pytest.mark.parametrize("payoff", [umc.Call(0.95), umc.DigitalPut(1.05)])
@pytest.mark.parametrize("kind", ["out", "in"])
def test_hestons_barriers_on_dates_by_two_methods(xi, payoff, kind):
    """Conditioning on survival against the likelihood ratio. A false alarm once in 16,000."""

    def written_out(x):
        return payoff(x[-1]) * (np.all((x > 0.85) & (x < 1.2)) == (kind == "out"))

    contracts = (
        umc.DoubleBarrier(payoff, 0.85, 1.2, kind, monitoring=3),
        umc.OnDates(written_out, 3),
    )
    model = umc.Heston(1, 0.05, 0.04, 2, 0.04, xi, -0.7)
    a, b = (umc.estimate(discounted(c, model), rtol=1e-2, rng=i) for i, c in enumerate(contracts))
    assert (a.success, b.success) == (True, True)
    assert abs(a.estimate - b.estimate) < 4 * math.hypot(a.standard_error, b.standard_error)


def test_dates_a_rounding_error_apart_share_a_step():
    dates = [0.3, 0.1 + 0.2, 0.7, sum([0.1] * 10), 1 + 2e-16]
    model = umc.GBM(1, 0.05, umc.Piecewise([0.7 + 1e-16], [0.2, 0.3]))
    mean = DISCOUNT * np.exp(0.05 * np.array(dates)).mean()
    for contract in (umc.OnDates(np.mean, dates), umc.Asian(lambda a: a, fixings=dates)):
        result = price(contract, model, n=1e5)
        assert_agrees(result, mean)
        assert result.work == 3 * result.n


@both_routes
def test_ten_years_of_daily_dates(model):
    variance = umc.OnDates(lambda x: np.sum(np.diff(np.log(x)) ** 2), 2520)
    result = umc.estimate(umc.Expectation(model, variance, maturity=10), rtol=2e-3, rng=0)
    assert_agrees(result, 2519 * (0.04 / 252 + (0.03 / 252) ** 2))


def test_a_record_does_not_grow_with_the_level():
    """Eight whole paths at level 9 would take 83 MB."""
    code = """
import resource, numpy as np, unbiasedmc as umc
from problems import OWN
problem = umc.Expectation(OWN, umc.OnDates(np.mean, 2520), maturity=10)
q = umc.LevelDistribution([1, 1])
for level in (0, 9):
    umc.sample(problem, 8, estimator="independent", distribution=q, base_level=level, rng=0)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    coarse, fine = map(int, output_of(code).split())
    assert fine < 1.05 * coarse


@pytest.mark.parametrize("model", [GBM, OWN, umc.Heston(*HESTON)])
@pytest.mark.parametrize(
    "contract",
    [
        umc.OnDates(lambda x: x.max(), 3),
        umc.Barrier(lambda x: x, 0.8, rebate=1, monitoring=2, on=lambda x: x * x),
        umc.Lookback(umc.DigitalCall(1.1), "max", monitoring=2),
    ],
)
def test_problems_pickle_with_their_lambdas(model, contract):
    problem = discounted(contract, model)
    copies = problem, pickle.loads(pickle.dumps(problem))
    first, second = (bits(umc.estimate(p, n=1e4, rng=0)) for p in copies)
    assert first == second


@pytest.mark.parametrize(
    "contract",
    [
        umc.Barrier(lambda x: 1, 1, "up-out", monitoring=4, on=lambda x: np.sqrt(x - 0.9)),
        umc.Asian(umc.DigitalCall(0.3), fixings=4, on=lambda x: np.sqrt(x - 0.9)),
    ],
)
def test_a_comparison_does_not_hide_a_nan_in_what_is_watched(contract):
    with pytest.raises(umc.NonFiniteError):
        price(contract)
