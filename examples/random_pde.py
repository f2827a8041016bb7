"""The mean flux through a rod of random conductivity, with no mesh error.

The equation is (a u')' = 0 on [0, 1] with u(0) = 0 and u(1) = 1, where a(x) = exp(s x) for a
standard normal s. Level l solves it by finite volumes on 2^l cells.
"""

import numpy as np

import unbiasedmc as umc


def flux(slope: np.ndarray, cells: int) -> np.ndarray:
    """Return the conductance of cells in series."""
    midpoints = (np.arange(cells) + 0.5) / cells
    return 1 / np.exp(-np.outer(slope, midpoints)).mean(axis=1)


def difference(level: int, n: int, rng: np.random.Generator) -> np.ndarray:
    slope = rng.standard_normal(n)
    return flux(slope, 2**level) - (flux(slope, 2 ** (level - 1)) if level else 0)


rod = umc.Differences(difference, cost=lambda level: 2**level)
result = umc.estimate(rod, atol=5e-4, rng=1)

print(result)
