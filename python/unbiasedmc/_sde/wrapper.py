"""A process that adds something to the steps of any other.

Schemes that suit one kind of process do not recognise a wrapper, so they cannot overlook what it
adds. It takes the general ones.
"""

import copy
from typing import NamedTuple, TypeVar

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.chart import Chart
from unbiasedmc._sde.dates import snapped
from unbiasedmc._sde.far_field import FarField
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.poisson.law import Poisson
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock, Drawn
from unbiasedmc._trace.edges import DISCONTINUITIES
from unbiasedmc._trace.symbol import Value

_Same = TypeVar("_Same", bound="Wrapper")

# Every fact that a process states, but for `is_gaussian`, on which only special schemes rest.
_INHERITED = [
    name
    for kind in Process.__mro__
    for name in vars(kind).get("__annotations__", {}).keys() | vars(kind).keys()
    if not (name.startswith("_") or name == "is_gaussian")
    if not (callable(own := getattr(kind, name, None)) or isinstance(own, property))
]


class Wrapped(NamedTuple):
    """A wrapper's state, or the noise of its step: that of the inner process, and its own."""

    inner: Tree
    own: Tree = None


class Wrapper(Process):
    """A process that passes everything on to another. A subclass states what differs in `_wrap`."""

    inner: Process
    _contract_dates: Floats = np.zeros(0)

    def _wrap(self, inner: Process) -> None:
        """Take on the facts of this process. It is called again whenever that is replaced."""
        vars(self).update({name: getattr(inner, name) for name in _INHERITED}, inner=inner)
        self.initial_state = Wrapped(inner.initial_state)

    def around(self: _Same, inner: Process) -> _Same:
        """Return the same wrapper around another process."""
        same = copy.copy(self)
        same._wrap(inner)
        return same

    @property
    def unwrapped(self) -> Process:
        return self.inner.unwrapped

    def rewrapped(self, inner: Process) -> Process:
        return self.around(self.inner.rewrapped(inner))

    def with_jumps(self: _Same, poisson: Poisson | None) -> _Same:
        return self.around(self.inner.with_jumps(poisson))

    def aligned(self: _Same, other: _Same) -> _Same:
        return self.around(self.inner.aligned(other.inner))

    def between_dates(self) -> Process:
        return self.around(self.inner.between_dates())

    def until_exit(self) -> Process:
        return self.around(self.inner.until_exit())

    def among(self, dates: Floats) -> Process:
        same = copy.copy(self)
        same._contract_dates = dates
        same._wrap(self.inner.among(dates))
        return same

    def _add_dates(self, times: Floats, maturity: float) -> None:
        known = np.union1d(self.dates, self._contract_dates)
        self.dates = np.union1d(known, snapped(times, known, maturity))

    def leaves_alone(self, variable: int) -> bool:
        return self.inner.leaves_alone(variable)

    def breaks(self, maturity: float) -> Floats:
        return self.inner.breaks(maturity)

    def bends(self, maturity: float) -> Floats:
        return self.inner.bends(maturity)

    def preview(self, grid: TimeGrid, paid: FarField) -> Preview:
        found = self.inner.preview(grid, paid)
        return found._replace(
            regular=found.regular and not any(x.has(DISCONTINUITIES, 1) for x in self.added)
        )

    @property
    def initial_noise(self) -> Tree:
        return Wrapped(self.inner.initial_noise)

    def drive(self, clock: Clock, previous: Wrapped, drawn: Drawn) -> Wrapped:
        return Wrapped(self.inner.drive(clock, previous.inner, drawn))

    def merge(self, clock: Clock, first: Wrapped, second: Wrapped) -> Wrapped:
        return Wrapped(self.inner.merge(clock, first.inner, second.inner), second.own)

    def step(self, clock: Clock, state: Wrapped, noise: Wrapped) -> Tree:
        return self.after_events(clock, self.before_events(clock, state, noise))

    def before_events(self, clock: Clock, state: Wrapped, noise: Wrapped) -> Wrapped:
        return state._replace(inner=self.inner.before_events(clock, state.inner, noise.inner))

    def after_events(self, clock: Clock, state: Wrapped) -> Wrapped:
        after = self.inner.after_events(clock, state.inner)
        return state if after is state.inner else state._replace(inner=after)

    def jump(self, clock: Clock, state: Wrapped, mark: Tree) -> Wrapped:
        return state._replace(inner=self.inner.jump(clock, state.inner, mark))

    def coordinates(self, state: Wrapped) -> Values:
        return self.inner.coordinates(state.inner)

    def observe(self, state: Wrapped) -> Values:
        return self.inner.observe(state.inner)

    def hidden(self, state: Wrapped) -> Values:
        return self.inner.hidden(state.inner)

    def weight(self, state: Wrapped) -> Value:
        return self.inner.weight(state.inner)

    def martingales(self, state: Wrapped) -> Values:
        return self.inner.martingales(state.inner)

    def admits(self, x: Values) -> Values:
        return self.inner.admits(x)

    def placed(self, state: Wrapped, x: Values) -> Wrapped:
        return state._replace(inner=self.inner.placed(state.inner, x))

    def stepped(self, state: Wrapped) -> tuple[Value, Chart]:
        return self.inner.stepped(state.inner)

    def normals(self, noise: Wrapped) -> Values:
        return self.inner.normals(noise.inner)

    def with_normals(self, noise: Wrapped, normals: Values) -> Wrapped:
        return noise._replace(inner=self.inner.with_normals(noise.inner, normals))

    def loadings(self, clock: Clock, state: Wrapped, noise: Wrapped, slopes: Values) -> Values:
        return self.inner.loadings(clock, state.inner, noise.inner, slopes)

    def bend(self, clock: Clock, first: Wrapped, second: Wrapped) -> Values:
        return self.inner.bend(clock, first.inner, second.inner)

    def skew(self, clock: Clock) -> Value:
        return self.inner.skew(clock)

    def integral(self, clock: Clock, start: Value, end: Value, area: Value) -> Value | None:
        return self.inner.integral(clock, start, end, area)
