"""Families of posterior means, nested expectations and long horizons."""

import math
from functools import partial

import numpy as np
from scipy import stats

import unbiasedmc as umc
from survey import laws, posteriors, risks
from survey.draws import Case, Draw

Array = np.ndarray


def posterior(draw: Draw) -> Case:
    """Draw a posterior whose coordinates have several laws, and are mixed and scaled at random."""
    shape, freedom, gap = draw.between(1, 5), draw.between(4, 12), draw.between(1, 5)
    cut = draw.between(0.3, 1.5)

    def gamma(z: Array) -> Array:
        return np.where(z > 0, (shape - 1) * np.log(np.abs(z)) - z, -np.inf)

    choices = {
        "normal": (lambda z: -z * z / 2, stats.norm.cdf(cut)),
        "gamma": (gamma, stats.gamma.cdf(cut, shape)),
        "t": (lambda z: -(freedom + 1) / 2 * np.log1p(z * z / freedom), stats.t.cdf(cut, freedom)),
        "two modes": (
            lambda z: np.logaddexp(-((z - gap) ** 2) / 2, -((z + gap) ** 2) / 2),
            stats.norm.cdf([cut - gap, cut + gap]).mean(),
        ),
    }
    names = [draw.one_of(list(choices)) for _ in range(draw.one_of([1, 1, 2, 3, 5]))]
    size, width = len(names), draw.spread(1, 30)
    mixing = draw.rng.normal(size=(size, size)) * 10 ** draw.rng.uniform(-2, 2, size)
    back, positive = np.linalg.inv(mixing), np.equal(names, "gamma")

    def log_density(x: Array) -> Array:
        return sum(choices[name][0](z) for name, z in zip(names, (x @ back).T, strict=True))

    def start(n: int, rng: np.random.Generator) -> Array:
        z = rng.normal(0, width, (n, size))
        return np.where(positive, 1 + np.abs(z), z) @ mixing

    build = partial(umc.Metropolis, log_density, start, lambda x: x @ back[:, 0] < cut)
    return Case(f"Metropolis on {names}, starts {width:.2g} wide", build, choices[names[0]][1])


def inference(draw: Draw) -> Case:
    """Draw a real posterior to 2% of its standard deviation, a nested risk or a slow chain."""
    kind = draw.one_of([*posteriors.MODELS, *risks.RISKS])
    if not isinstance(found := kind(draw), posteriors.Model):
        return found
    options = {"atol": 0.02 * found.deviation}
    return Case(f"{kind.__name__}, {found.label}", found.build, found.mean, options=options)


def nested(draw: Draw) -> Case:
    """Draw a vanilla on a normal conditional mean, whose inner noise may be skewed or uneven."""
    noise, skewed, uneven = draw.spread(0.1, 10), draw.one_of([0, 1]), draw.one_of([0, 0.4])
    strike = draw.moneyness()
    contract, paid = draw.vanilla(strike, 3)

    def inner(x: Array, m: int, rng: np.random.Generator) -> Array:
        z = rng.exponential(size=(len(x), m)) - 1 if skewed else rng.normal(size=(len(x), m))
        return x[:, None] + noise * np.exp(uneven * x)[:, None] * z

    return Case(
        f"nested {contract!r}, noise {noise:.2g}, {skewed=}, {uneven=}",
        partial(umc.Nested, lambda n, rng: rng.normal(size=n), inner, lambda x, mean: paid(mean)),
        laws.normal_mean(paid, 0, 1, strike),
        allow_bias=isinstance(contract, umc.DigitalCall),
    )


def horizon(draw: Draw) -> Case:
    """Draw a seasonal autoregression, which may be killed for good with a small chance."""
    steps, period = int(draw.spread(30, 5000)), draw.spread(5, 500)
    season = np.sin(2 * np.pi * np.arange(steps) / period)
    phi, level = 1 - draw.spread(0.02, 0.6) * (1 + 0.9 * season), 3 + season
    killed, x0 = draw.one_of([0, draw.spread(1e-4, 0.1)]), draw.between(-50, 50)
    hazard, mean, variance = 1 - (1 - killed) ** (1 / steps), x0, 0.0
    for k in range(steps):
        mean, variance = level[k] + phi[k] * (mean - level[k]), phi[k] ** 2 * variance + 0.25

    def step(x: Array, u: tuple[Array, Array], k: int) -> Array:
        moved = level[k] + phi[k] * (x - level[k]) + 0.5 * u[0]
        return np.where((x == -1e3) | (u[1] < hazard), -1e3, moved)

    def noise(n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return rng.standard_normal(n), rng.random(n)

    strike = mean - math.sqrt(variance) * draw.between(-1, 2)
    contract, paid = draw.vanillas(strike)[draw.one_of([1, 2])]
    return Case(
        f"{contract!r} after {steps} steps, killed with the chance {killed:.2g}",
        partial(umc.Horizon, step, noise, x0, paid, steps),
        (1 - killed) * laws.normal_mean(paid, mean, variance, strike),
    )
