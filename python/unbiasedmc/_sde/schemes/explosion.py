"""Whether jumps or events take paths to where the model explodes.

The bounds of `milstein/escape.py` hold for a path that only diffuses from its start. A tamed path
that explodes grows by a share of itself at each step, so it ends ever further out on finer levels.
"""

import math

from unbiasedmc._core import NonFiniteError
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.grid import level_for
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Monitor
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.schemes.walk import Walk
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import apply

_PATHS, _MOST_STEPS = 64, 2**11
_FURTHER = math.log(1e12)  # from one level to the next, which no path that converges does


def explodes_after_jumps(process: Process, preview: Preview) -> bool:
    """Return whether any of some paths runs off, if the model grows fast enough for that."""
    inner, size = process.unwrapped, len(process.x0)
    is_displaced = process.poisson or not all(map(process.leaves_alone, range(size)))
    if not (is_displaced and isinstance(inner, Milstein) and inner.dynamics.taming):
        return False
    distance = traced(lambda x: [apply("log1p", sum(map(abs, x)))], size)
    walk = Walk(process, Monitor(distance))
    stepper, before = Stepper(walk, preview.grid), math.inf
    finest = max(level_for(_MOST_STEPS / stepper.steps(0)), preview.min_base + 1)
    for level in range(preview.min_base, finest + 1):
        try:
            furthest = float(
                stepper.probe(lambda path: distance(*walk.arguments(path)), level, _PATHS).max()
            )
        except NonFiniteError:
            break  # for the run to report
        if furthest > before + _FURTHER:
            return True
        before = furthest
    return False
