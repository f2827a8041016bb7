"""Which coefficients grow faster than linearly, so that plain steps have no finite moments."""

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._checks import Floats
from unbiasedmc._sde.models.milstein.dynamics import Dynamics, Taming

# A price's diffusion may grow as this power of the whole state, as sqrt(v) x does. With a
# volatility that grows faster, such as a lognormal one, a plain step has no second moment.
_HESTON = 1.5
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


def taming(dynamics: Dynamics, maturity: float) -> Taming | None:
    """Return what a step must be limited by, or None if plain steps keep their moments."""
    x0, size, sizes = np.array(dynamics.x0), len(dynamics.x0), dynamics.sizes(maturity)
    field = dynamics.far_field(lambda x: dynamics.drift(*x) + dynamics.diffusion(*x), maturity)
    # Unequal weights, lest the terms of a difference such as (x[0] - x[1])**3 cancel.
    signs = np.array([np.ones(size), (-1.0) ** np.arange(size)])
    directions = np.vstack([signs, -signs]) * (sizes * (1 + np.sqrt(np.arange(size) / size)))

    def rises(groups: Floats, power: float, *, inward: bool = False) -> NDArray[np.bool_]:
        """Return whether each coefficient outgrows this power when its variable's group moves."""
        rays = (groups[:, None] * directions).reshape(-1, size).T
        times = field.times[:: -(-len(groups) // _GROUPS_AT_ALL_TIMES)]
        is_own = rays[[*range(size), *dynamics.rows]] != 0
        outgrows = field.outgrows(rays, power, times, inward=inward)
        return np.asarray(np.any(outgrows & is_own, axis=1))

    groups = _groups(dynamics)
    steep = rises(groups, power=1)
    if size > 1:
        masks = zip(dynamics.rows, dynamics.diffusion.dependencies, strict=True)
        scales_itself = np.array([bool(mask >> row & 1) for row, mask in masks])
        steep[size:] |= scales_itself & rises(np.ones((1, size)), _HESTON)[size:]
    # A pole at zero, as in a Bessel process, throws a step as far as any growth does.
    if not (steep.any() or rises(groups, power=0, inward=True)[:size].any()):
        return None
    return Taming(np.where(x0 == 0, sizes, np.abs(x0)).tolist(), steep[size:].tolist())
