"""Correlation matrices: their check, and a factor that does not depend on the linear algebra."""

import math
from functools import lru_cache

import numpy as np

from unbiasedmc._checks import Floats, reals
from unbiasedmc._core import combinations
from unbiasedmc._sde.controls import few_digits
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Draws

_ROUNDING = 1e-12
# Eigenvectors move by about rounding over the gap between their eigenvalues, so eigenvalues closer
# than this are treated as one. It is no round number, lest a gap that someone typed sit on it.
_SAME_VARIANCE = math.pi * 1e-6


def checked_correlation(correlation: object, noises: int) -> Floats:
    """Return the matrix that a `correlation` argument stands for."""
    if correlation is None:
        return np.eye(noises)
    matrix = reals("correlation", correlation, ndim=(2,))
    if matrix.shape != (noises, noises):
        raise ValueError(f"correlation must have shape {(noises, noises)}, not {matrix.shape}")
    if not np.allclose(matrix, matrix.T, rtol=0, atol=_ROUNDING):
        raise ValueError("correlation must be symmetric")
    if not np.allclose(np.diag(matrix), 1, rtol=0, atol=_ROUNDING):
        raise ValueError("correlation must have ones on its diagonal")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -_ROUNDING * noises:
        raise ValueError(
            f"correlation must be positive semi-definite, but has the eigenvalue {smallest:.3g}"
        )
    return matrix.copy()


def _turn(axes: Floats) -> Floats:
    """Return the rotation of orthonormal columns to a basis that depends on their span alone.

    It is Gram and Schmidt's, of the first coordinate axes that reach well into the span.
    """
    left, columns = axes.copy(), []
    for _ in range(axes.shape[1]):
        reach = np.linalg.norm(left, axis=1)
        first = np.argmax(reach > reach.max() / math.e)
        columns.append(left[first] / reach[first])
        left -= np.outer(left @ columns[-1], columns[-1])
    return np.array(columns).T


def principal_factor(correlation: Floats) -> Floats:
    """Return F with F F' = correlation, whose columns are principal components, largest first.

    They exist for a singular matrix, and put the most variance in the best quasi-random
    coordinates. `eigh` may return either sign, and any basis for a repeated eigenvalue.
    """
    size = len(correlation)
    if np.count_nonzero(correlation) == size and all(correlation.diagonal() == 1):
        return np.eye(size)
    return _components(correlation.tobytes(), size).copy()


@lru_cache(maxsize=1)  # Sensitivities builds the same matrix at every nearby point
def _components(entries: bytes, size: int) -> Floats:
    correlation = np.frombuffer(entries).reshape(size, size)
    variances, axes = (part[..., ::-1] for part in np.linalg.eigh(correlation))
    scaled = axes * np.sqrt(np.where(variances > _ROUNDING * size, variances, 0))
    groups = np.split(np.arange(size), 1 + np.flatnonzero(-np.diff(variances) > _SAME_VARIANCE))
    factor = np.hstack([scaled[:, group] @ _turn(axes[:, group]) for group in groups])
    # An exact zero costs nothing in a step.
    return np.where(np.abs(factor) > _ROUNDING, factor, 0.0)


def nearest_factor(factor: Floats, other: Floats) -> Floats:
    """Return the rotation of a factor that is nearest to another.

    Unlike eigenvectors, it changes smoothly with the matrix.
    """
    if np.array_equal(factor, other):
        return other
    left, _, right = np.linalg.svd(factor.T @ other)
    turned = factor @ left @ right
    return np.where(np.abs(turned) > _ROUNDING, turned, 0.0)


def draws_for(factor: Floats) -> Draws:
    """Return the draws of a Brownian motion for each column, as important as its variance."""
    if factor.shape[1] == 1:
        return Draws(brownian=1, importance=(1.0,))
    variances = np.square(factor).sum(axis=0)
    shares = few_digits(variances / variances.max())
    return Draws(brownian=len(shares), importance=tuple(shares.tolist()))


def mixed(matrix: Floats, values: Values) -> Values:
    """Return the matrix times the values."""
    return combinations(matrix, values)
