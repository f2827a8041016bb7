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
from unbiasedmc._pilot.study import Study
from unbiasedmc._planning.plan import ESTIMATORS, Options
from unbiasedmc._stats import rises
from unbiasedmc._trust.evidence import comfortable, well_sampled
from unbiasedmc._trust.memory import least_survival, may_remember
from unbiasedmc.theory import single_term_distribution

# However small a pilot finds a level, it keeps this share of a typical tail's probability.
# That costs at most about 2% of the work.
_FLOOR = 0.003
# Stratification removes the variance that comes from level means, all but a rounding error.
_STRATIFIED_BIAS = 0.01
# A pilot understates kurtosis, so the first leg aims this many times past a comfortable size.
_SPARE = 4
# That size is searched for between these numbers of copies, in steps of this factor.
_FEWEST_COPIES, _MOST_COPIES, _SEARCH_STEP = 128.0, 2**30, 1.5
# Measured cancellation may take the coupled sum's cost of a level, the variance of the levels
# after it, and its whole variance down to these shares and no further. More would be noise.
_LEAST_ADDED_COST, _LEAST_REST, _LEAST_TOTAL = 1e-3, 0.5, 0.05
# A power-law tail is planned as if the decay beat the borderline by at least this much.
_POWER_MARGIN = 0.4
# With no variance anywhere, the levels past the base keep this share of a typical tail.
_IDLE_TAIL = 0.25
# Beside a figure this many times larger, one is lost in rounding or in a pilot's noise.
_NEGLIGIBLE = 1e-6
# Stand-ins for zero, of which the first can still be squared and the others divided by.
_SMALL, _SMALLER, _SMALLEST = 1e-100, 1e-200, 1e-290
# A level that is drawn less often than this plays no part in the size of a run.
_NEVER = 1e-12
# The base level leaves this many of the pilot's levels above it, and a finer one must save 5%.
_LEVELS_ABOVE, _CLEARLY_BETTER = 2, 0.95
# A job of under this many units is over before another estimator has been weighed.
_BRIEF = 0.25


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

    def __init__(
        self, model: LevelModel, estimator: str, base: int, *, stratified: bool, least: float = 0.0
    ) -> None:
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
            self.costs[1:] = np.maximum(added, _LEAST_ADDED_COST * self.costs[1:])
            deviation = np.sqrt(self.variances)
            shared = 2 * model.correlation[first:] * deviation * later(deviation)
            rest = np.maximum(later(self.variances + shared), _LEAST_REST * rest)
            # The finest level has the fewest draws, so Minkowski's bound is often the better guess.
            total = min(model.value_variance[-1], (deviation[0] + math.sqrt(rest[0])) ** 2)
            if not model.hierarchy.telescopes:
                shared[0] = 2 * model.correlation[0] * deviation[0] * later(deviation)[0]
                total = max(
                    self.variances[0] + shared[0] + rest[0], _LEAST_TOTAL * self.variances[0]
                )
        bias = later(self.means) ** 2 * (_STRATIFIED_BIAS if stratified else 1)
        self.gamma = np.append(total, rest + bias)
        ratio, power, _ = self.tail()
        steps = np.arange(len(self.levels))
        self.typical: Floats = ratio**steps * (steps + 1.0) ** power  # the tail, from the base on
        # A single term covers its own level alone, so each needs that share for itself.
        shares = least * (len(steps) - steps if estimator == "single" else 1)
        self.floor: Floats = np.maximum(_FLOOR * self.typical, shares)  # the least that q may be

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
        power = -(max(decay, cost + 2 + _POWER_MARGIN) + cost) / 2
        return 1.0, power + (self.estimator == "single"), decay > cost + 2

    def optimal_q(self) -> Floats:
        """q on the model's levels."""
        scale = self.gamma.max()
        if scale == 0 or len(self.levels) == 1:
            q = np.maximum(np.append(1.0, _IDLE_TAIL * self.typical[1:]), self.floor)
            return np.asarray(q / q[0])
        if self.estimator != "single":
            gamma = np.append(np.maximum(self.gamma[:-1] / scale, _SMALLER), 0)
            # A deterministic base level is pooled with the next ones.
            gamma[0] = gamma[0] if gamma[0] > _NEGLIGIBLE * gamma[1] else 2 * gamma[1]
            q = _core.optimal_survival(np.append(0, np.cumsum(self.costs)), gamma)
            return np.maximum(q, self.floor)
        means = self.means * (math.sqrt(_STRATIFIED_BIAS) if self._stratified else 1)
        variances = np.maximum(self.variances / scale, _SMALL)
        q = single_term_distribution(self.costs, means / math.sqrt(scale), variances)._head
        p = np.maximum(-np.diff(q, append=0), -np.diff(self.floor, append=0))
        # Each probability is a difference of q, so it must not be lost in q's rounding.
        q = np.cumsum(np.maximum(p, _NEGLIGIBLE * later(p))[::-1])[::-1]
        return np.asarray(q / q[0])

    def cost_and_variance(self, q: Floats) -> tuple[float, float]:
        """Of one copy, leaving out levels that q does not reach."""
        reached = int(np.count_nonzero(q > _SMALLER))
        q = q[:reached]
        if self.estimator != "single":
            return float(q @ self.costs[:reached]), float(rises(1 / q) @ self.gamma[:reached])
        p, means = np.maximum(-np.diff(q, append=0), _SMALLER), self.means[:reached]
        between = 0 if self._stratified else (means - p * means.sum()) ** 2
        return float(p @ self.costs[:reached]), float(
            np.sum((self.variances[:reached] + between) / p)
        )

    def distribution(self, q: Floats, at_least: int = 0) -> LevelDistribution:
        """q as far as the pilot informs it (or `at_least` levels), then the fitted tail."""
        model, last = self.model, self.model.max_level
        if last == self.levels[-1]:
            return LevelDistribution(q)
        known = (model.top + 2 if model.law.geometric else model.top + model.top // 2) - self.base
        head = q[: max(known + 1, at_least, 2)]
        unbounded = LevelDistribution(head[head > _SMALL])._with_tail(*self.tail()[:2])
        if last is None:
            return unbounded
        return LevelDistribution(
            np.maximum(unbounded.survival(range(last - self.base + 1)), _SMALLEST)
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
        chance = np.maximum(-np.diff(q, append=0) if self.estimator == "single" else q, _NEVER)
        first = -len(self.levels)
        kurtosis = np.append(self.model.value_kurtosis[first], self.model.kurtosis[first:][1:])
        shares = np.append(self.variances[0], self.model.square[first:][1:]) / chance
        n, spikes = _FEWEST_COPIES, kurtosis / chance
        while n < _MOST_COPIES:
            counted = shares * (n * chance >= well_sampled(n))
            counted[0] = shares[0]
            crowding = float((counted / (counted.sum() or 1)) ** 2 @ spikes)
            if n >= _SPARE * comfortable(n) * crowding:
                break
            n *= _SEARCH_STEP
        return n


def best_terms(
    model: LevelModel, estimator: str, *, stratified: bool, base_is_free: bool, least: float = 0.0
) -> Terms:
    """The terms from the best base level. A finer one must be clearly better to be chosen.

    No level is reached by less than the share `least` of the copies.
    """
    terms_from = partial(Terms, model, stratified=stratified, least=least)
    bases = [int(model.levels[0])]
    if base_is_free and model.hierarchy.nested:
        finest = model.top - _LEVELS_ABOVE * (model.top != model.max_level)
        bases += [level for level in model.observed.levels.tolist() if level <= finest]
    # The single term ranks base levels as the independent sum does, which is quicker to solve.
    ranked_as = "independent" if estimator == "single" else estimator
    found: dict[int, Terms] = {}
    best, lowest = bases[0], math.inf
    for base in bases:
        first = base - bases[0]
        if model.value_cost[first] * model.value_variance[first:].min() > lowest:
            break  # the first term alone is worse, here and on every finer level
        terms = found[base] = terms_from(ranked_as, base)
        product = math.prod(terms.cost_and_variance(terms.optimal_q()))
        if product < _CLEARLY_BETTER * lowest:
            best, lowest = base, product
    if ranked_as == estimator:
        return found[best]
    return terms_from(estimator, best)


class Chooser:
    """The best candidate that the user's options leave open, for a study as it stands."""

    def __init__(self, study: Study, options: Options) -> None:
        self.study, self.options = study, options
        self.plain_sampling = "iid" if options.sampling == "iid" else "stratified"
        self._stratified = self.plain_sampling == "stratified"
        self._terms: dict[str, Terms] = {}
        self._best: tuple[LevelModel, Candidate] | None = None

    def terms(self, estimator: str) -> Terms:
        """From that estimator's best base level."""
        model, known = self.study.model, self._terms.get(estimator)
        if known is None or known.model is not model:
            free = self.options.base_level is None
            best = partial(
                best_terms, model, estimator, stratified=self._stratified, base_is_free=free
            )
            known = best()
            if may_remember(model):
                figures = known.cost_and_variance(known.optimal_q())
                known = best(least=least_survival(self.study, *figures))
            self._terms[estimator] = known
        return known

    def best(self) -> Candidate:
        """With pseudo-random sampling."""
        model, options = self.study.model, self.options
        if self._best is None or self._best[0] is not model:
            names = [options.estimator]
            if options.estimator == "auto":
                # Stratified, the single term is the independent sum.
                names = list(ESTIMATORS[not model.hierarchy.nested : 3 - self._stratified])
            found: list[Candidate] = []
            brief = _BRIEF * model.hierarchy.unit_work * self.study.allowed * model.hierarchy.native
            for name in reversed(names):
                found.insert(0, self.terms(name).candidate(options.distribution))
                if found[0].finite and found[0].work_variance < brief:
                    break
            self._best = model, min(found, key=lambda c: (not c.finite, c.work_variance))
        return self._best[1]

    def shallow(self, best: Candidate) -> Candidate:
        """A cheap stand-in for `best`: a typical tail from the lowest level on."""
        if self.options.distribution is not None:
            return best
        lowest = self.study.pilot.lowest
        terms = Terms(self.study.model, best.estimator, lowest, stratified=self._stratified)
        return terms.candidate(terms.distribution(terms.typical))
