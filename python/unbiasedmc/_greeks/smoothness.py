"""How many pathwise derivatives a step has: 0 if it jumps, 1 if it has a kink."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._greeks.calculus import traced
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.jumps import has_jump
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Bridge, Monitor, Point, Reads
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.state import Layout, Values, leaves
from unbiasedmc._sde.steps import Clock, Steps
from unbiasedmc._trace.derivative import gradients
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.reading import JUMPS, KINKS, dependencies, evaluator, forks
from unbiasedmc._trace.symbol import Value, apply

_HIGHEST = 4  # the order of the derivatives of the state that a digital's gamma takes
# The farthest of a probe's paths go about 3.5 standard deviations. Twice as far, what is beyond
# has a chance of 1e-11.
_STRETCH = 2
_POINTS, _TIMES = 512, 16  # at which a coefficient is searched
_FINER = 2  # levels above the coarsest one that can go anywhere


def of_function(function: Function, times: int = 0) -> float:
    """From its operations. The last so many inputs are times, in which it may do anything."""
    masks, moving = dependencies(function.nodes), (1 << (function.arity - times)) - 1

    def has(ops: Sequence[str]) -> bool:
        nodes = ((i, function.nodes[i]) for i in forks(function, ops))
        return any(masks[x.operands[0] if x.op == "where" else i] & moving for i, x in nodes)

    return 0 if has(JUMPS) else 1 if has((*KINKS, "corridor")) else math.inf


def of_monitor(monitor: Monitor, size: int) -> float:
    """For a state of so many variables. Its payoff is left out."""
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


def of_process(process: Process, preview: Preview) -> float:
    """Of its step, given the noise."""
    if isinstance(process, Milstein):
        functions = process.dynamics.drift, process.dynamics.diffusion
        least = min(of_function(function, times=1) for function in functions)
        if least == math.inf or process.dynamics.shape != ():
            return least
        states, times = _reach(process, preview), _middles(preview)
        return min(_where_paths_go(function, states, times) for function in functions)
    state, noise = Layout(process.initial_state), Layout(process.initial_noise)

    def moved(inputs: Values) -> Values:
        clock = Clock(inputs[-2], 1.0, inputs[-1], on_date=True)
        return leaves(process.step(clock, state.named(inputs), noise.named(inputs[state.size :])))

    return of_function(traced(moved, state.size + noise.size + 2), times=2)


class _Range(NamedTuple):
    x: Value
    low: Value
    high: Value


class _Ranging(Steps):
    def __init__(self, process: Milstein) -> None:
        self._process, self.draws = process, process.draws
        self.initial_state = _Range(*process.x0 * 3)

    def step(self, clock: Clock, state: _Range, noise: Values) -> _Range:
        (x,) = self._process.step(clock, [state.x], noise)
        return _Range(x, apply("fmin", state.low, x), apply("fmax", state.high, x))


def _middles(preview: Preview) -> Floats:
    middles = preview.grid.knots[:-1] + preview.grid.lengths / 2
    return np.asarray(middles[:: -(-len(middles) // _TIMES)])


def _reach(process: Milstein, preview: Preview) -> Floats:
    """States that cover wherever a scalar path can go."""
    level = max(preview.min_base, preview.grid.reaching_level, 0) + _FINER
    lows, highs = Stepper(_Ranging(process), preview.grid.at_level(0)).probe(lambda x: x[1:], level)
    (x0,), ends = process.x0, np.array([lows.min(), highs.max()])
    low, high = x0 + _STRETCH * (ends - x0)
    if ends[0] > 0:
        least, most = x0 * (ends / x0) ** _STRETCH
        # Noise that fades out at zero keeps paths off it, unless some have been seen there.
        fades = all(process.dynamics.diffusion(0.0, t)[0] == 0 for t in _middles(preview))
        low, high = least if fades else low, max(high, most)
    return np.append(np.linspace(low, x0, _POINTS // 2), np.linspace(x0, high, _POINTS // 2))


def _slope(function: Function, inputs: Values) -> Values:
    return [gradients(function, inputs, 1)[1][0].get(0, 0.0)]


def _where_paths_go(function: Function, states: Floats, times: Floats) -> float:
    """A spline has comparisons but no jump, and a floor at zero may never be met."""
    if of_function(function, times=1) == math.inf:
        return math.inf
    for order in range(_HIGHEST):
        for t in times:
            points = np.array([states, 0 * states + t])
            points = points[:, np.isfinite(evaluator(function, 2)(points)[0])]
            if points.size and has_jump(function, points):
                return order
        slope: Callable[[Values], Values] = partial(_slope, function)
        function = traced(slope, 2)
    return math.inf
