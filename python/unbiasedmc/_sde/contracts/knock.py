"""The monitor that barriers, touch options and exit times share."""

import math
from typing import NamedTuple

from unbiasedmc._core import smooth_step
from unbiasedmc._sde.chart import PLAIN
from unbiasedmc._sde.contracts.base import Custom, function_of
from unbiasedmc._sde.contracts.crossing import survival
from unbiasedmc._sde.contracts.terminal import Struck, cash_of
from unbiasedmc._sde.dates import Dates, Schedule
from unbiasedmc._sde.monitor import Bridge, Monitor, Point, Reads, Setting
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import TINY
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.recording import trace
from unbiasedmc._trace.symbol import Value, apply, present


class Corridor(NamedTuple):
    """The range in which the watched number must stay. Touching an end counts as leaving."""

    low: float = -math.inf
    high: float = math.inf
    monitoring: Dates | None = None
    on: Custom | None = None


class Alive(NamedTuple):
    chance: Value  # of having stayed inside, given the path on the grid
    paid: Value | None  # for having left, as an amount at maturity


class Knock(Monitor):
    """Pays `payoff` at maturity if the path has stayed inside, or with `knocks_in` if it has not.

    Otherwise it pays the rebate: at once on a knock-out, and at maturity on a knock-in.
    """

    is_plain = True  # whether its ends are fixed, and `kept` and `rebates` say all that it pays

    def __init__(
        self,
        payoff: Struck | Custom,
        corridor: Corridor,
        setting: Setting,
        *,
        knocks_in: bool = False,
        rebate: float = 0.0,
    ) -> None:
        self.on, self.cash, self._setting = function_of(corridor.on), cash_of(payoff), setting
        self._inner, self.knocks_in, self.rebate = payoff, knocks_in, rebate
        super().__init__(self._on_the_state(payoff))
        own = setting.chart if self.on is None else PLAIN
        self.low = corridor.low if own.reaches(corridor.low) else -math.inf
        self.high, self.chart = corridor.high, own
        if corridor.monitoring is None:
            self.reads = Reads.CROSSING
        else:
            self.dates = Schedule.of("monitoring", corridor.monitoring, setting.maturity).times
            self.is_discontinuous = True
        self._pays_on_leaving = bool(rebate) and not knocks_in
        self.timed = self._pays_on_leaving and not setting.discount.is_flat
        self.initial_state = Alive(1.0, 0.0 if self._pays_on_leaving else None)

    def _on_the_state(self, payoff: Struck | Custom) -> Function:
        on = self.on
        if on is None or isinstance(payoff, Custom):
            return payoff._function()
        return trace("payoff", lambda x: payoff(on(*x.entries)[0]), (on.arity,))

    @property
    def watches_maturity(self) -> bool:
        """Whether the end of the path must be inside too."""
        return self.reads is Reads.CROSSING or bool(self.dates[-1] == self._setting.maturity)

    def on_leaving(self, t: Value, discount: Value = 1.0) -> Value:
        """Return what a knock-out at t pays: an amount at maturity, or one already discounted."""
        return self.rebate * self._setting.discount.growth(t) * discount

    def _watched_start(self) -> float:
        if math.isnan(start := float(self.watched(self._setting.x0))):
            raise ValueError("on gives NaN at x0. It must be defined wherever a path can go")
        return start

    def unless_decided(self) -> Monitor:
        """Return this monitor, or a simpler one if the path starts outside or can never leave."""
        start = self._watched_start()
        outside = not self.low < start < self.high
        if not (outside or (self.low, self.high) == (-math.inf, math.inf)):
            return self
        if outside == self.knocks_in:
            if self.on is None:
                return self._inner._monitor(self._setting)
            decided = Monitor(self.payoff)
            decided.on, decided.cash = self.on, self.cash
            return decided
        amount, shape = self.on_leaving(0.0) if outside else self.rebate, self.payoff.shape
        paid = [amount] * shape[0] if shape else amount
        return self._fixed(paid, is_paid_at_once=outside or not amount)

    def _fixed(self, paid: object, *, is_paid_at_once: bool) -> Monitor:
        """Return the monitor of known amounts. A short rate still discounts those at maturity."""
        fixed = Monitor(trace("payoff", lambda _: paid, (self.payoff.arity,)))
        fixed.settled = is_paid_at_once or not self._setting.discount.short_rate
        return fixed

    @property
    def ends(self) -> tuple[float, float]:
        """The two ends of the corridor, in the monitor's chart."""
        low, high = (x if math.isinf(x) else float(self.chart.to(x)) for x in (self.low, self.high))
        return low, high

    def kept(self, state: Alive, chance: Value, t: Value, discount: Value = 1.0) -> Alive:
        """Return the state after a stretch or a date that is survived with this chance."""
        alive = state.chance * chance
        if not self._pays_on_leaving:
            return Alive(alive, None)
        return Alive(
            alive, present(state.paid) + (state.chance - alive) * self.on_leaving(t, discount)
        )

    def between(self, state: Alive, bridge: Bridge) -> Alive:
        return self.kept(state, survival(bridge, *self.ends), bridge.t, bridge.discount)

    def on_date(self, state: Alive, point: Point) -> Alive:
        low, high = self.ends
        if point.width is not None:
            # A difference stays right where the two kernels overlap, and a product would not. The
            # nudge puts a path outside if it has no noise and lands on an end.
            past_low, past_high = (
                float(end < 0)
                if math.isinf(end)
                else smooth_step((point.y - end + nudge) / (point.width + TINY))
                for end, nudge in ((low, -TINY), (high, TINY))
            )
            return self.kept(state, past_low - past_high, point.t, point.discount)
        above = 1.0 if math.isinf(low) else apply("less", low, point.y)
        below = 1.0 if math.isinf(high) else apply("less", point.y, high)
        return self.kept(state, above * below, point.t, point.discount)

    def rebates(self, state: Alive) -> Value:
        """Return what is paid in place of the payoff."""
        if self._pays_on_leaving:
            return present(state.paid)
        return self.rebate * state.chance if self.rebate else 0.0

    def weighted(self, weight: Value, x: Values) -> Values:
        """Return the payoff times a weight. It need not be defined on paths of no weight."""
        return [apply("where", weight, weight * y, 0.0) for y in self.payoff(*x)]

    def value(self, state: Alive, x: Values) -> Values:
        weight = 1.0 - state.chance if self.knocks_in else state.chance
        return [y + self.rebates(state) for y in self.weighted(weight, x)]

    def discounted(self, state: Alive, x: Values, factor: Value) -> Values:
        if not self._pays_on_leaving:
            return super().discounted(state, x, factor)
        return [factor * y + self.rebates(state) for y in self.weighted(state.chance, x)]

    def events(self, state: Alive) -> Values:
        return [state.chance, 1.0 - state.chance]

    def outcomes(self, state: Alive, x: Values) -> list[Values]:  # noqa: ARG002
        ways = (self.initial_state, self.kept(self.initial_state, 0.0, 0.0))
        return [self.value(way, x) for way in ways]

    def constants(self) -> list[bool]:
        inner, nothing = self._inner, [value == 0 for value in self.payoff.constants()]
        if self.rebate:
            return [value == self.rebate and not self.timed for value in self.payoff.constants()]
        if self.knocks_in or not (isinstance(inner, Struck) and self.watches_maturity):
            return nothing
        # A knock-out that pays only beyond its barrier is worth exactly nothing.
        beyond = (k >= self.high if inner._side > 0 else k <= self.low for k in inner._strikes)
        return [a or b for a, b in zip(nothing, beyond, strict=True)]
