"""New models and contracts, with public names only, each against all of the other kind."""

import pickle

import numpy as np
import pytest
from scipy import stats

import unbiasedmc as umc
from checks import assert_agrees, assert_same, bits
from pairings import MODELS, PAYOFFS, payoffs
from unbiasedmc import extend


def schwartz(x0=1.0, sigma=0.3, kappa=1.5):
    """The logarithm reverts to zero, so the step is curved in its normal."""

    def step(x, t, h, z):
        deviation = sigma * np.sqrt(-np.expm1(-2 * kappa * h) / (2 * kappa))
        return np.exp(np.exp(-kappa * h) * np.log(x) + deviation * z)

    return extend.Model(x0, step)


def schwartz_sde(x0=1.0, sigma=0.3, kappa=1.5):
    def drift(x, t):
        return x * (sigma**2 / 2 - kappa * np.log(np.maximum(x, 1e-9)))

    return umc.SDE(x0, drift, lambda x, t: sigma * x)


def lognormal(x0, sigma):
    return extend.Model(
        x0, lambda x, t, h, z: x * np.exp(sigma * np.sqrt(h) * z - np.square(sigma) * h / 2)
    )


def drifting(mu):
    return extend.Model(1, lambda x, t, h, z: x + mu * h + 0.2 * np.sqrt(h) * z)


def swings(dates=4):
    """Pays each move of the state, on the date that ends it."""

    def on_date(last, x, t):
        return x, np.sum(np.abs(x - last))

    return extend.Contract(dates, lambda x0: x0, on_date)


def note(coupon=0.02):
    """Ends at par once the first variable is above its start, and pays a coupon until then."""

    def on_date(state, x, t):
        start, alive = state
        is_called = np.ravel(x)[0] > start
        return [start, alive * ~is_called], alive * (coupon + is_called)

    return extend.Contract(4, lambda x0: [np.ravel(x0)[0], 1], on_date)


@pytest.mark.parametrize("payoff", [*PAYOFFS, "Bermudan"])
def test_a_new_model_under_every_contract(payoff):
    contract = PAYOFFS.get(payoff) or umc.Bermudan(umc.Put(1.1), 3)
    models = schwartz(), schwartz_sde()
    assert_same(*(umc.Expectation(x, contract, maturity=1, discount_rate=0.05) for x in models))


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_a_new_vector_model_under_every_contract(payoff):
    sigma, contract = np.array([0.2, 0.3]), payoffs(vector=True)[payoff]
    models = lognormal([1, 1], sigma), umc.GBM([1, 1], 0, sigma)
    assert_same(*(umc.Expectation(model, contract, maturity=1) for model in models))


@pytest.mark.parametrize("model", MODELS)
def test_a_new_contract_under_every_model(model):
    start = np.ravel(MODELS[model].x0)

    def moves(x):
        each = np.abs(np.diff(np.vstack([start, x.reshape(4, -1)]), axis=0)).sum(axis=1)
        return each @ np.exp(0.3 * np.array([0.75, 0.5, 0.25, 0]))

    contracts = swings(), umc.OnDates(moves, 4)
    assert_same(
        *(umc.Expectation(MODELS[model], x, maturity=1, discount_rate=0.3) for x in contracts)
    )


@pytest.mark.parametrize("model", [umc.Vasicek(0.5, 1, 0.8, 0.3), umc.CIR(0.5, 1, 0.8, 0.3)])
def test_payments_are_discounted_along_the_path(model):
    """Each output is a zero-coupon bond, which is also priced to its own maturity."""
    bonds = extend.Contract([0.4, 1], 0, lambda state, x, t: (state, [t < 0.5, t > 0.5]))

    def priced(contract, maturity):
        problem = umc.Expectation(model, contract, maturity=maturity, discount_rate=lambda x, t: x)
        return umc.estimate(problem, rtol=3e-4, rng=round(10 * maturity))

    both, alone = priced(bonds, 2), [priced(lambda x: 1, maturity) for maturity in (0.4, 1)]
    errors = np.hypot(both.standard_error, [x.standard_error for x in alone])
    assert np.all(np.abs(both.estimate - [x.estimate for x in alone]) < 4 * errors)


def test_a_new_model_has_derivatives():
    """Against Black's formula for a digital, in the spot and the volatility."""

    def build(spot, sigma):
        return umc.Expectation(lognormal(spot, sigma), umc.DigitalCall(1), maturity=1)

    result = umc.estimate(umc.Sensitivities(build, {"spot": 1, "sigma": 0.2}), rtol=3e-3, rng=0)
    density = stats.norm.pdf(0.1)
    assert_agrees(result, [stats.norm.cdf(-0.1), density / 0.2, -density / 2])
    assert not result.bias.any()


def test_a_new_contract_has_derivatives():
    """A Brownian motion moves by sigma / sqrt(2 pi) a quarter on average."""

    def build(sigma, rate):
        model = extend.Model(1, lambda x, t, h, z: x + sigma * np.sqrt(h) * z)
        return umc.Expectation(model, swings(), maturity=1, discount_rate=rate)

    times = np.arange(1, 5) / 4
    each = np.exp(-0.1 * times) / np.sqrt(2 * np.pi)
    result = umc.estimate(umc.Sensitivities(build, {"sigma": 0.3, "rate": 0.1}), n=1e5, rng=0)
    assert_agrees(result, [0.3 * each.sum(), each.sum(), -0.3 * each @ times])


@pytest.mark.parametrize("make", [lambda mu: umc.GBM(1, mu + 0.02, 0.2), drifting])
def test_a_comparison_in_the_state_has_its_share_of_a_derivative(make):
    """With no drift, a walk stays below its start for k steps with the chance C(2k, k) / 4^k."""

    def build(mu):
        return umc.Expectation(make(mu), note(), maturity=1)

    result = umc.estimate(umc.Sensitivities(build, {"mu": 0}), rtol=1e-2, allow_bias=True, rng=0)
    walks = np.random.default_rng(0).normal(size=(2_000_000, 4)).cumsum(axis=1)
    alive = np.minimum.accumulate(walks <= 0, axis=1)
    paid = 0.02 * (1 + alive[:, :3].sum(axis=1)) + ~alive[:, 3]
    scored = (paid - paid.mean()) * walks[:, 3] * 0.5 / 0.2  # the likelihood ratio of the drift
    value = 0.02 * (1 + 1 / 2 + 3 / 8 + 5 / 16) + 1 - 35 / 128
    errors = np.hypot(result.standard_error, [0, scored.std() / len(scored) ** 0.5])
    assert result.success
    assert np.all(np.abs(result.estimate - [value, scored.mean()]) < 4 * errors)


def test_two_normals_for_a_position_and_its_velocity():
    def step(x, t, h, z):
        return [x[0] + h * x[1] + h**1.5 * (z[0] / 2 + z[1] / 12**0.5), x[1] + np.sqrt(h) * z[0]]

    model = extend.Model([0, 0], step, normals=2)
    squares = umc.Expectation(model, umc.OnDates(lambda x: x[:, 0] ** 2, 2), maturity=2)
    assert_agrees(umc.estimate(squares, rng=0), [1 / 3, 8 / 3])


def test_a_stiff_model_starts_from_steps_that_follow_it():
    models = schwartz(kappa=200, sigma=2), schwartz_sde(kappa=200, sigma=2)
    contract = umc.Lookback(lambda x, m: m, "max")
    a, b = (umc.estimate(umc.Expectation(x, contract, maturity=1), rng=0) for x in models)
    assert a.success
    assert abs(a.estimate - b.estimate) < 4 * np.hypot(a.standard_error, b.standard_error)


@pytest.mark.parametrize(
    "step",
    [
        lambda x, t, h, z: x + 0.2 * x * np.sqrt(h) * z,
        lambda x, t, h, z: x * (1 + 0.2 * np.sqrt(h) * z + 0.02 * h * (z * z - 1)),
        lambda x, t, h, z: x - 0.1 * x * h + np.sqrt(h) * z,
        lambda x, t, h, z: x + h * z,
        lambda x, t, h, z: x + (1 + 0.1 * t) * np.sqrt(h) * z,
        lambda x, t, h, z: x + x * h,
    ],
    ids=["Euler", "Milstein", "Euler's drift", "no root", "frozen in time", "no noise"],
)
def test_a_step_that_is_not_exact_is_refused(step):
    with pytest.raises(ValueError, match="step is not exact"):
        umc.Expectation(extend.Model(1, step), umc.Call(1), maturity=1)


def test_a_step_with_no_noise_is_known_to_be_deterministic():
    result = umc.estimate(umc.Expectation(lognormal(2, 0.0), umc.Call(1), maturity=1), rng=0)
    assert (result.success, result.estimate, result.standard_error) == (True, 1, 0)


@pytest.mark.parametrize(
    ("on_date", "cause"),
    [
        (lambda state, x, t: x, "must return a pair"),
        (lambda state, x, t: ([x, x], x), "in the shape of start"),
        (lambda state, x, t: (x, [[x]]), "a number or a flat list"),
        (lambda state, x, t: (x, max(x, 0)), "on_date: .*np.maximum"),
    ],
)
def test_a_bad_contract_is_named(on_date, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        umc.Expectation(schwartz(), extend.Contract(4, 0, on_date), maturity=1)


def test_a_step_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match="step must return the shape of x0"):
        extend.Model(1, lambda x, t, h, z: x + z, normals=2)


def test_they_pickle_and_resume(tmp_path):
    def build(sigma=0.3, coupon=0.02):
        return umc.Expectation(schwartz(sigma=sigma), note(coupon), maturity=1)

    first = umc.estimate(build(), n=1e4, checkpoint=tmp_path / "run.json", rng=0)
    assert bits(umc.estimate(pickle.loads(pickle.dumps(build())), n=1e4, rng=0)) == bits(first)
    again = umc.Expectation(build().model, build().payoff, maturity=1)
    assert umc.resume(tmp_path / "run.json", again, n=2e4).n == 2e4
    for other in build(sigma=0.31), build(coupon=0.03):
        with pytest.raises(ValueError, match="another problem"):
            umc.resume(tmp_path / "run.json", other)
