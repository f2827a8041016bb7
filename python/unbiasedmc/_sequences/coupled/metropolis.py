"""Means under a density that is known up to a constant."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, function, reals, require_all
from unbiasedmc._hierarchy import Problem
from unbiasedmc._sequences.chain import states
from unbiasedmc._sequences.coupled.adaptation import Crowd
from unbiasedmc._sequences.coupled.lagged import Lagged, Tuned
from unbiasedmc._sequences.coupled.random_walk import RandomWalk

# The pilot's time grows as the fourth power of the dimension, and is many minutes at this one.
_MAX_DIMENSION = 200
# Starts that lie more than this many proposals' lengths out would take most of the work to walk in.
_FAR = 100
_SINGULAR = 1e-15  # the least ratio of a scale's singular values


def _factor(scale: object, size: int) -> Floats:
    given = reals("scale", scale, ndim=(0, 1, 2))
    if given.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"scale must be a number, or have the shape ({size},) or ({size}, {size}) for these "
            f"starts, not {given.shape}"
        )
    if given.ndim < 2:
        require_all("scale", given, given > 0, "be positive")
        return np.eye(size) * given
    lengths = np.linalg.svd(given, compute_uv=False)
    if lengths[-1] <= _SINGULAR * lengths[0]:
        raise ValueError("scale must be an invertible matrix, such as a Cholesky factor")
    return given.copy()


class _Walks(Lagged):
    kind = "Metropolis"
    _given: RandomWalk

    def __init__(self, log_density: Any, start: Any, f: Any, scale: object) -> None:
        log_density, start = function("log_density", log_density), function("start", start)
        shape = states("start(n=2, rng)", start(2, np.random.default_rng(0)), 2).shape[1:]
        if not 0 < (size := math.prod(shape)) <= _MAX_DIMENSION:
            raise ValueError(
                f"start must give points of 1 to {_MAX_DIMENSION} numbers, not {size:,}. Beyond "
                "that a random walk is too slow: give a step of your own to CoupledChains"
            )
        self._adapts = scale is None
        factor = np.eye(size) if self._adapts else _factor(scale, size)
        super().__init__(RandomWalk(log_density, start, shape, factor), f)

    def _tune(self, rng: np.random.Generator) -> Tuned:
        if not self._adapts:
            return Tuned(self._given, 0.0)
        crowd = Crowd(self._given, rng)
        starts, walk = crowd.x, crowd.adapt()
        gaps = np.dot((starts - crowd.x)[:, :-1], walk.inverse.T)
        if np.linalg.norm(gaps, axis=1).max() <= _FAR:
            return Tuned(walk, crowd.work)
        remark = "The starts lie far out, so chains start where the pilot's own have got to."
        return Tuned(replace(walk, settled=crowd.x), crowd.work, remark=remark)


class Metropolis(Problem):
    """The mean of f(X) under a density, by random-walk Metropolis chains with no burn-in bias.

    Parameters
    ----------
    log_density : function of x
        Up to a constant, and -inf outside the support. `x` holds n points, and the result has the
        shape (n,).
    start : function of (n, rng)
        Draws n points inside the support, of shape (n,) or (n, d). Spread them widely: a mode that
        no chain finds is left out.
    f : function of x
        Returns the shape (n,) or (n, outputs).
    scale : number, vector or matrix, optional
        A proposal moves by this times standard normals, so a matrix is a Cholesky factor of its
        covariance. By default a pilot tunes it.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> normal = umc.Metropolis(lambda x: -x**2 / 2, lambda n, rng: rng.normal(5, 3, n),
    ...                         f=lambda x: x**2)
    >>> round(umc.estimate(normal, atol=5e-3, rng=1).estimate, 1)
    1.0
    """

    def __init__(
        self,
        log_density: Callable[[Any], ArrayLike],
        start: Callable[[int, np.random.Generator], ArrayLike],
        f: Callable[[Any], ArrayLike],
        scale: ArrayLike | None = None,
    ) -> None:
        self._hierarchy = _Walks(log_density, start, f, scale)
