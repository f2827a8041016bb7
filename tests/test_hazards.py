"""Jumps whose rate depends on the state, against closed forms and master equations."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import ndtr

import unbiasedmc as umc
from bonds import bond
from checks import SAMPLINGS, assert_agrees, assert_alike
from pairings import MODELS, PAYOFFS
from point_processes import birth_and_death, extinct_by, hawkes, hawkes_moments


def estimated(model, payoff, maturity, rate=0, **options):
    problem = umc.Expectation(model, payoff, maturity=maturity, discount_rate=rate)
    return umc.estimate(problem, **{"rtol": 2e-3, "rng": 0} | options)


def counter(hazard, x0=0):
    return umc.SDE(x0, lambda x, t: 0, lambda x, t: 0, hazard=hazard, jump=lambda x, t, u: 1)


def defaulting(drift, diffusion, hazard, x0):
    """The second variable is 1 until the default."""
    return umc.SDE(
        [x0, 1],
        lambda x, t: [drift(x[0]), 0],
        lambda x, t: [diffusion(x[0]), 0],
        hazard=lambda x, t: x[1] * hazard(x[0]),
        jump=lambda x, t, u: [0, -1],
    )


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("terms", [(1, 1.5, 2.5, 10), (0.2, 3, 2, 1.5), (0.01, 1, 2, 1)])
def test_the_mean_and_the_variance_of_a_hawkes_count(terms, sampling):
    """The second is supercritical."""
    mean, square = hawkes_moments(*terms)
    moments = lambda x: [x[1], (x[1] - mean) ** 2]  # noqa: E731
    result = estimated(hawkes(*terms[:3]), moments, terms[3], rtol=5e-3, sampling=sampling)
    assert_agrees(result, [mean, square - mean**2])
    assert result.levels["level"].tolist() == [0]


def test_the_count_on_dates():
    result = estimated(hawkes(1, 1.5, 2.5), umc.OnDates(lambda x: x[:, 1], [0.1, 0.5, 3]), 4)
    assert_agrees(result, [hawkes_moments(1, 1.5, 2.5, t)[0] for t in (0.1, 0.5, 3)])


def test_a_population_that_dies_out_makes_no_more_jumps():
    result = estimated(birth_and_death(3, 1, 1.2), lambda x: [x == 0, x, np.sqrt(x) ** 2], 2)
    assert_agrees(result, [extinct_by(3, 1, 1.2, 2), *[3 * np.exp(-0.4)] * 2])


def test_an_epidemic_against_its_master_equation():
    def infections(s, i):
        return 0.2 * s * i

    model = umc.SDE(
        [9, 1],
        lambda x, t: [0, 0],
        lambda x, t: [0, 0],
        hazard=lambda x, t: infections(*x) + x[1],
        jump=lambda x, t, u: np.where(u * (infections(*x) + x[1]) < x[1], [0, -1], [-1, 1]),
    )
    states = [(s, i) for s in range(10) for i in range(11 - s)]
    rates = np.zeros((len(states),) * 2)
    for row, (s, i) in enumerate(states):
        for rate, after in ((infections(s, i), (s - 1, i + 1)), (i, (s, i - 1))):
            if rate:
                rates[row, [states.index(after), row]] += rate, -rate
    assert_agrees(estimated(model, lambda x: x, 3), expm(3 * rates)[states.index((9, 1))] @ states)


def test_default_at_a_random_rate_is_a_bond():
    root = lambda v: 0.2 * np.sqrt(np.maximum(v, 0))  # noqa: E731
    model = defaulting(lambda v: 2 * (0.3 - v), root, lambda v: np.maximum(v, 0), 0.2)
    assert_agrees(estimated(model, lambda x: x[1], 3), bond(umc.CIR(0.2, 2, 0.3, 0.2), 0.2, 3))


def test_a_stock_whose_default_depends_on_it_is_a_martingale():
    def hazard(price):
        return 0.02 + 30 / (price + 10)

    stock = defaulting(lambda x: (0.05 + hazard(x)) * x, lambda x: 0.3 * x, hazard, 100)
    assert_agrees(estimated(stock, np.prod, 2, 0.05, rtol=5e-4), 100)


def test_a_hazard_that_rises_between_jumps_needs_no_bound():
    """The age since the last jump. Waits have Rayleigh's law, so the first is past t as below."""
    renewal = umc.SDE(
        [0, 0],
        lambda x, t: [1, 0],
        lambda x, t: [0, 0],
        hazard=lambda x, t: 8 * x[0],
        jump=lambda x, t, u: [-x[0], 1],
    )
    assert_agrees(estimated(renewal, lambda x: x[1] == 0, 0.7), np.exp(-4 * 0.49))


@pytest.mark.parametrize(
    ("hazard", "count"),
    [
        (lambda x, t: 1e-9, 2e-9),
        (lambda x, t: 0.5 / np.sqrt(t), np.sqrt(2)),
        (lambda x, t: 1e4 * (abs(t - 1.3) < 1e-4), 2),
        (lambda x, t: 1e3 * np.exp(-(((t - 0.3) / 1e-3) ** 2)), np.sqrt(np.pi)),
    ],
)
def test_rare_jumps_a_pole_and_pulses(hazard, count):
    assert_agrees(estimated(counter(hazard), lambda x: x, 2), count)


def test_a_hazard_that_switches_with_a_diffusion_needs_a_bias():
    model = umc.SDE(
        [0, 0],
        lambda x, t: [0, 0],
        lambda x, t: [1, 0],
        hazard=lambda x, t: 5.0 * (x[0] > 0),
        jump=lambda x, t, u: [0, 1],
    )
    with pytest.warns(umc.UnreliableWarning, match="allow_bias"):
        estimated(model, lambda x: x[1], 1)
    assert_agrees(estimated(model, lambda x: x[1], 1, rtol=1e-2, allow_bias=True), 2.5)


def test_weights_that_cannot_be_tamed_are_reported(monkeypatch):
    monkeypatch.setattr("unbiasedmc._sde.schemes.thinning._MOST_TRIALS", 1)
    rising = umc.SDE(
        0, lambda x, t: 1, lambda x, t: 0, hazard=lambda x, t: 50 * x, jump=lambda x, t, u: -x
    )
    with pytest.warns(umc.UnreliableWarning, match="hazard changes too abruptly"):
        estimated(rising, lambda x: x, 5, n=1e4, rtol=None)


@pytest.mark.slow
@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize("model", ["SDE with jumps", "jumps alone"])
def test_a_hazard_that_reads_only_the_time_is_an_intensity(model, payoff):
    """A false alarm once in 16,000."""
    level, noise = (1.1, 0.2 / 1.4) if model == "SDE with jumps" else (1.5, 0)
    same = umc.SDE(
        1,
        lambda x, t: 0.9 * (level - x),
        lambda x, t: noise and noise * np.sqrt(1 + x * x),
        hazard=lambda x, t: 1 + t,
        jump=lambda x, t, u: 0.6 * x * (u - 0.5),
    )
    a, b = (
        estimated(x, PAYOFFS[payoff], 1, 0.05, rtol=5e-3, allow_bias=True, rng=i)
        for i, x in enumerate((MODELS[model], same))
    )
    assert_alike(a, b)


def test_the_guide_follows_events():
    """Yule's process, with ten more members halfway."""
    model = umc.WithEvents(counter(lambda x, t: x, 1), [0.5], lambda x, t: x + 10)
    problem = umc.Expectation(model, lambda x: x, maturity=1)
    assert_agrees(umc.estimate(problem, rtol=1e-3, rng=0), np.e + 10 * np.exp(0.5))
    assert problem._hierarchy._recipe.poisson.intensity(0.0) == 1  # no more candidates were needed


def test_the_time_to_extinction():
    dying = birth_and_death(4, 0, 2)
    result = estimated(dying, umc.ExitTime(low=0), np.inf, rtol=5e-3)
    assert_agrees(result, sum(1 / (2 * k) for k in range(1, 5)))


def test_derivatives_of_a_hawkes_count():
    def build(base, boost, decay, horizon):
        return umc.Expectation(hawkes(base, boost, decay), lambda x: x[1], maturity=horizon)

    at = np.array([1, 1, 2.5, 2])
    slopes = [
        (hawkes_moments(*at + step)[0] - hawkes_moments(*at - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(4)
    ]
    greeks = umc.Sensitivities(
        build, dict(zip(("base", "boost", "decay", "horizon"), at, strict=True))
    )
    assert_agrees(umc.estimate(greeks, rtol=1e-2, rng=0), [hawkes_moments(*at)[0], *slopes])


def test_derivatives_in_the_choice_of_a_reaction():
    def greeks(payoff):
        def build(birth):
            return umc.Expectation(birth_and_death(3, birth, 1.2), payoff, maturity=1)

        return umc.Sensitivities(build, {"birth": 1})

    assert_agrees(umc.estimate(greeks(lambda x: x), rtol=1e-2, rng=0), [3 * np.exp(-0.2)] * 2)
    low, chance, high = (extinct_by(3, 1 + step, 1.2, 1) for step in (-1e-6, 0, 1e-6))
    result = umc.estimate(greeks(lambda x: x == 0), rtol=2e-2, allow_bias=True, rng=0)
    assert_agrees(result, [chance, (high - low) / 2e-6])


def test_derivatives_of_a_default():
    def survival(x0, sigma):
        """E exp(-integral of x^2) for a Brownian motion, by Cameron and Martin."""
        root = np.sqrt(2) * sigma
        return np.exp(-x0 * x0 * np.tanh(root) / root) / np.sqrt(np.cosh(root))

    def build(x0, sigma):
        model = defaulting(lambda x: 0, lambda x: sigma, np.square, x0)
        return umc.Expectation(model, lambda x: x[1], maturity=1)

    at = np.array([0.5, 0.6])
    slopes = [(survival(*at + step) - survival(*at - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    greeks = umc.Sensitivities(build, {"x0": 0.5, "sigma": 0.6})
    assert_agrees(umc.estimate(greeks, rtol=1e-2, rng=0), [survival(*at), *slopes])


def test_a_derivative_where_the_hazard_is_zero_is_one_sided_or_refused():
    def build(slope):
        model = defaulting(lambda x: 0, lambda x: 1, lambda x: slope * x * x, 0)
        return umc.Expectation(model, lambda x: x[1], maturity=1)

    with pytest.raises(ValueError, match="hazard is negative"):
        umc.Sensitivities(build, {"slope": 0})


@pytest.mark.parametrize(
    ("hazard", "error", "message"),
    [
        (lambda x, t: x - 2, ValueError, "hazard must not be negative or NaN, but it is -1 at x0"),
        (lambda x, t: 3.5 - x, umc.NonFiniteError, "hazard is negative, NaN or infinite"),
        (lambda x, t: np.sqrt(3.5 - x), umc.NonFiniteError, "hazard is negative, NaN or infinite"),
        (lambda x, t: x * x, umc.NonFiniteError, "hazard gave a path over a million.*explodes"),
        (lambda x, t: [x, x], ValueError, "hazard must return one number"),
        (lambda t: t, TypeError, "hazard"),
        (3, TypeError, "hazard must be a function"),
    ],
)
def test_bad_hazards(hazard, error, message):
    with pytest.raises(error, match=message):
        estimated(counter(hazard, 1), lambda x: x, 4)


def test_the_arguments_that_go_together():
    still = 0, lambda x, t: 0, lambda x, t: 0
    with pytest.raises(ValueError, match="jump must be given with hazard"):
        umc.SDE(*still, hazard=lambda x, t: 1)
    with pytest.raises(ValueError, match="give only one"):
        umc.SDE(*still, hazard=lambda x, t: 1, intensity=1, jump=lambda x, t, u: 1)


def test_a_choice_of_jump_that_depends_on_a_diffusion_keeps_its_rate():
    """Two counts, whose rates add up to 6, are chosen between by a Brownian motion."""
    model = umc.SDE(
        [0.5, 0, 0],
        lambda x, t: [-x[0], 0, 0],
        lambda x, t: [1, 0, 0],
        hazard=lambda x, t: 6 + 0 * x[0],
        jump=lambda x, t, u: np.where(u < ndtr(x[0]), [0, 1, 0], [0, 0, 1]),
    )
    problem = umc.Expectation(model, lambda x: x[1], maturity=1)
    assert umc.diagnose(problem, levels=6, n=2e4, rng=0).rates["variance"].value > 1.6

    def chance(t):
        return ndtr(0.5 * np.exp(-t) / np.sqrt(1.5 - np.exp(-2 * t) / 2))

    assert_agrees(umc.estimate(problem, rtol=2e-3, rng=0), 6 * quad(chance, 0, 1)[0])


@pytest.mark.parametrize(
    ("size", "mean"),
    [
        (lambda u: 1 + 1e8 * (u < 1e-8), 2),
        (lambda u: 1 + 1e8 * np.maximum(-np.log(u) - 20, 0), 1 + 1e8 * np.exp(-20)),
        (lambda u: 1 + 1e8 * np.maximum(-np.log1p(-u) - 20, 0), 1 + 1e8 * np.exp(-20)),
        (lambda u: u**-0.6, 2.5),
    ],
)
def test_rare_sizes_are_drawn_often(size, mean):
    model = umc.SDE(
        0, lambda x, t: 0, lambda x, t: 0, hazard=lambda x, t: 1, jump=lambda x, t, u: size(u)
    )
    assert_agrees(estimated(model, lambda x: x, 1, rtol=1e-2), mean)


def test_a_size_that_barely_has_a_mean_is_unreliable():
    model = umc.SDE(
        0, lambda x, t: 0, lambda x, t: 0, hazard=lambda x, t: 1, jump=lambda x, t, u: u**-0.95
    )
    with pytest.warns(umc.UnreliableWarning):
        estimated(model, lambda x: x, 1, rtol=1e-2, max_work=1e8)
