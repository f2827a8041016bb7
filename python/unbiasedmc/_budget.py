"""The hard stop behind `max_time` and `max_work`.

A run plans to end within its budgets. This cuts short whatever its plan could not foresee, such as
one very deep path or the tuning of a chain. Any loop that can run for long calls `spend`, and calls
to the core pass `budget()`. Both raise `OutOfTime`, which ends the run.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from unbiasedmc._core import Budget

# Work goes on for this many seconds past a budget, so that even a tiny one gives a rough estimate.
# The rest of the promised second is for stopping.
GRACE = 0.75

_BUDGET = ContextVar[Budget | None]("budget", default=None)


@contextmanager
def limited(seconds: float, work: float = math.inf) -> Iterator[None]:
    """Cut short what runs within this block, after `seconds` or just past this much work."""
    token = _BUDGET.set(Budget(seconds, work, GRACE))
    try:
        yield
    finally:
        _BUDGET.reset(token)


def budget() -> Budget:
    """Return the budget in force, which is endless outside a `limited` block."""
    return _BUDGET.get() or Budget(math.inf, math.inf, GRACE)


def spend(work: float = 0.0) -> None:
    """Count work that is about to be done, and raise `OutOfTime` if the stop has come."""
    budget().spend(work)
