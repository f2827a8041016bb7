"""A contract that a user gives by what happens on each of its dates."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import function, reals
from unbiasedmc._sde.contracts.base import Custom, Payoff, Shape, traced
from unbiasedmc._sde.contracts.on_dates import MOST_OPERATIONS, Recorder, path_shape
from unbiasedmc._sde.dates import Dates, Schedule, checked_dates
from unbiasedmc._sde.monitor import Monitor, Point, Setting
from unbiasedmc._sde.state import Recorded, Values
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Value


class Contract(Payoff):
    """A contract that keeps a state of its own from date to date, and may pay on each date.

    Every payment is discounted from its own date, along the path if the rate is random.

    Parameters
    ----------
    times : int or increasing array
        A number of equally spaced dates, the last at maturity, or times in (0, maturity].
    start : number, list of numbers, or function of X(0)
        The contract's state before its first date.
    on_date : function of (state, x, t)
        Returns the pair (state, paid): the contract's state after the date t, on which the model
        is at x, and what is paid then. If `paid` is a list, each entry is an output.

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> from unbiasedmc import extend
    >>> def on_date(best, x, t):  # pays each rise above the highest fixing so far
    ...     return np.maximum(best, x), np.maximum(x - best, 0)
    >>> ratchet = extend.Contract(4, start=lambda x0: x0, on_date=on_date)
    >>> problem = umc.Expectation(umc.GBM(100, 0, 0.25), ratchet, maturity=1)
    >>> round(umc.estimate(problem, rng=1).estimate)
    14
    """

    times: Dates
    start: Any
    on_date: Any
    _paid_shape: Shape = ()

    def __init__(
        self,
        times: ArrayLike,
        start: ArrayLike | Callable[[Any], Any],
        on_date: Callable[[Any, Any, Any], tuple[Any, Any]],
    ) -> None:
        self._keep(
            times=checked_dates("times", times),
            start=start if callable(start) else reals("start", start, ndim=(0, 1)).tolist(),
            on_date=function("on_date", on_date),
        )

    def _describe(self) -> Any:
        return ["Contract", *super()._describe()[1:], self._paid_shape]

    def _for(self, shape: Shape) -> "Contract":
        path_shape(self.times, shape)
        is_function = callable(self.start) or isinstance(self.start, Custom)
        start = traced("start", self.start if is_function else lambda _: self.start, shape)
        paid_shapes = [self._paid_shape]
        flat = self.on_date
        if not isinstance(flat, Custom):
            flat = partial(_flattened, self.on_date, paid_shapes.append)
        on_date = traced("on_date", flat, start._function().shape, shape, ())
        same = self._with(start=start, on_date=on_date)
        same._paid_shape = paid_shapes[-1]
        return same

    def _monitor(self, setting: Setting) -> Monitor:
        return _CashFlows(self, setting)


def _flattened(
    on_date: Callable[..., Any], note_shape: Callable[[Shape], None], state: Any, x: Any, t: Any
) -> Any:
    """Return the new state followed by the payments, as one vector."""
    shape, result = np.shape(state), on_date(state, x, t)
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise ValueError(f"on_date must return a pair (state, paid), not {result!r:.80}")
    # Adding a zero that is traced turns a list into an array that is.
    after, paid = (np.zeros_like(t) + own for own in result)
    if np.shape(after) != shape:
        raise ValueError(
            f"on_date must return a state in the shape of start, {shape}, not {np.shape(after)}"
        )
    if np.ndim(paid) > 1 or not np.size(paid):
        raise ValueError(
            f"on_date must pay a number or a flat list, not the shape {np.shape(paid)}"
        )
    note_shape(np.shape(paid))
    return np.hstack([after, paid])


class _CashFlows(Recorder):
    """Records X on each date, with the discount factor if that is random, and adds up the payments.

    The payoff is one function of the whole record, as that of `OnDates` is. So every scheme and
    every check sees the comparisons that the contract makes on any of its dates.
    """

    def __init__(self, contract: Contract, setting: Setting) -> None:
        discount, size = setting.discount, len(setting.x0)
        schedule = Schedule.of("times", contract.times, setting.maturity)
        self._has_short_rate = discount.short_rate is not None
        start = [*setting.x0, *[1.0] * self._has_short_rate]
        graph = Graph(MOST_OPERATIONS, "on_date, over all of its dates,", as_written=True)
        record = graph.leaves(len(start) * len(schedule.positions))
        state, on_date = contract.start._function()(*setting.x0), contract.on_date._function()
        totals: list[Value] = [0.0] * math.prod(contract._paid_shape)
        for k, t in enumerate(schedule.times[schedule.positions].tolist()):
            seen = record[k * len(start) : (k + 1) * len(start)]
            after = on_date(*state, *seen[:size], t)
            state, paid = after[: len(state)], after[len(state) :]
            factor = seen[-1] if self._has_short_rate else discount.growth(t)
            totals = [total + factor * y for total, y in zip(totals, paid, strict=True)]
        payoff = Function(graph, totals, len(record), contract._paid_shape)
        super().__init__(payoff, schedule, start)

    def on_date(self, state: Recorded, point: Point) -> Recorded:  # noqa: ARG002
        return Recorded([*point.x, *[point.discount] * self._has_short_rate])

    def discounted(self, state: Values, x: Values, factor: Value) -> Values:  # noqa: ARG002
        return self.value(state, x)
