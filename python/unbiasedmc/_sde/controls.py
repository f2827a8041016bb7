"""Slopes of control variates. They are fitted before a run, so they cannot bias it."""

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._stats import effective_size, ratio

# A fit to fewer draws than this would add noise that hides how rare the payoff is.
_FEWEST_DRAWS = 30


def fitted_slopes(outputs: Floats, controls: Floats) -> Floats:
    """The least-squares slopes of each output (rows) on the controls, from draws in columns."""
    y, x = (np.ascontiguousarray(rows) for rows in (outputs, controls))
    y, x = (rows - rows.mean(axis=1, keepdims=True) for rows in (y, x))
    y_scale, x_scale = (np.abs(rows).max(axis=1, keepdims=True) for rows in (y, x))
    y, x = y / np.where(y_scale, y_scale, 1), x / np.where(x_scale, x_scale, 1)
    # There are few controls, so the normal equations are small. They square the condition number.
    slopes = np.linalg.lstsq(x @ x.T, x @ y.T, rcond=1e-12)[0].T * ratio(y_scale, x_scale.T)
    squares = y * y
    common = effective_size(squares.sum(axis=1), (squares * squares).sum(axis=1)) >= _FEWEST_DRAWS
    return few_digits(slopes * common[:, None])


def few_digits(values: Floats) -> Floats:
    """Rounded so far that every processor arrives at the same ones."""
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(fraction * 1024) / 1024, exponent))
