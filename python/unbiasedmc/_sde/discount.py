"""Discounting at a rate that is constant, piecewise constant, or a function of the state."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Any

from unbiasedmc._sde.described import Described
from unbiasedmc._sde.parameters import Parameter, Pieces
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.guard import checked_trace
from unbiasedmc._trace.recording import limit_for
from unbiasedmc._trace.symbol import Value, apply, look_up


class ShortRate(Described):
    """A `discount_rate` that is a function of the state and the time, traced."""

    def __init__(self, callback: Callable[[Any, Any], Any], shape: tuple[int, ...]) -> None:
        self._callback = callback
        self._traced = checked_trace("discount_rate", callback, shape, (), limit=limit_for(shape))
        if self._traced.shape != ():
            found = self._traced.shape
            raise ValueError(f"discount_rate must return one number, not the shape {found}")

    def __call__(self, x: Any, t: Any) -> Any:
        """Return the rate, so that it can be given to another problem."""
        return self._callback(x, t)

    def __getstate__(self) -> dict[str, Any]:
        return {"_traced": self._traced}  # a lambda does not pickle, and workers do not need it

    def __repr__(self) -> str:
        return "<function>"

    def _describe(self) -> Any:
        return self._traced


class Discount:
    """The discounting between any two times up to a maturity.

    A `short_rate` is left to the path, and counts as zero here.
    """

    short_rate: Function | None = None

    def __init__(self, rate: Parameter | ShortRate, maturity: float) -> None:
        if isinstance(rate, ShortRate):
            self.short_rate, rate = rate._traced, 0.0
        pieces = Pieces(maturity, rate)
        interest = (pieces.values(rate) * pieces.lengths).tolist()
        left = list(accumulate(reversed(interest), initial=0.0))[::-1]
        self._table = pieces.knots, left
        self.factor = math.exp(-left[0])  # from maturity to time 0
        self.knots = pieces.knots
        self._grows = any(interest)
        self.is_flat = not (self._grows or self.short_rate)

    def growth(self, t: Value) -> Value:
        """Return what one unit that is paid at t is worth at maturity."""
        return apply("exp", look_up("interp", t, *self._table)) if self._grows else 1.0
