"""From a problem and a target to a plan, with a pilot that grows with the job."""

import math
import time
from dataclasses import replace

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import LARGEST_UNIT
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._pilot.model import LevelModel
from unbiasedmc._pilot.pilot import Pilot
from unbiasedmc._planning.candidates import Candidate, Terms, best_terms
from unbiasedmc._planning.plan import ESTIMATORS, Options, Plan
from unbiasedmc._planning.quasi import FIRST_REPLICATES, REPLICATES, Allocator
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import Keys
from unbiasedmc._stats import ratio
from unbiasedmc._target import Target
from unbiasedmc._trust import defects
from unbiasedmc._trust.unseen import Unseen

_PILOT_SHARE = 1 / 40
_GROWTH = 16
# A quasi-random step takes up to this many times as long as a pseudo-random one.
_QUASI_SLOWDOWN = 4
# Work units a second that a plan assumes for max_time, since it may not read the clock.
_NOMINAL_SPEED = 100


def make_plan(engine: Engine, target: Target, options: Options, keys: Keys) -> tuple[Plan, float]:
    """The plan, and the work that went into it."""
    hierarchy, given = engine.hierarchy, options.distribution
    sampling = "iid" if options.sampling == "auto" and target.n else options.sampling
    if given is not None:
        estimator = options.estimator
        if estimator == "auto":
            estimator = "coupled" if hierarchy.nested else "independent"
        base = options.base_level or 0
        options = replace(options, estimator=estimator, base_level=base)
        if (
            sampling == "iid"
            and not target.has_tolerance
            and defects.is_plainly_sound(hierarchy, given)
        ):
            defect = hierarchy.defect(base) if given.max_level is None else None
            return Plan(estimator, sampling, base, given, defect=defect), 0.0
    planner = _Planner(engine, target, replace(options, sampling=sampling), keys)
    return planner.plan(), planner.work


class _Planner:
    def __init__(self, engine: Engine, target: Target, options: Options, keys: Keys) -> None:
        self._engine, self._target, self._options, self._keys = engine, target, options, keys
        self._hierarchy = hierarchy = engine.hierarchy
        lowest = hierarchy.min_base if options.base_level is None else options.base_level
        if hierarchy.max_level is not None:
            lowest = min(lowest, hierarchy.max_level)
        self._pilot = Pilot(engine, keys.pilot, lowest)
        self._quasi_work = 0.0
        self._deadline = time.monotonic() + (target.max_time or math.inf) / 3
        self._budget = target.work_budget(hierarchy)
        if target.max_time:
            self._budget = min(self._budget, target.max_time * _NOMINAL_SPEED * hierarchy.unit_work)
        self._defect: str | None = None
        self._modelled: tuple[float, list[float]] | None = None
        self._spend(min(hierarchy.budget(native=6000, callback=2000), self._budget / 8))

    @property
    def work(self) -> float:
        return self._pilot.work + self._quasi_work

    def _spend(self, work: float) -> None:
        self._pilot.spend(work)
        self._weigh(self._pilot.estimate, self._pilot.error)

    def _weigh(self, estimate: Floats, error: Floats) -> None:
        """Weight each output by how tight its target is, and rebuild the model."""
        pilot, target = self._pilot, self._target
        scales = np.sqrt(
            pilot.spread + pilot.differences.raw2[:1].sum(axis=0) / pilot.values.size[0]
        )
        if target.has_tolerance:
            scales = target.tolerance(np.abs(estimate) + error)
        smallest = float(scales[scales > 0].min(initial=np.inf))
        weights = ratio(smallest, scales, 1.0) ** 2
        # The model depends on the estimate only through the weights of several outputs.
        if self._modelled != (pilot.work, weights.tolist()):
            self._modelled = pilot.work, weights.tolist()
            self._model = LevelModel(pilot, weights)
            self._solved: dict[tuple[str, bool], Terms] = {}
        # The weighted variance at which the output furthest from its target meets it.
        shares = weights * np.maximum(pilot.error**2, 1e-300)
        self._allowed = (
            smallest**2 * float(ratio(shares.sum(), shares.max(), 1.0))
            if target.has_tolerance
            else 0.0
        )
        self._sized = bool(np.all(target.tolerance(estimate) >= target.tolerance(3 * error)))

    def _may_grow(self, limit: float) -> bool:
        room = 2 * self.work < min(limit, self._budget / 4)
        return room and time.monotonic() < self._deadline

    def _grow_to(self, work: float) -> bool:
        """Take one step towards a pilot of this size, if it is worth taking."""
        if not self._may_grow(work):
            return False
        growth = _GROWTH if self._pilot.work < self._hierarchy.unit_work else 4
        self._spend(min(work, self._budget / 4, growth * self._pilot.work) - self._pilot.work)
        return True

    def _settle(self) -> None:
        """Grow the pilot until it shows every output, and how the differences decay."""
        hierarchy, pilot, given = self._hierarchy, self._pilot, self._options.distribution
        search = hierarchy.budget(native=2**22, callback=2**18) * self._weight
        patience = (
            search if self._target.has_tolerance else min(search, (self._target.n or search) / 10)
        )
        while True:
            if given is None:
                finding = defects.rate_finding(self._model)
            else:
                finding = defects.distribution_finding(self._model, given, self._options.estimator)
            stable = given is not None or pilot.reaches_fine_levels(self._model.weights)
            limit = 0.0 if pilot.sees_every_output() else patience
            if not (finding.settled and stable) and self._defect is None:
                limit = search * (8 if finding.defect or limit == 0 else 1)
            if not self._grow_to(min(limit, 3 * self.work)):
                self._defect = self._defect or finding.defect
                return

    @property
    def _weight(self) -> float:
        """Scales limits on steps down for a model whose steps are slow."""
        return (
            max(self._hierarchy.unit_work / LARGEST_UNIT, 1 / 16) if self._hierarchy.native else 1.0
        )

    def _terms(self, estimator: str, *, stratified: bool = True) -> Terms:
        key, free = (estimator, stratified), self._options.base_level is None
        if key not in self._solved:
            self._solved[key] = best_terms(
                self._model, estimator, stratified=stratified, base_is_free=free
            )
        return self._solved[key]

    def _best(self, sampling: str) -> Candidate:
        options, stratified = self._options, sampling != "iid"
        if options.distribution is not None:
            terms = Terms(self._model, options.estimator, self._pilot.lowest, stratified=stratified)
            return terms.candidate(options.distribution)
        names = [options.estimator]
        if options.estimator == "auto":
            # Stratified, the single term is the independent sum.
            names = list(ESTIMATORS[not self._hierarchy.nested : 3 - stratified])
        found = [self._terms(name, stratified=stratified).candidate() for name in names]
        return min(found, key=lambda candidate: (not candidate.finite, candidate.work_variance))

    def _needed_work(self, best: Candidate) -> float:
        return float(ratio(best.work_variance, self._allowed, math.inf))

    def _share(self) -> float:
        """Of the job, for the pilot. Differences that it has barely seen call for more."""
        sizes = self._model.observed.size
        return _PILOT_SHARE * (2.5 if sizes.any() and np.median(sizes) < 10 else 1)

    def _floor(self, best: Candidate) -> float:
        """The work that an error bar calls for, however loose the tolerance."""
        return min(best.fewest() * best.cost, 64 * self._hierarchy.unit_work)

    def _job(self, best: Candidate) -> float:
        """The work that the run is expected to do."""
        job = max(self._needed_work(best), self._floor(best))
        job = min(job, (self._target.n or math.inf) * best.cost)
        return min(job, self._budget) if self._target.has_limit or job <= self._budget else 0.0

    def plan(self) -> Plan:
        hierarchy, options, given = self._hierarchy, self._options, self._options.distribution
        if given is None or given.max_level is None:
            self._defect = hierarchy.defect(self._model.top - 2)
        self._settle()
        sampling = "iid" if options.sampling == "iid" else "stratified"
        best = self._best(sampling)
        largest = hierarchy.budget(native=2**25, callback=2**22)
        while True:
            if options.sampling == "qmc" or self._worth_trying_qmc(best):
                plan = self._plan_qmc(best)
                if plan is not None:
                    return plan
                self._options = options = replace(options, sampling=sampling)
            if self._defect or not self._grow_to(min(self._share() * self._job(best), largest)):
                break
            best = self._best(sampling)
        if not best.finite:
            self._defect = self._defect or (
                f"estimator={best.estimator!r} has infinite variance or cost at the rate at which "
                "these differences decay. Use estimator='auto'"
            )
        needed = self._needed_work(best) if self._target.has_tolerance else 0.0
        fewest = int(max(min(2 * self.work / best.cost, 1000), self._floor(best) / best.cost, 100))
        first = 0.6 * needed if self._sized and self._job(best) > 0 else 12 * self.work
        first_draws = max(fewest, int(min(first / best.cost, 2**53)))
        return self._finish(best, sampling, 1, first_draws, needed if self._sized else 0.0)

    def _finish(
        self, best: Candidate, sampling: str, points: int, first_draws: int, needed: float
    ) -> Plan:
        last = best.distribution.max_level
        unseen = Unseen.of(self._model, None if last is None else best.base_level + last)
        needed = min(needed, 1e300)
        return Plan(
            best.estimator,
            sampling,
            best.base_level,
            best.distribution,
            points,
            first_draws,
            needed,
            unseen,
            self._defect,
        )

    def _worth_trying_qmc(self, best: Candidate) -> bool:
        if self._options.sampling != "auto" or self._hierarchy.why_not_qmc or self._defect:
            return False
        free = self._options.distribution is None and self._options.estimator in (
            "auto",
            "independent",
        )
        job = min(self._needed_work(best), self._budget)
        return free and self._sized and job >= 8 * self._hierarchy.unit_work

    def _plan_qmc(self, plain: Candidate) -> Plan | None:
        """A plan of replicates, or None if `sampling="auto"` would do better without."""
        target, options = self._target, self._options
        plain_job = min(self._needed_work(plain), self._budget)
        optional = options.sampling == "auto"
        allocator = Allocator(self._engine, self._keys.quasi_pilot, self._terms("independent"))
        unit, spent = self._hierarchy.unit_work, 0.0
        while True:
            points = self._allocate(allocator, math.inf)
            needed = REPLICATES * allocator.cost(points)
            hopeless = not target.has_limit and (
                needed > self._budget * (1 if spent else 100) or not self._sized
            )
            # A replicate is a round, and a round should take seconds.
            most = min(0.8 * (self._budget - self.work), REPLICATES * 2**12 * unit)
            most = min(most, 16 * unit) if hopeless else most
            if needed > most:
                points = self._allocate(allocator, most)
            job = REPLICATES * allocator.cost(points)
            stage = min(
                _PILOT_SHARE * job, _GROWTH * max(spent, self._pilot.work), 2**27 * self._weight
            )
            stage = min(stage, plain_job / 100) if optional else stage
            if (spent and stage < 3 * spent) or time.monotonic() > self._deadline:
                break
            if stage > 4 * self._pilot.work:
                self._spend(min(stage / 2, 2**22))
                allocator.terms = self._terms("independent")
            spent = stage
            estimate, error = allocator.measure(stage)
            self._quasi_work = allocator.work
            # The levels that it left out can still shift the mean a little.
            if np.all(error < self._pilot.error):
                self._weigh(estimate, np.maximum(error, 0.005 * np.abs(estimate)))
                allocator.terms = self._terms("independent")
        if optional and plain.work_variance <= _QUASI_SLOWDOWN * allocator.work_variance(points):
            return None
        return self._replicates(
            allocator, points, plain, needed if target.has_tolerance and self._sized else 0.0
        )

    def _allocate(self, allocator: Allocator, work: float) -> Floats:
        cost = work / REPLICATES
        most = (self._target.n or math.inf) / REPLICATES
        cost = min(cost, 4 * most * allocator.terms.candidate().cost) if self._target.n else cost
        return allocator.allocate(REPLICATES * self._allowed, cost, most)

    def _replicates(
        self, allocator: Allocator, points: Floats, plain: Candidate, needed: float
    ) -> Plan:
        estimator, terms = self._options.estimator, allocator.terms
        estimator = "independent" if estimator == "auto" else estimator
        # Tiny replicates are the most skewed, and more of them cost next to nothing.
        tiny = REPLICATES * allocator.cost(points) < self._hierarchy.unit_work / 2
        first = FIRST_REPLICATES * (3 if tiny else 1)
        if self._options.distribution is not None:
            size = 2.0 ** math.ceil(math.log2(max(allocator.cost(points) / plain.cost, 1)))
            return self._finish(plain, "qmc", int(min(size, points[0])), first, needed)
        if estimator == "single":
            points = np.cumsum(points[::-1])[::-1]
            points[0] = math.ceil(points[0])
        distribution: LevelDistribution = terms.distribution(
            points / points[0], int(np.sum(points >= 1)) + 1
        )
        chosen = plain._replace(
            estimator=estimator, base_level=terms.base, distribution=distribution
        )
        return self._finish(chosen, "qmc", int(points[0]), first, needed)
