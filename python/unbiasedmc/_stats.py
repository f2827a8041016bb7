"""Small numerical helpers that models and callbacks share."""

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._checks import Floats

# Processors and iterative solvers differ by less, even in single precision.
_ALIKE = 1e-6


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Floats:
    """Return top / bottom, or `otherwise` where that is not a finite number."""
    return np.asarray(_core.ratio(top, bottom, otherwise))


def effective_size(squares: Floats, fourths: Floats) -> Floats:
    """Return how many draws a sum of squares rests on: k if k equal ones are all that is not 0."""
    return ratio(squares, ratio(fourths, squares))


def alike(first: ArrayLike, second: ArrayLike) -> bool:
    """Return whether two tables agree to rounding, on the scale of each column."""
    a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    scale = np.abs(a).max(axis=0, initial=0)
    return a.shape == b.shape and bool(np.all(np.abs(a - b) <= _ALIKE * scale))
