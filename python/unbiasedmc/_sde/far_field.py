"""How a coefficient or a payoff behaves far from the start, where no sample goes.

That is measured on numbers, since a function's operations cannot show that its terms cancel.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unbiasedmc._checks import Floats
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.function import Function, traced
from unbiasedmc._trace.symbol import Value

# Shares of the maturity at which coefficients are read, clear of the usual breaks and seasons.
READING_TIMES = (np.arange(16) + 0.382) / 16
HUGE = 1e100  # stands for a value that has overflowed
# Two distances, in sizes of the state, at which a function has its final growth.
_NEAR, _FAR = 1e6, 1e12
# A function over its power may rise by this factor between them. x log x over x rises by 2.
_MARGIN = 1.1


class FarField:
    """A function of the state and then the time, which is read at each of `times`.

    Results have an axis for the outputs, then those of the states, and last one for the times.
    """

    def __init__(
        self, outputs: Callable[[list[Value]], Values], start: Sequence[float], times: ArrayLike
    ) -> None:
        self._outputs, self._start, self.times = outputs, np.array(start), np.asarray(times)

    @cached_property
    def _function(self) -> Function:
        return traced(self._outputs, len(self._start) + 1)

    def at(self, states: Floats, times: Floats | None = None) -> Floats:
        """Return the function's values at these states, whose first axis is the variable."""
        times = self.times if times is None else times
        points = np.empty((len(states) + 1, *states.shape[1:], len(times)))
        points[:-1], points[-1] = states[..., None], times
        values = self._function.evaluate(points.reshape(len(points), -1))
        return values.reshape(-1, *points.shape[1:])

    def along(self, variable: int, places: Floats) -> Floats:
        """Return the values with one variable at these places, and the others at their start."""
        states = np.repeat(self._start[:, None], len(places), axis=1)
        states[variable] = places
        return self.at(states)

    def outgrows(
        self, rays: Floats, power: float, times: Floats, *, inward: bool = False
    ) -> NDArray[np.bool_]:
        """Return whether each output outgrows a power of the distance, along each column of `rays`.

        With `inward`, the variables that a ray moves go to zero, and the distance is its inverse.
        """
        start = self._start[:, None]

        def scaled(distance: float) -> Floats:
            states = np.where(rays, rays / distance, start) if inward else start + distance * rays
            return np.asarray(np.abs(self.at(states, times)) / distance**power)

        near, far = scaled(_NEAR), scaled(_FAR)
        return np.asarray(np.any((far / _MARGIN > near) | np.isinf(far), axis=-1))
