"""Nested risk, information and long chains, as people write them, with values from closed forms."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

import unbiasedmc as umc
from survey.draws import Case, Draw

Array = np.ndarray
Generator = np.random.Generator


def _normals(n: int, rng: Generator) -> Array:
    return rng.standard_normal(n)


def _hinge(gap: float) -> float:
    """Return E max(Z - gap, 0) for a standard normal."""
    return stats.norm.pdf(gap) - gap * stats.norm.sf(gap)


def _case(label: str, build: Callable[[], Any], value: float, rtol: float, **more: Any) -> Case:
    return Case(label, build, value, options={"rtol": rtol}, **more)


def noisy_loss(noise: float, g: Callable[[Array, Array], Array]) -> umc.Nested:
    """Return a standard normal loss that is seen through noise (Gordy and Juneja 2010)."""
    return umc.Nested(
        _normals, lambda x, m, rng: x[:, None] + noise * rng.standard_normal((len(x), m)), g
    )


def large_loss(draw: Draw) -> Case:
    """Draw the chance of a loss that is passed once in 20 to 200 times."""
    chance, noise = draw.spread(0.005, 0.05), draw.spread(1, 6)
    level = stats.norm.isf(chance)
    build = partial(noisy_loss, noise, lambda x, loss: loss > level)
    return _case(f"a loss of {chance:.2%}, noise {noise:.2g}", build, chance, 2e-2, allow_bias=True)


def shortfall(draw: Draw) -> Case:
    """Draw expected shortfall, as the value at risk plus the mean excess over it."""
    chance, noise = draw.one_of([0.01, 0.025]), draw.spread(2, 10)
    level = stats.norm.isf(chance)
    build = partial(noisy_loss, noise, lambda x, loss: level + np.maximum(loss - level, 0) / chance)
    return _case(
        f"a shortfall at {chance:.1%}, noise {noise:.2g}",
        build,
        level + _hinge(level) / chance,
        1e-2,
    )


def option_book(draw: Draw) -> Case:
    """Draw the chance that a put loses a given amount in a week.

    Its inner samples are often zero.
    """
    strike, sigma, chance, week, left = (
        draw.between(90, 110),
        draw.between(0.15, 0.4),
        draw.spread(0.01, 0.1),
        1 / 52,
        0.25,
    )

    def put(spot: float) -> float:
        d = math.log(spot / strike) / (width := sigma * math.sqrt(left)) + width / 2
        return strike * special.ndtr(width - d) - spot * special.ndtr(-d)

    def outer(n: int, rng: Generator) -> dict[str, Array]:
        return {"spot": 100 * np.exp(sigma * math.sqrt(week) * rng.standard_normal(n))}

    def inner(x: dict[str, Array], m: int, rng: Generator) -> Array:
        z = rng.standard_normal((len(x["spot"]), m))
        final = x["spot"][:, None] * np.exp(sigma * math.sqrt(left) * z - sigma**2 * left / 2)
        return put(100) - np.maximum(strike - final, 0)

    level = put(100) - put(100 * math.exp(sigma * math.sqrt(week) * stats.norm.isf(chance)))
    build = partial(umc.Nested, outer, inner, lambda x, loss: (loss > level).astype(float))
    return _case(f"a put's loss of {chance:.1%}", build, chance, 2e-2, allow_bias=True)


def clear_choice(draw: Draw) -> Case:
    """Draw the value of information about two actions, of which one is nearly always the better."""
    lead, noise = draw.between(2, 3), draw.spread(0.5, 5)

    def benefits(x: Array, m: int, rng: Generator) -> Array:
        return np.column_stack([lead + 0 * x, x])[:, None] + noise * rng.standard_normal(
            (len(x), m, 2)
        )

    build = partial(
        umc.Nested, _normals, benefits, lambda x, means: means.max(axis=1) - means[:, 0]
    )
    return _case(f"a lead of {lead:.2g}, noise {noise:.2g}", build, _hinge(lead), 3e-2)


def sharp_likelihood(draw: Draw) -> Case:
    """Draw the information in an observation so exact that most likelihoods of it underflow."""
    noise = draw.spread(0.04, 0.3)

    def outer(n: int, rng: Generator) -> tuple[Array, Array]:
        theta, z = rng.standard_normal((2, n))
        return theta + noise * z, -(z**2) / 2

    def inner(x: tuple[Array, Array], m: int, rng: Generator) -> Array:
        return np.exp(-(((x[0][:, None] - rng.standard_normal((len(x[0]), m))) / noise) ** 2) / 2)

    build = partial(umc.Nested, outer, inner, lambda x, means: x[1] - np.log(means))
    return _case(f"information at noise {noise:.2g}", build, math.log1p(noise**-2) / 2, 1e-2)


def near_a_kink(draw: Draw) -> Case:
    """Draw the larger of two means that differ by a small part of a sample's deviation."""
    gap = draw.spread(0.02, 0.3)
    build = partial(
        umc.FunctionOfMean,
        lambda m: m.max(axis=1),
        lambda n, rng: rng.normal([1, 1 + gap], 1, (n, 2)),
    )
    return _case(f"two means {gap:.2g} apart", build, 1 + gap, 1e-3)


def _queue(
    load: float, service: Callable[[int, Generator], Array], f: Callable[[Array], Array]
) -> umc.Equilibrium:
    """Return Lindley's recursion for the wait of a customer, with a mean service of 1."""
    return umc.Equilibrium(
        lambda wait, u: np.maximum(wait + u[0] - u[1], 0),
        lambda n, rng: (service(n, rng), rng.exponential(1 / load, n)),
        0.0,
        f,
    )


def _exponentials(n: int, rng: Generator) -> Array:
    return rng.standard_exponential(n)


def busy_queue(draw: Draw) -> Case:
    load = draw.between(0.88, 0.95)
    return _case(
        f"M/M/1 at {load:.1%}",
        partial(_queue, load, _exponentials, lambda wait: wait),
        load / (1 - load),
        1e-2,
    )


def queue_tail(draw: Draw) -> Case:
    load, chance = draw.between(0.7, 0.9), draw.spread(3e-3, 3e-2)
    level = math.log(load / chance) / (1 - load)
    return _case(
        f"a wait of {chance:.2%} at {load:.0%}",
        partial(_queue, load, _exponentials, lambda wait: wait > level),
        chance,
        3e-2,
    )


def slow_service(draw: Draw) -> Case:
    """Draw lognormal service, against the formula of Pollaczek and Khinchine."""
    load, sigma = draw.between(0.5, 0.8), draw.between(0.9, 1.3)
    build = partial(
        _queue, load, lambda n, rng: rng.lognormal(-(sigma**2) / 2, sigma, n), lambda wait: wait
    )
    return _case(
        f"M/G/1 at {load:.0%}, sigma {sigma:.2g}",
        build,
        load * math.exp(sigma**2) / (2 - 2 * load),
        1e-2,
    )


def persistent_variance(draw: Draw) -> Case:
    """Draw the mean variance of GARCH(1, 1), whose fourth moment exists."""
    rest = draw.spread(0.003, 0.02)
    alpha = math.sqrt(rest * draw.between(0.1, 0.4))
    build = partial(
        umc.Equilibrium,
        lambda h, z: 1e-4 * rest + (alpha * z**2 + 1 - rest - alpha) * h,
        _normals,
        4e-4,
        lambda h: h,
    )
    return _case(f"GARCH, persistence {1 - rest:.3f}", build, 1e-4, 2e-3)


RISKS = [
    large_loss,
    shortfall,
    option_book,
    clear_choice,
    sharp_likelihood,
    near_a_kink,
    busy_queue,
    queue_tail,
    slow_service,
    persistent_variance,
]
