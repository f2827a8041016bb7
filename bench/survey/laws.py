"""Values from known laws, by closed forms and quadrature. None of them uses the package."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import integrate, special, stats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
Curve = Callable[[np.ndarray], np.ndarray]


def integral(f: Curve, edges: Sequence[float], parts: int = 16) -> float:
    """Integrate by Gauss's rule on `parts` pieces of each stretch between edges.

    Within those, f must be smooth.
    """
    cuts = np.unique([np.linspace(a, b, parts + 1) for a, b in pairwise(sorted(edges))])
    half = np.diff(cuts)[:, None] / 2
    return float(np.sum(f(cuts[:-1, None] + half * (1 + _NODES)) * half * _WEIGHTS))


def black(forward: Any, strike: Any, variance: float) -> Any:
    """Return the undiscounted call on a lognormal."""
    d = np.log(forward / np.asarray(strike)) / math.sqrt(variance) + math.sqrt(variance) / 2
    return forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - math.sqrt(variance))


def normal_mean(f: Curve, mean: float, variance: float, kink: float) -> float:
    """Return E f(Z) for a normal Z. The range allows for an f that grows as exp."""
    s = math.sqrt(variance)
    edges = np.clip([-12, (kink - mean) / s, 12 + s], -12, 12 + s)
    return integral(lambda z: f(mean + s * z) * stats.norm.pdf(z), edges)


def surviving_mean(f: Curve, mean: float, variance: float, kink: float, wall: float) -> float:
    """Return E[f(Z); the Brownian path from 0 to Z never touches the wall], by reflection."""
    s = math.sqrt(variance)
    low, high = (-12, (wall - mean) / s) if wall > 0 else ((wall - mean) / s, 12 + s)
    low, high = np.clip([low, high], -12, 12 + s)

    def kept(z: np.ndarray) -> np.ndarray:
        end = mean + s * z
        return f(end) * stats.norm.pdf(z) * -np.expm1(-2 * wall * (wall - end) / variance)

    return (
        integral(kept, np.clip([low, (kink - mean) / s, high], low, high), 64) if low < high else 0
    )


def touches(mean: float, variance: float, wall: np.ndarray) -> np.ndarray:
    """Return the chance that a Brownian path from 0, with this law at its end, reaches the wall."""
    b, m, s = np.abs(wall), np.sign(wall) * mean, math.sqrt(variance)
    return special.ndtr((m - b) / s) + np.exp(2 * m * b / variance + special.log_ndtr(-(b + m) / s))


def cir_law(x0: float, kappa: float, theta: float, sigma: float, time: float) -> Any:
    scale = sigma**2 * -math.expm1(-kappa * time) / (4 * kappa)
    centre = x0 * math.exp(-kappa * time) / scale
    return stats.ncx2(4 * kappa * theta / sigma**2, centre, scale=scale)


def cir_bond(x0: float, kappa: float, theta: float, sigma: float, time: float) -> float:
    """Return the price of a bond, by the formula of Cox, Ingersoll and Ross (1985)."""
    root = math.sqrt(kappa**2 + 2 * sigma**2)
    grown = -math.expm1(-root * time)
    bottom = (root + kappa) * grown + 2 * root * (1 - grown)
    level = math.log(2 * root / bottom) + (kappa - root) * time / 2
    return math.exp(2 * kappa * theta / sigma**2 * level - 2 * grown / bottom * x0)


def heston_exponent(z: Any, time: float, *parameters: float) -> Any:
    """Return log E exp(i z log(X / forward)). The parameters are v0, kappa, theta, xi, rho."""
    v0, kappa, theta, xi, rho = parameters
    b = kappa - 1j * rho * xi * z
    d = np.sqrt(b * b + xi**2 * (z * z + 1j * z))
    g, decay = (b - d) / (b + d), np.exp(-d * time)
    level = kappa * theta * ((b - d) * time - 2 * np.log((1 - g * decay) / (1 - g)))
    return (level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2


def heston_call(forward: float, strike: float, time: float, *parameters: float) -> float:
    """Return the undiscounted call, by Lewis's integral."""

    def integrand(u: float) -> float:
        exponent = heston_exponent(u - 0.5j, time, *parameters)
        return np.exp(1j * u * math.log(forward / strike) + exponent).real / (u * u + 0.25)

    edges = np.append(0, np.geomspace(1, 1e4 / min(time, 1), 60))
    area = sum(integrate.quad(integrand, a, b, limit=200)[0] for a, b in pairwise(edges))
    return forward - math.sqrt(forward * strike) / math.pi * area


def cev_put(x0: float, sigma: float, beta: float, strike: float, time: float) -> float:
    """Return a put under CEV with no drift, absorbed at zero (Schroder 1989).

    Above beta = 1, X loses mean.
    """
    scale = (1 - beta) ** 2 * sigma**2 * time
    x, k, v = x0 ** (2 - 2 * beta) / scale, strike ** (2 - 2 * beta) / scale, 1 / abs(1 - beta)
    if beta < 1:
        return strike * stats.ncx2.sf(x, v, k) - x0 * stats.ncx2.cdf(k, v + 2, x)
    return strike * stats.ncx2.sf(k, v + 2, x) - x0 * stats.ncx2.cdf(x, v, k)


def on_dates(
    paid: Curve, kink: float, steps: np.ndarray, ends: tuple[float, float], watched: int
) -> tuple[float, np.ndarray]:
    """Return the value of a barrier on dates, and the chance of surviving each step.

    The random walk starts from 0, and its normal steps are the rows (mean, variance) of `steps`. It
    is killed if it is outside `ends` after any of the first `watched` steps. The value is the mean
    of `paid` on the survivors.
    """
    mean, spread = np.cumsum(steps[:, 0]), math.sqrt(steps[:, 1].sum())
    span = min(mean.min(), 0) - 9 * spread, max(mean.max(), 0) + (9 + spread) * spread
    edges = np.unique(np.clip([*span, *ends, kink], *span))
    if watched == len(steps):
        edges = np.unique(np.clip(edges, *ends))
    cell = 8 * math.sqrt(steps[:, 1].min())
    cuts = np.unique(
        np.hstack([np.linspace(a, b, 2 + int((b - a) / cell)) for a, b in pairwise(edges)])
    )
    half = np.diff(cuts)[:, None] / 2
    y, weights = (cuts[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
    start, mass, alive, known = np.zeros(1), np.ones(1), [], None
    for k, step in enumerate(steps.tolist()):
        if k < 2 or not np.allclose(step, known, rtol=1e-12, atol=0):
            known, kernel = step, stats.norm.pdf(y[:, None] - start, step[0], math.sqrt(step[1]))
        start, mass = y, weights * (kernel @ mass)
        mass *= (k >= watched) | ((ends[0] < y) & (y < ends[1]))
        alive.append(mass.sum())
    return float(paid(y) @ mass), np.array(alive)


def average_call(strike: float, steps: np.ndarray) -> float:
    """Return a call on the mean of exp(Z) after each step, by Carverhill and Clewlow's recursion.

    The sum is R_1 (1 + R_2 (1 + ...)) for the steps' returns, whose law is built from the inside.
    """
    logs, mass = np.zeros(1), np.ones(1)  # of the bracket
    for mean, variance in steps[:0:-1]:
        centre, step = mass @ logs + mean, math.sqrt(variance)
        spread = math.sqrt(mass @ (logs + mean - centre) ** 2 + variance)
        y = np.arange(centre - 8 * spread, centre + (10 + spread) * spread, step / 1.5)
        mass = np.exp(-0.5 * np.square((y[:, None] - logs - mean) / step)) @ mass
        logs, mass = np.logaddexp(0, y), mass / mass.sum()
    mean, variance = steps[0]
    return float(mass @ black(np.exp(logs + mean + variance / 2) / len(steps), strike, variance))


def corridor_mean(
    f: Curve, mean: float, variance: float, kink: float, ends: tuple[float, float]
) -> float:
    """Return E[f(Z); the Brownian path from 0 to Z stays between two walls], by images."""
    (low, high), s = ends, math.sqrt(variance)
    reach = 2 + int(5 * s / (high - low))
    shifts = 2 * (high - low) * np.arange(-reach, reach + 1)[:, None, None]

    def kept(y: np.ndarray) -> np.ndarray:
        tilt = (mean * y - mean**2 / 2) / variance
        direct, mirrored = (
            np.exp(tilt - (y - start - shifts) ** 2 / (2 * variance)) for start in (0, 2 * low)
        )
        return f(y) * (direct - mirrored).sum(axis=0) / (s * math.sqrt(2 * math.pi))

    first, last = np.clip([mean - 12 * s, mean + (12 + s) * s], low, high)
    return integral(kept, np.clip([first, kink, last], first, last), 8)


def time_integral(f: Callable[[float], float], end: float) -> float:
    """Integrate over (0, end) a chance that may change fast at first."""
    return integral(np.vectorize(f), np.append(0, end * np.geomspace(1e-4, 1, 7)), 1)
