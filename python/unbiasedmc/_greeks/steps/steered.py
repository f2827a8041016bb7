"""The extreme of a scalar SDE, with a derivative that does not depend on when it was reached.

Two levels can disagree on which of two dips is the deeper, and a path's slope differs between
them: that is the rate 1. In Lamperti's coordinate, where the diffusion is 1, the path is held
still, and Girsanov's weight makes up for its drift. The slope is then a function of the state.
"""

from functools import partial
from typing import NamedTuple

from unbiasedmc._greeks.calculus import motion
from unbiasedmc._greeks.steps.floored import Floored
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Monitor
from unbiasedmc._sde.schemes.bridged import Bridged
from unbiasedmc._sde.schemes.walk import PathState, Walk
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import Value, apply


class _State(NamedTuple):
    x: Values
    log_weight: Value  # zero, but for its first derivatives


def _drift(dynamics: Dynamics, inputs: Values) -> Values:
    """Return the drift in Lamperti's coordinate, as a function of (x, t)."""
    (b,), (slopes,) = dynamics.diffusion.gradients(inputs, 1)
    drift = apply("divide", dynamics.drift(*inputs)[0], b) - 0.5 * slopes.get(0, 0.0)
    return [apply("where", b, drift, 0.0)]


class _Steering(Floored):
    def __init__(self, process: Milstein) -> None:
        super().__init__(process)
        self.initial_state = _State(process.x0, 0.0)
        self._drift = traced(partial(_drift, self.dynamics), 2)

    def step(self, clock: Clock, state: Tree, noise: Values) -> Tree:
        inputs, (z,) = (*state.x, clock.middle), noise
        (drift,), (slopes,) = self._drift.gradients(inputs, 1)
        push = motion(drift * apply("sqrt", clock.h))
        # The weight is an integral in W, which needs Milstein's term as the path does.
        turn = apply("chain", slopes.get(0, 0.0), self.dynamics.diffusion(*inputs)[0])
        weight = push * z + motion(turn * (0.5 * clock.h)) * (z * z - 1.0)
        return _State(super().step(clock, state.x, [z - push]), state.log_weight + weight)

    def coordinates(self, state: Tree) -> Values:
        return super().coordinates(state.x)

    def observe(self, state: Tree) -> Values:
        return super().observe(state.x)

    def loadings(self, clock: Clock, state: Tree, noise: Values, slopes: Values) -> Values:
        return super().loadings(clock, state.x, noise, slopes)


class _Weighted(Walk):
    centres: list[float]

    def value(self, state: PathState) -> Values:
        outputs = zip(super().value(state), self.centres, strict=True)
        return [y + (apply("held", y) - centre) * state.process.log_weight for y, centre in outputs]


def steered(process: Milstein, monitor: Monitor, centres: list[float]) -> Bridged:
    """Return the recipe for an extreme, where the diffusion does not depend on time.

    `centres` are the rough means of the outputs.
    """
    walk = _Weighted(_Steering(process), monitor)
    walk.centres = centres
    return Bridged(walk)
