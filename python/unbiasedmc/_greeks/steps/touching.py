"""A kink in an extreme, whose derivative is made continuous by the chance of touching it."""

import math
from typing import NamedTuple

from unbiasedmc._greeks.calculus import motion
from unbiasedmc._sde.contracts.crossing import survival
from unbiasedmc._sde.contracts.lookback import Extreme
from unbiasedmc._sde.monitor import Bridge, Monitor
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.edges import KINKS, PATH, TIME, edges
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value, apply, present

_BESIDE = 1e-9  # of a level: where the payoff's slopes on its two sides are read
_MOST_LEVELS = 64  # each of which takes an exponential in every step


def kinks_of(payoff: Function, start: float) -> list[float] | None:
    """Return the extremes at which a payoff of (x, m) has kinks, or None if it has others too."""
    if payoff.arity != 2:
        return None
    own, levels, unit = payoff.read(1), [], abs(start) or 1.0  # the extreme is marked as TIME
    kinks = edges(own.outputs, KINKS, PATH | TIME)
    if any(kink.gap is None or kink.mask != TIME for kink in kinks):
        return None
    gaps = own.returning([present(kink.gap) for kink in kinks])
    for a, b, c in zip(*(gaps(start, unit * share) for share in (0.5, 1.0, 1.5)), strict=True):
        if a == c or not math.isclose(b - a, c - b):
            return None
        levels.append(unit * (1.0 - b / (c - a)))
    return levels if len(levels) <= _MOST_LEVELS else None


class _Touch(NamedTuple):
    alive: Value  # the chance of not having reached the level, given the path on the grid
    passed: Value  # whether the extreme that was drawn has
    balance: Value  # zero, and so is the mean of each derivative


class _State(NamedTuple):
    extreme: Value
    touches: list[_Touch]


class Touching(Monitor):
    """A monitor of the extreme whose derivative is continuous.

    Where the extreme first passes a level, a derivative changes abruptly by the path's slope there.
    That event is replaced by its chance, given the path on the grid, which keeps the mean.
    """

    def __init__(self, inner: Extreme, levels: list[float]) -> None:
        super().__init__(inner.payoff)
        self.reads, self.chart, self.on, self._inner = inner.reads, inner.chart, inner.on, inner
        self._levels = [level for level in levels if level > inner.chart.lowest]
        self.initial_state = _State(
            inner.initial_state, [_Touch(1.0, 0.0, 0.0)] * len(self._levels)
        )

    def between(self, state: _State, bridge: Bridge) -> _State:
        extreme, side, touches = self._inner.between(state.extreme, bridge), self._inner.side, []
        for wall, (alive, passed, balance) in zip(
            map(self.chart.to, self._levels), state.touches, strict=True
        ):
            ends = (-math.inf, wall) if side > 0 else (wall, math.inf)
            left, beyond = (
                alive * survival(bridge, *ends),
                apply("less", side * wall, side * extreme),
            )
            surprise = apply("held", (alive - left) - (beyond - passed))
            balance += surprise * motion(bridge.start - wall)  # noqa: PLW2901
            touches.append(_Touch(apply("held", left), apply("held", beyond), balance))
        return _State(extreme, touches)

    def arguments(self, state: _State, x: Values) -> Values:
        return self._inner.arguments(state.extreme, x)

    def value(self, state: _State, x: Values) -> Values:
        end, _ = arguments = self.arguments(state, x)
        outputs = self.payoff(*arguments)
        for level, touch in zip(self._levels, state.touches, strict=True):
            gap, scale = _BESIDE * (abs(level) or 1.0), self._inner.side * self.chart.slope(level)
            below, above = (self.payoff.gradients([end, level + d], 2)[1] for d in (-gap, gap))
            bends = (b.get(1, 0.0) - a.get(1, 0.0) for a, b in zip(below, above, strict=True))
            outputs = [
                y + apply("chain", apply("held", scale * bend), touch.balance)
                for y, bend in zip(outputs, bends, strict=True)
            ]
        return outputs
