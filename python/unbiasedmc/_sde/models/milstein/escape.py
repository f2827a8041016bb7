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
from unbiasedmc._sde.far_field import HUGE, FarField
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.models.milstein.growth import reaches
from unbiasedmc._sde.process import Escape
from unbiasedmc._stats import ratio
from unbiasedmc._trace.symbol import Value

# The far distances, in sizes of the state. What is negligible at any of them does no harm.
_FAR = np.array([1e4, 1e8, 1e14, 1e20])
# Of the grid, in the logarithm of the distance.
_SPACING = 0.08
# A drift that pulls back this many times harder than the noise pushes leaves all low moments
# finite.
_FIRM_PULL = 8
# Only a variable whose logarithm moves this much faster far out can get to infinity.
_FASTER = 2
# Chernoff's bound takes the best of these rates, per maturity.
_RATES = 2.0 ** np.arange(-2, 10)
# A chance of passing the last far distance above this is an explosion, whatever the payoff.
_EXPLODES = 1e-6


def escape(dynamics: Dynamics, paid: FarField, maturity: float) -> Escape:
    """Return bounds along each variable that nothing feeds back on, the others at their start."""
    lost, explodes = np.zeros(()), False
    driven, sizes = reaches(dynamics), dynamics.sizes(maturity)
    plain = _moments(dynamics, maturity, range(len(sizes)))
    masks = set(zip(dynamics.rows, dynamics.diffusion.dependencies, strict=True))

    def amounts(variable: int, places: Floats) -> Floats:
        return np.nan_to_num(paid.along(variable, places)[..., 0], nan=HUGE, posinf=HUGE)

    for variable in np.flatnonzero((driven * driven.T).sum(axis=1) == 1).tolist():
        scaled = {i for i, mask in masks if i != variable and mask >> variable & mask >> i & 1}
        x0 = dynamics.x0[variable]
        for side in (sizes[variable], -sizes[variable]):
            chances = _chances(partial(plain, variable), x0, side, maturity)
            if chances.any():
                lost = lost + (chances * amounts(variable, side * _FAR)).min(axis=1)
                explodes = explodes or bool(chances[-1] > _EXPLODES)
            # A price loses the share of its mean on which its volatility would explode if paths
            # were weighted by that price.
            for price in (i for i in scaled if dynamics.x0[i] > 0):
                weighted = partial(_moments(dynamics, maturity, [variable], price), variable)
                if chance := _chances(weighted, x0, side, maturity)[-1]:
                    far = amounts(price, dynamics.x0[price] * _FAR[-1:])[:, 0]
                    lost = lost + chance * far / _FAR[-1]
    return Escape(explodes, lost)


def _moments(
    dynamics: Dynamics, maturity: float, variables: Sequence[int], weight: int | None = None
) -> Callable[[int, Floats], Floats]:
    """Return a function that gives the drift and the variance of one of these variables far out.

    Paths count in proportion to the variable `weight`, if one is given.
    """

    def both(x: list[Value]) -> list[Value]:
        a, b = dynamics.drift(*x), dynamics.diffusion(*x)
        if weight is not None:
            for i in variables:
                a[i] += dynamics.covariance(b, i, weight) / x[weight]
        return [y for i in variables for y in (a[i], dynamics.covariance(b, i, i))]

    field = dynamics.far_field(both, maturity)
    return lambda i, places: field.along(i, places)[2 * variables.index(i) :][:2]


def _chances(
    moments: Callable[[Floats], Floats], x0: float, side: float, maturity: float
) -> Floats:
    """Return bounds on the chance that a variable reaches each of side * _FAR within the maturity.

    A chain on a grid, with the same drift and at least the variance, stands in for it. A drift of
    zero keeps that chain a martingale, so a far payoff is weighed exactly.
    """
    # The grid has a point at zero, which a price or a population does not pass.
    steps = np.arange(-round(np.log(_FAR[0]) / _SPACING), np.log(2 * _FAR[-1]) / _SPACING + 2)
    y = np.sinh(_SPACING * steps)

    def at(places: Floats) -> Floats:
        with np.errstate(over="ignore"):
            values = moments(side * places) / [[[side]], [[side**2]]]
        return np.clip(np.nan_to_num(values), -HUGE, HUGE)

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
    rates, miss = _RATES[:, None] / maturity, np.zeros((len(_RATES), drift.shape[1]))
    passes = np.empty((len(y), *miss.shape))
    for i in range(len(y)):
        delay = rates + down[i] * miss
        miss, passes[i] = delay / (delay + up[i]), up[i] / (delay + up[i])
    start = np.searchsorted(y, x0 / side)
    reached = np.cumprod(passes[start:], axis=0)[np.searchsorted(y, _FAR) - start - 1]
    bounds = ratio(reached, np.exp(-_RATES)[:, None], 1.0).min(axis=1).max(axis=1)
    return np.asarray(np.minimum(bounds, 1))
