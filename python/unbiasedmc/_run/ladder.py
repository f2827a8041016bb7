"""From a plan to the tasks of a round. A round draws how many copies reach each level."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Integers
from unbiasedmc._core import Stream
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._planning.plan import Plan
from unbiasedmc._sampling.engine import Job, Task
from unbiasedmc._seeds import Keys
from unbiasedmc._stats import LEAST

_UNITS_PER_TASK = 256
# A run that has come this far is long, and larger tasks let one scheduler feed more workers.
_LATE_ROUND, _LATE_GROWTH = 64, 8
_FEWEST_COPIES_PER_TASK = 64
# The ladder starts with more levels than most runs draw, and is doubled up to the second figure.
_FIRST_DEPTH, _MAX_DEPTH = 24, 2**24
# Below this, a q is too close to underflow for its differences to mean anything.
_UNDERFLOW = 1e-250
# The mean cost counts levels down to this q. A slow tail is followed to the next, or this far.
_COUNTED, _FOLLOWED, _FOLLOWED_DEPTH = 1e-8, 1e-4, 1024
# One copy would not finish if it took this much work, and this many times the round's level 0.
_ENDLESS, _ENDLESS_FACTOR = {"native": 10**11, "callback": 10**10}, 1e3
_DEEPEST_NATIVE = 60  # the core counts steps in 62 bits


class Round(NamedTuple):
    """Only all of its tasks together are unbiased."""

    copies: int
    work: float
    job: Job
    tasks: list[Task]


class Ladder:
    """The levels that a plan visits, extended as deeper ones are drawn."""

    def __init__(self, hierarchy: Hierarchy, plan: Plan, keys: Keys) -> None:
        self._hierarchy, self._plan, self._keys = hierarchy, plan, keys
        self._costs: dict[int, float] = {}
        self._term_totals = [0.0]
        self._extend(_FIRST_DEPTH)

    def _extend(self, depths: int) -> None:
        plan, last = self._plan, self._hierarchy.max_level
        if depths > _MAX_DEPTH:
            raise ValueError(
                f"distribution drew a level past {_MAX_DEPTH // 2:,}: its tail is too heavy"
            )
        self._q = plan.distribution._survival(np.arange(depths + 1))
        if last is not None:
            self._q[last - plan.base_level + 1 :] = 0
        q, pmf = self._q[:-1], -np.diff(self._q)
        if plan.estimator == "single" and np.any((pmf == 0) & (q > _UNDERFLOW)):
            level = int(np.argmax(pmf == 0))
            raise ValueError(
                f"distribution gives level {level} no probability, which would bias "
                "estimator='single'. Use another estimator, or a q that falls at every level"
            )
        # Where q is flat, the coupled sum's terms telescope and the levels between are skipped.
        skips = plan.estimator == "coupled" and self._hierarchy.telescopes
        self._rungs = np.flatnonzero((pmf > 0) if skips else (q > 0))
        chance = (pmf if plan.estimator == "single" else q)[self._rungs]
        weights = 1 / np.maximum(chance, LEAST)
        levels = self._rungs + plan.base_level
        quasi = plan.whole_levels if plan.pack > 1 else len(levels)
        self._job = Job(
            plan.estimator, levels, weights, self._keys.paths, quasi * (plan.sampling == "qmc")
        )

    def _cost(self, rung: int) -> float:
        """The work of a copy that ends on this rung."""
        if rung not in self._costs:
            levels, base = self._job.levels, self._plan.base_level
            if self._plan.estimator == "coupled":
                self._costs[rung] = self._hierarchy.cost(levels[: rung + 1].tolist())
            elif self._plan.estimator == "single":
                self._costs[rung] = self._hierarchy.term_cost(int(levels[rung]), base)
            else:
                totals = self._term_totals
                for level in levels[len(totals) - 1 : rung + 1].tolist():
                    totals.append(totals[-1] + self._hierarchy.term_cost(level, base))
                self._costs[rung] = totals[rung + 1]
        return self._costs[rung]

    @cached_property
    def mean_cost(self) -> float:
        """The work of one copy, averaged over all but the rarest levels."""
        while (
            self._q[-1] > _FOLLOWED
            and len(self._q) < _FOLLOWED_DEPTH
            and not self._hierarchy.native
        ):
            self._extend(2 * len(self._q))
        pmf = -np.diff(self._q)[self._rungs]
        common = np.flatnonzero(self._q[self._rungs] > _COUNTED).tolist()
        return max(
            float(sum(pmf[i] * self._cost(i) for i in common)),
            self._hierarchy.cost((min(self._plan.base_level, 0),)),
        )

    def _reaching(self, n: int, stream: Stream) -> Integers:
        """How many of n copies have N >= i, ending in 0."""
        if self._plan.sampling == "iid":
            counts = [n]
            while counts[-1] > 0:
                if len(counts) >= len(self._q):
                    self._extend(2 * len(self._q))
                i = len(counts)
                counts.append(stream.binomial(counts[-1], self._q[i] / self._q[i - 1]))
            return np.array(counts, dtype=np.int64)
        # Systematic sampling: each count is n q_i rounded up or down, with the mean n q_i.
        (u,) = stream.uniforms(1)
        while n * self._q[-1] + u >= 1:
            self._extend(2 * len(self._q))
        fraction, whole = np.modf(n * self._q)
        pack = min(self._plan.pack, n)
        packed = pack * (n * self._q / pack + u >= 1)
        return np.asarray(np.where(whole < pack, packed, whole + (fraction + u >= 1)), np.int64)

    def round(self, index: int, n: int) -> Round:
        """The round with this index, a pure function of the seed."""
        reaching = self._reaching(n, Stream(self._keys.counts, index, 0, 0))
        (depths,) = (reaching[1:] != reaching[:-1]).nonzero()
        depths = depths[::-1]
        rungs = self._rungs.searchsorted(depths).tolist()
        self._refuse_endless(rungs[0], n)
        tasks: list[Task] = []
        room = work = 0.0
        for rung, position, end in zip(
            rungs, reaching[depths + 1].tolist(), reaching[depths].tolist(), strict=True
        ):
            each = self._cost(rung)
            work, cost = work + (end - position) * each, self._hierarchy.units(each)
            while position < end:
                if room <= 0:
                    tasks.append(Task(index, len(tasks), []))
                    room = _UNITS_PER_TASK * (_LATE_GROWTH if index >= _LATE_ROUND else 1)
                count = min(end - position, max(int(room / cost) + 1, _FEWEST_COPIES_PER_TASK))
                tasks[-1].strata.append((rung, count, position, cost))
                room -= count * cost
                position += count  # noqa: PLW2901
        return Round(n, work, self._job, tasks)

    def _refuse_endless(self, rung: int, n: int) -> None:
        level = int(self._job.levels[rung])
        limit = max(self._hierarchy.budget(**_ENDLESS), _ENDLESS_FACTOR * n * self._cost(0))
        if (self._hierarchy.native and level > _DEEPEST_NATIVE) or self._cost(rung) > limit:
            raise ValueError(
                f"distribution drew level {level}, a single copy of which would not finish. Its "
                "tail must fall faster than costs grow for the expected work to be finite"
            )
