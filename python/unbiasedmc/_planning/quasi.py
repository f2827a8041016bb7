"""How many quasi-random points each level gets in one replicate."""

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._planning.candidates import Terms
from unbiasedmc._run.engine import Engine, Job, Task
from unbiasedmc._seeds import Key
from unbiasedmc._stats import Stats, ratio

# Replicates are sized so that this many meet the target. Fewer would be more efficient, but
# leave the error bar too few degrees of freedom.
REPLICATES = 14
FIRST_REPLICATES = 10
_PILOT_REPLICATES = 10
_KNOTS = 32
_MAX_POINTS_LOG2 = 30
_CHOICES = 2.0 ** np.arange(_MAX_POINTS_LOG2 + 1)


class Allocator:
    """Models the gain of N quasi-random points over N independent ones, level by level.

    The gain is a power of N up to the N at which it was measured. Beyond, it keeps growing where
    every step has a coordinate of its own, and levels off where most steps are pseudo-random.
    Hope is the safe side: it leads to more replicates, where doubt would lead to wasted points.
    """

    def __init__(self, engine: Engine, key: Key, terms: Terms) -> None:
        self.terms = terms
        self.work = 0.0
        self._engine, self._key, self._round = engine, key, 0
        self._measured: dict[int, tuple[float, float]] = {}  # by level: log2 of N and of its gain

    def _variances(self) -> Floats:
        """Of each level's mean (rows) over each of the _CHOICES of N (columns)."""
        terms, log_n = self.terms, np.log2(_CHOICES)
        gains = []
        for level, variance in zip(terms.levels.tolist(), terms.variances, strict=True):
            reach, gain = self._measured.get(level, (3.0, 2.0 if level == terms.base else 0.5))
            slope, steps = gain / reach, self._engine.hierarchy.cost((level,))
            if steps <= _KNOTS:
                further = max(slope, 0.5) * np.maximum(log_n - max(reach, np.log2(4 * steps)), 0)
            else:
                further = np.minimum(slope * np.maximum(log_n - reach, 0), 0.5)
            gains.append(variance / 2 ** (log_n + slope * np.minimum(log_n, reach) + further))
        return np.array(gains)

    def variance(self, points: Floats, table: Floats | None = None) -> float:
        """Of one replicate. A level with less than one point is drawn with that probability."""
        terms, whole = self.terms, np.maximum(points, 1)
        table = self._variances() if table is None else table
        sampled = table[range(len(points)), np.log2(whole).astype(int)]
        return float(np.where(points >= 1, sampled, (terms.variances + terms.means**2) / points).sum())

    def cost(self, points: Floats) -> float:
        """Of one replicate."""
        return float(points @ self.terms.costs)

    def allocate(self, variance: float, cost: float, most_points: float) -> Floats:
        """The cheapest points that reach `variance`, as far as `cost` and `most_points` allow."""
        terms = self.terms
        table, spent = self._variances(), terms.costs[:, None] * _CHOICES
        squares = terms.variances + terms.means**2
        floor = terms.floor()

        def at_price(price: float) -> Floats:
            plain = np.sqrt(squares / (price * terms.costs))
            points = np.where(plain < 1, plain, _CHOICES[(table + price * spent).argmin(axis=1)])
            points[0] = max(points[0], 1)
            points = np.maximum(points, np.minimum(floor * points[0], 4 * terms.typical()))
            return np.maximum.accumulate(points[::-1])[::-1]

        scale = (
            float(np.max((terms.variances + terms.model.square[-len(squares) :]) / terms.costs))
            or 1.0
        )
        def affordable(points: Floats) -> bool:
            return self.cost(points) <= cost and points[0] <= max(most_points, 1)

        low, high = -120.0, 10.0
        for _ in range(12):
            middle = (low + high) / 2
            points = at_price(scale * 2**middle)
            enough = self.variance(points, table) <= variance or not affordable(points)
            low, high = (middle, high) if enough else (low, middle)
        points = at_price(scale * 2**low)
        points = points if affordable(points) else at_price(scale * 2**high)
        if variance == 0 and most_points < np.inf:  # a fixed n is spread over REPLICATES or more
            points[0] = max(points[0], most_points / 2)
        points[0] = min(2 ** np.ceil(np.log2(points[0])), _CHOICES[-1])
        return points

    def measure(self, work: float) -> tuple[Floats, Floats]:
        """Spend about `work` on the gains. Returns a rough estimate and its error."""
        terms, hierarchy = self.terms, self._engine.hierarchy
        points = self.allocate(0, work / _PILOT_REPLICATES, np.inf)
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
        reach = np.log2(points)
        gains = np.clip(np.log2(np.maximum(gain, 1)), 0, 1.2 * reach)
        # Levels finer than the knots all gain about the same, and their median is less noisy.
        alike = (points >= 16) & [hierarchy.cost((i,)) > _KNOTS for i in terms.levels[:depths]]
        if alike.any():
            gains[alike] = np.median(gains[alike])
        self._measured.update(zip(terms.levels.tolist(), zip(reach, gains, strict=True), strict=False))
        totals = means.sum(axis=1)
        return totals.mean(axis=0), totals.std(axis=0, ddof=1) / np.sqrt(_PILOT_REPLICATES)
