"""The call of the core's planner, which turns a problem and a target into a plan."""

from typing import Any, NamedTuple, cast

from unbiasedmc import _core
from unbiasedmc._hierarchy import TooFewSamplesError
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._planning.plan import Options, Plan
from unbiasedmc._report.messages import sentence
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import Keys
from unbiasedmc._target import Target
from unbiasedmc._tilt import Tilt


class Restart(NamedTuple):
    """Why a run was given up: its levels must stop deeper, or else some draws gave NaN."""

    shallow: "_core.Shallow | None" = None
    tilt: Tilt | None = None
    lowest: int = 0  # the coarsest level that the next may use, after a NaN


def restart_after_nan(
    error: Exception, options: Options, base_level: int, tilt: Tilt | None
) -> Restart | None:
    """Return how to start again after a NaN, if it came of the pilot's own choices.

    Those are a base level with too few samples, and paths that go where the user's hardly would.
    """
    if isinstance(error, TooFewSamplesError) and options.is_free:
        return Restart(lowest=error.base_level)
    return Restart() if tilt is not None or (base_level < 0 and options.is_free) else None


def as_changed(plan: dict[str, Any]) -> Plan:
    """Return the entries of the core's plan that a multilevel run changes."""
    shares = LevelDistribution._unchecked(plan["distribution"]["q"], None)
    return Plan(distribution=shares, truncation=plan["truncation"], sizes=plan["sizes"])


def make_plan(
    engine: Engine, target: Target, options: Options, keys: Keys, restart: Restart | None = None
) -> tuple[Plan, float]:
    """Return the plan, and the work that went into it."""
    shallow, tilt, lowest = restart or Restart()
    lowest = engine.facts.min_base if shallow or not restart else max(engine.facts.min_base, lowest)
    if options.base_level is not None or options.distribution:
        lowest = options.base_level or 0
    may_tilt = options.sampling == "auto" and not (options.distribution or restart)
    try:
        planner = _core.Planner(engine.tilted(tilt), target, options, keys, lowest, 0)
        if may_tilt and (fitted := planner.find_tilt()):
            tilt, spent = Tilt(**fitted), planner.work
            planner = _core.Planner(engine.tilted(tilt), target, options, keys, lowest, spent)
        found = planner.plan(shallow)
    except _core.NonFiniteError as error:
        if not (again := restart_after_nan(error, options, lowest, tilt)):
            raise
        return make_plan(engine, target, options, keys, again)
    plan, reason = cast("Plan", found["plan"]), found["defect"]
    chosen = found["plan"]["distribution"]
    plan["distribution"] = options.distribution or LevelDistribution._unchecked(
        chosen["q"], chosen["tail"]
    )
    defect = sentence(reason, engine.hierarchy, plan["estimator"]) if reason else None
    plan["defect"], plan["tilt"] = engine.take_defect() or defect, tilt
    return plan, found["work"]
