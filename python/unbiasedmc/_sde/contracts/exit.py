"""The monitors that pay by the time of an exit, and by its side."""

import math
from typing import NamedTuple, TypeAlias

from unbiasedmc._sde.chart import PLAIN
from unbiasedmc._sde.contracts.base import Custom
from unbiasedmc._sde.contracts.crossing import survival
from unbiasedmc._sde.contracts.knock import Alive, Corridor, Knock
from unbiasedmc._sde.monitor import Bridge, Monitor, Setting
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import TINY
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Symbol, Value, apply

_Bound: TypeAlias = float | Custom | None
# Over a step, a bound is the line through its values at Gauss's two points, so it is never read at
# a break. They lie this share of the step to each side of its middle.
_GAUSS = 0.5 / math.sqrt(3)
_CLOSED = 1e-100  # stands for the width of a corridor whose bounds have met


def _start(bound: _Bound, otherwise: float) -> float:
    if isinstance(bound, Custom):
        return float(bound._function()(0.0)[0])
    return otherwise if bound is None else bound


class _OnExit(Knock):
    """A knock-out whose amounts are all discounted from maturity, and whose paths stop."""

    def __init__(
        self, at_end: object, low: _Bound, high: _Bound, on: Custom | None, setting: Setting
    ) -> None:
        corridor = Corridor(_start(low, -math.inf), _start(high, math.inf), on=on)
        paid = Custom("payoff", lambda _: at_end, (len(setting.x0),))
        super().__init__(paid, corridor, setting, rebate=1.0)
        self.timed = True

    def _fixed(self, paid: object, *, is_paid_at_once: bool) -> Monitor:  # noqa: ARG002
        return super()._fixed(paid, is_paid_at_once=False)

    def discounted(self, state: Tree, x: Values, factor: Value) -> Values:
        return Monitor.discounted(self, state, x, factor)

    def unsettled(self, state: Tree) -> Values:
        # A short rate needs the whole path.
        return [] if self._setting.discount.short_rate else [state.chance]


class Stopwatch(_OnExit):
    """The monitor of an exit time between fixed bounds.

    It is a knock-out whose rebate is the time, so the schemes for barriers suit it.
    """

    def __init__(
        self, low: float | None, high: float | None, on: Custom | None, setting: Setting
    ) -> None:
        super().__init__(setting.maturity, low, high, on, setting)

    def on_leaving(self, t: Value, discount: Value = 1.0) -> Value:  # noqa: ARG002
        return t

    def events(self, state: Alive) -> Values:
        # To stay until maturity changes nothing abruptly.
        return [1.0 - state.chance]


class _Line(NamedTuple):
    """A bound at the two ends of a step."""

    start: Value
    end: Value

    def over(self, part: tuple[float, float]) -> "_Line":
        if part == (0, 1):
            return self
        return _Line(*(self.start + share * (self.end - self.start) for share in part))


class _Left(NamedTuple):
    chance: Value  # of having stayed inside, given the path on the grid
    above: Value  # and of having left through the upper bound
    paid: Values


class Exit(_OnExit):
    """The monitor that pays a function of an exit's time and side, between bounds that may move."""

    is_plain = False

    def __init__(
        self,
        function: Custom,
        low: _Bound,
        high: _Bound,
        on: Custom | None,
        setting: Setting,
        *,
        is_endless: bool,
    ) -> None:
        self._function, self._bounds = function._function(), (low, high)
        self._moving = [x._function() for x in self._bounds if isinstance(x, Custom)]
        # A bound that moves may leave the range of the model's own chart.
        setting = setting._replace(chart=PLAIN) if self._moving else setting
        super().__init__(
            self._shaped(self._function(setting.maturity, 0.0)), low, high, on, setting
        )
        self._sides = [side for side, x in ((-1.0, self.low), (1.0, self.high)) if math.isfinite(x)]
        self.initial_state = _Left(1.0, 0.0, [0.0] * len(self._function.outputs))
        self.in_time, self.must_settle = traced(self._in_time, 2), is_endless

    def _shaped(self, values: Values) -> object:
        return list(values) if self._function.shape else values[0]

    def _in_time(self, inputs: Values) -> Values:
        _, t = inputs
        paid = [y for side in self._sides for y in self._function(t, side)]
        return [*paid, *(bound(t)[0] for bound in self._moving)]

    def unless_decided(self) -> Monitor:
        start = self._watched_start()
        if not self.low < start < self.high:
            paid = self._function(0.0, math.copysign(1.0, start - self.high))
            return self._fixed(self._shaped(paid), is_paid_at_once=False)
        if self._sides or self.must_settle:
            return self
        return self._fixed(self._shaped(self.payoff(*self._setting.x0)), is_paid_at_once=False)

    def _line(self, side: float, bridge: Bridge) -> _Line:
        bound, fixed = self._bounds[side > 0], self.ends[side > 0]
        if not isinstance(bound, Custom):
            return _Line(fixed, fixed)
        early, late = (bound._function()(bridge.t + x * bridge.h)[0] for x in (-_GAUSS, _GAUSS))
        middle, rise = 0.5 * (early + late), (late - early) * (0.25 / _GAUSS)
        return _Line(middle - rise, middle + rise)

    def _survival(self, bridge: Bridge, lines: list[_Line]) -> Value:
        """Return the chance of staying inside. Between lines, that is exact (Anderson 1960)."""
        if not lines:
            return 1.0
        if not self._moving:
            return survival(bridge, *self.ends)
        first, *others = (line.over(bridge.part) for line in lines)
        moved = bridge._replace(start=bridge.start - first.start, end=bridge.end - first.end)
        if not others:
            return survival(moved, *sorted([0.0, -self._sides[0] * math.inf]))
        early, late = (
            apply("maximum", b - a, _CLOSED) for a, b in zip(*[first, *others], strict=True)
        )
        variance, skew = moved.variance / (early * late), moved.skew
        skew = skew / apply("sqrt", early * late) if isinstance(skew, Symbol) or skew else 0.0
        scaled = Bridge(bridge.t, moved.start / early, moved.end / late, variance, skew=skew)
        return survival(scaled, 0.0, 1.0)

    def _share_above(self, bridge: Bridge, lines: list[_Line]) -> Value:
        """Return the share of the exits that goes through the upper bound.

        It is in proportion to the chance of meeting each bound alone, whose error falls faster than
        any power of the step. It is read from the whole step, so two halves keep that step's mean.
        """
        if len(lines) < 2:
            return float(self._sides == [1.0])
        start, end, variance = bridge.whole or (bridge.start, bridge.end, bridge.variance)
        low, high = (
            apply("maximum", side * (line.start - start), 0.0)
            * apply("maximum", side * (line.end - end), 0.0)
            for side, line in zip(self._sides, lines, strict=True)
        )
        return apply("expit", (low - high) / (0.5 * variance + TINY))

    def between(self, state: _Left, bridge: Bridge) -> _Left:  # type: ignore[override]
        lines = [self._line(side, bridge) for side in self._sides]
        alive = state.chance * self._survival(bridge, lines)
        left = state.chance - alive
        above, paid = left * self._share_above(bridge, lines), state.paid
        for side in self._sides:
            chance, amounts = above if side > 0 else left - above, self._function(bridge.t, side)
            paid = [so_far + chance * y for so_far, y in zip(paid, amounts, strict=True)]
        return _Left(alive, state.above + above, paid)

    def value(self, state: _Left, x: Values) -> Values:  # type: ignore[override]
        at_end = [0.0] * len(state.paid) if self.must_settle else self.weighted(state.chance, x)
        return [a + b for a, b in zip(state.paid, at_end, strict=True)]

    def _switches(self) -> dict[float, Values]:
        """Return what each way of ending adds to the outputs, if that is anything, by its side."""
        usual, found = self._sides[-1] if self._sides else 0.0, {}
        for side in [*self._sides[:-1], *[0.0] * (not self.must_settle)]:
            t = 0.0 if side else self._setting.maturity
            pairs = zip(self._function(t, side), self._function(t, usual), strict=True)
            found[side] = [a - b if math.isfinite(a - b) else 0.0 for a, b in pairs]
        return {side: gains for side, gains in found.items() if any(gains)}

    def events(self, state: _Left) -> Values:  # type: ignore[override]
        chances = {-1.0: [state.above, 1.0 - state.chance - state.above], 0.0: [state.chance]}
        return [1.0 - state.chance, *(x for side in self._switches() for x in chances[side])]

    def outcomes(self, state: _Left, x: Values) -> list[Values]:  # type: ignore[override]
        value = self.value(state, x)
        switched = (zip(value, gains, strict=True) for gains in self._switches().values())
        return [value, *([y + gain for y, gain in pairs] for pairs in switched)]

    def constants(self) -> list[bool]:
        (t,) = Graph().leaves(1)
        ways = [self._function(t, side) for side in self._sides]
        ways += [self._function(self._setting.maturity, 0.0)] * (not (self.must_settle and ways))
        return [
            not any(isinstance(y, Symbol) for y in own) and len(set(own)) == 1
            for own in zip(*ways, strict=True)
        ]
