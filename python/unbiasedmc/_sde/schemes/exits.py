"""Steps and costs for paths that stop at an exit, so that any horizon costs about the same."""

from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import NonFiniteError
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.controls import few_digits
from unbiasedmc._sde.grid import TimeGrid, level_for
from unbiasedmc._sde.process import Preview
from unbiasedmc._sde.schemes.walk import Around, Noise, PathState, Walk
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.symbol import Value, apply

_PATHS = 128  # give a mean life to about a tenth
# Steps that are far longer than the wait for an exit say nothing of when it comes. So on the
# coarsest level a path takes at least this many on average.
_FEWEST_STEPS = 2
_MOST_STEPS = 2**40  # over the horizon, which leaves twenty levels for the run
# Coarse paths overshoot an exit, so the life that sets costs is measured this many levels higher.
_FINER = 2
_SLOWEST_OF_BLOCK = 6  # times the mean. Paths that jump stop only with the rest of their block


class _State(NamedTuple):
    own: PathState
    life: Value


class _Timed(Around):
    """A walk that also adds up the time for which it is stepped."""

    def __init__(self, walk: Walk) -> None:
        super().__init__(walk)
        self.initial_state = _State(walk.initial_state, 0.0)
        self.faults = walk.process.faults  # a trial path may last to the end

    def step(self, clock: Clock, state: _State, noise: Noise) -> _State:
        life = state.life + apply("where", sum(self.unsettled(state, coarse=False)), clock.h, 0.0)
        return _State(self.walk.step(clock, state.own, noise), life)

    def unsettled(self, state: _State, *, coarse: bool) -> Values:
        return self.walk.unsettled(state.own, coarse=coarse)


class Lives:
    """Draws the times for which paths are stepped before they settle."""

    def __init__(self, walk: Walk, grid: TimeGrid) -> None:
        self._stepper = Stepper(_Timed(walk), grid)

    def drawn(self, level: int, paths: int, share: float = 1.0) -> Floats:
        """Return the lives of some paths, which are expected to take this share of their steps."""
        return np.ravel(self._stepper.probe(lambda state: [state.life], level, paths, life=share))


def until_exit(walk: Walk, preview: Preview) -> Preview:
    """Return the preview with steps that are short beside a path's life, and with that life."""
    grid, level = preview.grid, preview.min_base
    lives = Lives(walk, grid)

    def life(level: int) -> float:
        return float(few_digits(lives.drawn(level, _PATHS).mean())) / grid.maturity

    try:
        while grid.steps(level) < _MOST_STEPS:
            if not (finer := level_for(_FEWEST_STEPS / (life(level) * grid.steps(level)))):
                break
            level += finer
        share = life(level + _FINER) * (_SLOWEST_OF_BLOCK if walk.poisson else 1)
    except NonFiniteError:
        return preview  # for the run to report
    return preview._replace(min_base=level, life=min(share, 1.0))
