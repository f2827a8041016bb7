"""Pairs of a user's own chains, one of them a lag ahead, that move together until they meet."""

from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats, Integers
from unbiasedmc._sequences.coupled.meetings import PATIENCE, Meetings, Timing


class Kernel(Protocol):
    """A Markov kernel with its coupling.

    States have a row for each chain, and a step may overwrite those that it is given.
    """

    def start(self, n: int, rng: np.random.Generator) -> Any: ...
    def step(self, x: Any, rng: np.random.Generator) -> Any: ...
    def coupled_step(self, x: Any, y: Any, rng: np.random.Generator) -> tuple[Any, Any]: ...


class Moment(NamedTuple):
    """The leading chains at time lag + `steps`, and the others at time `steps`."""

    steps: int
    leading: Any  # all of them, or None once those that have met are no longer followed
    apart: Integers  # the pairs that have yet to meet
    x: Any  # their leading chains
    y: Any


def pairs(
    kernel: Kernel, n: int, lag: int, rng: np.random.Generator, followed: int = 0
) -> Iterator[Moment]:
    """Yield each moment of n pairs until all have met, and at least the first `followed`."""
    x, y = kernel.start(n, rng), kernel.start(n, rng)
    for _ in range(lag):
        spend()
        x = kernel.step(x, rng)
    apart, met = np.arange(n), np.zeros(n, dtype=bool)
    leading = x if followed else None
    for steps in count():
        spend()
        if len(apart) and (equal := (x == y).reshape(len(apart), -1).all(axis=1)).any():
            met[apart[equal]] = True
            apart, x, y = apart[~equal], x[~equal], y[~equal]
        yield Moment(steps, leading, apart, x, y)
        if len(apart):
            x, y = kernel.coupled_step(x, y, rng)
        if steps + 1 < followed:
            leading = _stepped(kernel, leading, met, x, rng)
        elif len(apart):
            leading = None
        else:
            return


def _stepped(kernel: Kernel, leading: Any, met: Any, others: Any, rng: np.random.Generator) -> Any:
    """Return the leading chains after a step, which those that have met take alone."""
    if len(others) == len(leading):
        return others
    if len(others) == 0:
        return kernel.step(leading, rng)
    moved = kernel.step(leading[met], rng)
    joined = np.empty(leading.shape, np.result_type(moved, others))
    joined[met], joined[~met] = moved, others
    return joined


def meeting_times(kernel: Kernel, n: int, lag: int, rng: np.random.Generator) -> Meetings:
    """Return when n fresh pairs meet."""
    spend(n * lag)
    apart = []
    for moment in islice(pairs(kernel, n, lag, rng), PATIENCE + 1):
        apart.append(len(moment.apart))
        spend(2 * apart[-1])
    times = np.repeat(np.append(np.arange(len(apart)), np.inf), -np.diff([n, *apart, 0]))
    return Meetings(lag, times, n * lag + 2.0 * sum(apart))


def copies(
    kernel: Kernel, f: Callable[[Any], Floats], n: int, timing: Timing, rng: np.random.Generator
) -> tuple[Floats, bool]:
    """Return n unbiased estimates of the mean of f, and whether a pair had to be given up."""
    lag, window, patience = timing
    total: Any = 0.0
    for steps, leading, apart, x, y in pairs(kernel, n, lag, rng, window):
        if leading is not None:
            total += f(leading)
        # The weight is the number of steps of the window that lie a whole number of lags before
        # this one.
        weight = steps // lag - max(steps - window, 0) // lag
        if weight and len(apart):
            total[apart] += weight * (f(x) - f(y))
        if steps >= patience and len(apart):
            return total / window, True
    return total / window, False
