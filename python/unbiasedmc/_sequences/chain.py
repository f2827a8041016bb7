"""What all Markov chains share: many take each step together, in one call."""

from typing import Any

import numpy as np

from unbiasedmc._hierarchy import Facts
from unbiasedmc._sequences.callback import UNIT_DRAWS, Callback


def is_state(x: Any) -> bool:
    """Return whether an array holds finite numbers."""
    return x.dtype.kind in "biuf" and bool(np.isfinite(x).all())


def states(name: str, value: Any, n: int) -> Any:
    """Return a copy of the states of n chains that a callback drew, in their own type."""
    x = np.array(value)
    if x.shape[:1] != (n,) or not is_state(x):
        raise ValueError(f"{name} must return finite numbers of shape ({n}, ...), not {x!r:.80}")
    return x


class Chain(Callback):
    """A problem on Markov chains, whose work is counted in steps."""

    known = Facts(
        unit_work=UNIT_DRAWS,
        # A step is cheap, and a slow chain takes many before its differences start to fall.
        draw_work=16,
        batch=256,  # a step is a Python call, which takes as long as this many chains do
        # However long they are, this many take their steps together, to spread the cost of a call.
        together=4096,
    )
