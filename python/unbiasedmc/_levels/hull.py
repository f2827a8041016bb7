"""Sections 3 and 4 of the paper: the hull, the optimal q, and R."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._checks import Floats, reals, require_all, whole
from unbiasedmc._levels.distribution import LevelDistribution, checked_distribution
from unbiasedmc._levels.infinite import InfiniteOptimum, LevelFunction, checked_function


def _points(t: object, gamma: object) -> tuple[Floats, Floats]:
    costs, variances = reals("t", t), reals("gamma", gamma)
    if len(costs) != len(variances) or len(costs) < 2:
        raise ValueError(
            f"t and gamma must have the same length, at least 2, not {len(costs)} and "
            f"{len(variances)}"
        )
    require_all("t", costs, np.append(True, costs[1:] > costs[:-1]), "be strictly increasing")
    return costs, variances


def _truncated_points(t: object, gamma: object) -> tuple[Floats, Floats]:
    costs, variances = _points(t, gamma)
    require_all("t", costs[:1], costs[:1] == 0, "start at 0")
    require_all("gamma", variances[:-1], variances[:-1] > 0, "be positive before its last entry")
    if variances[-1] != 0:
        raise ValueError(f"gamma must end in 0, not {variances[-1]}")
    return costs, variances


def _are_functions(t: object, gamma: object) -> bool:
    if callable(t) != callable(gamma):
        raise TypeError("t and gamma must both be arrays, or both be functions of the level")
    return callable(t)


def lower_hull(t: ArrayLike, gamma: ArrayLike) -> Floats:
    """Return the lower convex hull of the points (t, gamma) at each t, the paper's gamma'.

    Parameters
    ----------
    t : array
        The costs, which increase.
    gamma : array
        The variance that remains at each cost. None is negative.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> umc.lower_hull(range(7), [20, 22, 14, 5, 4, 1, 0])
    array([20., 15., 10.,  5.,  3.,  1.,  0.])
    """
    costs, variances = _points(t, gamma)
    require_all("gamma", variances, variances >= 0, "not be negative")
    return _core.lower_hull(costs, variances)


def optimal_distribution(
    t: ArrayLike | LevelFunction,
    gamma: ArrayLike | LevelFunction,
    *,
    convex_from: int | None = None,
) -> LevelDistribution:
    """Return the q that minimises work times variance (Theorems 3.1 and 4.1).

    Parameters
    ----------
    t : array of length m + 2, or function of the level
        The cost of the levels before i. It starts at 0 and increases.
    gamma : array of length m + 2, or function of the level
        The paper's eta or mu. It is positive, and ends in 0 or tends to 0.
    convex_from : int
        For functions: the points are convex and decreasing from this level on. The result then
        has infinite support, and calls the functions as levels are asked for.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> q = umc.optimal_distribution(lambda i: 2**i - 1, lambda i: 4.0**-i, convex_from=0)
    >>> q.survival(2)
    0.125
    """
    functions: Any = t, gamma
    if _are_functions(t, gamma):
        if convex_from is None:
            raise TypeError("convex_from is required when t and gamma are functions")
        first = whole("convex_from", convex_from, at_least=0, at_most=10**6)
        return InfiniteOptimum(functions[0], functions[1], first)
    if convex_from is not None:
        raise TypeError("convex_from applies only when t and gamma are functions of the level")
    q = _core.optimal_survival(*_truncated_points(t, gamma))
    if not q[-1] > 0:
        raise ValueError("t and gamma span so many orders of magnitude that q underflows")
    return LevelDistribution(q)


def survival_to(distribution: LevelDistribution, levels: int, name: str) -> Floats:
    """Return q on the first `levels` levels, for arrays that stop there."""
    if distribution.max_level not in (None, levels - 1):
        raise ValueError(
            f"distribution ends at level {distribution.max_level}, but {name} at level {levels - 1}"
        )
    return distribution._survival(np.arange(levels))


def require_unbounded(distribution: LevelDistribution, name: str) -> None:
    """Raise if the distribution is truncated, since functions describe infinitely many levels."""
    if distribution.max_level is not None:
        raise ValueError(f"distribution is truncated, so {name} must be given as arrays")


def randomised_variance(distribution: LevelDistribution, gamma: Floats | LevelFunction) -> float:
    """Return gamma_0 + the sum of (1 / q_i - 1 / q_(i-1)) gamma_i, whose terms are not negative."""
    if not callable(gamma):
        q = survival_to(distribution, len(gamma) - 1, "the moments")
        return float(np.diff(1 / q, prepend=0) @ gamma[:-1])
    require_unbounded(distribution, "the moments")
    return _core.randomised_variance(distribution, checked_function("gamma", gamma))


def work_variance(
    distribution: LevelDistribution, t: ArrayLike | LevelFunction, gamma: ArrayLike | LevelFunction
) -> float:
    """Return the expected cost of one copy times its variance, which is the paper's R.

    Parameters
    ----------
    distribution : LevelDistribution
        The law of the random level.
    t, gamma : arrays, or functions of the level
        These are as for `optimal_distribution`. With functions, the two series are summed
        numerically, and the result is infinite if either is seen to diverge.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> umc.work_variance(umc.LevelDistribution([1, 0.5]), [0, 1, 3], [4, 1, 0])
    10.0
    """
    checked_distribution(distribution)
    functions: Any = t, gamma
    if _are_functions(t, gamma):
        variance = randomised_variance(distribution, functions[1])
        return _core.expected_cost(distribution, checked_function("t", functions[0])) * variance
    costs, variances = _truncated_points(t, gamma)
    q = survival_to(distribution, len(costs) - 1, "t and gamma")
    return float(q @ np.diff(costs)) * randomised_variance(distribution, variances)
