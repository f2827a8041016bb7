"""Parameters that are a number or a Piecewise."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, real
from unbiasedmc._sde.grid import MAX_INTERVALS, TimeGrid
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.piecewise import Piecewise
from unbiasedmc._trace.symbol import Value, stepped

Parameter: TypeAlias = float | Piecewise


def parameter(name: str, value: object, **bounds: float) -> Parameter:
    """Return a number or a Piecewise within the bounds of `real`."""
    if not isinstance(value, Piecewise):
        return real(name, value, **bounds)
    if len(value.times) > MAX_INTERVALS:
        raise ValueError(f"{name} has {len(value.times):,} times; the limit is {MAX_INTERVALS:,}")
    for extreme in (min(value.values), max(value.values)):
        real(name, extreme, **bounds)
    return value


def at(given: Parameter, t: Any) -> Any:
    """Return a parameter's value at a time, which may be traced."""
    return given(t) if isinstance(given, Piecewise) else given


def combined(function: Callable[..., Floats], *parameters: Parameter) -> Parameter:
    """Return an elementwise function of some parameters, with all of their times."""
    stepped = [given for given in parameters if isinstance(given, Piecewise)]
    times = np.unique([t for given in stepped for t in given.times[: len(given.values) - 1]])
    starts = np.append(-np.inf, times)
    values = function(*(np.broadcast_to(at(given, starts), len(starts)) for given in parameters))
    return Piecewise(times, values) if len(times) else float(values[0])


class Pieces:
    """The stretches of [0, horizon] on which all of some parameters are constant."""

    def __init__(self, horizon: float, *parameters: Parameter) -> None:
        stepped = (given for given in parameters if isinstance(given, Piecewise))
        times = [t for given in stepped for t in given.times[: len(given.values) - 1]]
        self.knots, self.lengths = np.array([0.0, horizon]), np.array([horizon])
        if times:
            grid = TimeGrid.of_dates(horizon).including(np.array(times))
            self.knots, self.lengths = grid.knots, grid.lengths

    def values(self, given: Parameter) -> Floats:
        """Return a parameter's value on each stretch."""
        if isinstance(given, Piecewise):
            return np.asarray(given(self.knots[:-1] + self.lengths / 2))
        return np.array([given] * len(self.lengths), float)

    def piecewise(self, values: Floats) -> Piecewise:
        """Return the Piecewise that has these values on the stretches."""
        return Piecewise(self.knots[1:], values)

    def during(self, clock: Clock, values: ArrayLike) -> Value:
        """Return the value that holds over a step, as a plain number if they are all alike."""
        table: list[float] = np.asarray(values, dtype=float).tolist()
        if len(set(table)) == 1:
            return table[0]
        return stepped(clock.middle, self.knots[1:-1], table)
