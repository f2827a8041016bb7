"""Mean that lies in jumps too rare for any run, as it does under a tail that barely has a mean."""

import math

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.far_field import HUGE, FarField
from unbiasedmc._sde.poisson.law import EDGE, Mark
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.state import leaves
from unbiasedmc._sde.steps import Clock
from unbiasedmc._stats import ratio

_APART = 5.0  # the logarithms of two tails' chances, between which a payoff's growth is read
_SLOWEST = 1e-3  # stands for any slower decay of the mean beyond a chance, as a power of it


def unreached(process: Process, paid: FarField, maturity: float) -> Floats:
    """Return roughly what one jump with a mark beyond EDGE adds to the mean of each output."""
    assert process.poisson
    cells, growth = process.poisson.intensity.cells(maturity), process.poisson.moments.growth
    busiest = int(cells.masses.argmax())
    clock = Clock(np.float64(0), 1.0, cells.knots[busiest : busiest + 2].mean())

    def part(mark: Mark) -> Floats:
        if process.hazard:  # whose state starts with X
            state = np.array(leaves(process.initial_state))
            state[: len(process.x0)] += np.array(process.jump_size(clock, process.x0, mark))
        else:
            state = np.array(leaves(process.jump(clock, process.initial_state, mark)))
        state[: process.logarithms] += growth  # their drift has made up for the other jumps
        sizes = paid.at(state)[:, 0]
        return np.asarray(min(map(float, mark)) * np.nan_to_num(sizes, nan=0, posinf=HUGE))

    lost = np.zeros(())
    for side in (1, -1):
        far, near = (part(Mark(*(v, 1 - v)[::side])) for v in (EDGE, EDGE * math.exp(_APART)))
        decay = np.log(np.maximum(ratio(near, far), 1)) / _APART
        lost = lost + far / np.maximum(decay, _SLOWEST)
    return np.asarray((process.hazard.usual if process.hazard else cells.masses.sum()) * lost)
