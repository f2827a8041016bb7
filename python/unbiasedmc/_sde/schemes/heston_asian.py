"""Continuous averages of Heston's price."""

import math
from typing import NamedTuple

from unbiasedmc._sde.chart import LOG
from unbiasedmc._sde.contracts.asian import Average
from unbiasedmc._sde.models.heston import Conditional
from unbiasedmc._sde.models.square_root import Sampled
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import TINY, Clock, Drawn
from unbiasedmc._trace.symbol import Value, apply


def _extend(sums: Values, piece: Values, h: Value) -> list[Value]:
    """Append a stretch of length h to the integrals of r^0, r^1, ..., r being the time left."""
    shifted = [sums[0], sums[1] + h * sums[0]]
    if len(sums) == 3:
        shifted.append(sums[2] + h * (sums[1] + shifted[1]))
    return [a + b for a, b in zip(shifted, piece, strict=True)]


def _cholesky(covariance: Values) -> tuple[Value, Value, Value]:
    first = apply("sqrt", covariance[0] + TINY)
    mixed = covariance[1] / first
    return first, mixed, apply("sqrt", apply("maximum", covariance[2] - mixed * mixed, TINY))


class _Pair(NamedTuple):
    """A Gaussian increment and its integral over time, with their covariance."""

    values: Values = (0.0, 0.0)
    covariance: Values = (0.0, 0.0, 0.0)

    def extended(self, piece: "_Pair", h: Value) -> "_Pair":
        """Return the pair after a further stretch of length h."""
        return _Pair(*(_extend(own, more, h) for own, more in zip(self, piece, strict=True)))


class _PairNoise(NamedTuple):
    variance: Sampled
    drawn: _Pair


class _Interval(NamedTuple):
    """The sums over the steps since an interval began."""

    integral: Value = 0.0  # of V
    law: _Pair = _Pair()  # of the log price's pair, given V
    drawn: _Pair = _Pair()


class _Integrating(NamedTuple):
    v: Value
    log_price: Value
    total: Value
    interval: _Interval


class Integral(Recipe):
    """A continuous average, from the log price's increment and integral over each interval.

    Given V the two are jointly normal. The finest level draws them with weights close to V,
    and each level standardises that pair and rescales it by its own covariance. Rescaling once
    a step would leave a variance of order h, so the arithmetic mean uses about 2^(l/2)
    intervals, and the geometric mean, which is linear in the log price, just one.
    """

    watched = 3
    dated = dates_everywhere = True
    process: Conditional
    monitor: Average

    def __init__(self, process: Conditional, monitor: Average, maturity: float) -> None:
        super().__init__(process, monitor)
        self.draws, self._geometric = process.law.draws(brownian=1, normals=1), monitor.chart == LOG
        self.initial_state = _Integrating(process.v0, math.log(process.x0[0]), 0.0, _Interval())
        self.refine_dates = not self._geometric
        self.rate = 2.0 if self._geometric else 1.5
        # Keeps the pair's covariance regular while V rests at zero.
        self._floor = 0.01 * (max(process.v0, float(process.law.theta.max())) or 1.0) / maturity

    @property
    def initial_noise(self) -> _PairNoise:
        return _PairNoise(Sampled(self.process.v0, 0.0), _Pair())

    def drive(self, clock: Clock, previous: _PairNoise, drawn: Drawn) -> _PairNoise:
        h, law, v = clock.h, self.process.law, previous.variance.end
        z, area = drawn.brownian[0], drawn.normals[0]
        sampled = law.advance(clock, v, drawn)
        weight = law.integral(clock, v, sampled.end) + self._floor * h * h
        root = apply("sqrt", weight)
        values = root * z, root * (z * (0.5 * h) + area * (12**-0.5 * h))
        return _PairNoise(
            sampled, _Pair(values, (weight, weight * (0.5 * h), weight * (h * h / 3.0)))
        )

    def merge(self, clock: Clock, first: _PairNoise, second: _PairNoise) -> _PairNoise:
        sampled = self.process.law.merge(clock, first.variance, second.variance)
        return _PairNoise(sampled, first.drawn.extended(second.drawn, 0.5 * clock.h))

    def step(self, clock: Clock, state: _Integrating, noise: _PairNoise) -> _Integrating:
        h, sums = clock.h, state.interval
        integral, move, variance = self.process.move(clock, state.v, noise.variance)
        spread = variance * (0.25 * h * h) + integral * (h * h / 12.0)
        piece = _Pair((move, move * (0.5 * h)), (variance, variance * (0.5 * h), spread))
        sums = _Interval(
            sums.integral + integral,
            sums.law.extended(piece, h),
            sums.drawn.extended(noise.drawn, h),
        )
        if not clock.on_date:
            return state._replace(v=noise.variance.end, interval=sums)

        source, target = _cholesky(sums.drawn.covariance), _cholesky(sums.law.covariance)
        z1 = sums.drawn.values[0] / source[0]
        z2 = (sums.drawn.values[1] - source[1] * z1) / source[2]
        (mean, mean_area), length = sums.law.values, h * clock.steps_per_date
        increment = mean + target[0] * z1
        average = state.log_price + (mean_area + target[1] * z1 + target[2] * z2) * (1.0 / length)
        if not self._geometric:
            # The second-order term, from the expected variance of the log price over time.
            average = apply("exp", average) * (1.0 + (increment * increment + sums.integral) / 24.0)
        total = state.total + length * average
        return _Integrating(noise.variance.end, state.log_price + increment, total, _Interval())

    def jump(self, clock: Clock, state: _Integrating, mark: Mark) -> _Integrating:
        (size,) = self.process.jump_size(clock, [state.log_price], mark)
        return state._replace(log_price=state.log_price + size)

    def value(self, state: _Integrating) -> Values:
        return self.monitor.payoff(self.monitor.average(state.total))
