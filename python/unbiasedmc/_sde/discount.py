"""Discounting at a constant or piecewise constant rate."""

import math
from itertools import accumulate

from unbiasedmc._sde.parameters import Parameter, Pieces
from unbiasedmc._trace.symbol import Value, apply, look_up


class Discount:
    """Between times up to a maturity."""

    def __init__(self, rate: Parameter, maturity: float) -> None:
        pieces = Pieces(maturity, rate)
        interest = (pieces.values(rate) * pieces.lengths).tolist()
        left = list(accumulate(reversed(interest), initial=0.0))[::-1]
        self._table = pieces.knots, left
        self.factor = math.exp(-left[0])  # from maturity to time 0
        self.knots = pieces.knots
        self.is_flat = not any(interest)

    def growth(self, t: Value) -> Value:
        """What one unit that is paid at t is worth at maturity."""
        return 1.0 if self.is_flat else apply("exp", look_up("interp", t, *self._table))
