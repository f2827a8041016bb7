"""Starting a run again: with a deeper last level, or without a short cut that led to NaN."""

import math
from dataclasses import replace

import numpy as np

from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._planning.plan import Plan
from unbiasedmc._planning.planner import Plain, Shallow, make_plan
from unbiasedmc._run.state import State
from unbiasedmc._run.totals import Totals
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import Keys
from unbiasedmc._trust.bias import HARMLESS_BIAS
from unbiasedmc._trust.decay import late_defect

# With more than this share of a budget gone, a fresh start would end less accurate than the run.
_TOO_LATE = 0.5


def too_shallow(hierarchy: Hierarchy, state: State, plan: Plan, elapsed: float) -> Shallow | None:
    """Judged by the error that the run will have once its next leg, if it has one, is made."""
    totals, target, done = state.totals, state.target, state.totals.draws(plan)
    if not state.options.allow_bias or state.options.distribution or plan.defect or done < 2:
        return None
    spent = (state.pilot_work + totals.work) / target.work_budget(hierarchy)
    if max(spent, elapsed / (target.max_time or math.inf)) > _TOO_LATE:
        return None
    estimate, error = state.estimate(plan)
    if plan.truncation is None:
        slow = not state.leg_draws and late_defect(hierarchy, totals.by_level, estimate, error)
        return Shallow(0, None, plan.tilt) if slow else None
    bias, final = state.bias(plan), error * math.sqrt(done / (done + state.leg_draws))
    hopeless = np.isinf(bias).any() or not plan.truncation.can_deepen
    if hopeless or np.all(bias <= HARMLESS_BIAS * final):
        return None
    return Shallow(plan.last_level or 0, plan.truncation.including(totals.by_level), plan.tilt)


def restart(engine: Engine, state: State, start: Shallow | Plain) -> None:
    """The rounds so far become part of the pilot. They go on informing a bound on the bias."""
    spent, target = state.pilot_work + state.totals.work, state.target
    left = replace(target, max_work=target.max_work and target.max_work - spent)
    keys = Keys.of(state.seed, state.restarts + 1)
    state.plan, work = make_plan(engine, left, state.options, keys, start)
    state.totals, state.pilot_work = Totals(state.totals.outputs), spent + work
    state.leg_draws = state.leg_rounds = 0
    state.sized_by_error, state.restarts = False, state.restarts + 1
