"""How short the coarsest steps must be for a path not to swing or blow up."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from unbiasedmc import _core
from unbiasedmc._checks import Floats, Integers
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.grid import MAX_INTERVALS, MAX_STABLE_STEPS, TimeGrid, level_for
from unbiasedmc._sde.models.milstein.dynamics import TAMED_LOAD, Dynamics
from unbiasedmc._sde.steps import Steps
from unbiasedmc._stats import ratio
from unbiasedmc._trace.function import Function

# Slopes are secants over this share of the state's spread: a cusp is steep, but not unstable.
_SECANT = 1 / 8
# Where the stiffness depends on the state, this many paths show where the state goes,
_PATHS = 64
# or as few as _FEWEST_PATHS, where their Jacobians would have more entries than _MOST_ENTRIES,
_FEWEST_PATHS, _MOST_ENTRIES = 2, 2**18
# and steps must be stable for this share of them. The tamed step sees to the others.
_TYPICAL = 0.95
# Unstable paths overstate the stiffness, so the search adds at most this many levels at a time.
_LEAP = 2
# A NaN that is still there at this many steps is the model's own, for the run to report.
_STEPS_TO_CURE = 2**12
# Where in each interval a stiffness that changes with time is read.
_WITHIN = np.array([1, 3, 5]) / 6
_VALUES_AT_ONCE = 2**22  # bounds the memory


class _Stiffness:
    """Measures the stiffness of a model, which is the inverse of its longest stable step."""

    def __init__(self, dynamics: Dynamics, maturity: float) -> None:
        self._size, self._maturity = len(dynamics.x0), maturity
        self._drift, self._diffusion = dynamics.drift, dynamics.diffusion
        self._rows = np.array(dynamics.rows)
        self._sizes = dynamics.sizes(maturity)
        masks = zip(dynamics.rows, dynamics.diffusion.dependencies, strict=True)
        # If no row of the diffusion reads another variable, one move gives all of their slopes.
        apart = all(mask & ~(1 << row | 1 << self._size) == 0 for row, mask in masks)
        self._turns = np.arange(self._size) * (not apart)
        self._roots: dict[bytes, NDArray[np.complex128]] = {}

    def _rises(
        self, function: Function, states: Floats, times: Floats, moves: Floats, turns: Integers
    ) -> Floats:
        """Return the change by point, output and turn, when each variable moves in its turn."""
        count = int(turns.max()) + 2
        moved = states[:, :, None] + moves[:, :, None] * np.eye(count)[turns][:, None]
        points = np.vstack([moved.reshape(self._size, -1), np.repeat(times, count)])
        values = function.evaluate(points).reshape(-1, len(times), count).swapaxes(0, 1)
        with np.errstate(invalid="ignore"):
            return np.asarray(values[..., :-1] - values[..., -1:])

    def _eigenvalues(self, jacobian: Floats) -> NDArray[np.complex128]:
        if len(jacobian) == 1:
            return np.array(jacobian[0], complex)
        key = hashlib.blake2b(jacobian.tobytes()).digest()
        if key not in self._roots:
            self._roots[key] = np.linalg.eigvals(jacobian).astype(complex)
        return self._roots[key]

    def at(self, states: Floats, times: Floats, spread: Floats) -> Floats:
        """Return the stiffness at states in columns, each at its own time."""
        each = max(1, _VALUES_AT_ONCE // (self._size * len(self._rows)))
        parts = (slice(first, first + each) for first in range(0, len(times), each))
        return np.concatenate([self._at(states[:, part], times[part], spread) for part in parts])

    def _at(self, states: Floats, times: Floats, spread: Floats) -> Floats:
        """Return the stiffness at a few states. A slope that is not finite counts as zero."""
        outward, each = np.where(states < 0, -1.0, 1.0), np.arange(self._size)
        moves = outward * _SECANT * spread[:, None]
        jacobians = ratio(self._rises(self._drift, states, times, moves, each), moves.T[:, None])
        roots = np.array(list(map(self._eigenvalues, jacobians)))
        # Each step feeds an oscillation a little, which its damping or the horizon must bound.
        swing = roots.imag**2 / (1 / self._maturity + np.maximum(-roots.real, 0))
        pull = np.maximum(np.abs(roots), swing).max(axis=1)

        moves = outward * np.maximum(np.abs(states), self._sizes[:, None])
        rises, rows = self._rises(self._diffusion, states, times, moves, self._turns), self._rows
        own = ratio(rises[:, np.arange(len(rows)), self._turns[rows]], moves[rows].T) ** 2
        variance = own.reshape(len(times), self._size, -1).sum(axis=2).max(axis=1)
        # At h b'^2 = 1 a Milstein step can change a price's sign, so stay within half of that.
        return np.asarray(pull + 2 * variance)


def stabilised(grid: TimeGrid, dynamics: Dynamics, steps: Steps) -> tuple[TimeGrid, int]:
    """Return a grid, and the coarsest level of it on which steps are stable.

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
    """Return how many stable steps each interval takes, with the state at x0."""
    times = grid.knots[:-1, None] + grid.lengths[:, None] * _WITHIN
    times = times if dynamics.depends_on_time else times[:1, :1]
    states = np.repeat(np.array(dynamics.x0)[:, None], times.size, axis=1)
    rates = stiffness.at(states, times.ravel(), dynamics.sizes(grid.maturity))
    return np.asarray(rates.reshape(times.shape).max(axis=1) * grid.lengths)


def _level_along_paths(
    stiffness: _Stiffness, stepper: Stepper, dynamics: Dynamics, level: int
) -> int:
    """Return the first level, from this one on, whose paths end where its steps are stable."""
    grid = stepper.grid
    read = int(np.clip(_MOST_ENTRIES / len(dynamics.x0) ** 2, _FEWEST_PATHS, _PATHS))
    times = grid.maturity * (np.arange(read) + 0.5) / read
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
        rates = stiffness.at(states[:, :read], times, spread)
        pieces = np.quantile(lengths * rates, _TYPICAL) / load
        if level_for(pieces) <= level:
            break
        level = min(level_for(pieces), level + _LEAP)
    return level
