"""Sobol' direction numbers, from the table of Joe and Kuo (2008) that SciPy ships."""

import importlib.util
from functools import cache
from pathlib import Path

import numpy as np

from unbiasedmc import _core

DIMENSIONS = 256
_BITS = 32


@cache
def sobol() -> _core.Sobol:
    """Return the sequence of scipy.stats.qmc.Sobol.

    The table is read directly, because importing scipy.stats takes longer than most runs.
    """
    spec = importlib.util.find_spec("scipy")
    if spec is None or spec.origin is None:
        raise ImportError("sampling='qmc' needs SciPy for its direction numbers")
    with np.load(Path(spec.origin).parent / "stats" / "_sobol_direction_numbers.npz") as table:
        polynomials, initial = table["poly"][:DIMENSIONS], table["vinit"][:DIMENSIONS]
    degrees, rows = np.frexp(polynomials)[1] - 1, np.arange(DIMENSIONS)
    m = np.ones((DIMENSIONS, _BITS), dtype=np.int64)
    m[1:, : initial.shape[1]] = initial[1:]
    for j in range(1, _BITS):
        following = m[rows, j - degrees]
        for k in range(1, min(j, degrees.max()) + 1):
            used = (k <= degrees) * (polynomials >> np.maximum(degrees - k, 0) & 1)
            following = following ^ (m[:, j - k] << k) * used
        m[:, j] = np.where((degrees > 0) & (degrees <= j), following, m[:, j])
    # The core keeps the first binary digit in the lowest bit.
    columns = np.arange(_BITS)
    flipped = sum((m >> i & 1) << np.maximum(columns - i, 0) for i in range(_BITS))
    return _core.Sobol(np.ravel(flipped).tolist())
