"""The hard stop behind `max_time` and `max_work`.

A run plans to end within its budgets. This cuts short whatever its plan could not foresee, such as
one very deep path or the tuning of a chain. Any loop that can run for long calls `spend`, and calls
to the core pass `seconds_left()`. Both raise `OutOfTime`, which ends the run.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from unbiasedmc._core import OutOfTime

# Work goes on for so many seconds past a budget, so that even a tiny one gives a rough estimate.
# The rest of the promised second is for stopping.
GRACE = 0.75


@dataclass
class _Budget:
    deadline: float
    work: float


_BUDGET = ContextVar[_Budget | None]("budget", default=None)


@contextmanager
def limited(seconds: float, work: float = math.inf) -> Iterator[None]:
    """Cut short what runs within this block, after so many seconds or just past this much work."""
    token = _BUDGET.set(_Budget(time.monotonic() + seconds, work))
    try:
        yield
    finally:
        _BUDGET.reset(token)


def seconds_left() -> float:
    """Return the time until the stop, which is infinite outside a `limited` block."""
    budget = _BUDGET.get()
    return math.inf if budget is None else budget.deadline - time.monotonic()


def spend(work: float = 0.0) -> None:
    """Count work that is about to be done, and raise `OutOfTime` if the stop has come."""
    if (budget := _BUDGET.get()) is None:
        return
    now = time.monotonic()
    budget.work -= work
    if budget.work < 0:
        budget.deadline = min(budget.deadline, now + GRACE)
    if now >= budget.deadline:
        raise OutOfTime
