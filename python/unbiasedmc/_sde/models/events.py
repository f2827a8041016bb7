"""A model whose state changes at known times: dividends, doses and rebalancing."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats
from unbiasedmc._sde.dates import Dates, Schedule, checked_dates, snapped
from unbiasedmc._sde.models.base import Model
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.state import Layout, Tree, Values, mapped
from unbiasedmc._sde.steps import Clock, Drawn, Fault
from unbiasedmc._sde.wrapper import Wrapped, Wrapper
from unbiasedmc._trace.edges import DISCONTINUITIES
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.guard import checked_trace
from unbiasedmc._trace.recording import limit_for
from unbiasedmc._trace.symbol import Value, apply, is_zero, stepped

_OUTSIDE = (
    "the event at t = {} took a path outside the model's domain, or change gave NaN or infinity "
    "there. Keep it inside, as np.maximum(x - dividend, 0) does for a price"
)


class WithEvents(Model):
    """A model whose state X becomes `change(X, t)` at each of some times.

    Parameters
    ----------
    model : any model
        The law of X between events. Any events of its own come first.
    times : int or increasing array
        A number of equally spaced times, the last at maturity, or times in (0, maturity]. A
        contract's date at such a time sees the state after the event.
    change : function of (x, t)
        Returns the new state, in the shape of `x`. It is traced once.

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> stock = umc.WithEvents(umc.GBM(100, 0, 0.2), [0.25, 0.75], lambda x, t: x - 2)
    >>> forward = umc.Expectation(stock, lambda x: x, maturity=1)
    >>> round(umc.estimate(forward, rtol=1e-5, rng=1).estimate, 1)
    96.0
    """

    model: Model
    times: Dates

    def __init__(self, model: Model, times: ArrayLike, change: Callable[[Any, Any], Any]) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model must be a model such as GBM(...) or SDE(...), not {model!r}")
        shape = self._shape = model._shape
        self._keep(model=model, times=checked_dates("times", times))
        self._change = checked_trace("change", change, shape, (), limit=limit_for(shape))
        if self._change.shape != shape:
            raise ValueError(
                f"change must return the shape of x, {shape}, not {self._change.shape}"
            )

    @property
    def x0(self) -> Any:
        """The initial state, which is the inner model's."""
        return self.model.x0  # type: ignore[attr-defined]

    def _describe(self) -> Any:
        return [*super()._describe(), self._change]

    def _around(self, process: Process | None, maturity: float) -> Process | None:
        if process is None:
            return None
        schedule = Schedule.of("times", self.times, maturity)
        if len(schedule.times) < len(schedule.positions):
            raise ValueError("times has two events that differ by rounding. Make them one")
        own = _Series(schedule.times, self._change)
        if isinstance(process, Events):
            return Events(process.inner, [*process.series, own], maturity)
        return Events(process, [own], maturity)

    def _exact(self, maturity: float) -> Process | None:
        return self._around(self.model._exact(maturity), maturity)

    def _milstein(self, maturity: float) -> Process | None:
        return self._around(self.model._milstein(maturity), maturity)

    def _last_event(self) -> float:
        if isinstance(self.times, int):
            raise ValueError("times must be a list of times if the maturity is infinite")  # noqa: TRY004
        return max(self.times[-1], self.model._last_event())

    def _suits_milstein(self, maturity: float) -> bool:
        return self.model._suits_milstein(maturity)


class _Series(NamedTuple):
    """Events that share a function."""

    times: Floats
    change: Function


def _has_noise(process: Process) -> bool:
    """Return whether the noise moves any state, and not only the one that the process starts in."""
    state, noise, graph = Layout(process.initial_state), Layout(process.initial_noise), Graph()
    h, t, *rows = graph.leaves(2 + state.size + noise.size)
    given = Clock(h, 1.0, t), state.named(rows), noise.named(rows[state.size :])
    slopes = graph.leaves(len(process.x0), 1)
    return not all(map(is_zero, process.loadings(*given, slopes)))


class Events(Wrapper):
    """A wrapper that changes the state on some dates of the grid.

    Its own state is the time of any event that took a path out of the model's domain.
    """

    def __init__(self, inner: Process, series: Sequence[_Series], maturity: float) -> None:
        self.series, self._maturity = series, maturity
        self._wrap(inner)

    def _wrap(self, inner: Process) -> None:
        super()._wrap(inner)
        changes = [own.change for own in self.series]
        for own in self.series:
            self._add_dates(own.times, self._maturity)
        self.added = (*inner.added, *changes)
        self.ends_on_event = any(own.times[-1] == self._maturity for own in self.series)
        self.initial_state = Wrapped(inner.initial_state, 0.0)
        self.faults = (*inner.faults, Fault(Layout(inner.initial_state).size, _OUTSIDE))
        self.deterministic = inner.deterministic and not _has_noise(inner)
        if not inner.exact and any(change.has(DISCONTINUITIES, 1) for change in changes):
            # Two levels fall on the two sides of its edge as often as their distance says.
            self.rate, self.brownian = inner.rate / 2, False

    def _changed(self, state: Wrapped, during: Value, ends: Floats) -> Wrapped:
        """Return the state after the events of date k, where k of `ends` come before `during`."""
        inner = self.inner
        for times, change in self.series:
            due = np.zeros(len(self.dates) + 1)
            due[np.searchsorted(self.dates, snapped(times, self.dates, self._maturity))] = times
            t = stepped(during, ends, due[: len(ends) + 1])
            x = change(*inner.observe(state.inner), t)
            fault = state.own
            for own, is_inside in zip(x, inner.admits(x), strict=True):
                is_sound = is_inside * apply("less", abs(own), np.inf)
                fault = apply("where", fault + is_sound, fault, t)
            changed = Wrapped(inner.placed(state.inner, x), fault)
            state = mapped(partial(apply, "where", apply("less", 0.0, t)), changed, state)
        return state

    def after_events(self, clock: Clock, state: Wrapped) -> Wrapped:
        return self._changed(state, clock.middle, self.dates) if clock.on_date else state

    @property
    def initial_noise(self) -> Wrapped:
        return Wrapped(self.inner.initial_noise, 0.0 if self.noise_is_state else None)

    def drive(self, clock: Clock, previous: Wrapped, drawn: Drawn) -> Wrapped:
        """Return a step's noise. If that is itself the state, it takes any event just before."""
        if not self.noise_is_state:
            return super().drive(clock, previous, drawn)
        passed = stepped(clock.middle, self.dates, np.arange(len(self.dates) + 1))
        changed = self._changed(Wrapped(previous.inner, 0.0), clock.middle, self.dates[1:]).inner
        start = mapped(partial(apply, "where", passed - previous.own), changed, previous.inner)
        return Wrapped(self.inner.drive(clock, start, drawn), passed)

    def leaves_alone(self, variable: int) -> bool:
        graph = Graph()
        inputs: Values = graph.leaves(len(self.x0) + 1)
        after: list[Tree] = [own.change(*inputs)[variable] for own in self.series]
        return all(graph.index_of(x) == graph.index_of(inputs[variable]) for x in after)
