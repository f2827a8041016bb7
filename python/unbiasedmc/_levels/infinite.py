"""Theorem 3.1: the optimal distribution on infinite support."""

import math
import numbers
from collections.abc import Callable
from functools import partial

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Integers, pickled
from unbiasedmc._levels.distribution import LevelDistribution

LevelFunction = Callable[[int], float]


def _evaluate(name: str, function: LevelFunction, level: int) -> float:
    try:
        value = function(level)
        if not isinstance(value, numbers.Real | np.ndarray):
            raise TypeError(f"{name}({level}) must be a number, not {value!r}")
        number = float(value)
    except OverflowError:
        return math.inf
    if not number >= 0:
        raise ValueError(f"{name}({level}) must be a non-negative number, not {number}")
    return number


def checked_function(name: str, function: LevelFunction) -> LevelFunction:
    """Return a user's function of the level, checked to give a number that is not negative."""
    return partial(_evaluate, name, function)


class InfiniteOptimum(LevelDistribution):
    """The optimal distribution on infinite support.

    It is the hull of the points before `convex_from`, a bridge to the tail, and then the tail
    itself.
    """

    def __init__(self, t: LevelFunction, gamma: LevelFunction, convex_from: int) -> None:
        self._t, self._gamma, self._convex_from = t, gamma, convex_from
        found = _core.infinite_optimum(*self._functions(), convex_from)
        self._head = np.array(found["q"])
        self._joins, self._root_theta = found["optimum"]["joins"], found["optimum"]["root_theta"]

    def _functions(self) -> tuple[LevelFunction, LevelFunction]:
        return checked_function("t", self._t), checked_function("gamma", self._gamma)

    @property
    def _record(self) -> tuple[object, ...]:
        tail = *self._functions(), self._convex_from, self._joins, self._root_theta
        return self._head, None, tail

    @property
    def max_level(self) -> None:
        return None

    def with_geometric_tail(self, ratio: float) -> LevelDistribution:  # noqa: ARG002
        raise ValueError("this distribution already has the optimal tail, so it takes no ratio")

    def _steps(self) -> tuple[Integers, int]:
        return np.union1d(super()._steps()[0], [self._joins]), self._joins

    def _to_dict(self) -> None:
        return None

    def _summary(self) -> str:
        return f"following the points of the tail from level {self._joins}"

    def __getstate__(self) -> dict[str, object]:
        pickled(
            (self._t, self._gamma),
            "this distribution calls t and gamma lazily, so it pickles only if they do: define "
            "them with def at the top of a module, not as lambdas",
        )
        return self.__dict__
