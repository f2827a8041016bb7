"""A table of moments as arrays with a row for each level and a column for each output."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._checks import Floats, Integers

# A figure is clear of another if they are this many standard errors apart.
CLEAR = 3
# Stands for zero where a logarithm is taken or a quotient formed.
LEAST = 1e-300

# Processors and iterative solvers differ by less, even in single precision.
_ALIKE = 1e-6


def ratio(top: Floats | float, bottom: Floats | float, otherwise: float = 0.0) -> Floats:
    """top / bottom, or `otherwise` where that is not a finite number."""
    return np.asarray(_core.ratio(top, bottom, otherwise))


def median(values: Floats) -> Floats:
    """Along the first axis. On a few numbers, NumPy's is far slower."""
    ordered = np.sort(values, axis=0)
    return np.asarray((ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2)


def rises(values: Floats) -> Floats:
    """Each entry less the one before, and the first as it is."""
    steps = values.copy()
    steps[1:] -= values[:-1]
    return steps


class Stats(NamedTuple):
    """m2, m3 and m4 are sums of powers about the mean."""

    levels: Integers
    size: Floats
    mean: Floats
    m2: Floats
    m3: Floats
    m4: Floats

    @classmethod
    def of(cls, table: _core.MomentTable, outputs: int) -> "Stats":
        """Unpack a table, which may be empty."""
        levels, data = table.arrays()
        return cls(levels, *data.reshape(5, len(levels), outputs))

    @property
    def variance(self) -> Floats:
        """The sample variance, and 0 for a single draw."""
        return self.m2 / np.maximum(self.size - 1, 1)

    @property
    def raw2(self) -> Floats:
        """The sum of squares about zero."""
        return self.m2 + self.size * self.mean**2

    @property
    def raw4(self) -> Floats:
        """The sum of fourth powers about zero."""
        mean = self.mean
        with np.errstate(over="ignore", invalid="ignore"):
            return self.m4 + mean * (4 * self.m3 + mean * (6 * self.m2 + self.size * mean**2))

    def rows(self, chosen: slice | Integers) -> "Stats":
        """Some of the levels."""
        return Stats(self.levels[chosen], *(field[chosen] for field in self[1:]))

    def single_steps(self) -> "Stats":
        """Those of a run's terms that are the difference of two neighbouring levels."""
        return self.rows(np.flatnonzero(np.diff(self.levels) == 1) + 1)

    def table(self) -> _core.MomentTable:
        """The reverse of `of`."""
        return _core.MomentTable(self.levels, np.array(self[1:]))


def effective_size(squares: Floats, fourths: Floats) -> Floats:
    """How many draws a sum of squares rests on: k if k equal ones are all that is not zero.

    Its inverse is the squared relative error of that sum.
    """
    return ratio(squares, ratio(fourths, squares))


def alike(first: ArrayLike, second: ArrayLike) -> bool:
    """Whether two tables agree to rounding, on the scale of each column."""
    a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    scale = np.abs(a).max(axis=0, initial=0)
    return a.shape == b.shape and bool(np.all(np.abs(a - b) <= _ALIKE * scale))
