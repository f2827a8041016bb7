"""What all Markov chains share: many take each step together, in one call."""

from typing import Any

import numpy as np

from unbiasedmc._sequences.callback import MAX_BATCH, Callback

# However long they are, so many chains take their steps together, to spread the cost of a call.
_CHAINS_TOGETHER = 4096


def is_state(x: Any) -> bool:
    """Whether an array holds finite numbers."""
    return x.dtype.kind in "biuf" and bool(np.isfinite(x).all())


def states(name: str, value: Any, n: int) -> Any:
    """A copy of the states of n chains that a callback drew, in their own type."""
    x = np.array(value)
    if x.shape[:1] != (n,) or not is_state(x):
        raise ValueError(f"{name} must return finite numbers of shape ({n}, ...), not {x!r:.80}")
    return x


class Chain(Callback):
    """Work is counted in steps."""

    unit_work = 4.0 * MAX_BATCH
    batch = 256  # a step is a Python call, which takes as long as this many chains do
    # A step is cheap, and a slow chain takes many before its differences start to fall.
    steps_per_draw = 16.0

    def units(self, work: float) -> float:
        return min(super().units(work), 1 / _CHAINS_TOGETHER)

    def budget(self, native: int, callback: int) -> float:  # noqa: ARG002
        return self.steps_per_draw * callback
