"""Averages of Heston's price."""

import math
from typing import TYPE_CHECKING

from unbiasedmc._sde.contracts.asian import Asian, Averaging, on_date
from unbiasedmc._sde.recipe import TINY, Clock, Values
from unbiasedmc._sde.schemes.heston_terminal import Conditional
from unbiasedmc._sde.schemes.last_step import Digital, chance_positive
from unbiasedmc._trace.symbol import Value, apply

if TYPE_CHECKING:
    from unbiasedmc._sde.models.heston import Heston


class Fixings(Conditional, Averaging):
    """The state is V, the log price, the variance owed since the last date, and the total."""

    def __init__(self, model: "Heston", asian: Asian, maturity: float) -> None:
        self.sample(model)
        self.exact = not self.process.is_random
        Averaging.__init__(self, asian, maturity)
        self.initial_state = [model.v0, math.log(model.x0), 0.0, 0.0]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        _, mean, variance = self.log_move(state[0], clock.h, noise)
        drifted, owed = state[1] + mean, state[2] + variance
        x = drifted + apply("sqrt", owed) * noise[2]
        total = state[3] + (x if self.geometric else apply("exp", x))
        kept = ((x, drifted), (0.0, owed), (total, state[3]))
        return [noise[0], *(on_date(clock, *pair) for pair in kept)]


class DigitalFixings(Fixings):
    """The first date's normal scales every fixing alike, so it is integrated out exactly.

    Before the total, the state also holds that normal's variance and whether the date has passed.
    """

    smoothed = True

    def __init__(self, model: "Heston", asian: Asian, digital: Digital, maturity: float) -> None:
        super().__init__(model, asian, maturity)
        self._digital = digital
        self.initial_state = [*self.initial_state, 0.0, 0.0]
        self.deterministic = [k <= 0 or (self.exact and self.dates == 1) for k in digital._strikes]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        *plain, first, passed, total = state
        *plain, total = super().step(clock, [*plain, total], [*noise[:2], noise[2] * passed])
        variance = self.log_move(state[0], clock.h, noise)[2]
        return [*plain, first + (1.0 - passed) * variance, on_date(clock, 1.0, passed), total]

    def value(self, state: Values) -> Values:
        digital, side = self._digital, self._digital._side
        mean, deviation = apply("log", self.average(state)), apply("sqrt", state[3])
        return [
            digital.cash
            * (
                chance_positive(side * (mean - math.log(k)), deviation)
                if k > 0
                else float(side > 0)
            )
            for k in digital._strikes
        ]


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


class Integral(Conditional, Averaging):
    """A continuous average, from the log price's increment and integral over each interval.

    Given V the two are jointly normal. The finest level draws them with weights close to V,
    and each level standardises that pair and rescales it by its own covariance. Rescaling once
    a step would leave a variance of order h, so the arithmetic mean uses about 2^(l/2)
    intervals, and the geometric mean, which is linear in the log price, just one.

    The noise is that of V, the pair and its covariance. The state is V, the log price, the
    interval's sums (integrated variance, mean, covariance, pair, its covariance) and the total.
    """

    def __init__(self, model: "Heston", asian: Asian, maturity: float) -> None:
        self.sample(model, normals=2)
        Averaging.__init__(self, asian, maturity)
        self.initial_noise = [model.v0, *[0.0] * 6]
        self.initial_state = [model.v0, math.log(model.x0), *[0.0] * 12]
        self.refine_dates = not self.geometric
        self.rate = 2.0 if self.geometric else 1.5
        # Keeps the pair's covariance regular while V rests at zero.
        self._floor = 0.01 * (max(model.v0, self.process.theta) or 1.0) / maturity

    def drive(self, clock: Clock, previous: Values, draws: Values) -> Values:
        h = clock.h
        v, surprise = self.process.advance(previous[0], h, draws[2:])
        weight = self.process.integral(previous[0], v, h) + self._floor * h * h
        root = apply("sqrt", weight)
        pair = root * draws[0], root * (draws[0] * (0.5 * h) + draws[1] * (12**-0.5 * h))
        return [v, surprise, *pair, weight, weight * (0.5 * h), weight * (h * h / 3.0)]

    def merge(self, clock: Clock, first: Values, second: Values) -> Values:
        return [
            *self.process.merge(clock.h, first, second),
            *_extend(first[2:4], second[2:4], 0.5 * clock.h),
            *_extend(first[4:], second[4:], 0.5 * clock.h),
        ]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        h, length = clock.h, clock.h * clock.steps_per_date
        integral, move, variance = self.log_move(state[0], h, noise)
        spread = variance * (0.25 * h * h) + integral * (h * h / 12.0)
        integrated = state[2] + integral
        mean = _extend(state[3:5], (move, move * (0.5 * h)), h)
        covariance = _extend(state[5:8], (variance, variance * (0.5 * h), spread), h)
        pair, drawn = _extend(state[8:10], noise[2:4], h), _extend(state[10:13], noise[4:], h)

        source, target = _cholesky(drawn), _cholesky(covariance)
        z1 = pair[0] / source[0]
        z2 = (pair[1] - source[1] * z1) / source[2]
        increment = mean[0] + target[0] * z1
        average = state[1] + (mean[1] + target[1] * z1 + target[2] * z2) * (1.0 / length)
        if not self.geometric:
            # The second-order term, from the expected variance of the log price over time.
            average = apply("exp", average) * (1.0 + (increment * increment + integrated) / 24.0)
        return [
            noise[0],
            on_date(clock, state[1] + increment, state[1]),
            *(on_date(clock, 0.0, x) for x in (integrated, *mean, *covariance, *pair, *drawn)),
            on_date(clock, state[-1] + length * average, state[-1]),
        ]
