"""A run that its budget cut short: when that happens, and what is then reported."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from unbiasedmc._budget import GRACE, limited, seconds_left
from unbiasedmc._checks import Floats
from unbiasedmc._core import OutOfTime
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._report.result import Result
from unbiasedmc._run.state import State
from unbiasedmc._table import Table
from unbiasedmc._target import Target

# A round's work is random, and to leave out the dear ones is a bias. So a round may pass max_work
# by this share of it, or by this many units if that is less, which take a fraction of a second.
_SLACK_SHARE, _SLACK_UNITS = 1 / 8, 256

NOTE = (
    " The budget cut a round short, as one very deep path can. Only the whole rounds before it "
    "are reported, so they leave out that path."
)


def unless_cut(run: Callable[[], Result], budgets: Target, seed: int) -> Result:
    """Return the result of a whole call, whose budgets also hold while its problem is set up."""
    started = time.monotonic()
    try:
        with limited((budgets.max_time or math.inf) + GRACE, budgets.max_work or math.inf):
            return run()
    except OutOfTime:
        return no_estimate(seed, time.monotonic() - started)


def within_budget(state: State) -> AbstractContextManager[None]:
    """Return a context in which work stops soon after what is left of the state's budgets."""
    target = state.target
    return limited(
        min(seconds_left(), (target.max_time or math.inf) + GRACE),
        (target.max_work or math.inf) - state.pilot_work - state.totals.work,
    )


def most_work(state: State, unit: float) -> float:
    """Return the work that no further round may take a run past, given the work of a unit."""
    most = state.target.max_work or math.inf
    return most + min(_SLACK_SHARE * most, _SLACK_UNITS * unit)


def no_estimate(
    seed: int, elapsed: float, unknown: float | Floats = math.nan, names: tuple[str, ...] = ()
) -> Result:
    """Return the result of a run that has no whole round. `unknown` is NaN for each output."""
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
        names=names,
    )
