"""How many quasi-random points each level gets in one replicate."""

import numpy as np

from unbiasedmc import _core
from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats
from unbiasedmc._planning.candidates import Terms
from unbiasedmc._sampling.engine import Engine, Job, Task
from unbiasedmc._seeds import Key
from unbiasedmc._stats import Stats, ratio

_PILOT_REPLICATES = 10
_KNOTS = 45  # the most that the core gives a Brownian bridge
_MAX_POINTS_LOG2 = 30
_PRICES = 48  # two searches of this many find the price of work to 4%
_CHOICES = 2.0 ** np.arange(_MAX_POINTS_LOG2 + 1)
# The log2 of the lowest price searched, and the range above it, against the dearest level's.
_LOWEST_PRICE, _PRICE_RANGE = -120.0, 130.0
# Until they are measured, log2 of a number of points and of its gain: on the base level, and above.
_GUESS_AT_BASE, _GUESS = (3.0, 2.0), (3.0, 0.5)
# A path with a coordinate for each step gains faster from this many points a step on: by this
# factor, up to this power of N. A longer one gains at most this much more than was seen, in log2.
_POINTS_PER_STEP, _SPEED_UP, _HOPED_POWER, _LAST_GAIN = 4, 2, 0.5, 0.5
# A measured gain beyond this power of N is luck.
_MOST_POWER = 1.2
# No gain shows in fewer points than the first of these, and no usable one below the second.
_FEWEST_POINTS, _AMPLE_POINTS = 4, 16
# The floor under q asks for no more than this many times a typical tail in one replicate.
_FLOOR_POINTS = 4


class Allocator:
    """Models the gain of N quasi-random points over N independent ones, level by level.

    The gain is a power of N up to the N at which it was measured. Beyond, it keeps growing where
    every step has a coordinate of its own, and levels off where most steps are pseudo-random.
    Hope is the safe side: it leads to more replicates, where doubt would lead to wasted points.
    """

    def __init__(self, engine: Engine, key: Key, terms: Terms) -> None:
        self.terms = terms
        self.work = 0.0
        self.pack = 1  # a level with fewer points is pseudo-random, and drawn in packs of so many
        self._engine, self._key, self._round = engine, key, 0
        self._measured: dict[int, tuple[float, float]] = {}  # by level: log2 of N and of its gain

    def _variances(self) -> Floats:
        """Of each level's mean (rows) over each of the _CHOICES of N (columns)."""
        terms, log_n = self.terms, np.log2(_CHOICES)
        reach, gain = np.array(
            [
                self._measured.get(level, _GUESS_AT_BASE if level == terms.base else _GUESS)
                for level in terms.levels.tolist()
            ]
        ).T[:, :, None]
        slope, steps = gain / reach, terms.model.value_cost[-len(terms.levels) :, None]
        further = np.where(
            steps <= _KNOTS,
            np.clip(_SPEED_UP * slope, 0, np.maximum(slope, _HOPED_POWER))
            * np.maximum(log_n - np.maximum(reach, np.log2(_POINTS_PER_STEP * steps)), 0),
            np.minimum(slope * np.maximum(log_n - reach, 0), _LAST_GAIN),
        )
        gains = slope * np.minimum(log_n, reach) + further
        return np.asarray(terms.variances[:, None] / 2 ** (log_n + gains))

    def _parts(self, points: Floats, table: Floats) -> Floats:
        """Each level's part of the variance, for each row of points."""
        column = np.log2(np.maximum(points, 1)).astype(int)
        sampled = table[np.arange(len(table)), column]
        return np.asarray(np.where(points >= self.pack, sampled, self._packed_variances() / points))

    def _packed_variances(self) -> Floats:
        return np.asarray(self.terms.variances + self.pack * self.terms.means**2)

    def independent_parts(self, points: Floats) -> float:
        """How many levels the variance of a replicate rests on."""
        parts = self._parts(points, self._variances())
        parts = np.append(parts[points >= self.pack], parts[points < self.pack].sum())
        return float(ratio(1.0, np.sum(ratio(parts, parts.sum()) ** 2), 1.0))

    def work_variance(self, points: Floats) -> float:
        """Of one replicate."""
        return self.cost(points) * float(self._parts(points, self._variances()).sum())

    def cost(self, points: Floats) -> float:
        """Of one replicate."""
        return float(points @ self.terms.costs)

    def allocate(self, variance: float, cost: float, most_points: float) -> Floats:
        """The cheapest points that reach `variance`, as far as `cost` and `most_points` allow."""
        terms, table = self.terms, self._variances()
        squares, levels = self._packed_variances(), np.arange(len(table))
        # The most that a unit of work may cost, in variance, for each doubling to be worth it.
        worth = (table[:, :-1] - table[:, 1:]) / (terms.costs[:, None] * _CHOICES[:-1])
        worth = np.hstack([worth, np.zeros((len(worth), 1))])
        worth[:, self.pack > _CHOICES] = np.inf
        scale = np.max((terms.variances + terms.model.square[-len(squares) :]) / terms.costs) or 1.0

        # Two searches over the log of the price, the second between neighbours of the first.
        low, span = _LOWEST_PRICE, _PRICE_RANGE
        for _ in range(2):
            logs = low + span / _PRICES * np.arange(_PRICES + 1)
            prices = scale * 2 ** logs[:, None]
            plain = np.sqrt(squares / (prices * terms.costs))
            best = (worth > prices[:, :, None]).argmin(axis=2)
            # At that price, packs cost as much in work as they leave in variance.
            saved = prices * terms.costs * (2 * plain - _CHOICES[best]) - table[levels, best]
            rows = np.where((plain < self.pack) & (saved < 0), plain, _CHOICES[best])
            rows[:, 0] = np.maximum(rows[:, 0], self.pack)
            rows = np.maximum(
                rows, np.minimum(terms.floor * rows[:, :1], _FLOOR_POINTS * terms.typical)
            )
            rows = np.maximum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]
            too_dear = (rows @ terms.costs > cost) | (rows[:, 0] > max(most_points, 1))
            enough = too_dear | (self._parts(rows, table).sum(axis=1) <= variance)
            last = min(max(int(enough.sum()) - 1, 0), _PRICES - 1)
            low, span = logs[last], span / _PRICES
        points: Floats = rows[last + too_dear[last]].copy()
        if variance == 0 and most_points < np.inf:  # a fixed n is spread over all the replicates
            points[0] = max(points[0], most_points / 2)
        points[0] = min(2 ** np.ceil(np.log2(points[0])), _CHOICES[-1])
        return points

    def measure(self, work: float) -> tuple[Floats, Floats]:
        """Spend about `work` on the gains. Returns a rough estimate and its error."""
        terms, hierarchy = self.terms, self._engine.hierarchy
        self.pack = 1
        points = self.allocate(0, work / _PILOT_REPLICATES, np.inf)
        points = np.maximum(
            points[: max(1, np.count_nonzero(points >= _FEWEST_POINTS))], _FEWEST_POINTS
        ).astype(np.int64)
        depths = len(points)
        costs = np.cumsum(terms.costs[:depths]) / hierarchy.unit_work
        beyond = np.append(points[1:], 0)
        strata = [
            (i, int(points[i] - beyond[i]), int(beyond[i]), float(costs[i]))
            for i in reversed(range(depths))
            if points[i] > beyond[i]
        ]
        job = Job("independent", terms.levels[:depths], np.ones(depths), self._key, depths)
        tasks = [Task(self._round + i, 0, strata) for i in range(_PILOT_REPLICATES)]
        work = _PILOT_REPLICATES * float(points @ terms.costs[:depths])
        spend(work)
        tallies = self._engine.run_here(job, tasks)
        self._round += _PILOT_REPLICATES
        self.work += work

        means = np.array([table.arrays()[1][1] for _, table in tallies])
        pooled = _core.MomentTable()
        for _, table in tallies:
            pooled.merge(table)
        weights = terms.model.weights
        plain = Stats.of(pooled, hierarchy.outputs).variance @ weights / points
        gain = ratio(plain, means.var(axis=0, ddof=1) @ weights, 1.0)
        reach = np.log2(points)
        gains = np.clip(np.log2(np.maximum(gain, 1)), 0, _MOST_POWER * reach)
        # Levels finer than the knots all gain about the same, and their median is less noisy.
        alike = (points >= _AMPLE_POINTS) & [
            hierarchy.cost((i,)) > _KNOTS for i in terms.levels[:depths]
        ]
        if alike.any():
            gains[alike] = np.median(gains[alike])
        self._measured.update(
            zip(terms.levels.tolist(), zip(reach, gains, strict=True), strict=False)
        )
        totals = means.sum(axis=1)
        return totals.mean(axis=0), totals.std(axis=0, ddof=1) / np.sqrt(_PILOT_REPLICATES)
