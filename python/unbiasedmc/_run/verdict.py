"""The status of a finished run, and the message that explains it."""

import numpy as np

from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._planning.plan import Plan
from unbiasedmc._run.schedule import Schedule
from unbiasedmc._run.state import State
from unbiasedmc._stats import CLEAR
from unbiasedmc._trust.bias import HARMLESS_BIAS
from unbiasedmc._trust.decay import late_defect
from unbiasedmc._trust.derivatives import hidden_jump, unmet_variance, unresolved
from unbiasedmc._trust.evidence import handful
from unbiasedmc._trust.inspection import lost_mean_defect

# With no tolerance to go by, a mere bound on an output is an answer if it is within this share.
_USEFUL_BOUND = 0.01
# A run that has met rare values shows about as much variance as is allowed for them. One whose
# variance is this share allowance has not.
_SWAMPED = 0.8
_UNBOUNDED = (
    "the bias cannot be bounded, since the means of the differences do not clearly fall. Check "
    "that the approximations converge, or allow more work"
)


def _limit_defect(hierarchy: Hierarchy, state: State, plan: Plan) -> str | None:
    """What only the run's own depth and precision can show."""
    estimate, error = state.estimate(plan)
    if plan.last_level is not None and plan.truncation is None:
        is_exact = plan.last_level == hierarchy.max_level
        return lost_mean_defect(hierarchy, error) if is_exact else None
    if plan.truncation is not None:
        unbounded = np.isinf(state.bias(plan)).any()
        return lost_mean_defect(hierarchy, error) or (_UNBOUNDED if unbounded else None)
    late = late_defect(hierarchy, state.totals.by_level, estimate, error)
    return lost_mean_defect(hierarchy, error) or late


def _thin_evidence(hierarchy: Hierarchy, state: State, plan: Plan) -> str | None:
    totals = state.totals
    if totals.n < 2:
        return "one copy gives no error bar. Use a larger n"
    bounded = totals.bounded(plan)
    sizes = totals.draws_that_count
    if bounded.any() and not state.target.has_tolerance:
        estimate, error = state.estimate(plan)
        # A bound that swamps the estimate is all about one draw that has yet to come.
        sizes = np.where(bounded & (error > np.abs(estimate)), np.minimum(sizes, 1), sizes)
        bounded &= error <= _USEFUL_BOUND * np.abs(estimate)
    sizes = np.where(hierarchy.constant() | bounded, np.inf, sizes)
    size, advice = sizes.min(), hierarchy.advice
    if size >= handful(totals.n):
        return None
    which = hierarchy.label(int(sizes.argmin()))
    if size == 0:
        return (
            f"{which} did not vary over {totals.n:,} copies, so a rare event may have been "
            f"missed. {advice.rare}"
        )
    return (
        f"the error bar of {which} rests on about {max(size, 1):.0f} non-zero or huge samples. "
        f"{advice.rare}. {advice.heavy}"
    )


def _blind_spot(hierarchy: Hierarchy, state: State, plan: Plan) -> str | None:
    """Return why a derivative's error bar is no answer, if the search has found a reason."""
    estimate, error = state.estimate(plan)
    useful = state.target.tolerance(estimate)
    if not state.target.has_tolerance:
        useful = _USEFUL_BOUND * np.abs(estimate)
    unmet = unmet_variance(plan.blind_spots, state.totals.by_level)
    swamped = (unmet > _SWAMPED * error**2) & (error > useful)
    hidden = hidden_jump(hierarchy, plan.blind_spots, np.hypot(error, hierarchy.rounding(estimate)))
    return hidden or unresolved(hierarchy, swamped)


def _shortfall(hierarchy: Hierarchy, state: State, plan: Plan, schedule: Schedule) -> str:
    target, (estimate, error) = state.target, state.estimate(plan)
    budget = f"the default budget of {target.work_budget(hierarchy):.0e}"
    allowed = "the given limit allows" if target.has_limit else budget
    near_zero = np.abs(estimate) < CLEAR * error
    near_zero &= (target.tolerance(np.zeros_like(error)) == 0) & target.has_tolerance
    if near_zero.any():
        which = "the mean" if hierarchy.scalar else hierarchy.label(int(near_zero.argmax()))
        return (
            f"{which} cannot be told from zero, so rtol would need work of at least "
            f"{schedule.needed_work(hopeful=True):.1e}. Give atol"
        )
    return (
        f"the target would need work of about {schedule.needed_work():.1e}, more than {allowed}. "
        "Loosen it, or allow more with max_work or max_time"
    )


def verdict(hierarchy: Hierarchy, state: State, plan: Plan, schedule: Schedule) -> tuple[str, str]:
    """The status and the message."""
    target = state.target
    trouble = (
        plan.defect
        or _blind_spot(hierarchy, state, plan)
        or _thin_evidence(hierarchy, state, plan)
        or _limit_defect(hierarchy, state, plan)
    )
    if trouble:
        return "unreliable", f"The error bar cannot be trusted: {trouble}."
    note, last = "", plan.last_level
    if plan.truncation is not None:
        note = (
            f" The estimate is biased, as it stops at level {last}. The confidence interval "
            "includes the bound on that bias."
        )
    elif last is not None and (hierarchy.max_level is None or last < hierarchy.max_level):
        note = f" The distribution is truncated: this is level {last}'s mean, not the limit."
    if plan.tilt:
        note += " Rare paths were made common by importance sampling."
    if target.has_tolerance:
        met, message = schedule.shortfall() <= 1, "The standard error meets the tolerance."
    elif target.n:
        met, message = state.totals.n >= target.n, "All the copies were drawn."
    else:
        met, message = True, "The budget, which was the only target, was spent."
    if not met:
        return "budget", f"Stopped early: {_shortfall(hierarchy, state, plan, schedule)}.{note}"
    if np.any(state.bias(plan) > HARMLESS_BIAS * state.estimate(plan)[1]):
        return "budget", (
            "Stopped early: the bias may be more than a quarter of the standard error, and there "
            f"was no work left for a deeper level.{note}"
        )
    return "converged", message + note
