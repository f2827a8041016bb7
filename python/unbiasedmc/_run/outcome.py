"""The result of a run and its message, from the core's verdict."""

import math
from dataclasses import replace

import numpy as np

from unbiasedmc import _core
from unbiasedmc._hierarchy import Hierarchy, Wording
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._planning.plan import Plan
from unbiasedmc._report.messages import sentence
from unbiasedmc._report.result import Result
from unbiasedmc._run.state import State
from unbiasedmc._table import Table

CUT_SHORT = (
    " The budget cut a round short, as one very deep path can. Only the whole rounds before it "
    "are reported, so they leave out that path."
)
_GAP = " The estimate values a fitted policy, which is at most {:.2g} below the optimum."
_WIDE_GAP = (
    " That gap is larger than the standard error, which is no failure: the confidence interval "
    "includes it."
)
_FIXED_POLICY = " The derivatives hold that policy fixed, and their bias leaves out its error."
_NEEDS_BIAS = (
    "this is the value of a fitted policy, which is below the optimum by an unknown gap. Pass "
    "allow_bias=True to bound it"
)
_NO_GAP = (
    "exercise pays on too few paths to fit a policy and bound its gap. Allow more work, or a "
    "tighter tolerance"
)


def _message(verdict: "_core.Verdict", state: State, plan: Plan, hierarchy: Hierarchy) -> str:
    reason = plan["defect"] or (verdict["reason"] and sentence(verdict["reason"], hierarchy))
    if verdict["status"] == "unreliable":
        return f"The error bar cannot be trusted: {reason}."
    if verdict["status"] == "budget":
        message = f"Stopped early: {reason}."
    elif state.target.has_tolerance:
        message = "The standard error meets the tolerance."
    elif state.target.n:
        message = "All the copies were drawn."
    else:
        message = "The budget, which was the only target, was spent."
    levels, exact = plan["distribution"].max_level, hierarchy.facts.max_level
    last = math.inf if levels is None else plan["base_level"] + levels
    if plan["truncation"]:
        way = "is extrapolated from" if any(plan["truncation"]["orders"]) else "stops at"
        message += (
            f" The estimate is biased, as it {way} level {last}. The confidence interval "
            "includes the bound on that bias."
        )
    elif last < (math.inf if exact is None else exact):
        message += f" The distribution is truncated: this is level {last}'s mean, not the limit."
    return message + " Rare paths were made common by importance sampling." * bool(plan["tilt"])


def result_of(
    verdict: "_core.Verdict", state: State, hierarchy: Hierarchy, *, was_cut: bool
) -> Result:
    """Return the result of a run that has at least one whole round."""
    plan, wording = state.plan, hierarchy.wording
    assert plan is not None
    shaped, counted = wording.shaped, round if hierarchy.facts.native else float
    rows = verdict["levels"]
    for row in rows:
        row["mean"], row["variance"] = shaped(row["mean"]), shaped(row["variance"])
    result = Result(
        estimate=shaped(verdict["estimate"]),
        standard_error=shaped(verdict["standard_error"]),
        degrees_of_freedom=verdict["degrees_of_freedom"],
        n=state.n,
        work=counted(state.progress["totals"]["work"]),
        pilot_work=counted(state.progress["pilot_work"]),
        elapsed=state.elapsed,
        estimator=plan["estimator"],
        sampling=plan["sampling"],
        base_level=plan["base_level"],
        distribution=plan["distribution"],
        levels=Table(rows),
        seed=state.seed,
        status=verdict["status"],
        message=_message(verdict, state, plan, hierarchy) + CUT_SHORT * was_cut,
        bias=shaped(verdict["bias"]),
        names=wording.names,
    )
    return _with_gap(result, state) if state.policy else result


def _with_gap(result: Result, state: State) -> Result:
    """Return the result of valuing a policy for exercise, as one about the optimum."""
    assert state.policy
    gap, bias = state.policy.gap, np.array(result.bias)
    bias.flat[0] += math.inf if gap is None else gap
    bias = bias if bias.ndim else bias.item()
    if gap is None:
        cause = _NO_GAP if state.options.allow_bias else _NEEDS_BIAS
        message = f"The error bar cannot be trusted: {cause}."
        return replace(result, bias=bias, status="unreliable", message=message)
    message = result.message + _GAP.format(gap) * (gap > 0)
    message += _WIDE_GAP * bool(gap > np.ravel(result.standard_error)[0])
    message += _FIXED_POLICY * (np.size(bias) > 1)
    return replace(result, bias=bias, message=message)


def no_estimate(seed: int, elapsed: float, wording: Wording | None = None) -> Result:
    """Return the result of a run that has no whole round, and may not know its outputs yet."""
    unknown = wording.shaped([math.nan] * len(wording.names)) if wording else math.nan
    return Result(
        estimate=unknown,
        standard_error=np.fmax(unknown, math.inf),
        degrees_of_freedom=0,
        n=0,
        work=0,
        pilot_work=0,
        elapsed=elapsed,
        estimator="auto",
        sampling="auto",
        base_level=0,
        distribution=LevelDistribution([1]),
        levels=Table(),
        seed=seed,
        status="budget",
        message=(
            "Stopped early, with no estimate: the budget was spent on the pilot, on tuning or in "
            "a very deep path, before there were whole rounds to report. Allow more with "
            "max_time or max_work."
        ),
        names=wording.names if wording else (),
    )
