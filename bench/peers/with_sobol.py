"""An Asian call in NumPy, with SciPy's Sobol' points on the principal components of the path."""

import numpy as np
from scipy import fft, special
from scipy.stats import qmc

from workloads import RATE, SIGMA, SPOT

_REPLICATES = 8  # for an error bar; the default of scipy.integrate.qmc_quad
_BLOCK = 2**17  # values at a time, to stay in the cache


def asian(fixings: int, points: int, seed: int) -> tuple[float, float]:
    """Return the value of an Asian call, and its error.

    `points` is a power of two, shared among the replicates.
    """
    each, rng = points // _REPLICATES, np.random.default_rng(seed)
    batch = min(each, 2 ** int(np.log2(_BLOCK / fixings)))
    trend = SPOT / fixings * np.exp((RATE - SIGMA**2 / 2) * np.arange(1, fixings + 1) / fixings)
    # A random digital shift: SciPy's own scrambling takes longer than the rest in many dimensions.
    sequence, means = qmc.Sobol(fixings, scramble=False), np.zeros(_REPLICATES)
    shifts = rng.integers(2**30, size=(_REPLICATES, fixings))
    for _ in range(each // batch):
        digits = (sequence.random(batch) * 2**30).astype(np.int64)
        for replicate, shift in enumerate(shifts):
            z = special.ndtri(((digits ^ shift) + 0.5) * 2.0**-30)
            # This cosine transform is orthogonal, and its waves are the components' increments.
            path = fft.dct(z, type=4, norm="ortho", overwrite_x=True).cumsum(axis=1)
            path *= SIGMA / np.sqrt(fixings)
            means[replicate] += np.maximum(np.exp(path, out=path) @ trend - SPOT, 0).sum()
    means *= np.exp(-RATE) / each
    return means.mean(), means.std(ddof=1) / np.sqrt(_REPLICATES)
