"""A time grid that steps over nothing: it holds a model's breaks, and resolves the rest."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.breaks import scan_times, switching_times
from unbiasedmc._sde.grid import MAX_INTERVALS, SAME_TIME, TimeGrid, distance, nearest
from unbiasedmc._sde.milstein import Dynamics
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.reading import BENDS, JUMPS, evaluator, output_dependencies
from unbiasedmc._trace.symbol import Value

# An interval is resolved if this many points, which level 3 has, tell all about a coefficient
# there. Every pilot reaches that level, and from then on the differences fall regularly.
_POINTS = 8
# The share of a coefficient's variation over time that those points may fail to predict.
_UNPREDICTED = 1e-4
# Variation under this share of a coefficient's size is rounding, as far as the test above goes.
_ROUNDING = 1e-8
# Bends are closed in on from both sides, to find features narrower than the scan. A table with
# more knots than this has no need of that.
_FEW_BENDS = 256
_APPROACH = np.outer([-1, 1], 2.0 ** -np.arange(13, 40)).ravel()
_CURVES_AT_ONCE = 64  # bounds the memory

_NODES = np.polynomial.chebyshev.chebpts1(_POINTS)
_BETWEEN = np.linspace(-0.99, 0.99, _POINTS + 1)
_TO_POWERS = np.linalg.inv(np.vander(_NODES)).T

Curves = Callable[[Floats], Floats]  # from times to a row for each curve


def resolving(grid: TimeGrid, dynamics: Dynamics) -> TimeGrid:
    """The grid with the model's breaks, refined until its coefficients are smooth within it.

    It stops short once it has more than MAX_INTERVALS.
    """
    grid = grid.including(dynamics.breaks)
    if not dynamics.depends_on_time:
        return grid
    maturity, functions = grid.maturity, (dynamics.drift, dynamics.diffusion)
    scan = scan_times(maturity)
    times = np.concatenate([[0], scan, [maturity]])
    bends = np.unique(np.concatenate([switching_times(f, BENDS, times) for f in functions]))
    marks = np.union1d(bends, grid.knots[1:-1])
    if len(marks) <= _FEW_BENDS:
        marks = np.append(marks, marks[:, None] + maturity * _APPROACH)
    times = np.union1d(times, np.clip(marks, 0, maturity))
    for function in functions:
        grid = grid.including(switching_times(function, JUMPS, times))
    for function in functions:
        for curves in _curves(function, dynamics, maturity):
            grid = _refined(grid, curves, times, np.union1d(bends, [0, maturity]))
    return grid


def _curves(function: Function, dynamics: Dynamics, maturity: float) -> Iterator[Curves]:
    """The outputs that depend on time, at the start and on both sides of it."""
    x0, reach = np.array(dynamics.x0), dynamics.sizes(maturity) / 4
    states = [(x0 + side * reach).tolist() for side in (0, -1, 1)]
    timed = [i for i, mask in enumerate(output_dependencies(function)) if mask >> len(x0)]

    def at_states(chosen: list[int], t: Value) -> list[Value]:
        outputs = [function(*state, t) for state in states]
        return [row[i] for row in outputs for i in chosen]

    for first in range(0, len(timed), _CURVES_AT_ONCE):
        run = evaluator(partial(at_states, timed[first : first + _CURVES_AT_ONCE]), 1)
        yield partial(_finite_values, run)


def _finite_values(run: Curves, times: Floats) -> Floats:
    """A NaN is for the run to report, if a path ever meets it."""
    values = run(times.reshape(1, -1)).reshape(-1, *times.shape)
    return np.where(np.isfinite(values), values, 0.0)


def _misfit(powers: Floats, x: Floats, values: Floats) -> Floats:
    """`powers` has the polynomials' coefficients on its last axis, the highest first."""
    fitted = np.zeros_like(values)
    for k in range(_POINTS):
        fitted = fitted * x + powers[..., k]
    return np.abs(fitted - values)


def _refined(grid: TimeGrid, curves: Curves, times: Floats, bends: Floats) -> TimeGrid:
    """Split the intervals on which a polynomial misses the curves, at a bend if there is one."""
    maturity = grid.maturity
    times = times[distance(times, grid.knots) > SAME_TIME * maturity]
    values, widths = curves(times), np.gradient(times)
    variation = np.abs(values - (values @ widths / maturity)[:, None]) @ widths
    allowed = _UNPREDICTED * (variation + _ROUNDING * np.abs(values) @ widths)[:, None]
    low, high = grid.knots[:-1], grid.knots[1:]
    while len(low) and len(grid) <= MAX_INTERVALS:
        middle, half = (low + high) / 2, (high - low) / 2
        powers = curves(middle[:, None] + half[:, None] * _NODES) @ _TO_POWERS
        between = curves(middle[:, None] + half[:, None] * _BETWEEN)
        missed = _misfit(powers[:, :, None], _BETWEEN, between).mean(axis=2) * 2 * half

        cell = np.searchsorted(low, times) - 1
        inside = (cell >= 0) & (times < high[cell])
        cell, times, values, widths = cell[inside], times[inside], values[:, inside], widths[inside]
        misfit = _misfit(powers[:, cell], (times - middle[cell]) / half[cell], values)
        misfit *= np.minimum(widths, half[cell])
        missed = np.maximum(missed, [np.bincount(cell, row, len(low)) for row in misfit])

        # Half of what is allowed is shared out by length and half equally, for singular points.
        share = half / maturity + 0.5 / len(grid)
        split = np.any(missed > allowed * share, axis=0) & (half > _POINTS * SAME_TIME * maturity)
        at = nearest(middle, bends)
        at = np.where(np.abs(at - middle) < half - 2 * SAME_TIME * maturity, at, middle)[split]
        grid = grid.including(at)
        low, high = np.sort(np.append(low[split], at)), np.sort(np.append(at, high[split]))
    return grid
