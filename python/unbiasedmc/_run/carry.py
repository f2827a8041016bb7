"""Carrying on a checkpoint whose problem has other levels now.

Its rounds are kept as one estimate, with any bound on their bias, whatever the scheme was. The rest
is planned afresh, and the two are weighted by their variances. But a grid that stepped over
something gave a false error bar, so a short run on the present grid checks that first.
"""

import math
from dataclasses import replace

import numpy as np

from unbiasedmc import _core
from unbiasedmc._budget import limited
from unbiasedmc._report.result import Result
from unbiasedmc._run.checkpoint import Checkpoint
from unbiasedmc._run.cut import within_budget
from unbiasedmc._run.driver import Driver, Watcher
from unbiasedmc._run.outcome import CUT_SHORT
from unbiasedmc._run.state import State
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import derived_seed
from unbiasedmc._stats import ratio
from unbiasedmc._target import Target

# The check does this many times the stored work, within these numbers of units: under a second.
_CHECK_FACTOR, _LEAST_CHECK, _MOST_CHECK = 16, 16, 512
# Two sound estimates are this many standard errors apart once in 16,000 times.
_APART = 4
_NO_ERROR_BAR = 1e150  # of a single replicate. JSON has no infinity, and this can be squared
# The fresh part's tolerance is loosened for what the stored part gives, but by no more than this,
# and with this margin, since a relative tolerance moves with the estimate.
_LOOSEST, _MARGIN = 4, 0.9


def _check(engine: Engine, state: State, stored: Result) -> None:
    """Check a stored estimate by a short run, and set the error that it is credited with."""
    unit = engine.facts.unit_work
    work = float(np.clip(_CHECK_FACTOR * stored.work, _LEAST_CHECK * unit, _MOST_CHECK * unit))
    options = replace(state.options, sampling="auto")
    trial = State(derived_seed(state.seed), options, Target(max_work=work))
    with limited(math.inf):  # stored rounds cannot be reported without it
        check = Driver(engine, trial).run()
    gap = np.abs(np.atleast_1d(check.estimate - stored.estimate))
    error = np.atleast_1d(stored.standard_error)
    state.earlier_in_doubt = "unreliable" in (stored.status, check.status) or bool(
        np.any(gap > _APART * np.hypot(error, check.standard_error))
    )
    if state.earlier_in_doubt:
        error = np.maximum(error, _APART * (gap + check.standard_error))
    state.earlier_error = np.minimum(error, _NO_ERROR_BAR).tolist()
    state.check_work = check.work + check.pilot_work


def _remainder(goal: Target, stored: Result, state: State) -> Target | None:
    """Return the target of the fresh part, or None if the stored part has left nothing to do."""
    n = goal.n and goal.n - stored.n
    work = goal.max_work and goal.max_work - stored.work - stored.pilot_work
    if (n is not None and n <= 0) or (
        work is not None and work <= (1 - _core.spent_share) * (goal.max_work or 0)
    ):
        return None
    loosened = 1.0
    if goal.has_tolerance and not state.earlier_in_doubt:
        share = float(ratio(goal.tolerance(stored.estimate), stored.standard_error, 1.0).min()) ** 2
        if share >= 1:
            return None
        loosened = float(np.clip(_MARGIN / math.sqrt(1 - share), 1, _LOOSEST))
    atol, rtol = (x and np.multiply(x, loosened).tolist() for x in (goal.atol, goal.rtol))
    return Target(n, atol, rtol, work, goal.max_time)


def _combined(stored: Result, fresh: Result) -> Result:
    old, new = np.square(stored.standard_error), np.square(fresh.standard_error)
    weight = ratio(new, old + new)  # of the stored part
    variance = np.where(weight > 0, weight * old, new)
    scatter = weight**2 / max(stored.degrees_of_freedom, 1)
    scatter += (1 - weight) ** 2 / max(fresh.degrees_of_freedom, 1)
    return replace(
        fresh,
        estimate=fresh.estimate + weight * (stored.estimate - fresh.estimate),
        standard_error=np.sqrt(variance),
        bias=np.where(weight > 0, stored.bias, 0) * weight + (1 - weight) * fresh.bias,
        degrees_of_freedom=float(1 / scatter.max()),
        n=stored.n + fresh.n,
        work=stored.work + fresh.work,
        pilot_work=stored.pilot_work + fresh.pilot_work,
        elapsed=stored.elapsed + fresh.elapsed,
        seed=stored.seed,
    )


def carry_on(
    engine: Engine, state: State, earlier: State, file: Checkpoint, watcher: Watcher | None
) -> Result:
    """Run `state` until it and the `earlier` run together meet the earlier run's target."""
    shaped, goal = engine.hierarchy.wording.shaped, earlier.target
    result = Driver(engine, earlier).result()
    if not state.earlier_error:
        _check(engine, state, result)
    target = _remainder(goal, result, state)
    result = replace(
        result,
        standard_error=shaped(np.array(state.earlier_error)),
        pilot_work=result.pilot_work + round(state.check_work),
    )
    state.aim_at(target or state.target)
    file.save(state)
    driver = Driver(engine, state, file, watcher)
    with within_budget(state):
        fresh = driver.run() if target else driver.result() if state.n else None
    if fresh and fresh.n:
        result = _combined(result, fresh)
    elif fresh and not state.earlier_in_doubt:
        result = replace(result, status="budget", message="Stopped early." + CUT_SHORT)
    elif state.earlier_in_doubt:
        message = (
            "The error bar cannot be trusted: the stored rounds came from steps that do not suit "
            "this problem. Resume with a larger n or budget, or with a tolerance."
        )
        return replace(result, status="unreliable", message=message)
    if goal.has_tolerance and result.status != "unreliable":
        if np.all(result.standard_error <= goal.tolerance(result.estimate)):
            result = replace(
                result, status="converged", message="The standard error meets the tolerance."
            )
        elif result.success:
            result = replace(
                result,
                status="budget",
                message="Stopped just short of the tolerance. Resume again.",
            )
    note = " The stored rounds failed a check on the present steps, and count for little."
    return replace(
        result,
        estimate=shaped(result.estimate),
        standard_error=shaped(result.standard_error),
        bias=shaped(np.broadcast_to(result.bias, np.shape(result.estimate))),
        message=result.message + note * state.earlier_in_doubt,
    )
