"""Posterior means, nested expectations and long horizons whose values are known."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import unbiasedmc as umc

Array = np.ndarray
Generator = np.random.Generator


class Application(NamedTuple):
    build: Callable[[], Any]
    value: Any
    rtol: float  # at which its coverage is measured


class Posterior(NamedTuple):
    """The arguments of Metropolis, and what an ordinary chain needs to start in equilibrium."""

    log_density: Callable[[Array], Array]
    start: Callable[[int, Generator], Array]
    f: Callable[[Array], Array]
    value: Any
    exact: Callable[[int, Generator], Array]
    factor: Array  # of the true covariance

    def build(self) -> umc.Metropolis:
        return umc.Metropolis(self.log_density, self.start, self.f)


NORMAL = Posterior(
    lambda x: -(x[:, 0] ** 2) / 2,
    lambda n, rng: rng.normal(5, 3, (n, 1)),
    lambda x: x[:, 0] ** 2,
    1.0,
    lambda n, rng: rng.normal(size=(n, 1)),
    np.eye(1),
)
MIXTURE = Posterior(
    lambda x: np.logaddexp(-((x[:, 0] - 4) ** 2) / 2, -((x[:, 0] + 4) ** 2) / 2),
    lambda n, rng: rng.normal(10, 10, (n, 1)),
    lambda x: x[:, 0] > 3,
    (stats.norm.sf(-1) + stats.norm.sf(7)) / 2,
    lambda n, rng: rng.normal(size=(n, 1)) + rng.choice([-4, 4], (n, 1)),
    math.sqrt(17) * np.eye(1),
)


def regression(size: int = 10, rows: int = 50) -> Posterior:
    """Return a regression with unit noise and a N(0, 9) prior.

    Its predictors are correlated, and on scales 30 times apart.
    """
    rng = np.random.default_rng(0)
    design = (rng.normal(size=(rows, size)) + rng.normal(size=(rows, 1))) * np.geomspace(
        0.1, 3, size
    )
    response = design @ rng.normal(2, 0.5, size) + rng.normal(size=rows)
    precision, pull = design.T @ design + np.eye(size) / 9, design.T @ response
    mean, factor = np.linalg.solve(precision, pull), np.linalg.cholesky(np.linalg.inv(precision))
    return Posterior(
        lambda b: b @ pull - np.einsum("ij,ij->i", b @ precision, b) / 2,
        lambda n, rng: rng.normal(0, 3, (n, size)),
        lambda b: b,
        mean,
        lambda n, rng: mean + rng.normal(size=(n, size)) @ factor.T,
        factor,
    )


def logistic() -> Posterior:
    """Return a logistic regression on 20 trials, with a N(0, 25) prior and a mean from a grid."""
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(20), rng.normal(size=20)])
    signed = design * np.where(rng.random(20) < special.expit(design @ [1, 2]), 1, -1)[:, None]

    def log_density(b: Array) -> Array:
        return special.log_expit(b @ signed.T).sum(axis=1) - (b**2).sum(axis=1) / 50

    axis, spacing = np.linspace(-20, 20, 401, retstep=True)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    mass = special.softmax(log_density(grid))
    return Posterior(
        log_density,
        lambda n, rng: rng.normal(0, 5, (n, 2)),
        lambda b: b,
        mass @ grid,
        lambda n, rng: rng.choice(grid, n, p=mass) + spacing * (rng.random((n, 2)) - 0.5),
        np.linalg.cholesky(np.cov(grid.T, aweights=mass)),
    )


POSTERIORS = {
    "normal": lambda: NORMAL,
    "two modes": lambda: MIXTURE,
    "regression, 10 dimensions": regression,
    "logistic regression": logistic,
}


def gibbs(rho: float = 0.9) -> umc.CoupledChains:
    """Return a Gibbs sampler for E XY = rho, where X and Y are correlated normals.

    Each coordinate's two draws are reflected or equal.
    """
    deviation = math.sqrt(1 - rho**2)

    def step(x: Array, rng: Generator) -> Array:
        for i in (0, 1):
            x[:, i] = rng.normal(rho * x[:, 1 - i], deviation)
        return x

    def coupled_step(x: Array, y: Array, rng: Generator) -> tuple[Array, Array]:
        for i in (0, 1):
            z, gap = rng.normal(size=len(x)), rho * (x[:, 1 - i] - y[:, 1 - i]) / deviation
            same = rng.random(len(x)) * stats.norm.pdf(z) <= stats.norm.pdf(z + gap)
            x[:, i] = rho * x[:, 1 - i] + deviation * z
            y[:, i] = np.where(same, x[:, i], rho * y[:, 1 - i] - deviation * z)
        return x, y

    return umc.CoupledChains(
        lambda n, rng: rng.normal(10, 3, (n, 2)), step, coupled_step, lambda x: x[:, 0] * x[:, 1]
    )


def normals(n: int, rng: Generator) -> Array:
    return rng.standard_normal(n)


def noisy(x: Array, m: int, rng: Generator, noise: float = 1) -> Array:
    return x[:, None] + noise * rng.standard_normal((len(x), m))


def positive_part(_: Array, means: Array) -> Array:
    return np.maximum(means, 0)


OPTION, OPTION_VALUE = partial(umc.Nested, normals, noisy, positive_part), (2 * math.pi) ** -0.5


LOSS_CHANCE = 0.01
LOSS_LEVEL = stats.norm.isf(LOSS_CHANCE)


def is_large(_: Array, losses: Array) -> Array:
    return losses > LOSS_LEVEL


def information_gain(gain: float) -> Application:
    """Return the information in the observation gain * theta + noise, for standard normals."""

    def outer(n: int, rng: Generator) -> tuple[Array, Array]:
        theta, noise = rng.standard_normal((2, n))
        return gain * theta + noise, -(noise**2) / 2

    def likelihoods(x: tuple[Array, Array], m: int, rng: Generator) -> Array:
        return np.exp(-((x[0][:, None] - gain * rng.standard_normal((len(x[0]), m))) ** 2) / 2)

    build = partial(umc.Nested, outer, likelihoods, lambda x, means: x[1] - np.log(means))
    return Application(build, math.log1p(gain**2) / 2, 2e-2)


SLOTS_A_DAY, SERVICE = 96, 0.5


def arrival_chance(k: int) -> float:
    """Return the chance of an arrival at step k.

    At its peak, customers come faster than they are served.
    """
    return 0.35 + 0.25 * math.sin(2 * math.pi * k / SLOTS_A_DAY)


def queue_step(length: Array, u: Array, k: int) -> Array:
    return np.maximum(length + (u[:, 0] < arrival_chance(k)) - (u[:, 1] < SERVICE), 0)


def queue_noise(n: int, rng: Generator) -> Array:
    return rng.random((n, 2))


@cache
def queue_law(steps: int, backlog: int = 0) -> Array:
    """Return the law of the queue's length, by the forward equation."""
    law = np.zeros(backlog + 400)
    law[backlog] = 1
    for k in range(steps):
        up, down = arrival_chance(k) * (1 - SERVICE), (1 - arrival_chance(k)) * SERVICE
        law, before = law * (1 - up - down), law
        law[1:] += up * before[:-1]
        law[:-1] += down * before[1:]
        law[0] += down * before[0]
    return law


def daily_queue(steps: int, backlog: int = 0) -> Application:
    """Return the mean length of a queue with a daily cycle."""
    law = queue_law(steps, backlog)
    build = partial(umc.Horizon, queue_step, queue_noise, backlog, np.positive, steps)
    return Application(build, law @ np.arange(len(law)), 1e-2)


def _of(posterior: Posterior, rtol: float) -> Application:
    return Application(posterior.build, posterior.value, rtol)


APPLICATIONS = {
    "Metropolis, two modes": lambda: _of(MIXTURE, 5e-3),
    "Metropolis, normal": lambda: _of(NORMAL, 1e-2),
    "coupled Gibbs": lambda: Application(gibbs, 0.9, 1e-2),
    "nested option": lambda: Application(OPTION, OPTION_VALUE, 1e-2),
    "information gain": lambda: information_gain(0.7),
    "daily queue": lambda: daily_queue(1000),
}
