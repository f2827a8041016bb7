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
    """The variance of the coupled sum (Theorem 2.1).

    gamma[0] is Var(Y) and gamma[i] is E[(Y_(i-1) - Y)^2]. An array ends in 0, since Y is Y_m.
    """
    checked_distribution(distribution)
    if callable(gamma):
        return randomised_variance(distribution, gamma)
    errors = _non_negative("gamma", gamma)
    if len(errors) < 2 or errors[-1] != 0:
        raise ValueError("gamma must have at least two entries and end in 0")
    return randomised_variance(distribution, errors)


def independent_gamma(means: ArrayLike, variances: ArrayLike) -> Floats:
    """The gamma of the independent sum, for `optimal_distribution` (Proposition 3.1)."""
    first, second = _level_moments(means, variances)
    gamma = np.cumsum(second[::-1])[::-1]
    gamma[1:] += np.cumsum(first[:0:-1])[::-1] ** 2
    return np.append(gamma, 0.0)


def independent_variance(
    distribution: LevelDistribution,
    variances: ArrayLike | LevelFunction,
    biases: ArrayLike | LevelFunction,
) -> float:
    """The variance of the independent sum (Theorem 2.2), where biases[i] is E[Y_i - Y]."""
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
    """The variance of the single-term estimator (Rhee and Glynn 2015)."""
    first, second = _level_moments(means, variances)
    q = survival_to(checked_distribution(distribution), len(first), "means and variances")
    p = -np.diff(q, append=0)
    if not np.all(p > 0):
        raise ValueError("distribution must give every level a positive probability")
    return float(np.sum((second + (first - p * first.sum()) ** 2) / p))


def single_term_distribution(
    costs: ArrayLike, means: ArrayLike, variances: ArrayLike
) -> LevelDistribution:
    """The optimal law for the single term, where costs[i] is that of one difference.

    P(N = i) = sqrt(E[difference^2] / (E[Y]^2 + c costs[i])), with the c that makes it sum to 1
    (Rhee and Glynn 2015).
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
    """A sequence of the order of base^i (i + 1)^power. A base of 0 means that it ends in zeros.

    Bases and powers that agree to 12 digits count as equal, so that rounding in a value such as
    2 ** -1.5 cannot tip a borderline verdict.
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
    """The necessary and sufficient condition of Theorem 2.1, given E[(Y_i - Y)^2].

    Examples
    --------
    >>> from unbiasedmc import theory
    >>> q, error = theory.Decay(power=-2), theory.Decay(power=-3)  # Example 2.2
    >>> theory.coupled_is_square_integrable(q, error), theory.meets_rhee_glynn_condition(q, error)
    (True, False)
    """
    _check(q, squared_error=squared_error)
    return _weighted_sum_converges(q, squared_error, increments=True)


def independent_is_square_integrable(q: Decay, variance: Decay, squared_bias: Decay) -> bool:
    """The necessary and sufficient condition of Theorem 2.2.

    `variance` is Var(Y_i - Y_(i-1)) and `squared_bias` is E[Y_i - Y]^2.
    """
    _check(q, variance=variance, squared_bias=squared_bias)
    spread = _weighted_sum_converges(q, variance, increments=False)
    return spread and _weighted_sum_converges(q, squared_bias, increments=True)


def meets_rhee_glynn_condition(q: Decay, squared_error: Decay) -> bool:
    """Rhee and Glynn's sufficient condition for both sums, given E[(Y_i - Y)^2]."""
    _check(q, squared_error=squared_error)
    return _weighted_sum_converges(q, squared_error, increments=False)


def has_finite_cost(q: Decay, level_cost: Decay) -> bool:
    """Whether a sum has finite expected cost, where `level_cost` is t_(i+1) - t_i."""
    _check(q, level_cost=level_cost)
    return _sum_converges(q.base * level_cost.base, q.power + level_cost.power)
