"""Formulas and convergence tests from Kahalé, "Optimal unbiased estimators via convex hulls".

Level moments are arrays for the truncated estimators, and functions of the level for infinite
support. Level i of `means` and `variances` describes Y_i - Y_(i-1), with Y_(-1) = 0.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._checks import Floats, real, reals, require_all
from unbiasedmc._levels.distribution import LevelDistribution, checked_distribution
from unbiasedmc._levels.hull import randomised_variance, require_unbounded, survival_to
from unbiasedmc._levels.infinite import LevelFunction, checked_function

__all__ = [
    "Decay",
    "coupled_is_square_integrable",
    "coupled_variance",
    "has_finite_cost",
    "independent_gamma",
    "independent_is_square_integrable",
    "independent_variance",
    "meets_rhee_glynn_condition",
    "single_term_distribution",
    "single_term_variance",
]


def _non_negative(name: str, values: object) -> Floats:
    array = reals(name, values)
    require_all(name, array, array >= 0, "not be negative")
    return array


def _level_moments(means: object, variances: object) -> tuple[Floats, Floats]:
    first, second = reals("means", means), _non_negative("variances", variances)
    if len(first) != len(second):
        raise ValueError("means and variances must have the same length")
    return first, second


def coupled_variance(distribution: LevelDistribution, gamma: ArrayLike | LevelFunction) -> float:
    """Return the variance of one copy of the coupled sum (Theorem 2.1).

    Parameters
    ----------
    distribution : LevelDistribution
        The law of the random level.
    gamma : array, or function of the level
        `gamma[0]` is Var(Y), and `gamma[i]` is `E[(Y_(i-1) - Y)^2]`. An array ends in 0, since Y is
        then the last level.

    Examples
    --------
    >>> from unbiasedmc import LevelDistribution, theory
    >>> theory.coupled_variance(LevelDistribution([1, 0.5]), [4, 1, 0])
    5.0
    """
    checked_distribution(distribution)
    if callable(gamma):
        return randomised_variance(distribution, gamma)
    errors = _non_negative("gamma", gamma)
    if len(errors) < 2 or errors[-1] != 0:
        raise ValueError("gamma must have at least two entries and end in 0")
    return randomised_variance(distribution, errors)


def independent_gamma(means: ArrayLike, variances: ArrayLike) -> Floats:
    """Return the gamma of the independent sum, for `optimal_distribution` (Proposition 3.1).

    Parameters
    ----------
    means, variances : array
        The mean and the variance of each difference.

    Examples
    --------
    >>> from unbiasedmc import theory
    >>> theory.independent_gamma([1, 0.5], [4, 1]).tolist()
    [5.0, 1.25, 0.0]
    """
    first, second = _level_moments(means, variances)
    gamma = np.cumsum(second[::-1])[::-1]
    gamma[1:] += np.cumsum(first[:0:-1])[::-1] ** 2
    return np.append(gamma, 0.0)


def independent_variance(
    distribution: LevelDistribution,
    variances: ArrayLike | LevelFunction,
    biases: ArrayLike | LevelFunction,
) -> float:
    """Return the variance of one copy of the independent sum (Theorem 2.2).

    Parameters
    ----------
    distribution : LevelDistribution
        The law of the random level.
    variances : array, or function of the level
        The variance of each difference.
    biases : array, or function of the level
        `E[Y_i - Y]` for each level. An array ends in 0, since Y is then the last level.

    Examples
    --------
    >>> from unbiasedmc import LevelDistribution, theory
    >>> theory.independent_variance(LevelDistribution([1, 0.5]), [4, 1], biases=[-0.5, 0])
    6.25
    """
    checked_distribution(distribution)
    functions: Any = variances, biases
    if callable(variances) != callable(biases):
        raise TypeError("variances and biases must both be arrays, or both be functions")
    if not callable(variances):
        spread, bias = _non_negative("variances", variances), reals("biases", biases)
        if len(bias) != len(spread) or bias[-1] != 0:
            raise ValueError("biases must be as long as variances and end in 0, since Y is Y_m")
        means = np.diff(bias, prepend=0)
        return randomised_variance(distribution, independent_gamma(means, spread))
    require_unbounded(distribution, "variances and biases")

    def squared_bias(level: int) -> float:
        return real("biases", functions[1](level - 1)) ** 2 if level else 0.0

    within = _core.weighted_variance(distribution, checked_function("variances", functions[0]))
    return within + randomised_variance(distribution, squared_bias)


def single_term_variance(
    distribution: LevelDistribution, means: ArrayLike, variances: ArrayLike
) -> float:
    """Return the variance of one copy of the single-term estimator (Rhee and Glynn 2015).

    Parameters
    ----------
    distribution : LevelDistribution
        The law of the random level, which must give every level a positive probability.
    means, variances : array
        The mean and the variance of each difference.

    Examples
    --------
    >>> from unbiasedmc import LevelDistribution, theory
    >>> theory.single_term_variance(LevelDistribution([1, 0.5]), [1, 0.5], [4, 1])
    10.25
    """
    first, second = _level_moments(means, variances)
    q = survival_to(checked_distribution(distribution), len(first), "means and variances")
    p = -np.diff(q, append=0)
    if not np.all(p > 0):
        raise ValueError("distribution must give every level a positive probability")
    return float(np.sum((second + (first - p * first.sum()) ** 2) / p))


def single_term_distribution(
    costs: ArrayLike, means: ArrayLike, variances: ArrayLike
) -> LevelDistribution:
    """Return the optimal law of the level for the single-term estimator (Rhee and Glynn 2015).

    It has `P(N = i) = sqrt(E[difference^2] / (E[Y]^2 + c costs[i]))`, with the c that makes the
    chances sum to 1.

    Parameters
    ----------
    costs, means, variances : array
        The cost, the mean and the variance of each difference.

    Examples
    --------
    >>> from unbiasedmc import theory
    >>> round(theory.single_term_distribution([1, 4], [0, 0], [4, 1]).pmf(0), 2)
    0.8
    """
    first, second = _level_moments(means, variances)
    cost = reals("costs", costs)
    if len(cost) != len(first):
        raise ValueError("costs must be as long as means and variances")
    require_all("costs", cost, cost > 0, "be positive")
    squares = second + first**2
    require_all("variances + means^2", squares, squares > 0, "be positive")
    p = _core.single_term_chances(cost.tolist(), squares.tolist(), first.sum())
    q = np.cumsum(p[::-1])[::-1]
    return LevelDistribution(q / q[0])


@dataclass(frozen=True)
class Decay:
    """A sequence whose term i is of the order of `base^i (i + 1)^power`.

    Bases and powers that agree to 12 digits count as equal, so that rounding in a value such as
    `2 ** -1.5` cannot tip a borderline verdict.

    Parameters
    ----------
    base : float
        The ratio of its geometric part. With 0, the sequence ends in zeros.
    power : float
        The exponent of its polynomial part.

    Examples
    --------
    >>> from unbiasedmc import theory
    >>> theory.Decay(2**-1.5).power
    0.0
    """

    base: float = 1.0
    power: float = 0.0

    def __post_init__(self) -> None:
        real("base", self.base, at_least=0)
        real("power", self.power)


def _sum_converges(base: float, power: float) -> bool:
    if not math.isclose(base, 1, rel_tol=1e-12):
        return base < 1
    return power < -1 and not math.isclose(power, -1, rel_tol=1e-12)


def _check(q: Decay, **others: Decay) -> None:
    for name, value in {"q": q, **others}.items():
        if not isinstance(value, Decay):
            raise TypeError(f"{name} must be a Decay, not {value!r}")
    if not (0 < q.base < 1 or (q.base == 1 and q.power < 0)):
        raise ValueError(f"q must be positive and fall to 0, which {q} does not")


def _weighted_sum_converges(q: Decay, terms: Decay, *, increments: bool) -> bool:
    # 1 / q_(i+1) - 1 / q_i is of the order of 1 / q_i, less one power where q is not geometric.
    power = terms.power - q.power - (increments and q.base == 1)
    return _sum_converges(terms.base / q.base, power)


def coupled_is_square_integrable(q: Decay, squared_error: Decay) -> bool:
    """Return whether the coupled sum has a finite variance (Theorem 2.1).

    Parameters
    ----------
    q : Decay
        How P(N >= i) falls.
    squared_error : Decay
        How `E[(Y_i - Y)^2]` falls.

    Examples
    --------
    >>> from unbiasedmc import theory
    >>> q, error = theory.Decay(power=-2), theory.Decay(power=-3)  # Example 2.2
    >>> theory.coupled_is_square_integrable(q, error)
    True
    """
    _check(q, squared_error=squared_error)
    return _weighted_sum_converges(q, squared_error, increments=True)


def independent_is_square_integrable(q: Decay, variance: Decay, squared_bias: Decay) -> bool:
    """Return whether the independent sum has a finite variance (Theorem 2.2).

    Parameters
    ----------
    q : Decay
        How P(N >= i) falls.
    variance : Decay
        How `Var(Y_i - Y_(i-1))` falls.
    squared_bias : Decay
        How `E[Y_i - Y]^2` falls.

    Examples
    --------
    >>> from unbiasedmc.theory import Decay, independent_is_square_integrable
    >>> independent_is_square_integrable(Decay(2**-1.5), Decay(1 / 4), Decay(1 / 4))
    True
    """
    _check(q, variance=variance, squared_bias=squared_bias)
    spread = _weighted_sum_converges(q, variance, increments=False)
    return spread and _weighted_sum_converges(q, squared_bias, increments=True)


def meets_rhee_glynn_condition(q: Decay, squared_error: Decay) -> bool:
    """Return whether Rhee and Glynn's sufficient condition for a finite variance holds.

    Parameters
    ----------
    q : Decay
        How P(N >= i) falls.
    squared_error : Decay
        How `E[(Y_i - Y)^2]` falls.

    Examples
    --------
    >>> from unbiasedmc import theory
    >>> q, error = theory.Decay(power=-2), theory.Decay(power=-3)  # Example 2.2
    >>> theory.meets_rhee_glynn_condition(q, error)
    False
    """
    _check(q, squared_error=squared_error)
    return _weighted_sum_converges(q, squared_error, increments=False)


def has_finite_cost(q: Decay, level_cost: Decay) -> bool:
    """Return whether one copy of either sum has a finite expected cost.

    Parameters
    ----------
    q : Decay
        How P(N >= i) falls.
    level_cost : Decay
        How the cost of level i grows, which is `t_(i+1) - t_i`.

    Examples
    --------
    >>> from unbiasedmc.theory import Decay, has_finite_cost
    >>> has_finite_cost(Decay(2**-1.5), Decay(2)), has_finite_cost(Decay(1 / 2), Decay(2))
    (True, False)
    """
    _check(q, level_cost=level_cost)
    return _sum_converges(q.base * level_cost.base, q.power + level_cost.power)
