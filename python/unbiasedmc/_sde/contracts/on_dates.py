"""Any function of the path on dates."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from unbiasedmc._checks import function as checked_function
from unbiasedmc._sde.contracts.base import Payoff, Shape, traced
from unbiasedmc._sde.dates import MAX_DATES, Dates, Schedule, checked_dates, count
from unbiasedmc._sde.monitor import Monitor, Point, Setting
from unbiasedmc._sde.state import Recorded, Values
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.recording import MAX_OPERATIONS

# The function may do this many operations on each value, on top of any function's allowance,
_OPERATIONS_PER_VALUE = 40
# up to this many. Tracing them takes several seconds.
MOST_OPERATIONS = 200_000


def path_shape(times: Dates, shape: Shape) -> Shape:
    """Return the shape of a state's record on these dates, unless that is past the limit."""
    path = (count(times), *shape)
    if math.prod(path) > MAX_DATES:
        raise ValueError(
            f"times has {path[0]:,} dates for {path[1]} variables, and the limit is "
            f"{MAX_DATES:,} values in all"
        )
    return path


class OnDates(Payoff):
    """A function of the path on given dates, paid at maturity.

    Parameters
    ----------
    function : function of x
        `x[k]` is X on date k, so x has the shape (dates,), or (dates, d) for a vector state. It
        is traced once. If it returns a list, each entry is an output.
    times : int or increasing array
        A number of equally spaced dates, the last at maturity, or times in (0, maturity].

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> forward_start = umc.OnDates(lambda x: np.maximum(x[1] - x[0], 0), [1 / 3, 1])
    >>> problem = umc.Expectation(umc.GBM(100, 0, 0.2), forward_start, maturity=1)
    >>> round(umc.estimate(problem, rtol=1e-4, rng=1).estimate, 1)
    6.5
    """

    function: Any
    times: Dates

    def __init__(self, function: Callable[[Any], Any], times: ArrayLike) -> None:
        self._keep(
            function=checked_function("function", function), times=checked_dates("times", times)
        )

    def _for(self, shape: Shape) -> "OnDates":
        path = path_shape(self.times, shape)
        limit = min(MAX_OPERATIONS + _OPERATIONS_PER_VALUE * math.prod(path), MOST_OPERATIONS)
        return self._with(function=traced("function", self.function, path, limit=limit))

    def _monitor(self, setting: Setting) -> Monitor:
        schedule = Schedule.of("times", self.times, setting.maturity)
        return Recorder(self.function._function(), schedule, setting.x0)


class Recorder(Monitor):
    """The monitor that keeps the state on every date, for a payoff of the whole record."""

    needs_maturity = False

    def __init__(self, payoff: Function, schedule: Schedule, x0: list[float]) -> None:
        super().__init__(payoff)
        self.dates, self._positions = schedule
        self.initial_state = Recorded(x0)

    def on_date(self, state: Recorded, point: Point) -> Recorded:  # noqa: ARG002
        return Recorded(point.x)

    def arguments(self, state: Values, x: Values) -> Values:  # noqa: ARG002
        size = len(self.initial_state)
        if len(self._positions) == len(self.dates):  # no two dates share a point of the grid
            return state[: size * len(self.dates)]
        return [state[k * size + i] for k in self._positions.tolist() for i in range(size)]
