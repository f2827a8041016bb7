"""How many quasi-random points each level gets in one replicate."""

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._planning.candidates import Terms
from unbiasedmc._run.engine import Engine, Job, Task
from unbiasedmc._seeds import Key
from unbiasedmc._stats import Stats, ratio

# The error bar has this many replicates less one as its degrees of freedom, at least.
REPLICATES = 32
_PILOT_REPLICATES = 10
_MAX_POINTS_LOG2 = 30
_CHOICES = 2.0 ** np.arange(_MAX_POINTS_LOG2 + 1)


class Allocator:
    """Models the variance of a level's mean over N points as its variance / N^exponent."""

    def __init__(self, engine: Engine, key: Key, terms: Terms) -> None:
        self.terms = terms
        self.work = 0.0
        self._engine, self._key, self._round = engine, key, 0
        self._exponents: dict[int, float] = {}  # by level, as measured

    def _exponent(self) -> Floats:
        exponents = np.empty(len(self.terms.levels))
        for i, level in enumerate(self.terms.levels.tolist()):
            unmeasured = 1 + 0.6 * (exponents[i - 1] - 1) if i else 1.8
            exponents[i] = self._exponents.get(level, unmeasured)
        return exponents

    def variance(self, points: Floats) -> float:
        """Of one replicate. A level with less than one point is drawn with that probability."""
        terms = self.terms
        sampled = terms.variances / np.maximum(points, 1) ** self._exponent()
        return float(
            np.where(points >= 1, sampled, (terms.variances + terms.means**2) / points).sum()
        )

    def cost(self, points: Floats) -> float:
        """Of one replicate."""
        return float(points @ self.terms.costs)

    def allocate(self, variance: float, cost: float, most_points: float) -> Floats:
        """The cheapest points that reach `variance`, as far as `cost` and `most_points` allow."""
        terms = self.terms
        choices = _CHOICES[_CHOICES <= max(most_points, 1)]
        gains = terms.variances[:, None] / choices ** self._exponent()[:, None]
        spent = terms.costs[:, None] * choices
        squares = terms.variances + terms.means**2
        floor = terms.floor()

        def at_price(price: float) -> Floats:
            plain = np.sqrt(squares / (price * terms.costs))
            points = np.where(plain < 1, plain, choices[(gains + price * spent).argmin(axis=1)])
            points[0] = max(points[0], 1)
            points = np.maximum(points, np.minimum(floor * points[0], 4 * terms.typical()))
            return np.maximum.accumulate(points[::-1])[::-1]

        scale = (
            float(np.max((terms.variances + terms.model.square[-len(squares) :]) / terms.costs))
            or 1.0
        )
        low, high = -120.0, 10.0
        for _ in range(12):
            middle = (low + high) / 2
            points = at_price(scale * 2**middle)
            enough = self.variance(points) <= variance or self.cost(points) > cost
            low, high = (middle, high) if enough else (low, middle)
        points = at_price(scale * 2**low)
        points = points if self.cost(points) <= cost else at_price(scale * 2**high)
        points[0] = 2 ** np.ceil(np.log2(points[0]))
        return points

    def measure(self, work: float) -> tuple[Floats, Floats]:
        """Spend about `work` on the exponents. Returns a rough estimate and its error."""
        terms, hierarchy = self.terms, self._engine.hierarchy
        points = self.allocate(0, work / _PILOT_REPLICATES, _CHOICES[-1])
        points = np.maximum(points[: max(1, np.count_nonzero(points >= 4))], 4).astype(np.int64)
        depths = len(points)
        costs = np.cumsum(terms.costs[:depths]) / hierarchy.unit_work
        beyond = np.append(points[1:], 0)
        strata = [
            (i, int(points[i] - beyond[i]), int(beyond[i]), float(costs[i]))
            for i in reversed(range(depths))
            if points[i] > beyond[i]
        ]
        job = Job("independent", terms.levels[:depths], np.ones(depths), self._key, quasi=True)
        tasks = [Task(self._round + i, 0, strata) for i in range(_PILOT_REPLICATES)]
        tallies = self._engine.run_here(job, tasks)
        self._round += _PILOT_REPLICATES
        self.work += _PILOT_REPLICATES * float(points @ terms.costs[:depths])

        means = np.array([table.arrays()[1][1] for _, table in tallies])
        pooled = _core.MomentTable()
        for _, table in tallies:
            pooled.merge(table)
        weights = terms.model.weights
        plain = Stats.of(pooled, hierarchy.outputs).variance @ weights / points
        gain = ratio(plain, means.var(axis=0, ddof=1) @ weights, 1.0)
        # A variance from few skewed replicates is more often low than high.
        exponents = 1 + np.log2(np.maximum(gain / 1.3, 1)) / np.log2(points)
        self._exponents.update(
            zip(terms.levels.tolist(), np.minimum(exponents, 2.2).tolist(), strict=False)
        )
        totals = means.sum(axis=1)
        return totals.mean(axis=0), totals.std(axis=0, ddof=1) / np.sqrt(_PILOT_REPLICATES)
