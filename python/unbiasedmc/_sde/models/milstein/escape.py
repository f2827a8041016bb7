"""Mean that escapes to infinity, where no scheme can follow it.

A process may explode. Or its paths may stay finite while ever rarer and larger ones carry a
fixed part of the mean, as in a strict local martingale. Every level then keeps that part, and
the limit does not. Neither shows in a sample until it is large, so both are bounded from the
coefficients: the chance of reaching a far distance, times the payoff there.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.models.milstein.growth import READING_TIMES, reaches
from unbiasedmc._sde.process import Escape, Paid
from unbiasedmc._stats import ratio
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import Value

# The far distances, in sizes of the state. What is negligible at any of them does no harm.
_FAR = np.array([1e4, 1e8, 1e14, 1e20])
# Of the grid, in the logarithm of the distance.
_SPACING = 0.08
# A drift that pulls back so many times harder than the noise pushes leaves all low moments finite.
_FIRM_PULL = 8
# Only a variable whose logarithm moves this much faster far out can get to infinity.
_FASTER = 2
# Chernoff's bound takes the best of these rates, per maturity.
_RATES = 2.0 ** np.arange(-2, 10)
# A chance of passing the last far distance above this is an explosion, whatever the payoff.
_EXPLODES = 1e-6
_HUGE = 1e100  # stands for a coefficient that has overflowed


def escape(dynamics: Dynamics, paid: Paid, maturity: float) -> Escape:
    """Along each variable that nothing feeds back on, with the others held at their start."""
    lost, explodes = np.zeros(()), False
    driven, sizes = reaches(dynamics), dynamics.sizes(maturity)
    plain = _coefficients(dynamics, range(len(sizes)))
    masks = set(zip(dynamics.rows, dynamics.diffusion.dependencies, strict=True))
    for variable in np.flatnonzero((driven * driven.T).sum(axis=1) == 1).tolist():
        scaled = {i for i, mask in masks if i != variable and mask >> variable & mask >> i & 1}
        for side in (sizes[variable], -sizes[variable]):
            chances = _chances(dynamics, variable, side, maturity, partial(plain, which=variable))
            if chances.any():
                far = np.array([_paid(paid, dynamics, variable, side * k) for k in _FAR])
                lost = lost + (chances[:, None] * far).min(axis=0)
                explodes = explodes or bool(chances[-1] > _EXPLODES)
            # A price loses the share of its mean on which its volatility would explode if paths
            # were weighted by that price.
            for price in (i for i in scaled if dynamics.x0[i] > 0):
                weighted = _coefficients(dynamics, [variable], price)
                if chance := _chances(dynamics, variable, side, maturity, weighted)[-1]:
                    far = _paid(paid, dynamics, price, dynamics.x0[price] * _FAR[-1])
                    lost = lost + chance * far / _FAR[-1]
    return Escape(explodes, lost)


def _paid(paid: Paid, dynamics: Dynamics, variable: int, x: float) -> Floats:
    """The size of the outputs with one variable started at x."""
    state = list(dynamics.x0)
    state[variable] = float(x)
    with np.errstate(all="ignore"):
        return np.nan_to_num(paid(state), nan=_HUGE, posinf=_HUGE)


def _coefficients(
    dynamics: Dynamics, variables: Sequence[int], weight: int | None = None
) -> Callable[..., Floats]:
    """Return a function of points that gives the drift and the variance of one of these variables.

    Paths count in proportion to the variable `weight`, if one is given.
    """

    def both(x: list[Value]) -> list[Value]:
        a, b = dynamics.drift(*x), dynamics.diffusion(*x)
        if weight is not None:
            for i in variables:
                a[i] += dynamics.covariance(b, i, weight) / x[weight]
        return [y for i in variables for y in (a[i], dynamics.covariance(b, i, i))]

    run = traced(both, len(dynamics.x0) + 1).evaluate
    return lambda points, which=0: run(points)[2 * which : 2 * which + 2]


def _chances(
    dynamics: Dynamics,
    variable: int,
    side: float,
    maturity: float,
    coefficients: Callable[..., Floats],
) -> Floats:
    """Bounds on the chance that a variable reaches each of side * _FAR within the maturity.

    A chain on a grid, with the same drift and at least the variance, stands in for it. A drift of
    zero keeps that chain a martingale, so a far payoff is weighed exactly.
    """
    x0 = np.array(dynamics.x0)
    # The grid has a point at zero, which a price or a population does not pass.
    steps = np.arange(-round(np.log(_FAR[0]) / _SPACING), np.log(2 * _FAR[-1]) / _SPACING + 2)
    y = np.sinh(_SPACING * steps)
    times = maturity * (READING_TIMES if dynamics.depends_on_time else READING_TIMES[:1])

    def at(places: Floats) -> Floats:
        points = np.tile(np.append(x0, 0)[:, None], len(places) * len(times))
        points[variable] = np.repeat(side * places, len(times))
        points[-1] = np.tile(times, len(places))
        with np.errstate(over="ignore"):
            values = np.nan_to_num(coefficients(points) / [[side], [side**2]])
        return np.clip(values, -_HUGE, _HUGE).reshape(2, len(places), len(times))

    far = y[np.searchsorted(y, _FAR[[0, -1]])]
    push, noise = at(far) / [far[:, None], far[:, None] ** 2]  # on log y
    speeds_up = np.abs(push[1]) + noise[1] > _FASTER * (np.abs(push[0]) + noise[0])
    if np.all(~speeds_up | (push[1] < -_FIRM_PULL * noise[1])):
        return np.zeros(len(_FAR))
    drift, variance = at(y)
    if not variance.any():
        return np.zeros(len(_FAR))

    gaps = np.diff(np.sinh(_SPACING * np.append(steps - 1, steps[-1] + np.arange(2))))[:, None]
    behind, ahead = gaps[:-1], gaps[1:]
    # Central differences where both rates stay positive, and otherwise only as far as they do.
    spread = np.maximum(variance, np.maximum(drift * ahead, -drift * behind))
    up = (spread + drift * behind) / (ahead * (ahead + behind))
    down = (spread - drift * ahead) / (behind * (ahead + behind))

    # E exp(-rate * time to move up one point) is 1 - miss. The recursion subtracts nothing.
    rates, miss = _RATES[:, None] / maturity, np.zeros((len(_RATES), len(times)))
    passes = np.empty((len(y), *miss.shape))
    for i in range(len(y)):
        delay = rates + down[i] * miss
        miss, passes[i] = delay / (delay + up[i]), up[i] / (delay + up[i])
    start = np.searchsorted(y, x0[variable] / side)
    reached = np.cumprod(passes[start:], axis=0)[np.searchsorted(y, _FAR) - start - 1]
    bounds = ratio(reached, np.exp(-_RATES)[:, None], 1.0).min(axis=1).max(axis=1)
    return np.asarray(np.minimum(bounds, 1))
