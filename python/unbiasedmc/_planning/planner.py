"""From a problem and a target to a plan, with a pilot that grows with the job."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import MAX_COUNT
from unbiasedmc._core import NonFiniteError
from unbiasedmc._pilot.study import Study
from unbiasedmc._planning.candidates import Candidate, Chooser
from unbiasedmc._planning.packs import pack_size
from unbiasedmc._planning.plan import PILOT_SHARE, Options, Plan
from unbiasedmc._planning.replicates import is_worth_trying, plan_replicates
from unbiasedmc._planning.tilting.choice import find_tilt
from unbiasedmc._planning.truncated import truncate
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import Keys
from unbiasedmc._stats import median, ratio
from unbiasedmc._target import Target
from unbiasedmc._tilt import Tilt
from unbiasedmc._trust.bias import Truncation
from unbiasedmc._trust.decay import is_plainly_sound
from unbiasedmc._trust.derivatives import draws_to_resolve
from unbiasedmc._trust.inspection import Inspection
from unbiasedmc._trust.memory import lasting_swings
from unbiasedmc._trust.unseen import Unseen

# Where a typical level rests on fewer draws than this, the pilot's share is this much larger.
_BARELY_SEEN, _LARGER_SHARE = 10, 2.5
# A larger pilot than this no longer improves the plan.
_LARGEST_PILOT = {"native": 2**25, "callback": 2**22}
# However loose the tolerance, a run may take this many units of work for its error bar's sake.
_FLOOR_UNITS = 16
# The first leg has at least this many copies, or as many as the pilot's work would buy.
_FEWEST_COPIES, _AMPLE_COPIES = 100, 1000
# It stops short of the predicted work, since a run cannot give back what it overshoots.
_FIRST_LEG = 0.6
# But up to a unit of work it goes past it, since a second leg would take longer than that.
_BRIEF_LEG = 1.2
# Nor is it under this share of the pilot. Where rare events made that large, so short a run would
# be sized by its few large draws, which biases it. With a last level, more would call for a deeper.
_OF_PILOT = 0.5
# With no usable prediction, it is this many times the pilot.
_BLIND_LEG = 4
# A run that is known to be unreliable is kept to about this many units of work.
_DEFECT_UNITS = 32


class Shallow(NamedTuple):
    """A run that was given up, because its levels must stop, and deeper than they did."""

    last_level: int
    known: Truncation | None
    tilt: Tilt | None


class Plain:
    """A run that was given up, because a short cut led to NaN. The next takes none."""


def make_plan(
    engine: Engine,
    target: Target,
    options: Options,
    keys: Keys,
    start: Shallow | Plain | None = None,
) -> tuple[Plan, float]:
    """The plan, and the work that went into it."""
    hierarchy, given = engine.hierarchy, options.distribution
    may_tilt = options.sampling == "auto" and given is None
    if options.sampling == "auto" and target.n:
        options = replace(options, sampling="iid")
    if given is not None:
        estimator, base = options.estimator, options.base_level or 0
        if estimator == "auto":
            estimator = "coupled" if hierarchy.nested else "independent"
        options = replace(options, estimator=estimator, base_level=base)
        fixed = options.sampling == "iid" and not target.has_tolerance
        if fixed and is_plainly_sound(hierarchy, given):
            defect = None
            if given.max_level is None:
                defect = hierarchy.defect() or hierarchy.slowness(base + 2)
            return Plan(estimator, "iid", base, given, defect=defect), 0.0
    return _piloted(engine, target, options, keys, start, may_tilt=may_tilt and start is None)


def _piloted(
    engine: Engine,
    target: Target,
    options: Options,
    keys: Keys,
    start: Shallow | Plain | None,
    *,
    may_tilt: bool = False,
) -> tuple[Plan, float]:
    shallow = start if isinstance(start, Shallow) else None
    tilt, lowest = shallow and shallow.tilt, engine.hierarchy.min_base
    if options.base_level is not None:
        lowest = options.base_level
    elif isinstance(start, Plain):
        lowest = max(lowest, 0)
    try:
        study = Study(engine.tilted(tilt), target, keys.pilot, lowest)
        if may_tilt and (tilt := find_tilt(study, keys.search)):
            spent, study = study.work, Study(engine.tilted(tilt), target, keys.pilot, lowest)
            study.other_work += spent
        given = options.distribution
        may_truncate = options.allow_bias and given is None
        inspection = Inspection(study, given, options.estimator, may_truncate, bool(shallow))
        inspection.run()
        last, known = shallow[:2] if shallow else (lowest, None)
        plan = _Planner(inspection, Chooser(study, options), keys).plan(last, known)
    except NonFiniteError:
        if not takes_short_cuts(options, lowest, tilt):
            raise
        return _piloted(engine, target, options, keys, Plain())
    return replace(plan, tilt=tilt, defect=engine.take_defect() or plan.defect), study.work


def takes_short_cuts(options: Options, base_level: int, tilt: Tilt | None) -> bool:
    """Whether paths may go where the user's own levels hardly would, and the model is undefined."""
    return tilt is not None or (base_level < 0 and options.base_level is None)


class _Planner:
    def __init__(self, inspection: Inspection, chooser: Chooser, keys: Keys) -> None:
        self._inspection, self._chooser, self._keys = inspection, chooser, keys
        self._study = inspection.study

    def plan(self, last: int, known: Truncation | None) -> Plan:
        inspection = self._inspection
        while inspection.scout(lambda: self._job(self._chooser.best())):
            pass
        if inspection.defect:
            plan = self._unreliable()
        else:
            plan = self._truncated(last, known) if inspection.truncates else self._cheapest()
        unseen = Unseen.of(
            self._study.model,
            plan.last_level,
            plan.pack,
            inspection.rarity if inspection.seeks_limit else None,
        ).with_base(self._study.pilot.values, plan.base_level)
        if inspection.seeks_limit and (swings := lasting_swings(self._study).tolist()):
            unseen = replace(unseen, swings=swings, whole_level=self._study.model.max_level or 0)
        return replace(plan, unseen=unseen, defect=inspection.defect or plan.defect)

    def _needed_work(self, best: Candidate) -> float:
        return float(ratio(best.work_variance, self._study.allowed, math.inf))

    def _floor(self, best: Candidate) -> float:
        """The work that an error bar calls for, however small the variance that the pilot saw."""
        study, floor = self._study, 0.0
        if not self._inspection.rarity.stakes.any():  # a bound needs none
            floor = min(best.fewest() * best.cost, _FLOOR_UNITS * study.hierarchy.unit_work)
        planned = max(floor, self._plain_job(best)) / best.cost
        if self._inspection.defect or (draws := draws_to_resolve(study, planned)) <= planned:
            return floor
        return min(draws * best.cost, study.budget)

    def _limit(self, best: Candidate) -> float:
        return min((self._study.target.n or math.inf) * best.cost, self._study.budget)

    def _job(self, best: Candidate) -> float:
        """The work that the run is expected to do. It gives up at once on a hopeless target."""
        target, budget = self._study.target, self._study.budget
        job = max(self._needed_work(best), self._floor(best))
        job = min(job, (target.n or math.inf) * best.cost)
        return min(job, budget) if target.has_limit or job <= budget else 0.0

    def _pilot_share(self) -> float:
        sizes = self._study.model.observed.size
        return PILOT_SHARE * (_LARGER_SHARE if sizes.any() and median(sizes) < _BARELY_SEEN else 1)

    def _replicates(self, best: Candidate) -> Plan | None:
        job, floor = self._plain_job(best), self._floor(best)
        return plan_replicates(self._chooser, self._keys.quasi_pilot, best, job, floor)

    def _plain_job(self, best: Candidate) -> float:
        return min(self._needed_work(best), self._study.budget)

    def _cheapest(self) -> Plan:
        """Grow the pilot to its share of the job, unless quasi-random replicates take over."""
        chooser, tried = self._chooser, False
        largest = self._study.hierarchy.budget(**_LARGEST_PILOT)
        while True:
            best = chooser.best()
            if not tried and is_worth_trying(chooser, self._plain_job(best)):
                if plan := self._replicates(best):
                    return plan
                tried = True
            elif not self._study.grow_to(min(self._pilot_share() * self._job(best), largest)):
                return self._copies(best)

    def _truncated(self, last: int, known: Truncation | None) -> Plan:
        """The finer levels take most of the work, and quasi-random points gain little there."""
        study, chooser = self._study, self._chooser

        def job(best: Candidate) -> float:
            return max(self._job(best), min(self._first_leg(best), self._limit(best)))

        known = truncate(chooser, job, known, max(last, study.pilot.lowest) + 1)
        best = chooser.best()
        plan = self._replicates(best) if chooser.options.sampling == "qmc" else None
        return replace(plan or self._copies(best), truncation=known)

    def _unreliable(self) -> Plan:
        """A rough answer will do, since no error bar will hold."""
        best, hierarchy = self._chooser.best(), self._study.hierarchy
        if self._chooser.options.sampling == "qmc" and (plan := self._replicates(best)):
            return plan
        # Such differences send a run deep, where a callback is slow however few its draws.
        dear = self._job(best) > _DEFECT_UNITS * hierarchy.unit_work or not hierarchy.native
        return self._copies(self._chooser.shallow(best) if dear else best)

    def _predicted_work(self, best: Candidate) -> float:
        study = self._study
        return self._needed_work(best) if study.target.has_tolerance and study.sized else 0.0

    def _first_leg(self, best: Candidate) -> float:
        study, needed = self._study, self._predicted_work(best)
        first = _FIRST_LEG * needed if study.sized and self._job(best) else _BLIND_LEG * study.work
        if study.hierarchy.native and study.sized:
            first = max(first, min(_BRIEF_LEG * needed, study.hierarchy.unit_work))
        if study.hierarchy.native and not self._inspection.truncates:
            first = max(first, _OF_PILOT * study.work)
        return max(first, min(study.work, _AMPLE_COPIES * best.cost), self._floor(best))

    def _copies(self, best: Candidate) -> Plan:
        """A plan of pseudo-random copies."""
        first, needed = self._first_leg(best), self._predicted_work(best)
        defect = (
            f"estimator={best.estimator!r} has infinite variance or cost at the rate at which "
            "these differences decay. Use estimator='auto'"
        )
        draws = int(np.clip(first / best.cost, _FEWEST_COPIES, MAX_COUNT))
        options, pack = self._chooser.options, 1
        if options.sampling != "iid" and options.distribution is None:
            terms = self._chooser.terms(best.estimator)
            if terms.base == best.base_level:  # unless the run is known to be unreliable
                q = best.distribution._survival(terms.levels - terms.base)
                pack = pack_size(terms, draws * q, best.variance / draws)
        return Plan(
            best.estimator,
            self._chooser.plain_sampling,
            best.base_level,
            best.distribution,
            first_draws=draws,
            predicted_work=min(needed, np.finfo(float).max),
            defect=None if best.finite else defect,
            pack=pack,
        )
