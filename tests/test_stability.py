"""Stiff and fast-growing models run without advice, and those with no right answer say so."""

import math

import numpy as np
import pytest
from scipy import special, stats

import oracles
import unbiasedmc as umc
from checks import assert_agrees
from hard import own, priced
from survey import laws, pde


def run(build, **options):
    return umc.estimate(build(), **{"rtol": 5e-3, "rng": 0} | options)


def test_a_start_far_up_a_cubic_slope():
    problem = own(10, lambda x, t: -(x**3), lambda x, t: 1, lambda x: x)
    assert_agrees(run(problem), oracles.cubic_decay_mean(10))


def test_tamed_steps_are_finite_at_every_level_and_keep_the_rate():
    problem = own(1, lambda x, t: x - x**3, lambda x, t: 0.8 * x, np.square, 4)()
    assert umc.diagnose(problem, levels=6, rng=0).table["variance"].max() < 100
    found = umc.diagnose(problem, levels=range(7, 12), n=2000, rng=0)
    assert found.rates["variance"].value > 1.75  # it falls faster while the taming wears off
    assert found.consistent


def test_a_double_well_away_from_the_origin():
    terms = (lambda x: 4 * ((x - 50) - (x - 50) ** 3), lambda x: 1.2, lambda x: (x - 50) ** 2)
    exact = pde.expectation(terms, 50.1, (46, 54), 5)[0]
    problem = own(50.1, lambda x, t: terms[0](x), lambda x, t: 1.2, terms[2], 5)
    assert_agrees(run(problem), exact)


def test_the_three_halves_model():
    """1 / X is a square-root process."""
    law = oracles.cir_law(1 / 0.04, 20 * 0.05, (20 + 5**2) / (20 * 0.05), 5, 2)
    terms = lambda x, t: 20 * x * (0.05 - x), lambda x, t: 5 * x**1.5
    assert_agrees(run(own(0.04, *terms, lambda x: x, 2)), law.expect(lambda y: 1 / y))


def test_a_stiff_vector_model_with_a_cubic_force():
    """A damped particle in a quartic well, whose stationary law is Boltzmann's."""
    drift, diffusion = lambda x, t: [x[1], -2 * x[1] - x[0] ** 3], lambda x, t: [0, 2]
    exact = 2 * math.gamma(0.75) / math.gamma(0.25), 1
    assert_agrees(run(own([0, 0], drift, diffusion, np.square, 12), rtol=1e-2), exact)


def test_a_pole_in_the_drift():
    """The square of a Bessel process of dimension 9 grows by 9 a year."""
    assert_agrees(run(own(1, lambda x, t: 4 / x, lambda x, t: 1, np.square)), 10)


def test_an_epidemic_is_no_explosion():
    """With the susceptible held at their start it would be one. Without noise it ends at 59."""

    def drift(x, t):
        return [-3e-4 * x[0] * x[1], 3e-4 * x[0] * x[1] - 0.1 * x[1]]

    final = -special.lambertw(-2.97 * math.exp(-3)).real / 3e-3
    problem = own([990, 10], drift, lambda x, t: [0, 1e-4 * x[1]], lambda x: x[0], 400)
    assert_agrees(run(problem), final)


def test_an_oscillator_does_not_gain_energy():
    problem = own(
        [1, 0], lambda x, t: [20 * x[1], -20 * x[0]], lambda x, t: [0, 1], lambda x: x @ x
    )
    assert_agrees(run(problem, rtol=1e-2), 2)


def test_a_stiffness_that_is_switched_on_late():
    drift = lambda x, t: -np.where(t > 0.98, 2000, 0.1) * x  # noqa: E731
    assert_agrees(run(own(1, drift, lambda x, t: 1, np.square), rtol=1e-2), 1 / 4000)


def test_a_stiff_square_root_process_under_a_barrier():
    far = priced(umc.CIR(0.04, 20, 0.04, 0.2), umc.Barrier(lambda x: x, 0.5, "up-out"), 5)
    assert_agrees(run(far), 0.04)


def test_too_stiff_is_refused_at_once():
    with pytest.raises(ValueError, match="too stiff"):
        own(0, lambda x, t: -1e7 * x, lambda x, t: 1, umc.Call(0))()


@pytest.mark.parametrize(("sigma", "beta"), [(0.3, 1.2), (0.2, 1.5), (0.15, 2)])
def test_cev_above_one_where_no_mean_is_lost(sigma, beta):
    put = laws.cev_put(1, sigma, beta, 1.1, 1)
    assert_agrees(run(priced(umc.CEV(1, 0, sigma, beta), umc.Call(1.1)), rtol=2e-3), put - 0.1)


@pytest.mark.parametrize("sigma", [0.3, pytest.param(1, marks=pytest.mark.slow)])
def test_a_strict_local_martingale_has_a_put_and_no_call(sigma):
    """It loses 2 Phi(-1 / sigma) of its mean, which at 0.3 is too little for a sample to show."""
    model = umc.CEV(1, 0, sigma, 2)
    assert_agrees(run(priced(model, umc.Put(1))), laws.cev_put(1, sigma, 2, 1, 1))
    lost = priced(model, lambda x: x)()._hierarchy.facts.lost_mean
    assert 1 < lost / (2 * stats.norm.cdf(-1 / sigma)) < 20
    for payoff in (umc.Call(1), umc.Asian(umc.Call(1)), umc.Lookback(umc.Call(1), "max")):
        with pytest.warns(umc.UnreliableWarning, match="strict local martingale"):
            run(priced(model, payoff))
    assert run(priced(model, umc.Barrier(umc.Call(1), 1.5, "up-out")), rtol=2e-2).success


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
@pytest.mark.slow
def test_no_drift_hides_a_mean_that_escapes():
    """The search finds paths of 1e30 here, and an error bar that wide would cover any loss."""
    problem = umc.Expectation(umc.CEV(1, 0, 1, 2), umc.Lookback(umc.Call(1), "max"), maturity=1)
    for seed in range(12):
        result = umc.estimate(problem, rtol=5e-3, rng=seed, max_work=2e7)
        assert not result.success
        assert result.standard_error < 1e6


def sabr(rho, payoff):
    terms = lambda x, t: [0, 0], lambda x, t: [x[1] * x[0], 0.6 * x[1]]
    return priced(umc.SDE([1, 0.25], *terms, [[1, rho], [rho, 1]]), payoff, 5)


def test_a_lognormal_volatility_makes_a_martingale_unless_it_rises_with_the_price():
    put = lambda x: np.maximum(1 - x[0], 0)  # noqa: E731
    call, forward = (lambda x: np.maximum(x[0] - 1, 0)), (lambda x: x[0])
    assert_agrees(run(sabr(-0.8, forward)), 1)
    assert run(sabr(0.5, put), rtol=1e-2).success
    with pytest.warns(umc.UnreliableWarning, match="strict local martingale"):
        run(sabr(0.5, call))


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
@pytest.mark.parametrize(
    "problem",
    [
        own(1, lambda x, t: x * x, lambda x, t: 0.1, lambda x: x, 2),
        own(1, lambda x, t: x * x, lambda x, t: 0, lambda x: x, 2),
        own(0, lambda x, t: x**3 - x, lambda x, t: 0.3, np.tanh, 2),
        own([0, 1], lambda x, t: [0, x[1] ** 2], lambda x, t: [1, x[1]], lambda x: x[1], 0.3),
    ],
)
def test_an_explosion_is_no_success(problem):
    try:
        result = run(problem, atol=1e-2)
        outcome = result.message if not result.success else "success"
    except umc.NonFiniteError as error:
        outcome = str(error)
    assert "explode" in outcome or "not begun to fall" in outcome


@pytest.mark.parametrize("route", ["GBM", "SDE"])
def test_a_heavy_tail_is_taken_off_by_parity(route):
    terms = lambda x, t: 0.03 * x, lambda x, t: 0.8 * x
    model = umc.GBM(1, 0.03, 0.8) if route == "GBM" else umc.SDE(1, *terms)
    call = oracles.black(math.exp(0.3), 2, 6.4)
    outputs = lambda x: [umc.Call(2)(x), umc.Put(2)(x), x]  # noqa: E731
    result = run(priced(model, outputs, 10), rtol=2e-3)
    assert_agrees(result, [call, call + 2 - math.exp(0.3), math.exp(0.3)])
    assert_agrees(run(priced(model, lambda x: x, 10)), math.exp(0.3))


@pytest.mark.parametrize(
    "model", [umc.GBM(1, 0, 0.8), umc.SDE(1, lambda x, t: 0 * x, lambda x, t: 0.8 * x)]
)
def test_a_forward_with_no_drift_is_exact_under_parity(model):
    result = run(priced(model, lambda x: [2 * x - 1, np.maximum(x - 1, 0)], 5))
    assert result.estimate[0] == pytest.approx(1, rel=1e-12)
    assert result.success
    assert abs(result.estimate[1] - oracles.black(1, 1, 3.2)) < 4 * result.standard_error[1]


def volatile_call(rho):
    """Return a ten-year call whose volatility is the first variable."""
    terms = lambda x, t: [0, 0.03 * x[1]], lambda x, t: [0.4 * x[0], x[0] * x[1]]
    model = umc.SDE([0.25, 1], *terms, [[1, rho], [rho, 1]])
    return umc.Expectation(model, lambda x: np.maximum(x[1] - 1.2, 0), maturity=10)


def test_parity_takes_off_the_tail_of_a_lognormal_volatility():
    """With no correlation the price is Black's, given the integral of the variance."""
    shocks = np.random.default_rng(0).normal(0, 0.4 * 0.05**0.5, (20_000, 200))
    logs = np.cumsum(np.vstack([shocks, -shocks]) - 0.08 * 0.05, axis=1)
    squares = 0.25**2 * np.exp(2 * logs)
    spreads = np.sqrt(0.05 * (squares.sum(axis=1) + (0.25**2 - squares[:, -1]) / 2))
    d = (0.3 - math.log(1.2)) / spreads + spreads / 2
    calls = math.exp(0.3) * special.ndtr(d) - 1.2 * special.ndtr(d - spreads)
    pairs, problem = calls.reshape(2, -1).mean(axis=0), volatile_call(0)
    results = [umc.estimate(problem, rtol=5e-3, rng=seed) for seed in range(4)]
    for result in results:
        assert result.success
        error = math.hypot(result.standard_error, stats.sem(pairs))
        assert abs(result.estimate - pairs.mean()) < 4 * error
    assert np.median([result.work for result in results]) < 3e7


def test_parity_does_not_hide_the_mean_that_a_positive_correlation_loses():
    with pytest.warns(umc.UnreliableWarning, match="martingale"):
        umc.estimate(volatile_call(0.5), rtol=1e-2, rng=0)
