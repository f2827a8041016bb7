"""Models with many variables, each with a contract whose value is known."""

import math
import time
from collections.abc import Callable

import numpy as np

import unbiasedmc as umc
from timing import check_value, one_core, target

Case = tuple[umc.Expectation, float]


def reverting(size: int) -> Case:
    """Return independent prices that revert at different speeds."""
    speeds = np.linspace(0.5, 2, size)
    model = umc.SDE(np.full(size, 2.0), lambda x, t: speeds * (1 - x), lambda x, t: 0.2 * x)
    return umc.Expectation(model, np.mean, maturity=1), 1 + float(np.exp(-speeds).mean())


def tamed(size: int) -> Case:
    """Return independent double wells, which start on the ridge."""
    model = umc.SDE(np.zeros(size), lambda x, t: x - x**3, lambda x, t: np.full(size, 0.5))
    return umc.Expectation(model, lambda x: 1 + x.mean(), maturity=1), 1.0


def basket(size: int) -> Case:
    """Return the squared mean of equally correlated stocks. Its matrix has size^2 entries."""
    model = umc.GBM(np.ones(size), 0, 0.2, 0.3 + 0.7 * np.eye(size))
    value = (math.exp(0.04) + (size - 1) * math.exp(0.012)) / size
    return umc.Expectation(model, lambda x: x.mean() ** 2, maturity=1), value


def market_model(size: int) -> Case:
    """Return quarterly forward rates on three factors, under the measure of the last bond.

    Each rate stops at its own date. The first bond over the last keeps its mean.
    """
    angles = np.linspace(0, 1, size)
    loadings = np.column_stack([np.cos(k * angles) for k in range(3)])
    loadings *= 0.15 / np.linalg.norm(loadings, axis=1, keepdims=True)
    fixings = 0.25 * np.arange(1, size + 1)

    def alive(t: float) -> np.ndarray:
        return (t < fixings)[:, None] * loadings

    def drift(x: np.ndarray, t: float) -> np.ndarray:
        terms = alive(t) * (0.25 * x / (1 + 0.25 * x))[:, None]
        later = np.cumsum(terms[::-1], axis=0)[::-1] - terms
        return -x * np.sum(alive(t) * later, axis=1)

    model = umc.SDE(np.full(size, 0.02), drift, lambda x, t: x[:, None] * alive(t))
    return umc.Expectation(model, lambda x: np.prod(1 + 0.25 * x), maturity=2), 1.005**size


# With the power of the number of variables that the model's own size grows as.
MODELS: dict[str, tuple[Callable[[int], Case], int]] = {
    "reverting prices": (reverting, 1),
    "double wells": (tamed, 1),
    "a market model": (market_model, 1),
    "a correlated basket": (basket, 2),
}


def run() -> None:
    """Time the building of models of 128 and of 512 variables."""
    with one_core():
        for name, (make, power) in MODELS.items():
            seconds = []
            for size in (128, 512):
                start = time.perf_counter()
                problem, value = make(size)
                seconds.append(time.perf_counter() - start)
                result = umc.estimate(problem, rtol=3e-3, rng=0, progress=False)
                check_value(name, result.estimate, result.standard_error, value)
            label = f"{name}, {seconds[0]:.2g} s and {seconds[1]:.2g} s"
            target(label, seconds[1] / seconds[0] / 4**power, high=1.5)
