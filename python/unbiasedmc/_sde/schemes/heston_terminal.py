"""Calls, puts and digitals under Heston, with the price's own normal integrated out."""

import math
from typing import NamedTuple

import numpy as np

from unbiasedmc._sde.chart import LOG
from unbiasedmc._sde.contracts.terminal import Struck
from unbiasedmc._sde.controls import few_digits
from unbiasedmc._sde.models.heston import Conditional, Move
from unbiasedmc._sde.models.square_root import Sampled
from unbiasedmc._sde.monitor import Monitor
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.normal import Curve
from unbiasedmc._sde.state import Values, mapped
from unbiasedmc._sde.steps import Clock, Drawn
from unbiasedmc._trace.symbol import Value, apply, present

# Where V's variance is under this share of its level squared, little but rounding would be left
# for an error bar once the controls are taken off.
_STILL = 0.01
# The deviations of the logs of two controls. On six sets of parameters, these left from 8% to 70%
# of the variance that a square does. A third gained little more.
_SPREADS = (0.3, 1.0)
# With a weaker correlation, rounding would swamp the martingale's quadratic variation.
_WEAKEST = 0.01


class _State(NamedTuple):
    v: Value
    so_far: Move
    jumped: Value | None  # by the log price


def _varies(process: Conditional) -> bool:
    law = process.law
    return bool(law.xi**2 @ law.pieces.lengths > _STILL * max(process.v0, law.theta.max()) > 0)


def _bounded_powers(process: Conditional, mean_integral: float) -> list[float]:
    """Return the powers at which the martingale's exponentials are bounded, if there are any.

    With a constant rho < 0 and xi, the martingale only falls as V and its integral rise.
    """
    rho, xi = process.rho, process.law.xi
    if len(set(zip(rho, xi, strict=True))) > 1 or rho[0] > -_WEAKEST:
        return []
    deviation = -rho[0] * math.sqrt(mean_integral)
    return few_digits(np.array(_SPREADS) / deviation).tolist() if deviation else []


class Black(Recipe):
    """Black's formula, given the variance path and any jumps."""

    rate = 2.0
    watched = 4
    smoothed = True
    process: Conditional

    @staticmethod
    def suits(process: Conditional, monitor: Monitor) -> bool:
        """Return whether Black's formula suits a monitor that pays a call, a put or a digital."""
        return process.has_own_noise if monitor.cash else _varies(process)

    def __init__(self, process: Conditional, monitor: Monitor, contract: Struck) -> None:
        super().__init__(process, monitor)
        self._contract, self.draws, self.exact = contract, process.law.draws(), process.exact
        self.initial_state = _State(process.v0, Move(0.0, 0.0, 0.0), process.poisson and 0.0)
        self._mean_integral = process.law.mean_integral(process.v0) if _varies(process) else None
        self.powers = _bounded_powers(process, self._mean_integral or 0.0)
        # With no strike, a call is the forward, which moves only through the correlation and jumps.
        still = not (process.rho.any() or self.poisson) or bool(monitor.cash) or contract._side < 0
        closed_form = self.exact and not self.poisson
        self.deterministic = [closed_form or (still and k <= 0) for k in contract._strikes]

    @property
    def initial_noise(self) -> Sampled:
        return Sampled(self.process.v0, 0.0)

    def drive(self, clock: Clock, previous: Sampled, drawn: Drawn) -> Sampled:
        return self.process.law.advance(clock, previous.end, drawn)

    def merge(self, clock: Clock, first: Sampled, second: Sampled) -> Sampled:
        return self.process.law.merge(clock, first, second)

    def step(self, clock: Clock, state: _State, noise: Sampled) -> _State:
        move = self.process.move(clock, state.v, noise)
        return _State(noise.end, mapped(lambda a, b: a + b, state.so_far, move), state.jumped)

    def jump(self, clock: Clock, state: _State, mark: Mark) -> _State:
        (size,) = self.process.jump_size(clock, [0.0], mark)
        return state._replace(jumped=present(state.jumped) + size)

    def value(self, state: _State) -> Values:
        (_, mean, variance), x0, cash = state.so_far, self.process.x0[0], self.monitor.cash
        mean = mean if state.jumped is None else mean + state.jumped
        curve = Curve(math.log(x0) + mean, apply("sqrt", variance), chart=LOG)
        if cash:
            return curve.paid(cash)
        side, forward = self._contract._side, x0 * apply("exp", mean + 0.5 * variance)
        weighted = curve._replace(a=curve.a + variance)  # by the price
        return [
            side * (forward * weighted.chance_beyond(k, side) - k * curve.chance_beyond(k, side))
            for k in self._contract._strikes
        ]

    def controls(self, state: _State) -> Values:
        """Return the centred integral of V, the log return's martingale part, and curves in it.

        Where they are bounded, those are its stochastic exponentials. Elsewhere it is the square.
        """
        process, (integral, mean, variance) = self.process, state.so_far
        if (expected := self._mean_integral) is None:
            return []
        martingale = mean + 0.5 * integral - float(process.mu @ process.pieces.lengths)
        bracket = integral - variance
        curves = [apply("exp", p * martingale - (0.5 * p * p) * bracket) - 1.0 for p in self.powers]
        return [integral - expected, martingale, *(curves or [martingale * martingale - bracket])]
