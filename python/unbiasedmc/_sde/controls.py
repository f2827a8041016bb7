"""Slopes of control variates. They are fitted before a run, so they cannot bias it."""

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._stats import effective_size, ratio

# A fit to fewer draws than this would add noise that hides how rare the payoff is.
_FEWEST_DRAWS = 30


def fitted_slopes(drawn: Floats, outputs: int) -> Floats:
    """Return the least-squares slopes of the first rows, the outputs, on the other rows."""
    rows = np.array(drawn, order="C")
    rows -= rows.mean(axis=1, keepdims=True)
    scales = np.maximum(rows.max(axis=1), -rows.min(axis=1))[:, None]
    rows /= np.where(scales, scales, 1)
    # There are few controls, so the normal equations are small. They square the condition number.
    products = rows[outputs:] @ rows.T
    slopes = np.linalg.lstsq(products[:, outputs:], products[:, :outputs], rcond=1e-12)[0].T
    squares = np.square(rows[:outputs], out=rows[:outputs])
    sizes = effective_size(squares.sum(axis=1), np.einsum("ij,ij->i", squares, squares))
    slopes *= ratio(scales[:outputs], scales[outputs:].T)
    return few_digits(np.where(sizes[:, None] >= _FEWEST_DRAWS, slopes, 0.0))


def few_digits(values: Floats) -> Floats:
    """Return the values rounded so far that every processor arrives at the same ones."""
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(fraction * 1024) / 1024, exponent))
