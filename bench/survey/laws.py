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
    """Gauss's rule on `parts` pieces of each stretch between edges, where f must be smooth."""
    cuts = np.unique([np.linspace(a, b, parts + 1) for a, b in pairwise(sorted(edges))])
    half = np.diff(cuts)[:, None] / 2
    return float(np.sum(f(cuts[:-1, None] + half * (1 + _NODES)) * half * _WEIGHTS))


def black(forward: float, strike: Any, variance: float) -> Any:
    """The undiscounted call on a lognormal."""
    d = np.log(forward / np.asarray(strike)) / math.sqrt(variance) + math.sqrt(variance) / 2
    return forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - math.sqrt(variance))


def normal_mean(f: Curve, mean: float, variance: float, kink: float) -> float:
    """E f(Z) for a normal Z. The range allows for an f that grows as exp."""
    s = math.sqrt(variance)
    edges = np.clip([-12, (kink - mean) / s, 12 + s], -12, 12 + s)
    return integral(lambda z: f(mean + s * z) * stats.norm.pdf(z), edges)


def surviving_mean(f: Curve, mean: float, variance: float, kink: float, wall: float) -> float:
    """E[f(Z); the Brownian path from 0 to Z never touches the wall], by reflection."""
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
    """The chance that a Brownian path from 0, with this law at its end, reaches the wall."""
    b, m, s = np.abs(wall), np.sign(wall) * mean, math.sqrt(variance)
    return special.ndtr((m - b) / s) + np.exp(2 * m * b / variance + special.log_ndtr(-(b + m) / s))


def cir_law(x0: float, kappa: float, theta: float, sigma: float, time: float) -> Any:
    scale = sigma**2 * -math.expm1(-kappa * time) / (4 * kappa)
    centre = x0 * math.exp(-kappa * time) / scale
    return stats.ncx2(4 * kappa * theta / sigma**2, centre, scale=scale)


def cir_bond(x0: float, kappa: float, theta: float, sigma: float, time: float) -> float:
    """Cox, Ingersoll and Ross (1985)."""
    root = math.sqrt(kappa**2 + 2 * sigma**2)
    grown = -math.expm1(-root * time)
    bottom = (root + kappa) * grown + 2 * root * (1 - grown)
    level = math.log(2 * root / bottom) + (kappa - root) * time / 2
    return math.exp(2 * kappa * theta / sigma**2 * level - 2 * grown / bottom * x0)


def heston_call(forward: float, strike: float, time: float, *parameters: float) -> float:
    """The undiscounted call, by Lewis's integral. The parameters are v0, kappa, theta, xi, rho."""
    v0, kappa, theta, xi, rho = parameters

    def integrand(u: float) -> float:
        z = u - 0.5j
        b = kappa - 1j * rho * xi * z
        d = np.sqrt(b * b + xi**2 * (z * z + 1j * z))
        g, decay = (b - d) / (b + d), np.exp(-d * time)
        level = kappa * theta * ((b - d) * time - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent = (level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2
        return np.exp(1j * u * math.log(forward / strike) + exponent).real / (u * u + 0.25)

    edges = np.append(0, np.geomspace(1, 1e4 / min(time, 1), 60))
    area = sum(integrate.quad(integrand, a, b, limit=200)[0] for a, b in pairwise(edges))
    return forward - math.sqrt(forward * strike) / math.pi * area


def cev_put(x0: float, sigma: float, beta: float, strike: float, time: float) -> float:
    """With no drift, absorbed at zero (Schroder 1989). Above beta = 1, X loses mean."""
    scale = (1 - beta) ** 2 * sigma**2 * time
    x, k, v = x0 ** (2 - 2 * beta) / scale, strike ** (2 - 2 * beta) / scale, 1 / abs(1 - beta)
    if beta < 1:
        return strike * stats.ncx2.sf(x, v, k) - x0 * stats.ncx2.cdf(k, v + 2, x)
    return strike * stats.ncx2.sf(k, v + 2, x) - x0 * stats.ncx2.cdf(x, v, k)
