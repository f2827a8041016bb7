"""A time grid that steps over nothing: it holds a model's breaks, and resolves the rest."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import parts_without
from unbiasedmc._sde.grid import MAX_INTERVALS, SAME_TIME, TimeGrid, distance, nearest
from unbiasedmc._sde.models.milstein.breaks import scan_shares, switching_times
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._trace.edges import BENDS, CURVES, JUMPS, KINKS, PATH, SINGULAR, TIME, edges
from unbiasedmc._trace.function import Function, traced
from unbiasedmc._trace.symbol import Value, mask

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
# Where a curve only touches zero, rounding makes a swarm of bends about this wide.
_SAME_BEND = 1e-7
_APPROACH = np.outer([-1, 1], 2.0 ** -np.arange(12, 40)).ravel()
_CURVES_AT_ONCE = 64  # bounds the memory

_NODES = np.polynomial.chebyshev.chebpts1(_POINTS)
_BETWEEN = np.linspace(-0.99, 0.99, _POINTS + 1)
_TO_POWERS = np.linalg.inv(np.vander(_NODES)).T

Curves = Callable[[Floats], Floats]  # from times to a row for each curve


def resolving(grid: TimeGrid, dynamics: Dynamics) -> TimeGrid:
    """The grid with the model's breaks, refined until its coefficients are smooth within it.

    It stops short once it has more than MAX_INTERVALS.
    """
    if not dynamics.depends_on_time:
        return grid.including(dynamics.breaks)
    maturity, functions = grid.maturity, (dynamics.drift, dynamics.diffusion)
    bends, times = _scan(dynamics, maturity)
    grid = grid.including(dynamics.breaks)
    for function in functions:
        grid = grid.including(switching_times(function, JUMPS, times))
    for function in functions:
        for curves in _curves(function, dynamics, maturity):
            grid = _refined(grid, curves, times, np.union1d(bends, [0, maturity]))
    return grid


def _scan(dynamics: Dynamics, maturity: float) -> tuple[Floats, Floats]:
    """The times at which a coefficient bends, and those to look at."""
    times, functions = maturity * scan_shares(), (dynamics.drift, dynamics.diffusion)
    bends = np.unique(np.concatenate([switching_times(f, BENDS, times) for f in functions]))
    near = [approaches(marks, maturity) for marks in (bends, dynamics.breaks)]
    return bends, np.unique(np.clip(np.concatenate([times, bends, *near]), 0, maturity))


def jump_times(dynamics: Dynamics, maturity: float) -> Floats:
    """Those at which a coefficient jumps."""
    functions = dynamics.drift, dynamics.diffusion
    if not (dynamics.depends_on_time and any(f.has(JUMPS) for f in functions)):
        return np.zeros(0)
    times = _scan(dynamics, maturity)[1]
    return np.concatenate([switching_times(f, JUMPS, times) for f in functions])


def approaches(marks: Floats, maturity: float) -> Floats:
    """Times that close in on each mark from both sides, unless there are many."""
    distinct = marks[np.diff(marks, prepend=-np.inf) > _SAME_BEND * maturity]
    return (
        (distinct[:, None] + maturity * _APPROACH).ravel() if len(distinct) <= _FEW_BENDS else marks
    )


def _curves(function: Function, dynamics: Dynamics, maturity: float) -> Iterator[Curves]:
    """The functions of time alone that the state meets, and the outputs on two sides of x0.

    The first show a feature that acts only in some states, and the second one that takes shape
    only after the state has joined in.
    """
    own = function.read(-1)
    in_time = own.returning([x for x in parts_without(own.outputs, PATH) if mask(x)])
    # Sums and products of those bring no feature of their own.
    others = edges(own.outputs, CURVES | SINGULAR | KINKS | JUMPS, TIME)
    has_more = any(edge.value.mask & PATH for edge in others)
    mixed = own.returning([y for y in own.outputs if has_more and mask(y) == PATH | TIME])
    low, high = (np.array(dynamics.x0) + np.outer([-1, 1], dynamics.sizes(maturity) / 4)).tolist()

    def at_states(t: list[Value]) -> list[Value]:
        return [*in_time(*low, *t), *mixed(*low, *t), *mixed(*high, *t)]

    curves = traced(at_states, 1)
    for first in range(0, len(curves.outputs), _CURVES_AT_ONCE):
        some = curves.returning(curves.outputs[first : first + _CURVES_AT_ONCE])
        yield partial(_finite_values, some.evaluate)


def _finite_values(run: Curves, times: Floats) -> Floats:
    """A NaN is for the run to report, if a path ever meets it."""
    values = run(times.reshape(1, -1)).reshape(-1, *times.shape)
    return np.where(np.isfinite(values), values, 0.0)


def _misfit(powers: Iterable[Floats], x: Floats, values: Floats) -> Floats:
    """Of polynomials with these coefficients, the highest first."""
    fitted = np.zeros_like(values)
    for power in powers:
        fitted *= x
        fitted += power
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
        powers = np.moveaxis(curves(middle[:, None] + half[:, None] * _NODES) @ _TO_POWERS, 2, 0)
        between = curves(middle[:, None] + half[:, None] * _BETWEEN)
        missed = _misfit(powers[..., None], _BETWEEN, between).mean(axis=2) * 2 * half

        cell = np.searchsorted(low, times) - 1
        inside = (cell >= 0) & (times < high[cell])
        cell, times, values, widths = cell[inside], times[inside], values[:, inside], widths[inside]
        misfit = _misfit(
            (power.take(cell, axis=1) for power in powers),
            (times - middle[cell]) / half[cell],
            values,
        )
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
