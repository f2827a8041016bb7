"""How short the coarsest steps must be for a path not to swing or blow up."""

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.grid import MAX_INTERVALS, MAX_STABLE_STEPS, TimeGrid, level_for
from unbiasedmc._sde.models.milstein.dynamics import TAMED_LOAD, Dynamics
from unbiasedmc._sde.steps import Steps
from unbiasedmc._stats import ratio
from unbiasedmc._trace.reading import evaluator

# Slopes are secants over this share of the state's spread: a cusp is steep, but not unstable.
_SECANT = 1 / 8
# Where the stiffness depends on the state, so many paths show where the state goes,
_PATHS = 64
# and steps must be stable for this share of them. The tamed step sees to the others.
_TYPICAL = 0.95
# Unstable paths overstate the stiffness, so the search adds at most this many levels at a time.
_LEAP = 2
# A NaN that is still there at this many steps is the model's own, for the run to report.
_STEPS_TO_CURE = 2**12
# Where in each interval a stiffness that changes with time is read.
_WITHIN = np.array([1, 3, 5]) / 6


class _Stiffness:
    """The inverse of the longest stable step."""

    def __init__(self, dynamics: Dynamics, maturity: float) -> None:
        self._size, self._maturity = len(dynamics.x0), maturity
        self._drift = evaluator(dynamics.drift, self._size + 1)
        self._diffusion = evaluator(dynamics.diffusion, self._size + 1)
        self._rows = np.array(dynamics.rows)
        self._sizes = dynamics.sizes(maturity)

    def _slopes(self, which: str, states: Floats, times: Floats, moves: Floats) -> Floats:
        """By point, output and variable. One that is not finite says nothing of stability."""
        run, size = self._drift if which == "drift" else self._diffusion, self._size
        moved = states[:, :, None] + moves[:, :, None] * np.eye(size, size + 1)[:, None]
        values = run(np.vstack([moved.reshape(size, -1), np.repeat(times, size + 1)]))
        values = values.reshape(-1, len(times), size + 1).swapaxes(0, 1)
        with np.errstate(invalid="ignore"):
            return ratio(values[..., :-1] - values[..., -1:], moves.T[:, None])

    def at(self, states: Floats, times: Floats, spread: Floats) -> Floats:
        """For states in columns, each at its own time."""
        outward = np.where(states < 0, -1.0, 1.0)
        jacobians = self._slopes("drift", states, times, outward * _SECANT * spread[:, None])
        distinct, which = np.unique(jacobians, axis=0, return_inverse=True)
        roots = np.linalg.eigvals(distinct)
        # Each step feeds an oscillation a little, which its damping or the horizon must bound.
        swing = roots.imag**2 / (1 / self._maturity + np.maximum(-roots.real, 0))
        pull = np.maximum(np.abs(roots), swing).max(axis=1)[which.ravel()]

        moves = outward * np.maximum(np.abs(states), self._sizes[:, None])
        slopes = self._slopes("diffusion", states, times, moves)
        own = slopes[:, np.arange(len(self._rows)), self._rows] ** 2
        variance = (own @ (self._rows[:, None] == np.arange(self._size))).max(axis=1)
        # At h b'^2 = 1 a Milstein step can change a price's sign, so stay within half of that.
        return np.asarray(pull + 2 * variance)


def stabilised(grid: TimeGrid, dynamics: Dynamics, steps: Steps) -> tuple[TimeGrid, int]:
    """A grid, and the coarsest level of it on which steps are stable.

    The grid changes only if the model depends on time. Otherwise level l keeps its 2^l steps.
    """
    if dynamics.known_stiffness is not None:
        level = level_for(dynamics.known_stiffness * grid.lengths.max())
    else:
        stiffness, level = _Stiffness(dynamics, grid.maturity), 0
        if dynamics.taming is None:
            pieces = _pieces_at_start(stiffness, grid, dynamics)
            if dynamics.depends_on_time and pieces.sum() <= MAX_INTERVALS:
                grid = grid.cut(np.maximum(np.ceil(pieces), 1))
            else:
                level = level_for(pieces.max())
        if dynamics.taming or not dynamics.has_linear_drift():
            level = _level_along_paths(stiffness, Stepper(steps, grid), dynamics, level)
    return grid, grid.stable_from(level)


def _pieces_at_start(stiffness: _Stiffness, grid: TimeGrid, dynamics: Dynamics) -> Floats:
    """How many stable steps each interval takes, with the state at x0."""
    times = grid.knots[:-1, None] + grid.lengths[:, None] * _WITHIN
    times = times if dynamics.depends_on_time else times[:1, :1]
    states = np.repeat(np.array(dynamics.x0)[:, None], times.size, axis=1)
    rates = stiffness.at(states, times.ravel(), dynamics.sizes(grid.maturity))
    return np.asarray(rates.reshape(times.shape).max(axis=1) * grid.lengths)


def _level_along_paths(
    stiffness: _Stiffness, stepper: Stepper, dynamics: Dynamics, level: int
) -> int:
    """The first level, from this one on, whose own paths end where its steps are stable."""
    grid = stepper.grid
    times = grid.maturity * (np.arange(_PATHS) + 0.5) / _PATHS
    lengths = grid.lengths[np.searchsorted(grid.knots, times) - 1]
    first, load = level, TAMED_LOAD if dynamics.taming else 1.0
    while len(grid) << level <= MAX_STABLE_STEPS:
        try:
            states = stepper.probe(list, level, _PATHS)
        except _core.NonFiniteError:
            if len(grid) << level >= _STEPS_TO_CURE:
                return first
            level += _LEAP
            continue
        spread = np.maximum(states.std(axis=1), _SECANT**2 * np.abs(states).max(axis=1))
        pieces = np.quantile(lengths * stiffness.at(states, times, spread), _TYPICAL) / load
        if level_for(pieces) <= level:
            break
        level = min(level_for(pieces), level + _LEAP)
    return level
