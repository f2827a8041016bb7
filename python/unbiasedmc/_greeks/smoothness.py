"""How many pathwise derivatives a step has: 0 if it is discontinuous, and 1 if it has a kink."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.contracts.bermudan import Holder
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Bridge, Monitor, Point, Reads
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.state import Layout, Values, leaves, mapped
from unbiasedmc._sde.steps import Clock, Steps
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS
from unbiasedmc._trace.function import Function, traced
from unbiasedmc._trace.symbol import apply

_HIGHEST = 4  # the order of the derivatives of the state that a digital's gamma takes
# The farthest of a probe's paths go about 3.5 standard deviations. Twice as far, what is beyond
# has a chance of 1e-11.
_STRETCH = 2
_POINTS, _TIMES = 512, 16  # at which a coefficient is searched
_MOST_TIMES = 400  # which take seconds. With more, its operations are taken at their word
_FINER = 2  # levels above the coarsest one that can go anywhere


def of_function(function: Function, times: int = 0) -> float:
    """Return how many derivatives a function has, by its operations.

    Its last `times` inputs are times, in which it may do anything.
    """
    return (
        0 if function.has(DISCONTINUITIES, times) else 1 if function.has(KINKS, times) else math.inf
    )


def of_monitor(monitor: Monitor, size: int) -> float:
    """Return how many derivatives a monitor's state has, for a model of `size` variables."""
    if isinstance(monitor, Holder):
        # At the optimum, a small change in the time of exercise changes nothing to first order.
        return min(of_function(monitor.reward), 1)
    layout = Layout(monitor.initial_state)

    def moved(inputs: Values) -> Values:
        (*rows, start, end, variance, integral, exponential, t), found = inputs, []
        state, x = layout.named(rows), rows[layout.size :]
        if monitor.reads is not Reads.NOTHING:
            found += [
                monitor.between(state, Bridge(t, start, end, variance, integral, exponential))
            ]
        if len(monitor.dates):
            found += [monitor.on_date(state, Point(t, x, end))]
        return leaves(found)

    own = of_function(traced(moved, layout.size + size + 6), times=1)
    return min(own, of_function(monitor.on)) if monitor.on else own


class Coefficients(NamedTuple):
    """How many derivatives a model's step has, given its noise."""

    valid: float  # wherever paths can go
    # The last derivative of a diffusion is discontinuous, and two levels cross that at other times.
    # Their distance is then of order h^(1/4). This counts the derivatives where paths do go.
    fast: float


def _of_milstein(process: Milstein, preview: Preview, *, is_wrapped: bool) -> Coefficients:
    """Return how many derivatives Milstein's step has where paths go.

    A wrapper can take paths anywhere, so within one the operations are taken at their word.
    """
    dynamics = process.dynamics
    functions = dynamics.drift, dynamics.diffusion
    valid = min(of_function(function, times=1) for function in functions)
    if is_wrapped or valid == math.inf or len(times := _times(process, preview.grid)) > _MOST_TIMES:
        return Coefficients(valid, valid)
    lows, highs = extremes(process, preview)
    if dynamics.shape != ():
        met = np.hstack([lows, highs])[:, :: -(-2 * lows.shape[1] // _POINTS)]
        return Coefficients(valid, _where_paths_go(dynamics.diffusion, met, times, 2))
    ends = np.array([lows.min(), highs.max()])
    met, reached = (_line(process.x0[0], x) for x in (ends, _stretched(process, ends, times)))
    valid = min(_where_paths_go(function, reached, times, _HIGHEST) for function in functions)
    return Coefficients(valid, _where_paths_go(dynamics.diffusion, met, times, _HIGHEST + 1))


def of_process(process: Process, preview: Preview) -> Coefficients:
    """Return how many derivatives a process has, with its wrappers and its jumps."""
    valid, fast = _of_steps(process, preview)
    size = of_function(process.poisson.size, times=3) if process.poisson else math.inf
    if process.hazard and process.hazard.channels.explain_all_edges:
        size = 1  # a path keeps its channel, whose ends are sorted
    added = min((of_function(x, times=1) for x in process.added), default=math.inf)
    return Coefficients(min(valid, size, added), min(fast, added))


def _of_steps(process: Process, preview: Preview) -> Coefficients:
    """Return how many derivatives the innermost step has.

    A step's own operations tell, except that Milstein's has harmless guards among them.
    """
    inner = process.unwrapped
    if isinstance(inner, Milstein):
        return _of_milstein(inner, preview, is_wrapped=inner is not process)
    state, noise = Layout(inner.initial_state), Layout(inner.initial_noise)

    def moved(inputs: Values) -> Values:
        clock = Clock(inputs[-2], 1.0, inputs[-1], on_date=True)
        return leaves(inner.step(clock, state.named(inputs), noise.named(inputs[state.size :])))

    valid = of_function(traced(moved, state.size + noise.size + 2), times=2)
    return Coefficients(valid, valid)


class _Range(NamedTuple):
    x: Values
    low: Values
    high: Values


class _Ranging(Steps):
    def __init__(self, process: Milstein) -> None:
        self._process, self.draws = process, process.draws
        self.initial_state = _Range(*[process.x0] * 3)

    def step(self, clock: Clock, state: _Range, noise: Values) -> _Range:
        x = list(self._process.step(clock, state.x, noise))
        ends = ("fmin", state.low), ("fmax", state.high)
        return _Range(x, *(mapped(partial(apply, op), x, so_far) for op, so_far in ends))


def extremes(process: Milstein, preview: Preview) -> list[Floats]:
    """Return the least and the greatest value of each variable on each of some sample paths."""
    level = max(preview.min_base, preview.grid.reaching_level(), 0) + _FINER
    stepper = Stepper(_Ranging(process), preview.grid.at_level(0))
    return np.split(stepper.probe(lambda state: [*state.low, *state.high], level), 2)


def _times(process: Milstein, grid: TimeGrid) -> Floats:
    """Return some times of the grid, and one between any two breaks of the model."""
    pieces = TimeGrid.of_dates(grid.maturity).including(process.breaks(grid.maturity))
    own, between = (x.knots[:-1] + x.lengths / 2 for x in (grid, pieces))
    return np.union1d(own[:: -(-len(own) // _TIMES)], between)


def _stretched(process: Milstein, ends: Floats, times: Floats) -> Floats:
    """Return the range that a scalar path can reach, from the range that some sample paths did."""
    (x0,) = process.x0
    low, high = x0 + _STRETCH * (ends - x0)
    if ends[0] > 0:
        least, most = x0 * (ends / x0) ** _STRETCH
        # Noise that fades out at zero keeps paths off it, unless some have been seen there.
        fades = all(process.dynamics.diffusion(0.0, t)[0] == 0 for t in times)
        low, high = least if fades else low, max(high, most)
    return np.array([low, high])


def _line(x0: float, ends: Floats) -> Floats:
    return np.array([np.interp(np.linspace(0, 2, _POINTS), range(3), [ends[0], x0, ends[1]])])


def _slopes(function: Function, inputs: Values) -> Values:
    found = function.gradients(inputs, function.arity - 1)[1]
    return [slope for own in found for slope in own.values()] or [0.0]


def _where_paths_go(function: Function, states: Floats, times: Floats, highest: int) -> float:
    """Return how many derivatives a function has at these states and times.

    Its operations cannot tell: a spline has comparisons but is smooth, and a floor may never be
    met.
    """
    if of_function(function, times=1) == math.inf:
        return math.inf
    for order in range(highest):
        if order:
            function = traced(partial(_slopes, function), function.arity)
        for t in times if function.has(DISCONTINUITIES) else ():
            points = np.vstack([states, np.full(states.shape[1], t)])
            points = points[:, np.isfinite(function.evaluate(points)).all(axis=0)]
            if function.is_discontinuous_among(points):
                return order
    return math.inf
