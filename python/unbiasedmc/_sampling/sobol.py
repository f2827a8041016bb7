"""Sobol' direction numbers, from the table of Joe and Kuo (2008) that SciPy ships."""

import importlib.util
from functools import cache
from pathlib import Path

import numpy as np

from unbiasedmc import _core

DIMENSIONS = 64
_BITS = 32


@cache
def sobol() -> _core.Sobol:
    """The sequence of scipy.stats.qmc.Sobol.

    The table is read directly, because importing scipy.stats takes longer than most runs.
    """
    spec = importlib.util.find_spec("scipy")
    if spec is None or spec.origin is None:
        raise ImportError("sampling='qmc' needs SciPy for its direction numbers")
    with np.load(Path(spec.origin).parent / "stats" / "_sobol_direction_numbers.npz") as table:
        polynomials, initial = (
            table["poly"][:DIMENSIONS].tolist(),
            table["vinit"][:DIMENSIONS].tolist(),
        )
    directions = []
    for polynomial, first in zip(polynomials, initial, strict=True):
        degree = polynomial.bit_length() - 1
        m = first[:degree] if degree else [1] * _BITS
        while len(m) < _BITS:
            following = m[-degree]
            for k in range(1, degree + 1):
                following ^= (m[-k] << k) * (polynomial >> (degree - k) & 1)
            m.append(following)
        # The core keeps the first binary digit in the lowest bit.
        directions += [int(f"{value:0{j + 1}b}"[::-1], 2) for j, value in enumerate(m)]
    return _core.Sobol(directions)
