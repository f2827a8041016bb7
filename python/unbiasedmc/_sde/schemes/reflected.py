"""A digital behind one barrier that is watched all the time, on a scalar Milstein path."""

import copy
import math
from typing import NamedTuple

from unbiasedmc._sde.chart import PLAIN
from unbiasedmc._sde.contracts.crossing import survival
from unbiasedmc._sde.contracts.knock import Knock
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Bridge, Cash
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.schemes.normal import chance_positive
from unbiasedmc._sde.schemes.walk import Around, Leg, Noise, Walk
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import TINY, Clock
from unbiasedmc._trace.symbol import Value, apply

# From this many deviations on, so many terms give the Mills ratio to 1e-14. Before it, the
# reflection's exponent is under 313.
_FAR_TAIL, _MILLS_TERMS = 25.0, 6


class _Last(NamedTuple):
    """A Gaussian step, and the chance of having survived until it."""

    alive: Value
    start: Value
    move: Value
    deviation: Value


class _State(NamedTuple):
    own: Leg
    latest: _Last
    halved: Tree  # the monitor as the coarser side of a difference sees it
    second_half: Tree


def _touches_and_returns(distance: Value, push: Value, gap: Value, deviation: Value) -> Value:
    """The chance that a Gaussian step touches the barrier and still ends `gap` clear of it.

    By reflection it is a huge exponential times a tiny normal tail. Far out, their exponents are
    added first and the tail's Mills ratio is a series, so that neither factor overflows.
    """
    variance, clear = deviation * deviation + TINY, distance + push - gap
    w = (distance + gap - push) / (deviation + TINY)
    near = apply("exp", -2.0 * push * distance / variance) * apply("ndtr", -w)
    series: Value = 1.0
    for odd in range(2 * _MILLS_TERMS - 1, 0, -2):
        series = 1.0 - apply("divide", odd * series, w * w)
    density = apply("exp", (clear * clear + 4.0 * gap * distance) / (-2.0 * variance))
    far = apply("divide", density * series, w * math.sqrt(2 * math.pi))
    return apply("where", apply("less", w, _FAR_TAIL), near, far)


class Reflected(Around):
    """The last step is taken as Gaussian, and integrated out by the reflection principle."""

    rate = 1.5
    smoothed = True
    monitor: Knock

    @staticmethod
    def suits(knock: Knock, cash: Cash) -> bool:
        """For a monitor of the state itself."""
        one_wall = math.isinf(knock.high - knock.low) and len(knock.dates) == 0
        return one_wall and not knock.rebate and min(cash.strikes) > knock.chart.lowest

    def __init__(self, process: Milstein, knock: Knock, cash: Cash) -> None:
        knock = copy.copy(knock)
        knock.chart = PLAIN
        super().__init__(Walk(process, knock))
        self._dynamics, self._cash = process.dynamics, cash
        self._side, self._level = (1.0, knock.low) if knock.high == math.inf else (-1.0, knock.high)
        unset = _Last(0.0, 0.0, 0.0, 0.0)
        self.initial_state = _State(self.walk.initial_state, unset, knock.initial_state, unset)

    def _last(self, clock: Clock, leg: Leg, share: float) -> _Last:
        """Over this share of a step."""
        x, a, b = self._dynamics.frozen(leg.process[0], clock.t, clock.h)
        h = share * clock.h
        return _Last(leg.monitor.chance, x, a * h, abs(b) * apply("sqrt", h))

    def step(self, clock: Clock, state: _State, noise: Noise) -> _State:
        moved = self.walk.step(clock, state.own, noise)
        return _State(moved, self._last(clock, state.own, 1.0), None, None)

    def coarse_step(self, clock: Clock, state: _State, noise: Noise, *halves: Noise) -> _State:
        leg, knock = state.own._replace(monitor=state.halved), self.monitor
        half, (known,) = self._last(clock, leg, 0.5), halves[0].process
        (loading,) = self.walk.gauge.loadings(clock, leg.process, noise.process)
        middle = half.start + half.move + math.sqrt(0.5) * loading * known
        bridge = Bridge(clock.middle, half.start, middle, half.deviation * half.deviation)
        alive = half.alive * survival(bridge, knock.low, knock.high)
        return self.step(clock, state, noise)._replace(
            halved=self.walk.advance(clock, leg, noise, halves).monitor,
            second_half=half._replace(alive=alive, start=middle),
        )

    def jump(self, clock: Clock, state: _State, mark: Mark) -> Tree:
        halved = self.walk.jump(clock, state.own._replace(monitor=state.halved), mark)
        return super().jump(clock, state, mark)._replace(halved=halved.monitor)

    def _distance(self, x: Value) -> Value:
        return apply("maximum", self._side * (x - self._level), 0.0)

    def _chance(self, last: _Last, strike: float) -> Value:
        distance, push = self._distance(last.start), self._side * last.move

        def survives_beyond(gap: Value) -> Value:
            direct = chance_positive(distance + push - gap, last.deviation)
            return direct - _touches_and_returns(distance, push, gap, last.deviation)

        kept = survives_beyond(self._distance(strike))
        if self._cash.side != self._side:
            kept = survives_beyond(0.0) - kept
        if not self.monitor.knocks_in:
            return last.alive * kept
        gain = self._cash.side * (last.start + last.move - strike)
        return chance_positive(gain, last.deviation) - last.alive * kept

    def _paid(self, last: _Last) -> Values:
        return [self._cash.amount * self._chance(last, strike) for strike in self._cash.strikes]

    def value(self, state: _State) -> Values:
        return self._paid(state.latest)

    def coarse_value(self, state: _State) -> Values:
        return self._paid(state.second_half)
