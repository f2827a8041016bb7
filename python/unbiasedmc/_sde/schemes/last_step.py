"""A digital on a scalar Milstein path, smoothed by conditioning on the last step (Giles 2008)."""

import math
from typing import NamedTuple

from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Cash, Monitor
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.symbol import Value, apply


class _Quadratic(NamedTuple):
    """a + b Z + c Z^2."""

    a: Value
    b: Value
    c: Value

    def chance_positive(self) -> Value:
        """From roots in the form that does not cancel."""
        a, b, c = self
        discriminant = b * b - 4.0 * a * c
        w = abs(b) + apply("sqrt", discriminant)
        far = apply("copysign", apply("ndtr", apply("divide", -0.5 * w, abs(c))), c)
        near = apply("ndtr", apply("divide", 2.0 * a, w))
        return apply("where", apply("less", 0.0, discriminant), near + far, apply("less", 0.0, a))


class _State(NamedTuple):
    x: Value
    latest: _Quadratic  # the latest step
    half: Tree  # given its first half, which the coarser side of a difference knows


class LastStep(Recipe):
    """The last Milstein step, a quadratic in its normal, is integrated out.

    Giles takes an Euler step there. Keeping the Milstein term leaves the rate at 1.5 but makes
    the differences much smaller.
    """

    rate = 1.5
    telescopes = False
    smoothed = True
    watched = 1

    def __init__(self, process: Milstein, monitor: Monitor, cash: Cash) -> None:
        super().__init__(process, monitor)
        self.draws, self._dynamics, self._cash = process.draws, process.dynamics, cash
        self.initial_state = _State(process.x0[0], *[_Quadratic(0.0, 0.0, 0.0)] * 2)

    def step(self, clock: Clock, state: _State, noise: Values) -> _State:
        latest = _Quadratic(*self._dynamics.quadratic(state.x, clock.t, clock.h))
        return _State(apply("milstein", noise[0], *latest), latest, None)

    def coarse_step(self, clock: Clock, state: _State, noise: Values, *halves: Values) -> _State:
        whole, ((z,), _) = self.step(clock, state, noise), halves
        _, b, c = whole.latest
        known = apply("milstein", math.sqrt(0.5) * z, *whole.latest)
        return whole._replace(half=_Quadratic(known, math.sqrt(0.5) * b + c * z, 0.5 * c))

    def jump(self, clock: Clock, state: _State, mark: Mark) -> _State:
        return state._replace(x=self.process.jump(clock, [state.x], mark)[0])

    def _chance(self, step: _Quadratic, strike: float) -> Value:
        side, chart = self._cash.side, self.process.chart
        if chart.reaches_lowest and strike <= chart.lowest:
            return 0.0 if side < 0 else step.chance_positive() if strike == chart.lowest else 1.0
        return _Quadratic(side * (step.a - strike), step.b, side * step.c).chance_positive()

    def _paid(self, step: _Quadratic) -> Values:
        return [self._cash.amount * self._chance(step, strike) for strike in self._cash.strikes]

    def value(self, state: _State) -> Values:
        return self._paid(state.latest)

    def coarse_value(self, state: _State) -> Values:
        return self._paid(state.half)
