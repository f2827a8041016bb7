"""A function that is constant between given times."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import reals, require_all
from unbiasedmc._trace.arrays import holds_traced
from unbiasedmc._trace.broadcasting import elementwise
from unbiasedmc._trace.symbol import stepped


class Piecewise:
    """A term structure, in which `values[i]` holds until `times[i]` and the last one after that.

    Call it on `t` in a drift or a diffusion, and its times become points of the time grid.

    Parameters
    ----------
    times : increasing array
        The times at which the pieces end.
    values : array
        The value on each piece: one more than there are times, or as many if the last carries on.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> volatility = umc.Piecewise([0.3, 0.7], [0.4, 0.3, 0.2])
    >>> volatility([0, 0.3, 5]).tolist()
    [0.4, 0.3, 0.2]
    >>> stock = umc.SDE(50, lambda x, t: 0, lambda x, t: volatility(t) * x)
    """

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        ends, levels = reals("times", times), reals("values", values)
        if len(ends) > 1:
            require_all("times", ends, np.diff(ends, prepend=-np.inf) > 0, "increase")
        if len(levels) - len(ends) not in (0, 1):
            raise ValueError(
                f"values must have {len(ends) + 1} entries for {len(ends)} times, or {len(ends)} "
                f"if the last carries on, not {len(levels)}"
            )
        self._times, self._values = tuple(ends.tolist()), tuple(levels.tolist())

    @property
    def times(self) -> tuple[float, ...]:
        """The times at which the pieces end."""
        return self._times

    @property
    def values(self) -> tuple[float, ...]:
        """The value on each piece."""
        return self._values

    def __call__(self, t: Any) -> Any:
        """Return the value at t. At one of `times`, the next piece has begun."""
        ends = self._times[: len(self._values) - 1]
        if holds_traced(t):
            return elementwise(partial(stepped, ends=ends, values=self._values), t)
        found = np.array(self._values)[np.searchsorted(ends, t, side="right")]
        return np.where(np.isnan(t), np.nan, found)[()]

    def __repr__(self) -> str:
        return f"Piecewise(times={list(self._times)}, values={list(self._values)})"
