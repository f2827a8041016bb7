"""Options on the running minimum or maximum."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from unbiasedmc._checks import choice, function
from unbiasedmc._sde.contracts.base import (
    Custom,
    Payoff,
    Shape,
    checked_on,
    function_of,
    traced,
    watched_function,
)
from unbiasedmc._sde.contracts.knock import Corridor, Knock
from unbiasedmc._sde.contracts.terminal import cash_of, inner_payoff
from unbiasedmc._sde.dates import Dates, Schedule, optional_dates
from unbiasedmc._sde.monitor import Bridge, Cash, Monitor, Point, Reads, Setting
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.symbol import Value, apply, present

_NAME = "function_of_terminal_and_extreme"


class Lookback(Payoff):
    """A function of X(T) and of the lowest or highest value of X up to the maturity.

    Parameters
    ----------
    function_of_terminal_and_extreme : function of (x, m), Call, Put, DigitalCall or DigitalPut
        `lambda x, m: x - m` is a floating-strike call. The others are applied to the extreme,
        which gives a fixed-strike lookback or a touch option.
    extreme : {"min", "max"}
        Which extreme is taken.
    monitoring : int or increasing array, optional
        Take the extreme over time 0 and these dates. A number stands for that many equally spaced
        ones, the last at maturity.
    on : function of the state, optional
        The one number whose extreme is taken. A vector state needs it. Then x is that number at
        maturity, unless the function indexes x, in which case it is the whole state.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> floating = umc.Lookback(lambda x, m: x - m, "min")
    >>> problem = umc.Expectation(umc.GBM(100, 0, 0.2), floating, maturity=1)
    >>> round(umc.estimate(problem, rng=1).estimate)
    15
    """

    function: Any
    extreme: str
    monitoring: Dates | None
    on: Any

    def __init__(
        self,
        function_of_terminal_and_extreme: Callable[..., Any],
        extreme: str = "min",
        *,
        monitoring: ArrayLike | None = None,
        on: Callable[[Any], Any] | None = None,
    ) -> None:
        given: Any = function_of_terminal_and_extreme
        self._cash = cash_of(given)
        if isinstance(given, Payoff):
            on_extreme = inner_payoff(given)
            given = Custom(_NAME, lambda _, m: on_extreme(m), (), ())
        self._keep(
            function=traced(_NAME, given, (), ())
            if on is None or isinstance(given, Custom)
            else function(_NAME, given),
            extreme=choice("extreme", extreme, ("min", "max")),
        )
        self._keep_options(monitoring=optional_dates("monitoring", monitoring), on=checked_on(on))
        self._is_in_paper = not (self._options or self._cash)

    def _for(self, shape: Shape) -> "Lookback":
        on = watched_function(self, self.on, shape)
        try:
            paid = traced(_NAME, self.function, (), ())
        except (IndexError, TypeError, ValueError):
            if shape == ():
                raise
            paid = traced(_NAME, self.function, shape, ())
        return self._with(on=on, function=paid)

    def _monitor(self, setting: Setting) -> Monitor:
        if self._cash and self.function._function().shape == ():
            return self._touch(self._cash, setting)
        return Extreme(self, setting)

    def _touch(self, cash: Cash, setting: Setting) -> Monitor:
        """Return the monitor of a digital on the extreme, as cash behind a barrier."""
        (level,), outward = cash.strikes, 1.0 if self.extreme == "max" else -1.0
        knocks_in = cash.side == outward
        if knocks_in:  # the extreme must pass the strike, and not only reach it
            level = math.nextafter(level, outward * math.inf)
        ends = (-math.inf, level) if outward > 0 else (level, math.inf)
        paid = Custom(_NAME, lambda _: cash.amount, (len(setting.x0),))
        corridor = Corridor(*ends, self.monitoring, self.on)
        return Knock(paid, corridor, setting, knocks_in=knocks_in).unless_decided()


class Extreme(Monitor):
    """The monitor of a lookback, whose state is the extreme so far."""

    def __init__(self, lookback: Lookback, setting: Setting) -> None:
        super().__init__(lookback.function._function())
        self.on, self.cash = function_of(lookback.on), lookback._cash
        self._op, self.side = ("minimum", -1.0) if lookback.extreme == "min" else ("maximum", 1.0)
        self._sees_state = lookback.function._shapes[0] != ()
        if lookback.monitoring is not None:
            self.dates = Schedule.of("monitoring", lookback.monitoring, setting.maturity).times
        else:
            self.reads = Reads.EXTREME
            self.chart = setting.chart if self.on is None else self.chart
        self.initial_state = self.chart.to(self.watched(setting.x0))

    def between(self, state: Value, bridge: Bridge) -> Value:
        def extreme(variance: Value) -> Value:
            move = bridge.end - bridge.start
            reach = apply("sqrt", move * move + 2.0 * variance * present(bridge.exponential))
            return 0.5 * (bridge.start + bridge.end) + (0.5 * self.side) * reach

        return apply(self._op, state, extreme(bridge.variance_towards(extreme(bridge.variance))))

    def on_date(self, state: Value, point: Point) -> Value:
        return apply(self._op, state, point.y)

    def arguments(self, state: Value, x: Values) -> Values:
        return [*(x if self._sees_state else [self.watched(x)]), self.chart.back(state)]
