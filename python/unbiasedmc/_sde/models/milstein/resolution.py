"""A time grid that steps over nothing: it holds a model's breaks, and resolves the rest."""

from dataclasses import replace

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import parts_without, resolved_knots
from unbiasedmc._sde.grid import MAX_INTERVALS, SAME_TIME, TimeGrid
from unbiasedmc._sde.models.milstein.breaks import approaches, scan_shares, switching_times
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._trace.edges import (
    BENDS,
    CURVES,
    DISCONTINUITIES,
    KINKS,
    PATH,
    SINGULAR,
    TIME,
    edges,
)
from unbiasedmc._trace.function import Function, traced
from unbiasedmc._trace.symbol import Value, mask


def as_drift(function: Function, x0: list[float]) -> Dynamics:
    """Return a model that drifts by a function of its state and the time, to be read as one."""
    size = len(x0)
    drift = function.returning([*function.outputs] * size)  # any beyond the state are read too
    return Dynamics(
        np.array(x0), drift, function.returning([0.0] * size), np.eye(size), np.zeros(0)
    )


def resolving(grid: TimeGrid, dynamics: Dynamics) -> TimeGrid:
    """Return the grid with the model's breaks, refined until its coefficients are smooth within it.

    It stops short once it has more than MAX_INTERVALS.
    """
    grid = grid.including(dynamics.breaks)
    if not dynamics.depends_on_time:
        return grid
    maturity, functions = grid.maturity, (dynamics.drift, dynamics.diffusion)
    bends, times = _scan(dynamics, maturity)
    for function in functions:
        grid = grid.including(switching_times(function, DISCONTINUITIES, times))
    knots, bends = grid.knots, np.union1d(bends, [0, maturity])
    for function in functions:
        curves = _curves(function, dynamics, maturity).outputs
        knots = resolved_knots(curves, knots, times, bends, SAME_TIME * maturity, MAX_INTERVALS)
    return replace(grid, knots=knots)


def _scan(dynamics: Dynamics, maturity: float) -> tuple[Floats, Floats]:
    """Return the times at which a coefficient bends, and those to look at."""
    times, functions = maturity * scan_shares(), (dynamics.drift, dynamics.diffusion)
    bends = np.unique(np.concatenate([switching_times(f, BENDS, times) for f in functions]))
    near = [approaches(marks, maturity) for marks in (bends, dynamics.breaks)]
    return bends, np.unique(np.clip(np.concatenate([times, bends, *near]), 0, maturity))


def edge_times(dynamics: Dynamics, maturity: float, traits: int) -> Floats:
    """Return the times at which a coefficient has an edge with one of these traits."""
    functions = dynamics.drift, dynamics.diffusion
    if not (dynamics.depends_on_time and any(f.has(traits) for f in functions)):
        return np.zeros(0)
    times = _scan(dynamics, maturity)[1]
    return np.concatenate([switching_times(f, traits, times) for f in functions])


def _curves(function: Function, dynamics: Dynamics, maturity: float) -> Function:
    """Return the functions of time alone that the state meets, and the outputs on two sides of x0.

    The first show a feature that acts only in some states, and the second one that takes shape
    only after the state has joined in.
    """
    own = function.read(-1)
    in_time = own.returning([x for x in parts_without(own.outputs, PATH) if mask(x)])
    # Sums and products of those bring no feature of their own.
    others = edges(own.outputs, CURVES | SINGULAR | KINKS | DISCONTINUITIES, TIME)
    has_more = any(edge.value.mask & PATH for edge in others)
    mixed = own.returning([y for y in own.outputs if has_more and mask(y) == PATH | TIME])
    low, high = (np.array(dynamics.x0) + np.outer([-1, 1], dynamics.sizes(maturity) / 4)).tolist()

    def at_states(t: list[Value]) -> list[Value]:
        return [*in_time(*low, *t), *mixed(*low, *t), *mixed(*high, *t)]

    return traced(at_states, 1)
