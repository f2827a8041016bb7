"""The backward equation in up to three variables, by alternating directions.

The steps are Hundsdorfer and Verwer's, as in in 't Hout and Foulon (2010), "ADI finite difference
schemes for option pricing in the Heston model with correlation".
"""

import math
from collections.abc import Callable, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg.lapack import dgtsv

_THETA = 0.5 + math.sqrt(3) / 6


class Problem(NamedTuple):
    """A mean of what is paid at the last date. Each function takes a grid's variables."""

    axes: Callable[[int], list[np.ndarray]]  # the nodes of each variable, at a given refinement
    start: Sequence[float]
    # From the variables and the time: the drifts, and the rows of the covariance matrix.
    terms: Callable[[Any, float], tuple[Any, Any]]
    dates: Sequence[float]
    # From the variables, the number of a date and the value just after it: the value just before.
    on_date: Callable[[Any, int, Any], Any]
    steps: int  # between two dates, before any refinement
    absorbs: bool = False  # whether the value is zero on the first node of the first variable


def cells(marks: Sequence[float], counts: Sequence[int], finer: int) -> np.ndarray:
    """Return the centres of the cells between the marks, at which a value may break or bend."""
    spans = zip(pairwise(marks), counts, strict=True)
    return np.concatenate(
        [a + (b - a) * (np.arange(n * finer) + 0.5) / (n * finer) for (a, b), n in spans]
    )


def variances(highest: float, count: int) -> np.ndarray:
    """Return nodes for a square-root variance, which crowd towards zero."""
    return highest * np.linspace(0, 1, count + 1) ** 3


def _stencils(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of the node before, itself and the next, in the first two derivatives.

    On the two ends the first derivative looks inward, and the second is zero.
    """
    a, b = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    first, second = np.zeros((2, 3, len(nodes)))
    first[:, 1:-1] = -b / a / (a + b), (b - a) / a / b, a / b / (a + b)
    second[:, 1:-1] = 2 / a / (a + b), -2 / a / b, 2 / b / (a + b)
    first[1:, 0], first[:2, -1] = (-1 / a[0], 1 / a[0]), (-1 / b[-1], 1 / b[-1])
    return first, second


def _applied(bands: np.ndarray, u: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(
        bands[0] * np.roll(u, 1, axis) + bands[1] * u + bands[2] * np.roll(u, -1, axis)
    )


def _solved(bands: np.ndarray, factor: float, right: np.ndarray, axis: int) -> np.ndarray:
    """Return u with (1 - factor A) u = right, all lines being laid end to end."""
    low, middle, high = (
        np.moveaxis(np.broadcast_to(-factor * band, right.shape), axis, -1).ravel()
        for band in bands
    )
    lines = np.moveaxis(right, axis, -1)
    u = dgtsv(low[1:], 1 + middle, high[:-1], lines.ravel())[3]
    return np.moveaxis(u.reshape(lines.shape), -1, axis)


class _Grid:
    def __init__(self, problem: Problem, finer: int) -> None:
        self.problem, self.axes = problem, problem.axes(finer)
        self.x = np.meshgrid(*self.axes, indexing="ij", sparse=True)
        self.stencils = [
            [weights.reshape(3, *own.shape) for weights in _stencils(own.ravel())] for own in self.x
        ]
        if problem.absorbs:
            self.stencils[0][0][:, 0] = 0

    def step(self, u: np.ndarray, middle: float, dt: float) -> np.ndarray:
        drifts, covariances = self.problem.terms(self.x, middle)
        operators = []
        for i, (first, second) in enumerate(self.stencils):
            bands = drifts[i] * first + covariances[i][i] / 2 * second
            # A drift that points out of the grid is left out, since it would be unstable there.
            operators.append(bands * ((bands[1] <= 0) | second.any(axis=0)))

        def parts(v: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
            own = [_applied(bands, v, i) for i, bands in enumerate(operators)]
            whole = sum(own)
            for i, j in combinations(range(v.ndim), 2):
                inner = [first * second.any(axis=0) for first, second in self.stencils]
                whole = whole + covariances[i][j] * _applied(inner[i], _applied(inner[j], v, j), i)
            return own, whole

        def corrected(y: np.ndarray, own: list[np.ndarray]) -> np.ndarray:
            for i, bands in enumerate(operators):
                y = _solved(bands, _THETA * dt, y - _THETA * dt * own[i], i)
            return y

        own, whole = parts(u)
        later_own, later_whole = parts(corrected(u + dt * whole, own))
        return corrected(u + dt * (whole + later_whole) / 2, later_own)

    def at_start(self, u: np.ndarray) -> float:
        for nodes, x in zip(self.axes, self.problem.start, strict=True):
            near = np.sort(np.argsort(np.abs(nodes - x))[:4])
            u = BarycentricInterpolator(nodes[near], u[near])(x)
        return float(u)


def _value(problem: Problem, finer: int) -> float:
    grid = _Grid(problem, finer)
    u = np.zeros([len(nodes) for nodes in grid.axes])
    for number, (begin, end) in reversed(list(enumerate(pairwise([0, *problem.dates])))):
        u = problem.on_date(grid.x, number, u) + 0 * u
        u[0] *= not problem.absorbs
        # Steps are short just before a date, where the value may be discontinuous.
        times = end - (end - begin) * np.linspace(0, 1, problem.steps * finer + 1) ** 2
        for later, earlier in pairwise(times):
            u = grid.step(u, (later + earlier) / 2, later - earlier)
    return grid.at_start(u)


def expectation(problem: Problem, finer: tuple[int, int] = (1, 2)) -> tuple[float, float]:
    """Return the value extrapolated from two grids, and how far that is from the finer one's."""
    coarse, fine = (_value(problem, own) for own in finer)
    change = (fine - coarse) / ((finer[1] / finer[0]) ** 2 - 1)
    return fine + change, abs(change)
