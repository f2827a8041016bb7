"""Theorem 3.1: the optimal distribution on infinite support."""

import math
import numbers
from typing import Any

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats, Integers, pickled
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._levels.series import LevelFunction, OutOfRangeError, in_range, infinite_sum

_FURTHEST_BRIDGE = 2**40
_ROUNDING = 8 * 2.0**-52


def evaluate(name: str, function: LevelFunction, level: int) -> float:
    """A user's function of the level, which must give a non-negative number."""
    try:
        value = function(level)
        if not isinstance(value, numbers.Real | np.ndarray):
            raise TypeError(f"{name}({level}) must be a number, not {value!r}")
        number = float(value)
    except OverflowError:
        raise OutOfRangeError from None
    if not number >= 0:
        raise ValueError(f"{name}({level}) must be a non-negative number, not {number}")
    return number


def cost_increment(t: LevelFunction, low: int, high: int) -> float:
    """t(high) - t(low), which must be positive."""
    start, end = evaluate("t", t, low), evaluate("t", t, high)
    if low == 0 and start != 0:
        raise ValueError(f"t(0) must be 0, not {start}")
    if end > 1e290:
        raise OutOfRangeError
    if end <= start:
        raise ValueError(f"t must increase, but t({low}) = {start} and t({high}) = {end}")
    return end - start


class InfiniteOptimum(LevelDistribution):
    """The hull of the points before `convex_from`, a bridge to the tail, then the tail itself."""

    def __init__(self, t: LevelFunction, gamma: LevelFunction, convex_from: int) -> None:
        self._t, self._gamma, self._convex_from = t, gamma, convex_from
        try:
            self._solve()
        except OutOfRangeError:
            raise ValueError(
                "t and gamma must be positive and within the range of a double until the hull "
                f"has reached the tail, at or after convex_from={convex_from}"
            ) from None

    def _solve(self) -> None:
        head = range(self._convex_from)
        for level in head:
            cost_increment(self._t, level, level + 1)
        t = np.array([evaluate("t", self._t, i) for i in head])
        gamma = np.array([self._positive_gamma(i) for i in head])
        self._check_tail()
        self._joins = self._first_tail_vertex(t, gamma)
        t = np.append(t, evaluate("t", self._t, self._joins))
        gamma = np.append(gamma, self._positive_gamma(self._joins))
        self._head, self._root_theta = np.ones(1), math.sqrt(self._fall(self._joins)[0])
        if len(t) > 1:
            hull = _core.lower_hull(t, gamma)
            self._head = _core.optimal_survival(t, gamma)
            # q[0] belongs to the first edge, which ends at the first point that the hull touches.
            end = 1 + int(np.argmax(hull[1:] == gamma[1:]))
            self._root_theta = math.sqrt((gamma[0] - gamma[end]) / t[end])

    def _positive_gamma(self, level: int) -> float:
        value = evaluate("gamma", self._gamma, level)
        if value == 0 and (level == 0 or evaluate("gamma", self._gamma, level - 1) > 1e-200):
            raise ValueError(f"gamma must be positive, but gamma({level}) is 0")
        in_range(value)
        return value

    def _broken(self, level: int, what: str) -> ValueError:
        return ValueError(
            f"convex_from={self._convex_from} is not true: the points (t, gamma) are not {what} "
            f"at level {level}"
        )

    def _fall(self, level: int) -> tuple[float, float]:
        """-theta at a level of the tail, and its relative rounding error."""
        here, after = self._positive_gamma(level), self._positive_gamma(level + 1)
        run = cost_increment(self._t, level, level + 1)
        if after >= here:
            if after > here * (1 + _ROUNDING) or level <= self._convex_from + 64:
                raise self._broken(level, "decreasing")
            raise OutOfRangeError
        in_range((here - after) / run)
        error = here / (here - after) + evaluate("t", self._t, level + 1) / run
        return (here - after) / run, _ROUNDING * error

    def _convex_fall(self, level: int) -> float:
        fall, error = self._fall(level)
        if level > self._convex_from and fall > self._fall(level - 1)[0] * (1 + 2 * error):
            raise self._broken(level, "convex")
        return fall

    def _check_tail(self) -> None:
        def term(level: int) -> float:
            return math.sqrt(self._convex_fall(level)) * cost_increment(self._t, level, level + 1)

        if math.isinf(infinite_sum(term, self._convex_from)):
            raise ValueError(
                "no q has finite R for these t and gamma: the sum of sqrt((gamma_i - gamma_(i+1)) "
                "(t_(i+1) - t_i)) diverges, or converges too slowly to be told from one that does"
            )
        level, previous, last = self._convex_from + 1, math.inf, math.inf
        try:
            while level < _FURTHEST_BRIDGE:
                previous, last = last, self._positive_gamma(level)
                cost_increment(self._t, level, level + 1)
                level *= 2
        except OutOfRangeError:
            pass
        if level > 64 * (self._convex_from + 1) and previous * 0.999 < last < math.inf:
            raise ValueError(f"gamma must tend to 0, but it levels off near {last:.3g}")

    def _first_tail_vertex(self, t: Floats, gamma: Floats) -> int:
        def is_vertex(level: int) -> bool:
            falls = (gamma - self._positive_gamma(level)) / (evaluate("t", self._t, level) - t)
            return bool(np.all(self._convex_fall(level) <= falls))

        low, high = self._convex_from - 1, self._convex_from
        while not is_vertex(high):
            low, high = high, high + max(1, (high - self._convex_from) // 8)
            if high > _FURTHEST_BRIDGE:
                raise ValueError("gamma must tend to 0, but the hull never reaches its tail")
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if is_vertex(middle) else (middle, high)
        return high

    @property
    def max_level(self) -> None:
        return None

    def with_geometric_tail(self, ratio: float) -> LevelDistribution:  # noqa: ARG002
        raise ValueError("this distribution already has the optimal tail, so it takes no ratio")

    def _tail_survival(self, level: int) -> float:
        try:
            return min(
                float(self._head[-1]), math.sqrt(self._convex_fall(level)) / self._root_theta
            )
        except OutOfRangeError:
            return 0.0

    def _survival(self, levels: Integers) -> Floats:
        q = self._head[np.minimum(levels, len(self._head) - 1)]
        in_tail = levels >= self._joins
        distinct, inverse = np.unique(levels[in_tail], return_inverse=True)
        q[in_tail] = np.array([self._tail_survival(level) for level in distinct.tolist()])[inverse]
        return q

    def _steps(self) -> tuple[Integers, int]:
        return np.union1d(super()._steps()[0], [self._joins]), self._joins

    def _to_dict(self) -> None:
        return None

    def _summary(self) -> str:
        return f"following the points of the tail from level {self._joins}"

    def __getstate__(self) -> dict[str, Any]:
        pickled(
            (self._t, self._gamma),
            "this distribution calls t and gamma lazily, so it pickles only if they do: define "
            "them with def at the top of a module, not as lambdas",
        )
        return self.__dict__
