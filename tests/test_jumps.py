"""Models with jumps, against series, transforms, QuantLib and plain NumPy."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import stats

import oracles
import unbiasedmc as umc
from checks import ESTIMATORS, SAMPLINGS, assert_agrees
from jump_cases import JUMPING
from pairings import PAYOFFS
from survey import jump_laws, laws
from survey.jump_laws import Kou, Merton
from survey.jumping import insurer, own_merton, spiky

LAW = Merton(0.05, 0.2, 1.5, -0.1, 0.15)
ALIKE = {
    "Merton": umc.Merton(1, *LAW),
    "own SDE": own_merton(1, LAW),
    "Bates": umc.Bates(1, LAW.mu, 0.04, 1, 0.04, 1e-3, -0.5, *LAW[2:]),
}


def still(x, t):
    return 0


def estimated(model, payoff, maturity=1, **options):
    problem = umc.Expectation(model, payoff, maturity=maturity)
    return umc.estimate(problem, rng=0, **options or {"n": 2e5})


@pytest.mark.parametrize("name", JUMPING)
def test_known_values(name):
    build, value, rtol = JUMPING[name]
    assert_agrees(umc.estimate(build(), rtol=rtol / 2, rng=0), value)


def test_the_series_and_the_fourier_integral_give_the_published_prices():
    law = Merton(0.05, 0.15, 0.1, -0.9, 0.45)
    by_series = law.mean_of(lambda y: np.maximum(100 * np.exp(y) - 100, 0), 0, 0.25)
    assert by_series * math.exp(-0.05 / 4) == pytest.approx(4.391246, abs=1e-6)
    by_fourier = jump_laws.call(jump_laws.exponent(Kou(0, 0.2, 0.2, 0.5, 3, 2), 1), 1.1)
    assert 100 * by_fourier == pytest.approx(7.279934, abs=1e-6)


@pytest.mark.parametrize("xi", [0.3, 1.0])
def test_bates_against_quantlib(xi):
    terms, strikes = (100, 0.03, 0.04, 2, 0.05, xi, -0.7, 0.7, -0.15, 0.2), [70, 100, 120]
    problem = umc.Expectation(umc.Bates(*terms), umc.Put(strikes), maturity=1, discount_rate=0.03)
    values = [oracles.bates_put(*terms, strike) for strike in strikes]
    assert_agrees(umc.estimate(problem, rtol=2e-3, rng=0), values)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_estimator_on_the_moments_of_a_price_with_spikes(estimator, sampling):
    terms = 30, 3, 25, 15, 2, 25
    options = {"n": 1e5, "estimator": estimator, "sampling": sampling}
    result = estimated(spiky(*terms), lambda x: [x, x**2, x**3], **options)
    assert_agrees(result, jump_laws.spike_moments(*terms, 1))


@cache
def plain_paths(paths=200_000, steps=150):
    """Each payoff of the table under LAW from 1, path by path. Jumps come in mid-step."""
    rng, h = np.random.default_rng(0), 0.5 / steps
    u, low, high, mean, log_mean, left, dates = *np.zeros((6, paths)), []
    at_exit = np.full(paths, np.nan)
    for step in range(2 * steps):
        counts = rng.poisson(2 * h * LAW.intensity, paths) * (step % 2)
        u = u + counts * LAW.jump_mean + np.sqrt(counts) * LAW.jump_std * rng.normal(size=paths)
        move = rng.normal(jump_laws.drift(LAW) * h, LAW.sigma * math.sqrt(h), paths)
        reach = np.sqrt(move**2 + 2 * LAW.sigma**2 * h * rng.exponential(size=(2, paths)))
        t = (step + 0.5) * h
        is_above = u + (move + reach[1]) / 2 > math.log(1.3 - 0.1 * t)
        side = 1.0 * is_above - (u + (move - reach[0]) / 2 < math.log(0.8))
        at_exit = np.where(np.isnan(at_exit) & (side != 0), t + side, at_exit)
        was_in = (low > math.log(0.8)) & (high < math.log(1.3))
        low, high = (
            np.minimum(low, u + (move - reach[0]) / 2),
            np.maximum(high, u + (move + reach[1]) / 2),
        )
        left = left + h / 2 * was_in + h / 2 * ((low > math.log(0.8)) & (high < math.log(1.3)))
        mean, log_mean, u = mean + h * np.exp(u + move / 2), log_mean + h * (u + move / 2), u + move
        if (step + 1) % (2 * steps // 3) == 0:
            dates.append(np.exp(u))
    x, dates, alive = np.exp(u), np.array(dates), low > math.log(0.8)
    call, put = np.maximum(x - 1, 0), np.maximum(1.1 - x, 0)
    return {
        "At maturity": call,
        "Digital": x > 1,
        "On dates": np.ptp(dates, axis=0),
        "On dates, discontinuous": dates[0] > dates[2],
        "Asian": np.maximum(mean - 1, 0),
        "Asian, geometric": np.maximum(np.expm1(log_mean), 0),
        "Asian, fixings": np.maximum(dates.mean(axis=0) - 1, 0),
        "Asian of a digital": mean > 1,
        "Asian of a digital, fixings": dates.mean(axis=0) > 1,
        "Lookback": x - np.exp(low),
        "Lookback on dates": x - np.minimum(dates.min(axis=0), 1),
        "Barrier": alive * put,
        "Barrier of a digital": alive & (x > 1),
        "Barrier on dates": np.all(dates > 0.8, axis=0) * put,
        "Knock-out with a rebate": np.where(alive, call, 0.5),
        "Double barrier": alive * (high < math.log(1.6)) * np.maximum(1.5 - x, 0),
        "Exit time": left,
        "At exit": np.nan_to_num(at_exit, nan=1),
    }


@pytest.mark.slow
@pytest.mark.parametrize("model", ALIKE)
@pytest.mark.parametrize("payoff", PAYOFFS)
def test_every_contract_against_plain_numpy(model, payoff):
    result = estimated(ALIKE[model], PAYOFFS[payoff], rtol=1e-2, allow_bias=True)
    paid = plain_paths()[payoff]
    assert result.success
    assert abs(result.estimate - paid.mean()) < 4 * math.hypot(
        result.standard_error, stats.sem(paid)
    )


@pytest.mark.parametrize("model", ["Merton", "own SDE"])
@pytest.mark.parametrize("monitoring", [None, 3])
@pytest.mark.parametrize("payoff", [umc.Put(1.1), umc.DigitalPut(1.1)], ids=["put", "digital"])
def test_a_knock_in_and_a_knock_out_make_the_whole(model, monitoring, payoff):
    parts = [
        estimated(ALIKE[model], umc.Barrier(payoff, 0.8, kind, monitoring=monitoring), n=1e5)
        for kind in ("down-in", "down-out")
    ]
    whole = LAW.mean_of(lambda y: payoff(np.exp(y)), math.log(1.1), 1)
    assert abs(sum(x.estimate for x in parts) - whole) < 4 * sum(x.standard_error for x in parts)


def test_contracts_see_a_peak_that_is_gone_by_the_next_jump():
    """X climbs at unit speed and drops to 0, so it reaches 1/2 only in a wait that long."""
    saw = umc.SDE(0, lambda x, t: 1, still, intensity=3, jump=lambda x, t, u: -x)
    chance = math.exp(-1.5) * (1 + 3 * 0.5)
    assert_agrees(estimated(saw, umc.Barrier(lambda x: 1, 0.5, "up-in")), chance)
    assert_agrees(estimated(saw, umc.Lookback(lambda x, m: m > 0.5, "max")), chance)


def test_the_time_of_ruin():
    terms = 2, 1.3, 1, 1
    ruined = laws.integral(np.vectorize(lambda t: jump_laws.ruin(*terms, t)), [0, 5], 1)
    assert_agrees(estimated(insurer(*terms), umc.ExitTime(0), 5), 5 - ruined)


@pytest.mark.slow
def test_ruin_with_interest_where_a_pilot_can_see_no_difference():
    """The formula is for all time, but a reserve that lasts 15 years has grown safe.

    Two levels disagree on one path in a hundred. Left out, that is five standard errors.
    """
    model = umc.SDE(1, lambda x, t: 1 + 0.5 * x, still, intensity=1, jump=lambda x, t, u: np.log(u))
    problem = umc.Expectation(model, umc.Barrier(lambda x: 1, 0, "down-in"), maturity=15)
    value = stats.gamma.sf(3, 2) / (stats.gamma.sf(2, 2) + 2 * math.exp(-2))
    runs = [umc.estimate(problem, rtol=3e-2, rng=seed) for seed in range(60)]
    assert all(run.success for run in runs)
    assert np.mean([((run.estimate - value) / run.standard_error) ** 2 for run in runs]) < 1.8
    assert min(run.distribution.survival(1) for run in runs) > 0.01


def test_a_vector_state_jumps_together():
    def jump(x, t, u):
        return x * np.stack([u, -u / 2])

    pair = umc.SDE(
        [1, 2],
        lambda x, t: 0 * x,
        lambda x, t: 0.2 * x,
        [[1, 0.5], [0.5, 1]],
        intensity=2,
        jump=jump,
    )
    values = [math.e, 2 * math.exp(-0.5), 2 * math.exp(0.02 + 1 / 6)]
    assert_agrees(estimated(pair, lambda x: [*x, x[0] * x[1]]), values)


def test_noise_that_does_not_commute_keeps_its_rate():
    """Y counts jumps and diffuses, and X = the integral of Y dW, so E X^2 is that of E Y^2."""
    model = umc.SDE(
        [0, 0],
        lambda x, t: [0, 0],
        lambda x, t: [x[1], 1],
        intensity=2,
        jump=lambda x, t, u: [0, 1],
    )
    problem = umc.Expectation(model, lambda x: x[0] ** 2, maturity=1)
    assert_agrees(umc.estimate(problem, rtol=5e-3, rng=0), 3 / 2 + 4 / 3)
    found = umc.diagnose(problem, levels=5, n=2e4, rng=0)
    assert found.consistent
    assert found.rates["variance"].value > 1.5


@pytest.mark.parametrize("make", [lambda law: umc.Merton(1, *law), lambda law: own_merton(1, law)])
def test_parity_for_a_volatile_call(make):
    law = LAW._replace(sigma=0.9)
    value = law.mean_of(lambda y: np.maximum(np.exp(y) - 1, 0), 0, 2)
    assert_agrees(estimated(make(law), umc.Call(1), 2, rtol=1e-2), value)


def test_a_jump_can_start_a_diffusion_that_was_at_rest():
    model = umc.SDE(0, still, lambda x, t: 0.5 * x, intensity=1, jump=lambda x, t, u: 1)
    assert_agrees(estimated(model, np.square), 36 * math.expm1(0.25) - 8)


@pytest.mark.parametrize(
    ("intensity", "count", "times"),
    [
        (1e-9, 1e-9, 5e-10),
        (300, 300, 150),
        (umc.Piecewise([0.5, 0.6], [0, 4, 0]), 0.4, 0.22),
        (lambda t: 3 * t * t, 1, 0.75),
        (lambda t: 0.1 * t**-0.9, 1, 1 / 11),
        (lambda t: np.where((t > 0.3) & (t < 0.30001), 1e4, 0), 0.1, 0.0300005),
        (lambda t: 1e5 * np.exp(-(((t - 0.37) / 1e-6) ** 2)), 0.1 * np.pi**0.5, 0.037 * np.pi**0.5),
    ],
)
def test_the_number_of_jumps_and_the_sum_of_their_times(intensity, count, times):
    model = umc.SDE(
        [0, 0],
        lambda x, t: [0, 0],
        lambda x, t: [0, 0],
        intensity=intensity,
        jump=lambda x, t, u: [1, t],
    )
    assert_agrees(estimated(model, lambda x: x, rtol=3e-3), [count, times])


def test_piecewise_parameters_keep_the_growth_of_the_mean():
    def steps(*values):
        return umc.Piecewise([0.3], values)

    up = umc.Piecewise([0.55], [0.9, 0.1])
    kou = umc.Kou(1, steps(0.2, 0), 0.2, steps(4, 1), up, steps(5, 20), 6)
    assert_agrees(
        estimated(kou, umc.OnDates(lambda x: x, [0.2, 0.5, 1])), np.exp([0.04, 0.06, 0.06])
    )
    late = umc.Merton(1, 0.1, 0.2, steps(0, 3), -0.1, 0.1)
    for dates in ([0.1, 0.2], [0.2, 0.4]):
        average = umc.Asian(lambda a: a, fixings=dates)
        assert_agrees(estimated(late, average), np.exp(0.1 * np.array(dates)).mean())


def test_zero_intensity_is_the_plain_model():
    pairs = [
        (umc.Merton(1, 0.05, 0.2, 0, -0.1, 0.1), umc.GBM(1, 0.05, 0.2)),
        (
            umc.Bates(1, 0, 0.04, 2, 0.04, 0.3, -0.5, 0, 1, 1),
            umc.Heston(1, 0, 0.04, 2, 0.04, 0.3, -0.5),
        ),
        (spiky(1, 1, 1, 1, 0, 1), umc.SDE(1, lambda x, t: 1 - x, lambda x, t: 1)),
    ]
    for pair in pairs:
        first, second = (estimated(model, umc.Call(1), n=1e4) for model in pair)
        assert (first.estimate, first.work) == (second.estimate, second.work)


def test_work_counts_a_step_for_each_jump():
    result = estimated(umc.Merton(1, 0, 0.2, 50, 0, 0.01), umc.OnDates(np.sum, 10), n=1000)
    assert result.work / result.n == pytest.approx(60, rel=0.01)


def test_quasi_random_points_drive_the_diffusion_and_the_jumps():
    for payoff in (umc.Call(1), umc.Asian(umc.Call(1), fixings=12)):
        plain, quasi = (
            estimated(ALIKE["Merton"], payoff, n=2**18, sampling=s) for s in ("iid", "qmc")
        )
        assert quasi.standard_error < plain.standard_error / 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: umc.Merton(1, 0, 0.2, -1, 0, 0.1), "intensity must be at least 0"),
        (lambda: umc.Merton(1, 0, 0.2, 1, 0, -0.1), "jump_std"),
        (lambda: umc.Merton(1, 0, 0.2, 1, 800, 0.1), "jump_mean and jump_std .* overflows"),
        (
            lambda: umc.Merton(1, 0, 0.2, 10_001, 0, 0.1),
            "intensity gives 10,001 .* limit is 10,000",
        ),
        (lambda: umc.Bates(1, 0, 0.04, 1, 0.04, 0.3, 2, 1, 0, 0.1), "rho"),
        (lambda: umc.Kou(1, 0, 0.2, 1, 1.2, 3, 3), "p_up"),
        (lambda: umc.Kou(1, 0, 0.2, 1, umc.Piecewise([2], [0.5, -0.1]), 3, 3), "p_up"),
        (lambda: umc.Kou(1, 0, 0.2, 1, 0.5, 1, 3), "eta_up must be greater than 1"),
        (lambda: umc.Kou(1, 0, 0.2, 1, 0.5, 3, 0), "eta_down"),
        (lambda: umc.SDE(1, still, still, intensity=1), "jump must be given"),
        (lambda: umc.SDE(1, still, still, jump=max), "intensity must be given"),
        (
            lambda: umc.SDE(1, still, still, intensity=1, jump=lambda x, t, u: [u, u]),
            "jump must return",
        ),
        (lambda: spiky(1, 1, 1, 1, -1, 1), "intensity must be at least 0"),
        (lambda: spiky(1, 1, 1, 1, lambda t: np.sin(9 * t), 1), "intensity .* at t = 0.349"),
        (lambda: spiky(1, 1, 1, 1, lambda t: 1 / t, 1), "intensity cannot be integrated"),
        (lambda: spiky(1, 1, 1, 1, lambda t: 1e5 * t, 1), "intensity gives 50,000"),
        (lambda: spiky(1, 1, 1, 1, lambda t: [t, t], 1), "intensity must return one number"),
        (lambda: spiky(1, 1, 1, 1, lambda x, t: x, 1), "intensity must be a function of t alone"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        umc.Expectation(make(), umc.Call(1), maturity=1)


def test_a_nan_from_a_jump_is_not_hidden_by_a_digital():
    model = umc.SDE(1, still, still, intensity=1e-6, jump=lambda x, t, u: np.log(u - 0.5))
    with pytest.raises(umc.NonFiniteError):
        estimated(model, umc.DigitalCall(0))
