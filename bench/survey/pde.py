"""The backward equation of a scalar diffusion, by finite differences."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

Curve = Callable[[np.ndarray], np.ndarray]
_CELLS, _STEPS = 800, 200


def _solved(
    terms: tuple[Curve, Curve, Curve], span: tuple[float, float], time: float, finer: int
) -> CubicSpline:
    drift, diffusion, payoff = terms
    x, h = np.linspace(*span, _CELLS * finer + 1, retstep=True)
    a, half = drift(x) + 0 * x, diffusion(x) ** 2 / 2 + 0 * x
    # Exponential fitting keeps the differences stable where the drift is strong.
    peclet = np.maximum(np.abs(a) * h / (2 * half), 1e-8)
    fitted = half * peclet / np.tanh(peclet) / h**2
    up, down = fitted + a / (2 * h), fitted - a / (2 * h)
    up[-1] = down[0] = 0
    generator = np.array([np.roll(up, 1), -up - down, np.roll(down, -1)])
    # Averages over cells keep the second order at a kink or a discontinuity.
    u = payoff(x[:, None] + h * (np.arange(512) - 255.5) / 512).mean(axis=1)
    times = time * np.linspace(0, 1, _STEPS * finer + 1) ** 2
    for dt in np.diff(times):
        whole, halved = (np.array([[0], [1], [0]]) - step * generator for step in (dt, dt / 2))
        twice = solve_banded((1, 1), halved, solve_banded((1, 1), halved, u))
        u = 2 * twice - solve_banded((1, 1), whole, u)
    return CubicSpline(x, u)


def expectation(
    terms: tuple[Curve, Curve, Curve],
    x0: float,
    span: tuple[float, float],
    time: float,
    kink: float = 0,
) -> tuple[float, float]:
    """Return E payoff(X(time)) for (drift, diffusion, payoff), and an estimate of its error.

    The ends of `span` reflect, so they must be out of the path's reach. The grid is shifted to
    have a point at `kink`, where the payoff may be discontinuous.
    """
    shift = (kink - span[0]) % ((span[1] - span[0]) / _CELLS)
    span = span[0] + shift, span[1] + shift
    coarse, fine = (float(_solved(terms, span, time, finer)(x0)) for finer in (1, 2))
    return fine + (fine - coarse) / 3, abs(fine - coarse) / 3
