"""The exact moments of posteriors with few parameters, by quadrature."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

Array = np.ndarray
Density = Callable[[Array], Array]


def mixture_moments(logs: Array, values: Array, variances: object = 0) -> tuple[float, float]:
    """Return the mean and deviation of a mixture with these log weights."""
    mass = special.softmax(logs)
    mean = float(mass @ values)
    return mean, math.sqrt(mass @ ((values - mean) ** 2 + variances))


def grid(*axes: Array) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def in_parts(log_density: Density, points: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.concatenate(
            [log_density(x) for x in np.array_split(points, len(points) // 4096 + 1)]
        )


def by_quadrature(
    log_density: Density, f: Density, guess: Array, scales: object
) -> tuple[float, float]:
    """Return the mean and deviation of f, by the trapezium rule about the mode.

    The axes are stretched by sinh, to take in long tails.
    """
    size = len(guess)
    found = optimize.minimize(lambda z: -log_density((guess + z * scales)[None])[0], np.zeros(size))
    centre, factor = guess + found.x * scales, np.eye(size) * scales / 4
    u = grid(*[np.linspace(-2.6, 2.6, {1: 401, 2: 121, 3: 41}[size])] * size)
    for _ in range(5):  # the first passes find the covariance
        points = centre + 2 * np.sinh(u) @ factor.T
        logs = in_parts(log_density, points) + np.log(np.cosh(u)).sum(axis=1)
        mass = special.softmax(logs)
        centre = mass @ points
        factor = np.linalg.cholesky(np.atleast_2d(np.cov(points.T, aweights=mass, ddof=0)))
    return mixture_moments(logs, f(points))


def of_positives(log_density: Density, index: int, guess: list[float]) -> tuple[float, float]:
    """Return the mean and deviation of a positive parameter, by quadrature in the logarithms."""
    return by_quadrature(
        lambda u: log_density(np.exp(u)) + u.sum(axis=1),
        lambda u: np.exp(u[:, index]),
        np.log(guess),
        0.3,
    )
