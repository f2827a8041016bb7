"""A process that also integrates a short rate along its path."""

import math

import numpy as np

from unbiasedmc._sde.models.rate_wrapper import RateWrapper
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.steps import Clock, Drawn
from unbiasedmc._sde.wrapper import Wrapped
from unbiasedmc._trace.edges import DISCONTINUITIES
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Symbol, Value, apply

# The time that a path spends on one side of a level is known to h^(3/4) from its points on a grid.
_OCCUPATION_RATE = 1.5


class Discounting(RateWrapper):
    """A wrapper whose own state is the integral of a short rate.

    That is by the trapezoid rule, or by the process's own if the rate is linear in a scalar state.
    Where that rule is exact, the noise has one more normal, for the area under each step's bridge.
    """

    def __init__(self, inner: Process, rate: Function, maturity: float) -> None:
        self._maturity, self._wants_area, size = maturity, True, len(inner.x0)
        slopes = rate.gradients(Graph().leaves(size + 1), size + 1)[1][0]
        self._reads_state = bool(rate.dependencies[0] & ~(1 << size))
        is_linear = not (isinstance(slopes.get(0), Symbol) or rate.has(DISCONTINUITIES, 1))
        self._slope = slopes.get(0, 0.0) if size == 1 and is_linear else None
        self._is_stepwise_in_time = size not in slopes
        super().__init__(inner.between_dates() if self._reads_state else inner, rate)

    def _wrap(self, inner: Process) -> None:
        super()._wrap(inner)
        self._add_dates(np.array([self._maturity]), self._maturity)
        self.added, self.discounts = (*inner.added, self._rate), True
        self.has_random_discount = self._reads_state
        self.initial_state = Wrapped(inner.initial_state, 0.0)
        has_rule = self._reads_state and self._slope is not None and inner.integral_is_exact
        self._has_area = has_rule and self._wants_area
        self.draws = inner.draws._replace(normals=inner.draws.normals + self._has_area)
        is_exact = self._is_stepwise_in_time and (self._has_area or not self._reads_state)
        self.exact, self.has_exact_states = inner.exact and is_exact, inner.exact
        if self._rate.has(DISCONTINUITIES, 1):
            self.rate = min(self.rate, _OCCUPATION_RATE)
        if not is_exact:
            self.is_second_order = False

    def between_dates(self) -> Process:
        """Return the wrapper without its area, which would contradict the contract's bridges."""
        same = self.around(self.inner)
        same._wants_area = False
        return same.around(self.inner.between_dates())

    @property
    def initial_noise(self) -> Wrapped:
        return Wrapped(self.inner.initial_noise, 0.0 if self._has_area else None)

    def drive(self, clock: Clock, previous: Wrapped, drawn: Drawn) -> Wrapped:
        own = self.inner.draws.normals
        inner = self.inner.drive(clock, previous.inner, drawn._replace(normals=drawn.normals[:own]))
        return Wrapped(inner, drawn.normals[own] if self._has_area else None)

    def merge(self, clock: Clock, first: Wrapped, second: Wrapped) -> Wrapped:
        merged = super().merge(clock, first, second)
        if not self._has_area:
            return merged
        (bend,) = self.bend(clock, first, second)
        return merged._replace(own=(first.own + second.own + math.sqrt(6) * bend) / math.sqrt(8))

    def before_events(self, clock: Clock, state: Wrapped, noise: Wrapped) -> Wrapped:
        end = super().before_events(clock, state, noise)
        first, last = self.observe(state), self.observe(end)
        if self._reads_state and self._slope is not None:
            area = noise.own if self._has_area else 0.0
            if (integral := self.inner.integral(clock, first[0], last[0], area)) is not None:
                (offset,) = self._rate(0.0, clock.middle)
                return end._replace(own=state.own + offset * clock.h + self._slope * integral)
        (early,), (late,) = (self._rate(*x, clock.middle) for x in (first, last))
        return end._replace(own=state.own + (early + late) * (0.5 * clock.h))

    def discount(self, state: Wrapped) -> Value:
        return apply("exp", -state.own)
