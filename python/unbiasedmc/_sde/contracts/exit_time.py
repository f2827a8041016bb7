"""The time at which the path first leaves an interval."""

import math
from collections.abc import Callable
from typing import Any

from unbiasedmc._checks import real
from unbiasedmc._sde.contracts.barrier import checked_ends
from unbiasedmc._sde.contracts.base import Custom, Payoff, Shape, checked_on, watched_function
from unbiasedmc._sde.contracts.knock import Alive, Corridor, Knock
from unbiasedmc._sde.monitor import Monitor, Setting
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.symbol import Value


class ExitTime(Payoff):
    """The first time at which X is at or past `low` or `high`, or the maturity if that is sooner.

    Parameters
    ----------
    low, high : float
        One of them may be left out.
    on : function of the state, optional
        The one number that is watched. A vector state needs it.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> brownian = umc.SDE(0, lambda x, t: 0, lambda x, t: 1)
    >>> problem = umc.Expectation(brownian, umc.ExitTime(-1, 1), maturity=10)
    >>> round(umc.estimate(problem, rtol=1e-2, rng=1).estimate, 1)
    1.0
    """

    low: float | None
    high: float | None
    on: Any

    def __init__(
        self,
        low: float | None = None,
        high: float | None = None,
        *,
        on: Callable[[Any], Any] | None = None,
    ) -> None:
        if low is None and high is None:
            raise ValueError("low or high must be given")
        if low is not None and high is not None:
            checked_ends(low, high)
        ends = {"low": low, "high": high}
        self._keep(**{name: None if x is None else real(name, x) for name, x in ends.items()})
        self._keep_options(on=checked_on(on))

    def _for(self, shape: Shape) -> "ExitTime":
        return self._with(on=watched_function(self, self.on, shape))

    def _monitor(self, setting: Setting) -> Monitor:
        low = -math.inf if self.low is None else self.low
        corridor = Corridor(low, math.inf if self.high is None else self.high, on=self.on)
        maturity = Custom("payoff", lambda _: setting.maturity, (len(setting.x0),))
        stopwatch = _Stopwatch(maturity, corridor, setting, rebate=1.0)
        stopwatch.timed = True
        return stopwatch.unless_decided()


class _Stopwatch(Knock):
    """A knock-out whose rebate is the time."""

    def on_leaving(self, t: Value, discount: Value = 1.0) -> Value:  # noqa: ARG002
        return t

    def _fixed(self, paid: object, *, is_paid_at_once: bool) -> Monitor:  # noqa: ARG002
        return super()._fixed(paid, is_paid_at_once=False)

    def discounted(self, state: Alive, x: Values, factor: Value) -> Values:
        return Monitor.discounted(self, state, x, factor)

    def unsettled(self, state: Alive) -> Values:
        # A short rate needs the whole path, since the amount is discounted from maturity.
        return [] if self._setting.discount.short_rate else [state.chance]

    def events(self, state: Alive) -> Values:
        # To stay until maturity changes nothing abruptly.
        return [1.0 - state.chance]
