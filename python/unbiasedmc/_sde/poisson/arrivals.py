"""How jumps are drawn: more often than they happen where they are rare, and weighted back.

A crash that comes once in a thousand years can be most of a put's value. So unlikely numbers of
jumps, quiet times, and the tails and narrow ranges of a mark all get a share of the paths.
"""

import math
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.poisson.law import Mark, Poisson
from unbiasedmc._stats import ratio
from unbiasedmc._trace.symbol import Value, apply, look_up, stepped

# This share of the paths draws its number of jumps from a Poisson law with a mean of at least 1,
# raised to this power. That doubles its deviation, and gives each of 1 to 5 jumps 1% of all paths.
_WIDE_SHARE, _FLATTENING = 1 / 8, 1 / 4
_SOME_SHARE = 1 / 4  # and this share draws it from its own law, given that it is not zero
# Counts further than _DEVIATIONS deviations from the mean, and _MORE more, have a chance under
# 1e-70.
_DEVIATIONS, _MORE = 20, 40
# About this share of the paths has a mark from a tail that is stretched as a fourth power. An end
# of width 1e-6 is then met by one jump in 600, and exp(size) has a variance if it has a moment of
# order 8/7.
_TAIL_SHARE = 0.04
# This share has one that is spread evenly over the ranges between thresholds, and as many have a
# time that is spread evenly wherever the intensity is not zero.
_NARROW_SHARE = 0.04
# This share has a wait for a jump, or after the last, from tails that are stretched as a square. A
# very short one makes a barrier abrupt. No wait is shorter than _CLOSEST, for rounding.
_CLOSE_SHARE, _CLOSEST = 0.1, 1e-14
# This many jumps have quasi-random numbers. Their time and the diffusion's place at it count for
# this share of their size.
_QUASI_JUMPS, _TIMING = 12, 1 / 4


class Arrival(NamedTuple):
    """What is known of a path's jumps so far, in the order of the core's ArrivalRow."""

    left: Value  # jumps that are yet to be drawn
    weight: Value
    rest: Value  # the share of the expected jumps that is later than the last one
    time: Value = 0.0
    mark: Value = 0.0


def _poisson_logs(counts: Floats, mean: float) -> Floats:
    """Return the logarithms of a Poisson law's chances of these counts, up to a constant."""
    logs = np.append(0, np.cumsum(math.log(mean) - np.log(counts[1:])))
    return np.asarray(logs - logs.max())


def _normalised(chances: Floats) -> Floats:
    return np.asarray(chances / chances.sum())


class _Slots:
    """The unit interval, cut in these proportions. A part that rounding closes is left out."""

    def __init__(self, shares: Floats) -> None:
        ends = np.cumsum(shares)
        ends /= ends[-1]
        self.widths = np.diff(ends, prepend=0)
        self.starts, self._open = np.append(0, ends[:-1]), self.widths > 0

    def at(self, u: Value, values: Floats) -> Value:
        """Return the value for the part in which u lies."""
        own, ends = tuple(values[self._open].tolist()), self.starts[self._open][1:].tolist()
        if len(own) == 1:
            return float(own[0])
        places = np.arange(len(own))
        return look_up("take", stepped(u, ends, places), places, own)

    def over(self, values: Floats) -> Floats:
        """Return each value divided by the width of its part."""
        return np.asarray(values / np.where(self._open, self.widths, 1))

    def mapped(self, u: Value, knots: Floats) -> tuple[Value, Value]:
        """Return u with each part mapped onto the stretch between two knots, and the slope."""
        slope = self.at(u, self.over(np.diff(knots)))
        return self.at(u, knots[:-1]) + (u - self.at(u, self.starts)) * slope, slope


def with_wide_tails(u: Value, jumps: float) -> tuple[Value, Value]:
    """Return a uniform, packed as a mark, and its weight, for a path with this mean count."""
    return _stretched(u, _TAIL_SHARE / max(jumps, 1.0), 4)


def _stretched(u: Value, share: float, power: int) -> tuple[Value, Value]:
    """Return a uniform whose tails are drawn as this power of it, as a mark, and its weight.

    The map is smooth and increasing, which suits quasi-random points.
    """
    x = 2.0 * apply("minimum", u, 1.0 - u)
    inverse = apply("divide", 1.0, x + share)
    shrunk = math.prod([(1 + share) * x * inverse] * (power - 1))
    packed = apply("copysign", 0.5 * x * shrunk, u - 0.5)
    return packed, shrunk * (1.0 + ((power - 1) * share) * inverse)


class Arrivals:
    """The programs that draw a path's jumps up to a horizon."""

    def __init__(self, poisson: Poisson, horizon: float) -> None:
        self._intensity, self._cells = poisson.intensity, poisson.intensity.cells(horizon)
        self._expected = expected = float(self._cells.masses.sum())
        self._plenty = plenty = max(expected, 1.0)
        reach = _DEVIATIONS * math.sqrt(plenty) + _MORE
        self._counts = np.arange(max(math.floor(plenty - reach), 0), plenty + reach, dtype=float)
        self._chances = _normalised(np.exp(_poisson_logs(self._counts, expected)))
        wide = _normalised(np.exp(_FLATTENING * _poisson_logs(self._counts, plenty)))
        some = self._counts > 0
        self._if_any = _normalised(some * self._chances)
        shares = [1 - _WIDE_SHARE - _SOME_SHARE, _WIDE_SHARE, _SOME_SHARE]
        self._drawn = _Slots(shares @ np.array([self._chances, wide, self._if_any]))
        self._ranges = np.union1d(poisson.thresholds, [0, 1])
        self.usual = float(self._drawn.widths @ self._counts)

    @property
    def importances(self) -> list[float]:
        """How much each random number of the jumps matters, for the core's JumpSpec.

        It is the part of the weights' squares that its jump is in.
        """
        squares = self._drawn.over(self._if_any**2)
        later = np.array([squares[self._counts > j].sum() for j in range(_QUASI_JUMPS)])
        shares = ratio(later, later[0] * self._plenty)
        return [1.0, *np.outer(shares, [1, _TIMING, _TIMING]).ravel()]

    def count(self, u: Value) -> Arrival:
        """Return the number of a path's jumps, as its arrival before the first one."""
        drawn = self._drawn
        return Arrival(drawn.at(u, self._counts), drawn.at(u, drawn.over(self._chances)), 1.0)

    def next(self, last: Arrival, for_size: Value, for_time: Value) -> Arrival:
        """Return the next jump.

        The earliest of `left` uniforms leaves the share U^(1 / left) of what there was.
        """
        gap, spacing = _stretched(for_time, _CLOSE_SHARE / self._plenty, 2)
        gap = Mark.of(apply("copysign", abs(gap) + _CLOSEST, gap)).below
        rest = last.rest * apply("exp", apply("log", gap) / apply("maximum", last.left, 1.0))
        (time, timing), (mark, sizing) = self._time(1.0 - rest), self._mark(for_size)
        return Arrival(last.left - 1.0, last.weight * spacing * timing * sizing, rest, time, mark)

    def _time(self, u: Value) -> tuple[Value, Value]:
        """Return a jump's time, and a weight that allows for the intensity within its cell."""
        (knots, masses), share = self._cells, _NARROW_SHARE / self._plenty
        evenly = _normalised(np.diff(knots) * (masses > 0))
        time, pace = _Slots((1 - share) * _normalised(masses) + share * evenly).mapped(u, knots)
        return time, self._intensity(time) / self._expected * pace

    def _mark(self, u: Value) -> tuple[Value, Value]:
        """Return a jump's mark and its weight."""
        mark, weight = with_wide_tails(u, self._plenty)
        widths = np.diff(self._ranges)
        share = _NARROW_SHARE / self._plenty
        if widths.min() >= share / len(widths):
            return mark, weight
        slots = _Slots((1 - share) * widths + share / len(widths))
        moved, slope = slots.mapped(Mark.of(mark).below, self._ranges)
        return -moved, weight * slope
