"""Exit times with generous horizons, beside their means with no horizon at all."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, special

import unbiasedmc as umc
from timing import one_core, target

Case = tuple[umc.Expectation, float]


def _timed(model: Any, contract: umc.ExitTime, mean: float, waits: float) -> Case:
    return umc.Expectation(model, contract, maturity=waits * mean), mean


def corridor(waits: float) -> Case:
    """Return Brownian motion in (0, 1), with a horizon of `waits` mean exit times."""
    return _timed(umc.SDE(0.3, lambda x, t: 0, lambda x, t: 1), umc.ExitTime(0, 1), 0.21, waits)


def threshold(waits: float, theta: float, sigma: float, kappa: float = 1, high: float = 1) -> Case:
    """Return a mean-reverting level that starts at 0. The mean is Siegert's (1951)."""
    scale = math.sqrt(kappa) / sigma
    area = integrate.quad(lambda z: special.erfcx(-z), -theta * scale, (high - theta) * scale)[0]
    model = umc.SDE(0, lambda x, t: kappa * (theta - x), lambda x, t: sigma)
    return _timed(model, umc.ExitTime(high=high), math.sqrt(math.pi) / kappa * area, waits)


def double_well(waits: float) -> Case:
    """Return the time to climb from one well to the ridge, by the same double integral."""

    def potential(x: float) -> float:
        return (x**4 / 4 - x**2 / 2) * 2

    def climb(y: float, x: float) -> float:
        return math.exp(potential(x) - potential(y))

    mean = 2 * integrate.dblquad(climb, -1, 0, -6, lambda x: x)[0]
    model = umc.SDE(-1, lambda x, t: x - x**3, lambda x, t: 1)
    return _timed(model, umc.ExitTime(high=0), mean, waits)


def setbacks(waits: float) -> Case:
    """Return a steady climb with jumps down, which never overshoots, so Wald's identity holds."""
    model = umc.SDE(
        0, lambda x, t: 1, lambda x, t: 0.5, intensity=1, jump=lambda x, t, u: 0.3 * np.log(u)
    )
    return _timed(model, umc.ExitTime(high=1), 1 / 0.7, waits)


CASES: dict[str, Callable[[float], Case]] = {
    "a corridor": corridor,
    "a noisy threshold": lambda waits: threshold(waits, theta=0, sigma=1),
    "a rare threshold": lambda waits: threshold(waits, theta=0, sigma=1, high=1.7),
    "an almost certain hit": lambda waits: threshold(waits, 3, 6e-4, kappa=0.1, high=2),
    "a double well": double_well,
}


def _almost_certain(problems: int = 300) -> None:
    rng, scores = np.random.default_rng(0), []
    for seed in range(problems):
        waits, sigma = np.exp(rng.uniform(np.log([1.5, 1e-5]), np.log([1000, 0.05])))
        problem, mean = threshold(waits, 3, sigma, kappa=0.1, high=2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", umc.UnreliableWarning)
            result = umc.estimate(problem, rtol=1e-3, rng=seed, workers=1, progress=False)
        if result.success:
            scores.append(abs(result.estimate - mean) / result.standard_error)
    target("almost certain hits, % answered", 100 * len(scores) / problems, low=99)
    target("their coverage, %", 100 * float(np.mean(np.array(scores) < 1.96)), low=93)
    target("their largest miss, in standard errors", max(scores), high=6)


def run() -> None:
    """Time exit problems to rtol 1e-3, with horizons of 30 and of 3,000 mean exits."""
    with one_core():
        for name, case in CASES.items():
            seconds = []
            for waits in (30, 3000):
                start = time.perf_counter()
                for seed in range(3):
                    result = umc.estimate(case(waits)[0], rtol=1e-3, rng=seed, progress=False)
                    assert abs(result.estimate - case(waits)[1]) < 5 * result.standard_error
                seconds.append((time.perf_counter() - start) / 3)
            label = f"{name}, {seconds[0]:.2g} s and {seconds[1]:.2g} s"
            target(label, seconds[1] / seconds[0], high=3)
        _almost_certain()
