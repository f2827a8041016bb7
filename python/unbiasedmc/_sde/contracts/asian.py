"""Options on the average of the path."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, choice
from unbiasedmc._sde.chart import LOG, PLAIN
from unbiasedmc._sde.contracts.base import (
    Custom,
    Payoff,
    Shape,
    checked_on,
    function_of,
    watched_function,
)
from unbiasedmc._sde.contracts.terminal import Struck, cash_of, inner_payoff
from unbiasedmc._sde.dates import Dates, Schedule, count, optional_dates
from unbiasedmc._sde.grid import SAME_TIME
from unbiasedmc._sde.monitor import Bridge, Monitor, Point, Reads, Setting
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import dot
from unbiasedmc._trace.symbol import Value, present, stepped


class Asian(Payoff):
    """A payoff on the average of X, over all time up to the maturity or on dates.

    Parameters
    ----------
    payoff : Call, Put, DigitalCall, DigitalPut or function of the average
        What is paid at maturity.
    mean : {"arithmetic", "geometric"}
        The kind of average.
    fixings : int or increasing array, optional
        A number of equally spaced dates, the last at maturity, or times in (0, maturity].
    on : function of the state, optional
        The one number that is averaged. A vector state needs it.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> monthly = umc.Asian(umc.Call(100), fixings=12)
    >>> problem = umc.Expectation(umc.GBM(100, 0, 0.2), monthly, maturity=1)
    >>> round(umc.estimate(problem, rng=1).estimate, 1)
    4.9
    """

    payoff: Struck | Custom
    mean: str
    fixings: Dates | None
    on: Any

    def __init__(
        self,
        payoff: Callable[[Any], Any],
        mean: str = "arithmetic",
        fixings: ArrayLike | None = None,
        *,
        on: Callable[[Any], Any] | None = None,
    ) -> None:
        self._keep(
            payoff=inner_payoff(payoff),
            mean=choice("mean", mean, ("arithmetic", "geometric")),
            fixings=optional_dates("fixings", fixings),
        )
        self._keep_options(on=checked_on(on))
        self._is_in_paper = on is None and not isinstance(self.fixings, list)

    def _for(self, shape: Shape) -> "Asian":
        return self._with(on=watched_function(self, self.on, shape))

    def _monitor(self, setting: Setting) -> Monitor:
        return Average(self, setting)


class Average(Monitor):
    """The monitor of an Asian option.

    Its state is the sum or the integral so far, of logarithms for a geometric mean.
    """

    initial_state = 0.0

    def __init__(self, asian: Asian, setting: Setting) -> None:
        super().__init__(asian.payoff._function())
        self.on, self.cash = function_of(asian.on), cash_of(asian.payoff)
        self.chart = LOG if asian.mean == "geometric" else PLAIN
        start = float(self.watched(setting.x0))
        leaves_zero = asian.fixings is not None and start == setting.chart.lowest
        if self.chart == LOG and not (start > 0 or leaves_zero):
            name = "x0" if self.on is None else "on(x0)"
            raise ValueError(
                f"a geometric mean needs a positive {name}, not {start}. Use mean='arithmetic'"
            )
        if asian.fixings is None:
            self.reads, self._divisor = Reads.INTEGRAL, setting.maturity
            return
        self.dates, positions = Schedule.of("fixings", asian.fixings, setting.maturity)
        self._divisor, self._repeats = count(asian.fixings), np.bincount(positions)
        self.needs_maturity, self.spans_dates = False, True

    def between(self, state: Value, bridge: Bridge) -> Value:
        return state + present(bridge.integral)

    def on_date(self, state: Value, point: Point) -> Value:
        if self._repeats.max() == 1:
            return state + point.y
        between = (self.dates[:-1] + self.dates[1:]) / 2
        return state + stepped(point.t, between, self._repeats) * point.y

    def across(self, state: Value, first: Point, last: Point, area: Value) -> Value:
        """Return the sum after all the dates between two points.

        They are read off a parabola, which is the mean of a Brownian bridge given its area.
        """
        # Just before each date, so that rounding cannot put one after its own point of the grid.
        starts = self.dates - SAME_TIME / 2 * self.dates[-1]

        def total(values: Floats) -> Value:
            sums = np.append(0, np.cumsum(self._repeats * values))
            early, late = (stepped(p.t, starts, sums) for p in (first, last))
            return late - early

        fixings, dates, squares = (total(self.dates**power) for power in range(3))
        # The sums of the dates' places in the step, from 0 to 1, and of their squares.
        h, since = last.t - first.t, dates - fixings * first.t
        places, squares = since / h, (squares - first.t * (dates + since)) / (h * h)
        line = (fixings - places) * first.y + places * last.y
        return state + line + dot([(6.0 * (places - squares) / h, area)])

    def average(self, total: Value) -> Value:
        """Return the average, given the final state."""
        return self.chart.back(total * (1.0 / self._divisor))

    def arguments(self, state: Value, x: Values) -> Values:  # noqa: ARG002
        return [self.average(state)]
