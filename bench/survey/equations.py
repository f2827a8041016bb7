"""Prices under surfaces and a square-root variance, as problems for the solver in adi.py.

The first variables are logarithms of prices over their start.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from survey import adi

Terms = Callable[[Any, float], tuple[Any, Any]]


class Surface(NamedTuple):
    """A table that is bilinear between its knots, and flat beyond its prices."""

    prices: np.ndarray  # over the start
    times: np.ndarray
    table: np.ndarray

    def __call__(self, y: np.ndarray, t: float) -> np.ndarray:
        return np.interp(np.exp(y), self.prices, [np.interp(t, self.times, x) for x in self.table])


class Variance(NamedTuple):
    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    def highest(self, maturity: float) -> float:
        """Return a level that it passes about once in a million times."""
        scale = self.xi**2 / 2 * -math.expm1(-self.kappa * maturity) / self.kappa
        return (math.sqrt(max(self.v0, self.theta)) + math.sqrt(16 * scale)) ** 2


def local(
    rate: float,
    volatility: Callable[[Any, float], Any],
    factors: Sequence[float] = (1,),
    rho: float = 0,
) -> Terms:
    """Return the terms of stocks whose volatilities are these multiples of one surface."""

    def terms(x: Any, t: float) -> tuple[Any, Any]:
        own = [factor * volatility(y, t) for factor, y in zip(factors, x, strict=True)]
        rows = [[a * b * (1 if a is b else rho) for b in own] for a in own]
        return [rate - b * b / 2 for b in own], rows

    return terms


def stochastic(rate: float, variance: Variance, leverage: Surface | None = None) -> Terms:
    """Return the terms of Heston's model, with the price's noise scaled by any leverage."""
    _, kappa, theta, xi, rho = variance

    def terms(x: Any, t: float) -> tuple[Any, Any]:
        y, v = x
        own = leverage(y, t) if leverage else 1.0
        cross = rho * xi * own * v
        drifts = [rate - own**2 * v / 2, kappa * (theta - v)]
        return drifts, [[own**2 * v, cross], [cross, xi**2 * v]]

    return terms


def price_axis(
    marks: Sequence[float], deviation: float, wall: float | None = None
) -> Callable[[int], np.ndarray]:
    """Return the nodes at any refinement, with cells that end on the marks and widen far out.

    A wall is a barrier below the start, and is the first node.
    """
    reach = 3.5  # in the inverse sinh of this many deviations, which makes 16 of them
    ends = [-reach if wall is None else math.asinh(wall / deviation), reach]
    inner = sorted(
        x for mark in set(marks) if ends[0] < (x := math.asinh(mark / deviation)) < reach
    )
    knots = [ends[0], *inner, reach]
    counts = np.ceil(np.diff(knots) * 6).astype(int).tolist()

    def nodes(finer: int) -> np.ndarray:
        found = deviation * np.sinh(adi.cells(knots, counts, finer))
        return found if wall is None else np.append(wall, found)

    return nodes


def note(
    dates: np.ndarray, called: np.ndarray, protection: float, stocks: int = 1
) -> Callable[[Any, int, Any], Any]:
    """Return `on_date` for a note that is called for these amounts if no stock is below par."""

    def on_date(x: Any, number: int, later: Any) -> Any:
        worst = np.exp(np.min(np.broadcast_arrays(*x[:stocks]), axis=0))
        if number == len(dates) - 1:
            later = np.where(worst < protection, worst, 1.0)
        return np.where(worst >= 1, called[number], later)

    return on_date
