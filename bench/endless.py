"""Jobs that would run for minutes in one phase, and how soon a budget or Ctrl-C stops them."""

import signal
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import unbiasedmc as umc
from timing import target

_SECONDS = 1.0
_ONE_LEVEL = umc.LevelDistribution([1])


def slow_posterior(delay: Callable[[], float] = lambda: 0.05) -> umc.Metropolis:
    """Return a normal target whose density takes `delay()` seconds a call."""

    def log_density(x: np.ndarray) -> np.ndarray:
        time.sleep(delay())
        return -(x**2) / 2

    return umc.Metropolis(log_density, lambda n, rng: rng.normal(size=n), np.square)


def _far_exit() -> umc.Expectation:
    brownian = umc.SDE(0, lambda x, t: np.sin(50 * t), lambda x, t: 1)
    return umc.Expectation(brownian, umc.ExitTime(-3, 3), maturity=2)


def _noise(n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=n)


def _stuck() -> umc.CoupledChains:
    def step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        time.sleep(0.002)
        return x + _noise(len(x), rng)

    return umc.CoupledChains(_noise, step, lambda x, y, rng: (step(x, rng), step(y, rng)), np.sin)


_DEEP = {"n": 2, "base_level": 24, "distribution": _ONE_LEVEL}
ENDLESS: dict[str, tuple[Callable[[], Any], dict[str, Any]]] = {
    "a deep path": (_far_exit, _DEEP),
    "a deep pilot": (_far_exit, {"base_level": 24}),
    "the tuning of Metropolis": (slow_posterior, {}),
    "chains that never meet": (_stuck, {}),
    "the set-up of a long horizon": (
        lambda: umc.Horizon(lambda x, u, k: x / 2 + u, _noise, 0.0, np.sin, 10**7),
        {},
    ),
    "a deep chain": (
        lambda: umc.Equilibrium(lambda x, u: x / 2 + u, _noise, 0.0, np.sin),
        _DEEP | {"base_level": 28},
    ),
    "a deep mean": (lambda: umc.FunctionOfMean(np.sin, _noise), _DEEP | {"base_level": 36}),
}


def _seconds(name: str, **budget: float) -> float:
    build, options = ENDLESS[name]
    problem, start = build(), time.perf_counter()
    try:
        signal.setitimer(signal.ITIMER_REAL, 0 if budget else _SECONDS)
        umc.estimate(problem, rng=0, progress=False, **options, **budget)
    except KeyboardInterrupt:
        pass
    return time.perf_counter() - start


def run() -> None:
    """Measure the seconds past max_time, max_work and Ctrl-C, in each phase of a run."""
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for name in ENDLESS:
        target(f"{name}, past max_time", _seconds(name, max_time=_SECONDS) - _SECONDS, high=1)
        target(f"{name}, past max_work", _seconds(name, max_work=1), high=1)
        target(f"{name}, past Ctrl-C", _seconds(name) - _SECONDS, high=1)
