"""Knock-out and knock-in options, by the probability that each bridge survives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from unbiasedmc._checks import choice, real
from unbiasedmc._sde.contracts.terminal import Custom, Payoff, Struck, inner_payoff
from unbiasedmc._sde.models.milstein.dynamics import PLAIN, Chart, Dynamics, Step
from unbiasedmc._sde.recipe import TINY, Clock, Draws, Recipe, Values
from unbiasedmc._sde.schemes.antithetic import Terminal
from unbiasedmc._sde.schemes.bridged import Bridged
from unbiasedmc._sde.schemes.last_step import Digital, all_or_nothing, chance_positive
from unbiasedmc._trace.function import Function, trace
from unbiasedmc._trace.symbol import Value, apply

# From this many deviations on, so many terms give the Mills ratio to 1e-14. Before it, the
# reflection's exponent is under 313.
_FAR_TAIL, _MILLS_TERMS = 25.0, 6
# One less the exponential of this is exactly one. Lower exponents only bring slow subnormals.
_NO_CHANCE = -50.0


class Barrier(Payoff):
    """A payoff at maturity that a continuously monitored barrier switches off or on.

    Parameters
    ----------
    payoff : Call, Put, DigitalCall, DigitalPut or function of X(T)
    level : float
        Touching it counts as crossing, at time 0 too.
    kind : {"down-out", "down-in", "up-out", "up-in"}
    """

    payoff: Struck | Custom
    level: float
    kind: str

    def __init__(self, payoff: Callable[[Any], Any], level: float, kind: str = "down-out") -> None:
        self._keep(
            payoff=inner_payoff(payoff),
            level=real("level", level),
            kind=choice("kind", kind, ("down-out", "down-in", "up-out", "up-in")),
        )

    def _milstein(self, dynamics: Dynamics, maturity: float) -> Recipe:
        self._require_scalar(dynamics)
        wall = _Wall(self.level, 1.0 if "down" in self.kind else -1.0, self.kind.endswith("in"))
        crossed = wall.distance(dynamics.x0[0]) <= 0
        positive = dynamics.chart is not PLAIN
        out_of_reach = wall.level <= 0 if positive else dynamics.absorbed and wall.level < 0
        if crossed or (out_of_reach and wall.side > 0):
            if crossed == wall.knocks_in:
                return self.payoff._milstein(dynamics, maturity)
            plain = self.payoff._function()
            nothing = [0.0] * len(plain.outputs) if plain.shape else 0.0
            recipe = Terminal(dynamics, trace("payoff", lambda _: nothing, ()))
            recipe.exact = True
            return recipe
        survival = (
            _DigitalSurvival(dynamics, self.payoff, wall)
            if isinstance(self.payoff, Digital)
            else _Survival(dynamics, self.payoff._function(), wall, dynamics.chart)
        )
        if isinstance(self.payoff, Struck) and self.payoff._side != wall.side:
            # A knock-out that pays only beyond its barrier is worth exactly nothing.
            strikes = self.payoff._strikes
            survival.deterministic = [not wall.knocks_in and wall.distance(k) == 0 for k in strikes]
        return survival


@dataclass(frozen=True)
class _Wall:
    level: float
    side: float  # 1 if the path starts above the barrier, -1 below
    knocks_in: bool

    def distance(self, x: Value) -> Value:
        return apply("maximum", x - self.level if self.side > 0 else self.level - x, 0.0)

    def survival(self, step: Step, h: Value) -> Value:
        variance = step.diffusion * step.diffusion * (-0.5 * h) - TINY
        exponent = self.distance(step.start) * self.distance(step.end) / variance
        return 1.0 - apply("exp", apply("maximum", exponent, _NO_CHANCE))


class _Survival(Bridged):
    rate = 1.5
    draws = Draws(brownian=1)

    def __init__(self, dynamics: Dynamics, payoff: Function, wall: _Wall, chart: Chart) -> None:
        super().__init__(dynamics, payoff, chart, 1.0)
        self._wall = replace(wall, level=chart.to(wall.level))

    def monitor(self, running: Value, step: Step, h: Value, noise: Values) -> Value:  # noqa: ARG002
        return running * self._wall.survival(step, h)

    def value(self, state: Values) -> Values:
        weight = 1.0 - state[1] if self._wall.knocks_in else state[1]
        # A payoff need not be defined on paths that were knocked out.
        return [
            apply("where", weight, weight * y, 0.0)
            for y in self.payoff(self.dynamics.observed(state[0]))
        ]

    def survival(self, state: Values) -> Value:
        return state[1]

    def outcomes(self, state: Values) -> list[Values]:
        return [self.value([state[0], survival]) for survival in (0.0, 1.0)]

    def constants(self) -> list[bool]:
        return [value == 0 for value in self.payoff.constants()]


def _touches_and_returns(distance: Value, push: Value, gap: float, deviation: Value) -> Value:
    """The chance that a Gaussian step touches the barrier and still ends `gap` clear of it.

    By reflection it is a huge exponential times a tiny normal tail. Far out, their exponents are
    added first and the tail's Mills ratio is a series, so that neither factor overflows.
    """
    variance, clear = deviation * deviation + TINY, distance + push - gap
    w = (distance + gap - push) / (deviation + TINY)
    near = apply("exp", -2.0 * push * distance / variance) * apply("ndtr", -w)
    series: Value = 1.0
    for odd in range(2 * _MILLS_TERMS - 1, 0, -2):
        series = 1.0 - odd * series / (w * w)
    density = apply("exp", (clear * clear + 4.0 * gap * distance) / (-2.0 * variance))
    return apply("where", w < _FAR_TAIL, near, density * series / (w * math.sqrt(2 * math.pi)))


class _DigitalSurvival(_Survival):
    """The last step is taken as Gaussian, and integrated out by the reflection principle.

    After the entries of `Bridged`, the state holds (survival so far, start, drift, deviation)
    for the latest step, and the same for its second half.
    """

    smoothed = revised = True

    def __init__(self, dynamics: Dynamics, digital: Digital, wall: _Wall) -> None:
        self._wall, self._paid_side, self._cash = wall, digital._side, digital.cash
        super().__init__(dynamics, digital._over_strikes(self._chance, 4), wall, PLAIN)
        self.initial_state = [*self.initial_state, *[0.0] * 8]

    def _chance(
        self, strike: float, alive: Value, x: Value, move: Value, deviation: Value
    ) -> Value:
        wall = self._wall
        distance, push = wall.distance(x), wall.side * move

        def survives_beyond(gap: float) -> Value:
            direct = chance_positive(distance + push - gap, deviation)
            return direct - _touches_and_returns(distance, push, gap, deviation)

        kept = survives_beyond(wall.distance(strike))
        if self._paid_side != wall.side:
            kept = survives_beyond(0.0) - kept
        if not wall.knocks_in:
            return alive * kept
        return chance_positive(self._paid_side * (x + move - strike), deviation) - alive * kept

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        x, _, a, b = self.dynamics.scalar_step(state[0], clock.t, clock.h, noise[0])
        latest = [state[1], x, a * clock.h, abs(b) * apply("sqrt", clock.h)]
        return [*super().step(clock, state, noise), *latest, *[None] * 4]

    def coarse_step(self, clock: Clock, state: Values, noise: Values, *halves: Values) -> Values:
        step = self.dynamics.scalar_step(state[0], clock.t, clock.h, noise[0])
        half = 0.5 * clock.h
        middle = (
            step.start + step.drift * half + step.diffusion * apply("sqrt", half) * halves[0][0]
        )
        alive = state[2] * self._wall.survival(step._replace(end=middle), half)
        return [
            *super().coarse_step(clock, state, noise, *halves),
            *self.step(clock, state, noise)[4:8],
            *(alive, middle, step.drift * half, abs(step.diffusion) * apply("sqrt", half)),
        ]

    def value(self, state: Values) -> Values:
        return self.payoff(*state[4:8])

    def outcomes(self, state: Values) -> list[Values]:  # noqa: ARG002
        return all_or_nothing(self.payoff, self._cash)

    def coarse_value(self, state: Values) -> Values:
        return self.payoff(*state[8:])
