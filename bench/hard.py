"""Ordinary problems that a plain multilevel estimator gets wrong, with their right values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

import unbiasedmc as umc
from survey.laws import black, cir_bond, touches

LOOSE, DEFAULT = {"rtol": 1e-2}, {"rtol": 1e-3}
LADDER = np.linspace(25, 75, 11)
Build = Callable[[], umc.Expectation]


def priced(model: Any, payoff: Any, maturity: float = 1) -> Build:
    return partial(umc.Expectation, model, payoff, maturity=maturity)


def own(x0: Any, drift: Any, diffusion: Any, payoff: Any, maturity: float = 1) -> Build:
    return priced(umc.SDE(x0, drift, diffusion), payoff, maturity)


def stock(volatility: Any, maturity: float = 1, growth: Any = lambda t: 0) -> Build:
    terms = lambda x, t: growth(t) * x, lambda x, t: volatility(t) * x
    return own(50, *terms, umc.Call(50), maturity)


def during(t: Any, start: float, length: float) -> Any:
    return (t >= start) & (t < start + length)


def never_touches(wall: float, mu: float, sigma: float) -> float:
    """Return the chance that GBM from 100 never touches the wall in one year."""
    return 1 - touches(mu - sigma**2 / 2, sigma**2, np.log(wall / 100))


def narrow_source(level: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Return the integral of u, where -a u'' = f on (0, 1) with zero ends, by differences."""

    def solved(cells: int) -> float:
        x = np.arange(1, cells) / cells
        return (1 + 40 * np.exp(-(((x - 0.7) / 0.003) ** 2))) @ (x * (1 - x) / 2) / cells

    return (solved(2 ** (level + 1)) - (solved(2**level) if level else 0)) / rng.uniform(1, 3, n)


# name: (problem, options, value). Values are closed forms, or stationary ones that are reached.
def chain_of_two(x: Any, _: Any) -> Any:
    """Return the drift of a decay of one variable into another, written through a view."""
    rates = -x
    tail = rates[1:]
    tail += x[:1]
    return rates


CASES = {
    "one volatile day": (
        stock(lambda t: np.where(during(t, 0.11, 1 / 252), 1.2, 0.25), 0.25),
        LOOSE,
        black(50, 50, 0.0625 * 0.25 + (1.44 - 0.0625) / 252),
    ),
    "a dividend": (
        stock(lambda t: 0.2, growth=lambda t: np.where(during(t, 0.6, 1 / 365), -0.04 * 365, 0)),
        LOOSE,
        black(50 * np.exp(-0.04), 50, 0.04),
    ),
    "a late ramp": (
        own(0, lambda x, t: 0, lambda x, t: np.interp(t, [0, 0.95, 1], [1, 1, 4]), np.square),
        LOOSE,
        0.95 + 0.05 * 7,
    ),
    "96 seasons": (
        own(0, lambda x, t: 3 + np.cos(2 * np.pi * t), lambda x, t: 1, lambda x: x, 96),
        DEFAULT,
        288,
    ),
    "a narrow pulse": (
        own(
            0,
            lambda x, t: 1 + 100 * np.exp(-(((t - 0.7) / 0.002) ** 2)),
            lambda x, t: 0.5,
            lambda x: x,
        ),
        LOOSE,
        1 + 0.2 * np.sqrt(np.pi),
    ),
    "three pieces": (
        stock(lambda t: np.where(t <= 0.3, 0.4, np.where(t < 0.7, 0.3, 0.2))),
        DEFAULT,
        black(50, 50, 0.048 + 0.036 + 0.012),
    ),
    "survival near one": (
        priced(umc.GBM(100, 0.03, 0.35), umc.Barrier(lambda x: 1.0, 32)),
        DEFAULT,
        never_touches(32, 0.03, 0.35),
    ),
    "worthless strikes": (
        priced(umc.GBM(50, 0, 0.2), umc.Call(LADDER), 1 / 12),
        {"atol": 1e-3},
        black(50, LADDER, 0.04 / 12),
    ),
    "a far digital": (
        priced(umc.GBM(100, 0.05, 0.2), umc.DigitalCall(200)),
        LOOSE,
        ndtr((np.log(0.5) + 0.03) / 0.2),
    ),
    "a bond far past Feller": (
        priced(umc.CIR(0.001, 0.05, 0.01, 1), umc.Asian(lambda a: np.exp(-30 * a)), 30),
        LOOSE,
        cir_bond(0.001, 0.05, 0.01, 1, 30),
    ),
    "no volatility": (
        priced(umc.GBM(100, 0.04, 0), umc.Call(222), 20),
        LOOSE,
        100 * np.exp(0.8) - 222,
    ),
    "a quiet digital under a barrier": (
        priced(umc.GBM(100, 0.04, 0.0015), umc.Barrier(umc.DigitalCall(100), 104, "up-out")),
        {"n": 3e5},
        never_touches(104, 0.04, 0.0015),
    ),
    "fast mean reversion": (
        priced(umc.Vasicek(0.02, 8, 0.04, 0.02), umc.Call(0.04), 25),
        LOOSE,
        0.005 / np.sqrt(2 * np.pi),
    ),
    "a cubic drift": (own(1, lambda x, t: -(x**3), lambda x, t: 1, np.square, 6), LOOSE, 0.47799),
    "logistic growth": (
        own(0.2, lambda x, t: x * (1 - x), lambda x, t: 0.3 * x, lambda x: x, 25),
        LOOSE,
        0.955,
    ),
    "a long, volatile call": (
        priced(umc.GBM(1, 0, 0.7), umc.Call(1), 10),
        DEFAULT,
        black(1, 1, 4.9),
    ),
    "a narrow source": (
        lambda: umc.Differences(narrow_source, lambda level: 2**level),
        LOOSE,
        np.log(3) / 2 * (1 / 12 + 0.06 * np.sqrt(np.pi) * (0.21 - 4.5e-6)),
    ),
    "+= on a view": (
        own([1, 0], chain_of_two, lambda x, t: [0.1, 0.1], lambda x: x[1]),
        {"atol": 1e-3},
        np.exp(-1),
    ),
    "initial= in a reduction": (
        priced(umc.GBM([1], 0, 0.2), lambda x: np.maximum.reduce(x - 1, initial=0)),
        {"atol": 1e-3},
        black(1, 1, 0.04),
    ),
    "stacking scalars": (
        own([1, 0], lambda x, t: np.stack([x[1], -x[0]]), lambda x, t: [0, 1], lambda x: x[0]),
        {"atol": 1e-3},
        np.cos(1),
    ),
}
