"""Which coefficients grow faster than linearly, so that plain steps have no finite moments."""

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._checks import Floats
from unbiasedmc._sde.models.milstein.dynamics import Dynamics, Taming
from unbiasedmc._trace.function import traced

# Two distances, in sizes of the state, at which a coefficient has its final growth.
_NEAR, _FAR = 1e6, 1e12
# A coefficient over its power may rise by this factor between them. x log x over x rises by 2.
_MARGIN = 1.1
# A price's diffusion may grow as this power of the whole state, as sqrt(v) x does. With a
# volatility that grows faster, such as a lognormal one, a plain step has no second moment.
_HESTON = 1.5
# Shares of the maturity at which coefficients are read, clear of the usual breaks and seasons.
READING_TIMES = (np.arange(16) + 0.382) / 16
# A longer chain of variables that drive each other is read at fewer of them, to bound the work.
_GROUPS_AT_ALL_TIMES = 32


def reaches(dynamics: Dynamics) -> Floats:
    """Return a matrix with 1 where the row's variable is the column's, or is driven by it."""
    size = len(dynamics.x0)
    masks = list(dynamics.drift.dependencies)
    for row, mask in zip(dynamics.rows, dynamics.diffusion.dependencies, strict=True):
        masks[row] |= mask
    rows = np.array([list(mask.to_bytes(size // 8 + 1, "little")) for mask in masks], np.uint8)
    found = np.eye(size)
    further = np.maximum(found, np.unpackbits(rows, axis=1, count=size, bitorder="little"))
    while not np.array_equal(further, found):
        found, further = further, np.sign(further @ further)
    return np.asarray(found)


def _groups(dynamics: Dynamics) -> Floats:
    """Return rows with 1 for the variables that can be moved together.

    Two variables that have as many drivers either feed back on each other, or neither drives the
    other.
    """
    drivers = reaches(dynamics).sum(axis=1)
    return np.asarray(1.0 * (np.unique(drivers)[:, None] == drivers))


class _FarField:
    """The sizes of the drift's outputs and then the diffusion's, along rays through the state."""

    def __init__(self, dynamics: Dynamics, maturity: float) -> None:
        self._x0, size = np.array(dynamics.x0)[:, None], len(dynamics.x0)
        self._rows = [*range(size), *dynamics.rows]
        self._run = traced(lambda x: dynamics.drift(*x) + dynamics.diffusion(*x), size + 1).evaluate
        self._times = maturity * (READING_TIMES if dynamics.depends_on_time else READING_TIMES[:1])
        # Unequal weights, lest the terms of a difference such as (x[0] - x[1])**3 cancel.
        weights = dynamics.sizes(maturity) * (1 + np.sqrt(np.arange(size) / size))
        signs = np.array([np.ones(size), (-1.0) ** np.arange(size)])
        self._rays = np.vstack([signs, -signs]) * weights

    def rises(self, groups: Floats, power: float, *, inward: bool = False) -> NDArray[np.bool_]:
        """Whether each output outgrows this power of the distance, or of its inverse if `inward`.

        The variables of one group move together, and only their own coefficients count.
        """
        rays = (groups[:, None] * self._rays).reshape(-1, len(self._x0))
        own = self._times[:: -(-len(groups) // _GROUPS_AT_ALL_TIMES)]
        moves, times = np.repeat(rays, len(own), axis=0).T, np.tile(own, len(rays))

        def scaled(k: float) -> Floats:
            states = np.where(moves, moves / k, self._x0) if inward else self._x0 + k * moves
            return np.asarray(np.abs(self._run(np.vstack([states, times]))) / k**power)

        near, far = scaled(_NEAR), scaled(_FAR)
        rising = (far / _MARGIN > near) | np.isinf(far)
        return np.asarray(np.any(rising & (moves[self._rows] != 0), axis=1))


def taming(dynamics: Dynamics, maturity: float) -> Taming | None:
    """What a step must be limited by, or None if plain steps keep their moments."""
    x0, size = np.array(dynamics.x0), len(dynamics.x0)
    field, groups = _FarField(dynamics, maturity), _groups(dynamics)
    steep = field.rises(groups, power=1)
    if size > 1:
        masks = zip(dynamics.rows, dynamics.diffusion.dependencies, strict=True)
        scales_itself = np.array([bool(mask >> row & 1) for row, mask in masks])
        steep[size:] |= scales_itself & field.rises(np.ones((1, size)), _HESTON)[size:]
    # A pole at zero, as in a Bessel process, throws a step as far as any growth does.
    if not (steep.any() or field.rises(groups, power=0, inward=True)[:size].any()):
        return None
    sizes = np.where(x0 == 0, dynamics.sizes(maturity), np.abs(x0))
    return Taming(sizes.tolist(), steep[size:].tolist())
