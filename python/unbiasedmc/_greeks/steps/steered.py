"""The extreme of a scalar SDE, with a derivative that does not depend on when it was reached.

Two levels can disagree on which of two dips is the deeper, and a path's slope differs between
them: that is the rate 1. In Lamperti's coordinate, where the diffusion is 1, the path is held
still, and Girsanov's weight makes up for its drift. The slope is then a function of the state.
"""

from typing import NamedTuple

from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Monitor
from unbiasedmc._sde.schemes.bridged import Bridged
from unbiasedmc._sde.schemes.walk import Leg, Walk
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.derivative import gradients
from unbiasedmc._trace.symbol import Value, apply


class _State(NamedTuple):
    x: Values
    log_weight: Value  # zero, but for its first derivatives


class _Steering(Milstein):
    def __init__(self, process: Milstein) -> None:
        self.__dict__.update(process.__dict__)
        self.initial_state = _State(process.x0, 0.0)

    def step(self, clock: Clock, state: _State, noise: Values) -> _State:  # type: ignore[override]
        inputs, (z,) = (*state.x, clock.middle), noise
        (b,), (slopes,) = gradients(self.dynamics.diffusion, inputs, 1)
        drift = apply("divide", self.dynamics.drift(*inputs)[0], b) - 0.5 * slopes.get(0, 0.0)
        push = apply("where", b, drift * apply("sqrt", clock.h), 0.0)
        change = push - apply("held", push)
        return _State(super().step(clock, state.x, [z - change]), state.log_weight + change * z)

    def coordinates(self, state: _State) -> Values:  # type: ignore[override]
        return super().coordinates(state.x)

    def observe(self, state: _State) -> Values:  # type: ignore[override]
        return [self.chart.back(u) for u in self.coordinates(state)]

    def loadings(self, clock: Clock, state: _State, noise: Values, slopes: Values) -> Values:  # type: ignore[override]
        return super().loadings(clock, state.x, noise, slopes)


class _Weighted(Walk):
    centres: list[float]

    def value(self, state: Leg) -> Values:
        outputs = zip(super().value(state), self.centres, strict=True)
        return [y + (apply("held", y) - centre) * state.process.log_weight for y, centre in outputs]


def steered(process: Milstein, monitor: Monitor, centres: list[float]) -> Bridged:
    """For a diffusion that does not depend on time. `centres` are the outputs' rough means."""
    walk = _Weighted(_Steering(process), monitor)
    walk.centres = centres
    return Bridged(walk)
