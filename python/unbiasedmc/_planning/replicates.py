"""A plan of quasi-random replicates, from a pilot of their own."""

import math

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import LARGEST_UNIT
from unbiasedmc._pilot.study import FAST_GROWTH, GROWTH
from unbiasedmc._planning.candidates import Candidate, Chooser
from unbiasedmc._planning.packs import pack_size
from unbiasedmc._planning.plan import PILOT_SHARE, Plan
from unbiasedmc._planning.quasi import Allocator
from unbiasedmc._seeds import Key
from unbiasedmc._trust.evidence import FEWEST_DEGREES

# Replicates are sized so that at least this many meet the target. Fewer would be more efficient,
# but leave the error bar too few degrees of freedom.
_REPLICATES = 14
# Where those decide the number, this many times as many are planned: sizes are powers of two, and
# only the number can make up for one that is too small.
_LEEWAY = 1.5
# So many come before the first look at the error. Replicates that take under half a unit of work
# together are the most skewed, and more of them cost next to nothing.
_FIRST, _FIRST_IF_TINY = 10, 30
# Quasi-random points add this many times the cheapest model's step to the time of any step.
_SLOWDOWN = 2
# A job of fewer units of work is over before this planning would be.
_WORTH_TRYING = 8
# A trial that may come to nothing takes at most this share of the job without it.
_TRIAL_SHARE = 1 / 100
# A replicate is a round, and a round should take seconds.
_UNITS_PER_REPLICATE = 2**12
# Replicates are sized for this share of a budget, since their work is random.
_BUDGET_SHARE = 0.8
# Before any gain is measured, a target may be this far beyond the budget and still be met.
_HOPE = 100
# All that a hopeless target is given, in units of work.
_HOPELESS_UNITS = 16
# A further stage of the pilot must be this many times the last to be worth making.
_NEXT_STAGE = 3
# Limits on the steps of a stage, and of the pseudo-random pilot that keeps up with it.
_LARGEST_STAGE, _LARGEST_PLAIN = {"native": 2**27, "callback": 0}, 2**22
# The levels that a stage leaves out can still shift the mean by about this share.
_LEFT_OUT = 0.005
# With a fixed n, a point may cost this many times a pseudo-random copy.
_DEARER_POINTS = 4
_FREE = ("auto", "independent")  # the estimators that let each level have points of its own


def is_worth_trying(chooser: Chooser, job: float) -> bool:
    """Whether they were asked for, or might shorten a job of this much work without them."""
    study, options = chooser.study, chooser.options
    if options.sampling == "qmc":
        return True
    free = options.distribution is None and options.estimator in _FREE
    applies = options.sampling == "auto" and study.hierarchy.native
    return applies and free and study.sized and job >= _WORTH_TRYING * study.hierarchy.unit_work


def plan_replicates(
    chooser: Chooser, key: Key, plain: Candidate, plain_job: float, floor: float
) -> Plan | None:
    """None if sampling="auto" would do better without them. An error bar needs `floor` work."""
    study, optional = chooser.study, chooser.options.sampling == "auto"
    allocator, spent = Allocator(study.engine, key, chooser.terms("independent")), 0.0
    while True:
        points, count, needed = _affordable_points(chooser, allocator, floor, measured=spent > 0)
        stage = min(
            PILOT_SHARE * count * allocator.cost(points),
            FAST_GROWTH * max(spent, study.pilot.work),
            study.limit(**_LARGEST_STAGE),
            _TRIAL_SHARE * plain_job if optional else math.inf,
        )
        if (spent and stage < _NEXT_STAGE * spent) or not study.has_time:
            break
        _measure(chooser, allocator, spent := stage)
    slowdown = 1 + _SLOWDOWN * study.hierarchy.unit_work / LARGEST_UNIT
    if optional and plain.work_variance <= slowdown * allocator.work_variance(points):
        return None
    return _plan(chooser, allocator, points, plain, needed)


def _affordable_points(
    chooser: Chooser, allocator: Allocator, floor: float, *, measured: bool
) -> tuple[Floats, float, float]:
    """The points of a replicate, their number, and the work of the target with no budget."""
    study, target, unit = chooser.study, chooser.study.target, chooser.study.hierarchy.unit_work
    most = (target.n or math.inf) / _REPLICATES
    dearest = _DEARER_POINTS * most * allocator.terms.candidate().cost if target.n else math.inf
    allocator.pack = 1
    points = allocator.allocate(_REPLICATES * study.allowed, dearest, most)
    count = float(_REPLICATES)
    if target.has_tolerance:
        count = max(count, _LEEWAY * FEWEST_DEGREES / allocator.independent_parts(points))
    if measured and chooser.options.distribution is None and chooser.options.estimator in _FREE:
        variance = allocator.work_variance(points) / allocator.cost(points) / count
        allocator.pack = pack_size(allocator.terms, count * points, variance)
    if count > _REPLICATES or allocator.pack > 1:
        points = allocator.allocate(count * study.allowed, dearest, most)
    if target.has_tolerance and count * allocator.cost(points) < floor / 2:
        allocator.pack = 1
        points = allocator.allocate(0, min(floor / count, dearest), most)
    needed = count * allocator.cost(points)
    work = min(_BUDGET_SHARE * (study.budget - study.work), count * _UNITS_PER_REPLICATE * unit)
    beyond = needed > study.budget * (1 if measured else _HOPE)
    if not target.has_limit and (beyond or not study.sized):
        work = min(work, _HOPELESS_UNITS * unit)
    if needed > work:
        allocator.pack = 1
        points = allocator.allocate(count * study.allowed, min(work / _REPLICATES, dearest), most)
    return points, count, needed


def _measure(chooser: Chooser, allocator: Allocator, work: float) -> None:
    study, before = chooser.study, allocator.work
    if work > GROWTH * study.pilot.work:
        study.spend(min(work / 2, _LARGEST_PLAIN))
        allocator.terms = chooser.terms("independent")
    estimate, error = allocator.measure(work)
    study.other_work += allocator.work - before
    if np.all(error < study.pilot.error):
        study.weigh(estimate, np.maximum(error, _LEFT_OUT * np.abs(estimate)))
        allocator.terms = chooser.terms("independent")


def _plan(
    chooser: Chooser, allocator: Allocator, points: Floats, plain: Candidate, needed: float
) -> Plan:
    study, options, terms = chooser.study, chooser.options, allocator.terms
    cost = allocator.cost(points)
    first = _FIRST_IF_TINY if _REPLICATES * cost < study.hierarchy.unit_work / 2 else _FIRST
    needed = needed if study.target.has_tolerance and study.sized else 0.0
    if options.distribution is not None:
        size = min(2 ** math.ceil(math.log2(max(cost / plain.cost, 1))), int(points[0]))
        return Plan(
            plain.estimator, "qmc", plain.base_level, plain.distribution, size, first, needed
        )
    estimator = "independent" if options.estimator == "auto" else options.estimator
    if estimator == "single":
        points = np.cumsum(points[::-1])[::-1]
        points[0] = math.ceil(points[0])
    distribution = terms.distribution(points / points[0], int(np.sum(points >= 1)) + 1)
    size = int(points[0])
    return Plan(
        estimator, "qmc", terms.base, distribution, size, first, needed, pack=allocator.pack
    )
