"""The budgets of a call and of a run, which cut it short if its plan does not end in time."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

from unbiasedmc._budget import GRACE, budget, limited
from unbiasedmc._core import OutOfTime
from unbiasedmc._report.result import Result
from unbiasedmc._run.outcome import no_estimate
from unbiasedmc._run.state import State
from unbiasedmc._target import Target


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
    seconds = min(budget().seconds_left(), (state.target.max_time or math.inf) + GRACE)
    return limited(seconds, (state.target.max_work or math.inf) - state.work)
