"""From a problem and a target to a plan, with a pilot that grows with the job."""

import math
from dataclasses import replace

import numpy as np

from unbiasedmc._checks import MAX_COUNT
from unbiasedmc._pilot.study import Study
from unbiasedmc._planning.candidates import Candidate, Chooser
from unbiasedmc._planning.plan import PILOT_SHARE, Options, Plan
from unbiasedmc._planning.replicates import is_worth_trying, plan_replicates
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import Keys
from unbiasedmc._stats import ratio
from unbiasedmc._target import Target
from unbiasedmc._trust.decay import is_plainly_sound
from unbiasedmc._trust.inspection import Inspection
from unbiasedmc._trust.rare import rarity
from unbiasedmc._trust.unseen import Unseen

# Where a typical level rests on fewer draws than this, the pilot's share is this much larger.
_BARELY_SEEN, _LARGER_SHARE = 10, 2.5
# A larger pilot than this no longer improves the plan.
_LARGEST_PILOT = {"native": 2**25, "callback": 2**22}
# However loose the tolerance, a run may take this many units of work for its error bar's sake.
_FLOOR_UNITS = 64
# The first leg has at least this many copies, or as many as the pilot's work would buy.
_FEWEST_COPIES, _AMPLE_COPIES = 100, 1000
# It stops short of the predicted work, since a run cannot give back what it overshoots.
_FIRST_LEG = 0.6
# With no usable prediction, it is this many times the pilot.
_BLIND_LEG = 4
# A run that is known to be unreliable is kept to about this many units of work.
_DEFECT_UNITS = 32


def make_plan(engine: Engine, target: Target, options: Options, keys: Keys) -> tuple[Plan, float]:
    """The plan, and the work that went into it."""
    hierarchy, given = engine.hierarchy, options.distribution
    if options.sampling == "auto" and target.n:
        options = replace(options, sampling="iid")
    if given is not None:
        estimator, base = options.estimator, options.base_level or 0
        if estimator == "auto":
            estimator = "coupled" if hierarchy.nested else "independent"
        options = replace(options, estimator=estimator, base_level=base)
        fixed = options.sampling == "iid" and not target.has_tolerance
        if fixed and is_plainly_sound(hierarchy, given):
            defect = hierarchy.defect(base + 2) if given.max_level is None else None
            return Plan(estimator, "iid", base, given, defect=defect), 0.0
    study = Study(engine, target, keys.pilot, options.base_level)
    inspection = Inspection(study, given, options.estimator)
    inspection.run()
    chooser = Chooser(study, options)
    while inspection.scout(_job(study, chooser.best())):
        pass
    plan = _cheapest(study, chooser, keys, sound=inspection.defect is None)
    last = plan.distribution.max_level
    unseen = Unseen.of(
        study.model,
        None if last is None else plan.base_level + last,
        rarity(study) if inspection.seeks_limit else None,
    )
    return replace(plan, unseen=unseen, defect=inspection.defect or plan.defect), study.work


def _needed_work(study: Study, best: Candidate) -> float:
    return float(ratio(best.work_variance, study.allowed, math.inf))


def _floor(study: Study, best: Candidate) -> float:
    """The work that an error bar calls for, however loose the tolerance. A bound needs none."""
    if rarity(study).stakes.any():
        return 0.0
    return min(best.fewest() * best.cost, _FLOOR_UNITS * study.hierarchy.unit_work)


def _job(study: Study, best: Candidate) -> float:
    """The work that the run is expected to do. It gives up at once on a hopeless target."""
    job = max(_needed_work(study, best), _floor(study, best))
    job = min(job, (study.target.n or math.inf) * best.cost)
    return min(job, study.budget) if study.target.has_limit or job <= study.budget else 0.0


def _pilot_share(study: Study) -> float:
    sizes = study.model.observed.size
    return PILOT_SHARE * (_LARGER_SHARE if sizes.any() and np.median(sizes) < _BARELY_SEEN else 1)


def _cheapest(study: Study, chooser: Chooser, keys: Keys, *, sound: bool) -> Plan:
    """Grow the pilot to its share of the job, unless quasi-random replicates take over."""
    largest, try_qmc = study.hierarchy.budget(**_LARGEST_PILOT), True
    while True:
        best = chooser.best()
        job = min(_needed_work(study, best), study.budget)
        if chooser.options.sampling == "qmc" or (
            try_qmc and sound and is_worth_trying(chooser, job)
        ):
            if plan := plan_replicates(chooser, keys.quasi_pilot, best, job):
                return plan
            try_qmc = False
        if not (sound and study.grow_to(min(_pilot_share(study) * _job(study, best), largest))):
            break
    # Differences that do not fall send a run deep, where a callback is slow however few its draws.
    dear = _job(study, best) > _DEFECT_UNITS * study.hierarchy.unit_work
    if not sound and (dear or not study.hierarchy.native):
        best = chooser.shallow(best)
    return _copies(study, best, chooser.plain_sampling)


def _copies(study: Study, best: Candidate, sampling: str) -> Plan:
    """A plan of pseudo-random copies."""
    needed = _needed_work(study, best) if study.target.has_tolerance and study.sized else 0.0
    first = _FIRST_LEG * needed if study.sized and _job(study, best) else _BLIND_LEG * study.work
    first = max(first, min(study.work, _AMPLE_COPIES * best.cost), _floor(study, best))
    defect = (
        f"estimator={best.estimator!r} has infinite variance or cost at the rate at which these "
        "differences decay. Use estimator='auto'"
    )
    return Plan(
        best.estimator,
        sampling,
        best.base_level,
        best.distribution,
        first_draws=int(np.clip(first / best.cost, _FEWEST_COPIES, MAX_COUNT)),
        predicted_work=min(needed, np.finfo(float).max),
        defect=None if best.finite else defect,
    )
