"""The status of a finished run, and the message that explains it."""

import numpy as np

from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._pilot.pilot import Observed
from unbiasedmc._pilot.rates import SAFE_SURPLUS, CostLaw, slow_decay
from unbiasedmc._planning.plan import Plan
from unbiasedmc._run.schedule import Schedule
from unbiasedmc._run.state import State
from unbiasedmc._stats import Stats, ratio
from unbiasedmc._trust.evidence import handful


def _late_defect(hierarchy: Hierarchy, state: State, plan: Plan) -> str | None:
    """A run reaches deeper than its pilot, and may find there that the decay is too slow."""
    if (
        hierarchy.rate_is_proven
        or hierarchy.contracts
        or hierarchy.max_level is not None
        or plan.distribution.max_level is not None
    ):
        return None
    terms = Stats.of(state.totals.terms, hierarchy.outputs)
    spread = terms.variance[0]
    single_steps = terms.rows(np.flatnonzero(np.diff(terms.levels) == 1) + 1)
    estimate, error = state.estimate(plan)
    law = CostLaw.of(hierarchy)
    seen = Observed.of(single_steps, ratio(1.0, error**2), estimate, spread)
    fit, needed = seen.decay(geometric=law.geometric), law.needed(incremental=hierarchy.nested)
    if fit is None or fit.value + 3 * fit.error > SAFE_SURPLUS * needed or seen.vanishes(law):
        return None
    return slow_decay(fit, needed)


def _thin_evidence(hierarchy: Hierarchy, state: State, schedule: Schedule) -> str | None:
    size, output = schedule.effective_draws()
    if state.totals.n < 2:
        return "one copy gives no error bar. Use a larger n"
    if size >= handful(state.totals.n):
        return None
    which = "the output" if hierarchy.scalar else f"output {output}"
    if size == 0:
        return (
            f"{which} did not vary over {state.totals.n:,} copies, so its error bar says nothing: "
            "a rare event may have been missed. Allow more work, or make the event likelier by "
            "importance sampling"
        )
    return (
        f"the error bar of {which} rests on about {max(size, 1):.0f} non-zero or huge samples. "
        "Allow more work; for a rare event, use importance sampling; for a heavy tail, check "
        "that the variance exists; if coarse steps are unstable, raise base_level"
    )


def _shortfall(hierarchy: Hierarchy, state: State, plan: Plan, schedule: Schedule) -> str:
    target, (estimate, error) = state.target, state.estimate(plan)
    budget = f"the default budget of {target.work_budget(hierarchy):.0e}"
    allowed = "the given limit allows" if target.has_limit else budget
    near_zero = np.abs(estimate) < 3 * error
    if target.rtol and not target.atol and near_zero.any():
        return (
            "the mean cannot be told from zero, so rtol would need work of at least "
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
        or _thin_evidence(hierarchy, state, schedule)
        or _late_defect(hierarchy, state, plan)
    )
    if trouble:
        return "unreliable", f"The error bar cannot be trusted: {trouble}."
    note = ""
    if plan.distribution.max_level is not None:
        last = plan.base_level + plan.distribution.max_level
        if hierarchy.max_level is None or last < hierarchy.max_level:
            note = f" The distribution is truncated: this is level {last}'s mean, not the limit."
    if target.has_tolerance:
        met, message = schedule.shortfall() <= 1, "The standard error meets the tolerance."
    elif target.n:
        met, message = state.totals.n >= target.n, "All the copies were drawn."
    else:
        met, message = True, "The budget, which was the only target, was spent."
    if met:
        return "converged", message + note
    return "budget", f"Stopped early: {_shortfall(hierarchy, state, plan, schedule)}.{note}"
