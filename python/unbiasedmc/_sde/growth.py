"""Which coefficients grow faster than linearly, so that plain steps have no finite moments."""

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.milstein import Dynamics, Taming
from unbiasedmc._trace.reading import evaluator, output_dependencies

# Two distances, in sizes of the state, at which a coefficient has its final growth.
_NEAR, _FAR = 1e6, 1e12
# A coefficient over the state may rise by this factor between them. x log x rises by 2.
_LINEAR = 1.1
# Shares of the maturity at which coefficients are read, clear of the usual breaks and seasons.
READING_TIMES = (np.arange(16) + 0.382) / 16


def _loops(dynamics: Dynamics) -> Floats:
    """A row for each group of variables that feed back on each other, with 1 for its members.

    Growth in a variable outside a group is harmless: a volatility may scale a price as it likes.
    """
    size = len(dynamics.x0)
    masks = output_dependencies(dynamics.drift)
    for row, mask in zip(dynamics.rows, output_dependencies(dynamics.diffusion), strict=True):
        masks[row] |= mask
    reaches = np.array([[mask >> j & 1 for j in range(size)] for mask in masks]) + np.eye(size)
    for _ in range(size.bit_length()):
        reaches = np.sign(reaches @ reaches)
    return np.unique(reaches * reaches.T, axis=0)


def taming(dynamics: Dynamics, maturity: float) -> Taming | None:
    """What a step must be limited by, or None if every coefficient grows at most linearly."""
    x0, sizes, size = np.array(dynamics.x0), dynamics.sizes(maturity), len(dynamics.x0)
    loops = _loops(dynamics)
    # Unequal weights, lest the terms of a difference such as (x[0] - x[1])**3 cancel.
    weights = 1 + np.sqrt(np.arange(size) / size)
    signs = np.array([np.ones(size), (-1.0) ** np.arange(size)])
    directions = (loops[:, None] * np.vstack([signs, -signs]) * weights * sizes).reshape(-1, size)
    times = maturity * (READING_TIMES if dynamics.depends_on_time else READING_TIMES[:1])
    moves, times = np.repeat(directions, len(times), axis=0).T, np.tile(times, len(directions))
    run = evaluator(lambda *x: dynamics.drift(*x) + dynamics.diffusion(*x), size + 1)
    near, far = (
        np.abs(run(np.vstack([x0[:, None] + k * moves, times]))) / k for k in (_NEAR, _FAR)
    )
    in_loop = moves[[*range(size), *dynamics.rows]] != 0
    steep = np.any(((far / _LINEAR > near) | np.isinf(far)) & in_loop, axis=1)
    if not steep.any():
        return None
    return Taming(np.where(x0 == 0, sizes, np.abs(x0)).tolist(), steep[size:].tolist())
