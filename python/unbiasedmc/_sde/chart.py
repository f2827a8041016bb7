"""Coordinates in which the path between grid points is closest to a Brownian bridge."""

import math
from collections.abc import Callable
from typing import NamedTuple

from unbiasedmc._sde.steps import TINY
from unbiasedmc._trace.symbol import Value, apply


class Chart(NamedTuple):
    """An increasing map, and the range of the values that it applies to."""

    to: Callable[[Value], Value]
    back: Callable[[Value], Value]
    slope: Callable[[Value], Value]  # of `back`, as a function of the value
    lowest: float = -math.inf
    reaches_lowest: bool = False

    def reaches(self, level: float) -> bool:
        """Return whether a path can come down to this level."""
        return level > self.lowest or (self.reaches_lowest and level == self.lowest)

    def within(self, x: Value) -> Value:
        """Return the coordinate of x, or of the nearest value that has a finite one."""
        return self.to(x if self.lowest == -math.inf else apply("maximum", x, self.lowest + TINY))


def _same(x: Value) -> Value:
    return x


def _one(_: Value) -> Value:
    return 1.0


def _floored(x: Value) -> Value:
    return apply("maximum", x, 0.0)


def _log(x: Value) -> Value:
    return apply("log", x)


def _exp(u: Value) -> Value:
    return apply("exp", u)


def _root(x: Value) -> Value:
    return apply("sqrt", x)


def _square(u: Value) -> Value:
    return _floored(u) * _floored(u)


def _twice_the_root(x: Value) -> Value:
    return 2.0 * _root(x)


PLAIN = Chart(_same, _same, _one)
# A step can overshoot an absorbing zero.
ABSORBED = Chart(_same, _floored, _one, 0.0, reaches_lowest=True)
LOG = Chart(_log, _exp, _same, 0.0)
ROOT = Chart(_root, _square, _twice_the_root, 0.0)
