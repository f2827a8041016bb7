"""The best base level and distribution of each estimator, by the convex hull."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._pilot.model import LevelModel, later
from unbiasedmc._trust.evidence import comfortable, well_sampled
from unbiasedmc.theory import single_term_distribution

# However small a pilot finds a level, it keeps this share of a typical tail's probability.
# That costs at most about 2% of the work.
_FLOOR = 0.003
# Stratification removes the variance that comes from level means, all but a rounding error.
_STRATIFIED_BIAS = 0.01
# A pilot understates kurtosis, so the first leg aims this many times past a comfortable size.
_SPARE = 4


class Candidate(NamedTuple):
    """A way to run, with its predicted cost and variance for one copy."""

    estimator: str
    base_level: int
    distribution: LevelDistribution
    cost: float
    variance: float
    finite: bool  # whether the tail has finite variance at the fitted rate
    fewest: Callable[[], float]  # the copies that an error bar needs

    @property
    def work_variance(self) -> float:
        """The paper's R."""
        return self.cost * self.variance


class Terms:
    """What each term adds to an estimator's cost and variance, from one base level on."""

    def __init__(self, model: LevelModel, estimator: str, base: int, *, stratified: bool) -> None:
        self.model, self.estimator, self.base, self._stratified = model, estimator, base, stratified
        first = base - int(model.levels[0])
        self.levels = model.levels[first:]
        self.costs = np.append(model.value_cost[first], model.term_cost[first + 1 :])
        self.variances = np.append(model.value_variance[first], model.variance[first + 1 :])
        self.means = np.append(
            model.value_mean - model.mean[first + 1 :].sum(), model.mean[first + 1 :]
        )
        rest = later(self.variances)
        total = self.variances[0] + rest[0]
        if estimator == "coupled":
            added = self.costs[1:] - model.value_cost[first:-1]
            self.costs[1:] = np.maximum(added, 1e-3 * self.costs[1:])
            deviation = np.sqrt(self.variances)
            shared = 2 * model.correlation[first:] * deviation * later(deviation)
            # Trusting a cancellation that is only noise would starve the levels after it.
            rest = np.maximum(later(self.variances + shared), 0.5 * rest)
            # The finest level has the fewest draws, so Minkowski's bound is often the better guess.
            total = min(model.value_variance[-1], (deviation[0] + math.sqrt(rest[0])) ** 2)
            if not model.hierarchy.telescopes:
                shared[0] = 2 * model.correlation[0] * deviation[0] * later(deviation)[0]
                total = max(self.variances[0] + shared[0] + rest[0], 0.05 * self.variances[0])
        bias = later(self.means) ** 2 * (_STRATIFIED_BIAS if stratified else 1)
        self.gamma = np.append(total, rest + bias)
        ratio, power, _ = self.tail()
        steps = np.arange(len(self.levels))
        self.typical: Floats = ratio**steps * (steps + 1.0) ** power  # the tail, from the base on
        self.floor = _FLOOR * self.typical  # the least that q may be

    def tail(self) -> tuple[float, float, bool]:
        """The (ratio, power) of q ~ sqrt(variance / cost), and whether its variance is finite."""
        model, cost = self.model, self.model.law.rate
        if model.law.geometric:
            return 2 ** (-(model.decay + cost) / 2), 0.0, True
        decay = model.decay
        if self.estimator == "coupled":
            decay, cost = decay - model.coherent, max(cost - 1, 0)
        elif self.estimator == "independent":
            decay -= model.biased and not self._stratified
        power = -(max(decay, cost + 2.4) + cost) / 2
        return 1.0, power + (self.estimator == "single"), decay > cost + 2

    def optimal_q(self) -> Floats:
        """q on the model's levels."""
        scale = self.gamma.max()
        if scale == 0 or len(self.levels) == 1:
            return np.append(1.0, 0.25 * self.typical[1:])
        if self.estimator != "single":
            gamma = np.append(np.maximum(self.gamma[:-1] / scale, 1e-200), 0)
            # A deterministic base level is pooled with the next ones.
            gamma[0] = gamma[0] if gamma[0] > 1e-6 * gamma[1] else 2 * gamma[1]
            q = _core.optimal_survival(np.append(0, np.cumsum(self.costs)), gamma)
            return np.maximum(q, self.floor)
        means = self.means * (math.sqrt(_STRATIFIED_BIAS) if self._stratified else 1)
        variances = np.maximum(self.variances / scale, 1e-100)
        q = single_term_distribution(self.costs, means / math.sqrt(scale), variances)._head
        p = np.maximum(-np.diff(q, append=0), -np.diff(self.floor, append=0))
        # Each probability is a difference of q, so it must not be lost in q's rounding.
        q = np.cumsum(np.maximum(p, 1e-6 * later(p))[::-1])[::-1]
        return np.asarray(q / q[0])

    def cost_and_variance(self, q: Floats) -> tuple[float, float]:
        """Of one copy, leaving out levels that q does not reach."""
        reached = int(np.count_nonzero(q > 1e-200))
        q = q[:reached]
        if self.estimator != "single":
            return float(q @ self.costs[:reached]), float(
                np.diff(1 / q, prepend=0) @ self.gamma[:reached]
            )
        p, means = np.maximum(-np.diff(q, append=0), 1e-200), self.means[:reached]
        between = 0 if self._stratified else (means - p * means.sum()) ** 2
        return float(p @ self.costs[:reached]), float(
            np.sum((self.variances[:reached] + between) / p)
        )

    def distribution(self, q: Floats, at_least: int = 0) -> LevelDistribution:
        """q as far as the pilot informs it (or `at_least` levels), then the fitted tail."""
        model, last = self.model, self.model.hierarchy.max_level
        if last == self.levels[-1]:
            return LevelDistribution(q)
        known = (model.top + 2 if model.law.geometric else model.top + model.top // 2) - self.base
        head = q[: max(known + 1, at_least, 2)]
        unbounded = LevelDistribution(head[head > 1e-100])._with_tail(*self.tail()[:2])
        if last is None:
            return unbounded
        return LevelDistribution(
            np.maximum(unbounded.survival(range(last - self.base + 1)), 1e-290)
        )

    def candidate(self, given: LevelDistribution | None = None) -> Candidate:
        """The optimal distribution, or the given one, with its predictions."""
        q = self.optimal_q() if given is None else given.survival(self.levels - self.base)
        chosen = given or self.distribution(q)
        finite = given is not None or chosen.max_level is not None or self.tail()[2]
        figures = self.cost_and_variance(q)
        fewest = cache(partial(self._fewest, q))
        return Candidate(self.estimator, self.base, chosen, *figures, finite, fewest)

    def _fewest(self, q: Floats) -> float:
        """Enough copies to be comfortable with room to spare, as adding more would add bias."""
        chance = np.maximum(-np.diff(q, append=0) if self.estimator == "single" else q, 1e-12)
        first = -len(self.levels)
        kurtosis = np.append(self.model.value_kurtosis[first], self.model.kurtosis[first:][1:])
        shares = np.append(self.variances[0], self.model.square[first:][1:]) / chance
        n = 128.0
        while n < 2**30:
            counted = shares * np.append(True, n * chance[1:] >= well_sampled(n))
            crowding = float((counted / (counted.sum() or 1)) ** 2 @ (kurtosis / chance))
            if n >= _SPARE * comfortable(n) * crowding:
                break
            n *= 1.5
        return n


def best_terms(model: LevelModel, estimator: str, *, stratified: bool, base_is_free: bool) -> Terms:
    """The terms from the best base level. A finer one must be clearly better to be chosen."""
    bases = [int(model.levels[0])]
    if base_is_free and model.hierarchy.nested:
        finest = model.top - 2 * (model.top != model.hierarchy.max_level)
        bases += [level for level in model.observed.levels.tolist() if level <= finest]
    # The single term ranks base levels as the independent sum does, which is quicker to solve.
    ranked_as = "independent" if estimator == "single" else estimator
    found: dict[int, Terms] = {}
    best, least = bases[0], math.inf
    for base in bases:
        first = base - bases[0]
        if model.value_cost[first] * model.value_variance[first:].min() > least:
            break  # the first term alone is worse, here and on every finer level
        terms = found[base] = Terms(model, ranked_as, base, stratified=stratified)
        product = math.prod(terms.cost_and_variance(terms.optimal_q()))
        if product < 0.95 * least:
            best, least = base, product
    if ranked_as == estimator:
        return found[best]
    return Terms(model, estimator, best, stratified=stratified)
