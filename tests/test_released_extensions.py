"""The model and the contract that the manual of a7ffb39 showed, with its private imports."""

from typing import NamedTuple

import numpy as np
import pytest

import unbiasedmc as umc
from checks import assert_agrees, assert_same
from pairings import MODELS, PAYOFFS
from unbiasedmc._sde.contracts.base import Custom, Payoff
from unbiasedmc._sde.contracts.dates import Schedule, checked_dates
from unbiasedmc._sde.models.base import Model
from unbiasedmc._sde.monitor import Monitor
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.steps import Draws


class Bachelier(Model):
    """dX = mu dt + sigma dW."""

    def __init__(self, x0, mu, sigma):
        self._keep(x0=x0, mu=mu, sigma=sigma)

    def _exact(self, maturity):
        return Gaussian(self)


class Gaussian(Process):
    draws = Draws(brownian=1)
    exact = bridge_is_exact = True

    def __init__(self, model):
        self.model, self.x0, self.initial_state = model, [model.x0], model.x0

    def step(self, clock, x, noise):
        return x + self.model.mu * clock.h + self.model.sigma * np.sqrt(clock.h) * noise[0]

    def coordinates(self, x):
        return [x]

    def loadings(self, clock, x, noise, slopes):
        return [slopes[0] * self.model.sigma * np.sqrt(clock.h)]


class Swings(Payoff):
    """The total distance that the state moves from date to date."""

    def __init__(self, dates):
        self._keep(dates=checked_dates("dates", dates))

    def _for(self, shape):
        return self  # it suits a state of any shape

    def _monitor(self, setting):
        return Odometer(Schedule.of("dates", self.dates, setting.maturity).times, setting.x0)


class Reading(NamedTuple):
    last: list
    total: float


class Odometer(Monitor):
    def __init__(self, dates, x0):
        super().__init__(Custom("payoff", lambda total: total, ())._function())
        self.dates, self.initial_state = dates, Reading(x0, 0.0)

    def on_date(self, state, point):
        return Reading(
            point.x, state.total + sum(abs(a - b) for a, b in zip(point.x, state.last, strict=True))
        )

    def arguments(self, state, x):
        return [state.total]


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_the_new_model_under_every_contract(payoff):
    models = Bachelier(1, 0.1, 0.15), umc.SDE(1, lambda x, t: 0.1, lambda x, t: 0.15)
    assert_same(*(umc.Expectation(model, PAYOFFS[payoff], maturity=1) for model in models))


@pytest.mark.parametrize("model", MODELS)
def test_the_new_contract_under_every_model(model):
    start = np.ravel(MODELS[model].x0)

    def swings(x):
        return np.abs(np.diff(np.vstack([start, x.reshape(4, -1)]), axis=0)).sum()

    contracts = Swings(4), umc.OnDates(swings, 4)
    assert_same(*(umc.Expectation(MODELS[model], c, maturity=1) for c in contracts))


@pytest.mark.parametrize("name", ["Bachelier", "Swings"])
def test_they_have_derivatives_with_no_more_code(name):
    """Both are worth a multiple of the mean distance that a Brownian motion moves."""

    def build(sigma):
        if name == "Bachelier":
            return umc.Expectation(Bachelier(1, 0, sigma), umc.Call(1), maturity=1)
        return umc.Expectation(umc.Vasicek(1, 0, 0, sigma), Swings(4), maturity=1)

    slope = (1 if name == "Bachelier" else 4) / np.sqrt(2 * np.pi)
    result = umc.estimate(umc.Sensitivities(build, {"sigma": 0.3}), n=1e5, rng=0)
    assert_agrees(result, [0.3 * slope, slope])
