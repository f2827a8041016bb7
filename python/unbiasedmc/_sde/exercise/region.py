"""Where a policy exercises, on a grid of states."""

from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.contracts.bermudan import Holder
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._sde.schemes.walk import Walk
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.function import traced

_POINTS = 400  # on an axis of states
_TAIL = 0.005  # of the paths' last states lie beyond each end of that axis
_REMOTE = 4  # deviations from the states that a fit saw, beyond which it means nothing


class Region(NamedTuple):
    """A grid of states, with 1 where a policy exercises, 0 where it holds on, or else NaN."""

    across: Floats
    up: Floats
    exercises: Floats
    date: float | None  # unless the time is across


def exercise_region(pairing: Pairing, date: float | None) -> Region:
    """Return where a policy exercises: on all dates for one variable, or near one date for two."""
    process, holder, preview = pairing.walk.process, pairing.walk.monitor, pairing.preview
    assert isinstance(holder, Holder)
    if (size := len(process.x0)) > 2:
        raise ValueError(f"a picture needs one or two state variables, and the model has {size}")
    level = preview.grid.reaching_level()
    # Paths that have exercised stop, so the ends are those of a walk that never does.
    stepper = Stepper(Walk(process, holder.waiting()), preview.grid)
    ends = stepper.probe(lambda path: process.observe(path.process), max(level, preview.min_base))
    lows, highs = np.quantile(ends, [_TAIL, 1 - _TAIL], axis=1)
    axes = list(np.linspace(lows, highs, _POINTS).T)
    hidden, dates = process.hidden(process.initial_state), holder.dates

    def decision(inputs: Values) -> Values:
        t, *x = inputs
        return [holder.waits(x, hidden, t), holder.remoteness(x, hidden, t), *holder.reward(*x)]

    date = dates[len(dates) // 2] if date is None else dates[np.abs(dates - date).argmin()]
    across, up = (dates, *axes) if size == 1 else axes
    grid = np.meshgrid(across, up)
    points = np.reshape(grid if size == 1 else [np.full_like(grid[0], date), *grid], (size + 1, -1))
    waits, remoteness, reward = traced(decision, size + 1).evaluate(points)
    exercises = np.where((remoteness > _REMOTE) & (reward > 0), np.nan, 1 - waits)
    return Region(across, up, exercises.reshape(grid[0].shape), None if size == 1 else float(date))
