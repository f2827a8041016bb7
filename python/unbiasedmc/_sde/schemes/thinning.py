"""How often candidate jumps must come for the weights under a hazard to stay near 1.

More candidates catch a hazard that rises between them, and shorten the steps of the guide.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from unbiasedmc._core import usual_outputs
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.controls import few_digits
from unbiasedmc._sde.far_field import READING_TIMES
from unbiasedmc._sde.models.intensity import Stepwise
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.schemes.walk import Around, Noise, PathState, Walk
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.symbol import Value

# A few paths show how many candidates one has, or that it explodes. Then many show their weights.
_PATHS = 8, 1024
_LEVEL = 2  # whose paths have most of the distance from the guide that the model's own has
# Weights add at most this share to the variance of an output. The jumps that are drawn however low
# the hazard is take half of it.
_MOST_VARIANCE = 1 / 4
_GROWTH, _MOST_TRIALS = 2, 15
_UNEVEN = (
    "hazard changes too abruptly along a path for its jumps to be weighted, even with {:,.0f} "
    "candidates on each. Bound it, or smooth it"
)


class _State(NamedTuple):
    own: PathState
    candidates: Value
    time: Value  # for which it was stepped before its block settled


class _Counted(Around):
    def __init__(self, walk: Walk) -> None:
        super().__init__(walk)
        self.initial_state, self.faults = _State(walk.initial_state, 0.0, 0.0), walk.process.faults

    def step(self, clock: Clock, state: _State, noise: Noise) -> _State:
        return state._replace(
            own=self.walk.step(clock, state.own, noise), time=state.time + clock.h
        )

    def jump(self, clock: Clock, state: _State, mark: Tree) -> _State:
        return _State(self.walk.jump(clock, state.own, mark), state.candidates + 1.0, state.time)

    def unsettled(self, state: _State, *, coarse: bool) -> Values:
        return self.walk.unsettled(state.own, coarse=coarse)

    def findings(self, state: _State) -> Values:
        """Return the count, the time, the weight, X and the outputs."""
        process, own = self.process, state.own.process
        known = state.candidates, state.time, process.weight(own)
        return [*known, *process.observe(own), *self.walk.amounts(state.own)]


def _tried(walk: Walk, preview: Preview, paths: int) -> tuple[Process, float]:
    """Return the process with what a few paths show of it, and the variance of their weights."""
    process, counted, end = walk.process, _Counted(walk), preview.grid.maturity
    assert process.poisson
    assert process.hazard
    level = 0 if process.exact else preview.min_base + _LEVEL
    found = Stepper(counted, preview.grid).probe(counted.findings, level, paths)
    (counts, times, weights), states, outputs = np.split(found, [3, 3 + len(process.x0)])
    hazard = process.hazard._replace(
        usual=max(float(few_digits(counts.sum() / times.sum() * end)), 1.0),
        centres=usual_outputs(outputs),
        states=np.vstack([states, np.resize(end * READING_TIMES, len(weights))]),
    )
    tried = process.with_jumps(process.poisson._replace(hazard=hazard))
    return tried, float(np.mean((weights - 1) ** 2))


def usual_candidates(walk: Walk, preview: Preview) -> float:
    """Return roughly how many candidate jumps a path would have if it went on to the end."""
    hazard = _tried(walk, preview, _PATHS[0])[0].hazard
    assert hazard
    return hazard.usual


def tuned(walk: Walk, preview_of: Callable[[Walk], Preview]) -> tuple[Process, str | None]:
    """Return the walk's process with enough candidates, and why there are none if that fails."""
    process, monitor = walk.process, walk.monitor
    if process.hazard is None:
        return process, None
    preview = preview_of(walk).from_level_0()
    for _ in range(_MOST_TRIALS):
        for paths in _PATHS:
            process, variance = _tried(Walk(process, monitor), preview, paths)
        assert process.poisson
        assert process.hazard
        if variance <= _MOST_VARIANCE:
            return process, None
        usual, floor = process.hazard.usual, _GROWTH * float(process.poisson.intensity(0.0))
        process = process.with_jumps(process.poisson._replace(intensity=Stepwise(floor)))
    return process, _UNEVEN.format(usual)
