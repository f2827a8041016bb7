"""A pilot that grows on request, with its model of the levels weighted for a target."""

import math
import time

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import LARGEST_UNIT
from unbiasedmc._pilot.model import LevelModel
from unbiasedmc._pilot.pilot import Pilot
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import Key
from unbiasedmc._stats import CLEAR, ratio
from unbiasedmc._target import Target

# The first pilot, in steps or a callback's draws. The steps take less time than the model's fit.
_FIRST = {"native": 2**15, "callback": 2000}
# Of a budget of work, the most that the first pilot and all pilots may take; and of one of time.
_FIRST_SHARE, _WORK_SHARE, _TIME_SHARE = 1 / 8, 1 / 4, 1 / 3
# Work units a second that are assumed for max_time, since a plan may not read the clock.
_NOMINAL_SPEED = 100
# A pilot grows by these factors at most: fast while a refit takes longer than the draws do.
FAST_GROWTH, GROWTH = 16, 4
# Limits on steps fall with a step's cost, but no further than this.
_SLOWEST_STEP = 16


class Study:
    """What is known of a problem so far. Both the checks and the planner add to it."""

    def __init__(self, engine: Engine, target: Target, key: Key, lowest: int) -> None:
        self.engine, self.target, self.hierarchy = engine, target, engine.hierarchy
        hierarchy = engine.hierarchy
        if hierarchy.max_level is not None:
            lowest = min(lowest, hierarchy.max_level)
        self.pilot = Pilot(engine, key, lowest)
        self.other_work = 0.0  # done for the plan's sake, outside this pilot
        self.budget = target.work_budget(hierarchy)
        if target.max_time:
            self.budget = min(self.budget, target.max_time * _NOMINAL_SPEED * hierarchy.unit_work)
        self._deadline = time.monotonic() + (target.max_time or math.inf) * _TIME_SHARE
        self._modelled: tuple[float, list[float]] | None = None
        self._last: int | None = None
        self.model: LevelModel
        self.spend(min(self.limit(**_FIRST), self.budget * _FIRST_SHARE))

    @property
    def work(self) -> float:
        """All that has been spent."""
        return self.pilot.work + self.other_work

    @property
    def has_time(self) -> bool:
        """Whether max_time leaves room for more."""
        return time.monotonic() < self._deadline

    @property
    def room(self) -> float:
        """The most that all pilots together may take."""
        return self.budget * _WORK_SHARE

    def limit(self, native: int, callback: int) -> float:
        """As `Hierarchy.budget`, but less for a model whose steps are slow."""
        hierarchy = self.hierarchy
        speed = (
            max(hierarchy.unit_work / LARGEST_UNIT, 1 / _SLOWEST_STEP) if hierarchy.native else 1
        )
        return hierarchy.budget(native, callback) * speed

    def spend(self, work: float, deepest: float = math.inf) -> None:
        """Add this much to the pilot, on levels up to `deepest`."""
        self.pilot.spend(work, deepest)
        self.weigh(self.pilot.estimate, self.pilot.error)

    def grow_to(self, work: float, deepest: float = math.inf) -> bool:
        """Take one step towards a pilot of this size, unless it would not even double."""
        work, done = min(work, self.room), self.pilot.work
        if 2 * self.work >= work or not self.has_time:
            return False
        growth = FAST_GROWTH if done < self.hierarchy.unit_work else GROWTH
        self.spend(min(work, growth * done) - done, deepest)
        return True

    def deepen(self, work: float, at_least: float = 0) -> bool:
        """Add the next level alone, with as many draws as the last or as `at_least` work buys.

        Nothing is done if that would take the pilot past `work`.
        """
        level = self.model.top + 1
        cost = self.hierarchy.term_cost(level, self.pilot.lowest)
        draws = int(max(self.model.observed.draws[-1], at_least / cost))
        if self.work + draws * cost > min(work, self.room) or not self.has_time:
            return False
        self.pilot.probe({level: draws})
        self.weigh(self.pilot.estimate, self.pilot.error)
        return True

    def stop_at(self, last: int) -> None:
        """From now on, `model` is that of a run with this last level."""
        first, self._last = self._last is None, last
        if first:
            self._refit(self.model.weights)
        self.model = self.whole_model.until(last)

    def _refit(self, weights: Floats) -> None:
        whole = self.whole_model = LevelModel(self.pilot, weights, truncated=self._last is not None)
        self.model = whole if self._last is None else whole.until(self._last)

    def weigh(self, estimate: Floats, error: Floats) -> None:
        """Weight each output by how tight its target is, and refit the model."""
        pilot, target = self.pilot, self.target
        if target.has_tolerance:
            scales = target.tolerance(np.abs(estimate) + error)
        else:
            first_step = pilot.differences.raw2[:1].sum(axis=0) / pilot.values.size[0]
            scales = np.sqrt(pilot.spread + first_step)
        smallest = float(scales[scales > 0].min(initial=np.inf))
        weights = ratio(smallest, scales, 1.0) ** 2
        # The model depends on the estimate only through the weights of several outputs.
        if self._modelled != (pilot.work, weights.tolist()):
            self._modelled = pilot.work, weights.tolist()
            self._refit(weights)
        # The weighted variance at which the output furthest from its target meets it.
        shares = weights * pilot.error**2
        crowd = float(ratio(shares.sum(), shares.max(), 1.0))
        self.allowed = smallest**2 * crowd if target.has_tolerance else 0.0
        # Whether the estimate is good enough to turn rtol into an error to aim for.
        self.sized = bool(np.all(target.tolerance(estimate) >= target.tolerance(CLEAR * error)))
