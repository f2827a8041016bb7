"""Problems that have no unbiased scheme, with their exact values."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

import desk_jobs
import unbiasedmc as umc
from problems import Case
from survey import laws
from workloads import Workload

NEAR_BARRIER = 99.0
WILD_VARIANCE = {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "xi": 1.0, "rho": -0.9}

HESTON_BARRIER = umc.Expectation(
    umc.Heston(100, 0.05, 0.04, 2, 0.04, 0.3, -0.7),
    umc.Barrier(umc.Call(100), 130, "up-out"),
    maturity=1,
    discount_rate=0.05,
)


def _euler(paid: Any, level: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Return a payoff of the paths of GBM(1, 0.05, 0.5), on 2^level steps less on half as many."""
    noise = rng.normal(0, 2 ** (-level / 2), (n, 2**level))

    def value(dw: np.ndarray) -> np.ndarray:
        return paid(np.cumprod(1 + 0.05 / dw.shape[1] + 0.5 * dw, axis=1))

    return value(noise) - (value(noise[:, ::2] + noise[:, 1::2]) if level else 0)


def _call(path: np.ndarray) -> np.ndarray:
    return np.maximum(path[:, -1] - 1, 0)


def _digital(path: np.ndarray) -> np.ndarray:
    return 1.0 * (path[:, -1] > 1)


def _highest(path: np.ndarray) -> np.ndarray:
    return path.max(axis=1, initial=1)


def _doubling(level: int) -> float:
    return 2.0**level


def euler(paid: Any) -> umc.Differences:
    return umc.Differences(partial(_euler, paid), _doubling)


_TWO = umc.SDE(
    [100, 100], lambda x, t: 0.06 * x, lambda x, t: [0.35, 0.25] * x, [[1, 0.4], [0.4, 1]]
)
_AREA = umc.SDE([0, 0, 0], lambda x, t: [0, 0, 0], lambda x, t: [[1, 0], [0, 1], [-x[1], x[0]]])
# No path reaches this cap, but it keeps the square root from its exact steps.
_ROOT = umc.SDE(1, lambda x, t: 0.5 * (0.5 - x), lambda x, t: 1.5 * np.sqrt(np.clip(x, 0, 1e3)))
_WALKS = umc.SDE([0, 0], lambda x, t: [0, 0], lambda x, t: [1, 1])

# Each with its rtol. Their biases fall as the step, as its root, and more slowly than that.
BIASED = {
    "Euler call": (Case(euler(_call), float(laws.black(math.exp(0.05), 1, 0.25))), 1e-2),
    "Euler digital": (Case(euler(_digital), special.ndtr(-0.15)), 2e-2),
    "Euler maximum": (
        Case(
            euler(_highest),
            1 + laws.integral(lambda y: np.exp(y) * laws.touches(-0.075, 0.25, y), [0, 8]),
        ),
        1e-2,
    ),
    "outperformance": (
        Case(umc.Expectation(_TWO, lambda x: x[0] > x[1], maturity=1), 0.464754),
        2e-3,
    ),
    # Twice Lévy's area has the density sech(pi a / 2) / 2.
    "area digital": (
        Case(
            umc.Expectation(_AREA, lambda x: x[2] > 0.5, maturity=1),
            1 - 2 / math.pi * math.atan(math.exp(math.pi / 4)),
        ),
        1e-2,
    ),
    "worst-of touch": (
        Case(
            umc.Expectation(_WALKS, umc.Barrier(lambda x: 1, -1, on=np.min), maturity=1),
            math.erf(0.5**0.5) ** 2,
        ),
        3e-3,
    ),
    "square root": (
        Case(
            umc.Expectation(_ROOT, lambda x: x > 0.3, maturity=1),
            laws.cir_law(1, 0.5, 0.5, 1.5, 1).sf(0.3),
        ),
        2e-2,
    ),
    # A squared Bessel process of no dimension has died by time t with the chance exp(-2 x0 / t).
    "hitting zero": (
        Case(
            umc.Expectation(umc.CIR(0.5, 0, 0, 1), umc.Barrier(lambda x: 1, 0), maturity=1),
            1 - math.exp(-1),
        ),
        5e-3,
    ),
    # QuantLib's finite differences, extrapolated in time, price and variance.
    "Heston barrier": (Case(HESTON_BARRIER, 5.383), 1e-2),
}


def _near_barrier(model: Callable[[], Any], **on: Any) -> Callable[[], Any]:
    contract = umc.Barrier(umc.Call(desk_jobs.SPOT), NEAR_BARRIER, **on)
    return lambda: desk_jobs.priced(model(), contract)


def _wild_heston_barrier() -> umc.Expectation:
    model = umc.Heston(desk_jobs.SPOT, desk_jobs.RATE, **WILD_VARIANCE)
    return desk_jobs.priced(model, umc.Barrier(umc.Call(desk_jobs.SPOT), desk_jobs.LOWER_BARRIER))


def cusped(y: Any) -> Any:
    """Return a volatility that is only Hölder continuous at the start."""
    return 0.15 + 0.15 * np.sqrt(np.minimum(np.abs(y), 1))


def _cusp() -> umc.Expectation:
    model = umc.SDE(100, lambda x, t: 0, lambda x, t: x * cusped(np.log(np.maximum(x, 1) / 100)))
    return desk_jobs.priced(model, lambda x: x > 102)


def _oscillating() -> umc.Expectation:
    model = umc.SDE(0, lambda x, t: 0, lambda x, t: np.where(x >= 0, 1, 0.9))
    return umc.Expectation(model, lambda x: x > 0, maturity=1)


def _near_worst() -> umc.Expectation:
    return umc.Expectation(_WALKS, umc.Barrier(lambda x: 1, -0.2, on=np.min), maturity=1)


# Problems whose levels could mislead an extrapolation. desk_values.py computes their values.
MISLEADING = {
    # Until a step is short beside the distance to the barrier, levels show no order at all.
    "barrier near the start": Workload(_near_barrier(desk_jobs.heston), 5e-2, 1.2825),
    "the same under SLV": Workload(
        _near_barrier(desk_jobs.stochastic_local_volatility, on=lambda x: x[0]), 5e-2, 1.2660
    ),
    # Its variance is near zero most of the time, so its order shows only on fine levels.
    "barrier far past Feller": Workload(_wild_heston_barrier, 1e-2, 5.490),
    "volatility with a cusp": Workload(_cusp, 2e-2, 0.39443),
    # The next two played no part in any rule. An oscillating Brownian motion is on each side with a
    # chance in proportion to the other side's volatility (Keilson and Wellner 1978).
    "discontinuous volatility": Workload(_oscillating, 2e-2, 0.9 / 1.9),
    "near worst-of touch": Workload(_near_worst, 3e-2, math.erf(0.2 * 0.5**0.5) ** 2),
}
