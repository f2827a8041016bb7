"""The paths that make up a rare output's mean.

Paths with all their normals scaled up find each way in which it can pay, at any time and through
any Brownian motion. Markov chains then cool them, each within its own way, towards the density
|Y - centre| times that of the normals. That is the density with which Y would have no variance.
"""

from typing import NamedTuple

import numpy as np

from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats, Integers
from unbiasedmc._core import NonFiniteError, Stream
from unbiasedmc._tilt import Landscape, usual_outputs

_BATCH = 512  # paths drawn at each heat
# At the last, one path in a hundred goes as far as sixteen standard deviations would.
_HEATS = (2, 3, 4.5, 7)
# A way to pay that has under about 1% of the hot paths may be left with no chain.
_CHAINS, _FEWEST_CHAINS = 192, 16
# Chains have cooled once the usual one keeps this share of its start, or after this many moves.
_COOL, _MOST_MOVES = 0.1, 160
# They are then kept this many times for the fit and for the test, with so many moves in between.
_FITTED, _TESTED, _THINNING = 4, 3, 4
# A step grows or shrinks by these factors, so that about 45% of them are taken.
_BOLDER, _SHYER, _FIRST_STEP, _LONGEST_STEP = 1.3, 0.8, 0.5, 0.95
USUAL_PATHS = 80 * _CHAINS  # that a whole search draws


class Found(NamedTuple):
    """The chains at several times (rows)."""

    increments: Floats  # with a last axis for the pieces and rows, standardised
    sizes: Floats  # |Y - centre| of each chain's own output


class Search:
    """Raises NonFiniteError if a path that it tries gives NaN or infinity."""

    def __init__(self, landscape: Landscape, stream: Stream) -> None:
        self.landscape, self._stream = landscape, stream
        self.paths = 0

    def centre(self) -> None:
        """Find the usual outputs, from paths as they come."""
        self.plain = self._outputs(self._normals(_BATCH))
        self.centres = usual_outputs(self.plain)

    def _normals(self, paths: int) -> Floats:
        shape = len(self.landscape.ends), self.landscape.rows, paths
        return self._stream.normals(int(np.prod(shape))).reshape(shape)

    def _outputs(self, normals: Floats) -> Floats:
        spend()
        self.paths += normals.shape[-1]
        outputs = self.landscape.outputs(normals)
        if not np.isfinite(outputs).all():
            raise NonFiniteError
        return outputs

    def starts(self, rare: Integers) -> tuple[Floats, Integers] | None:
        """The coolest paths that move each of these outputs, and the output of each path."""
        normals, owners = [], []
        each = _CHAINS // len(rare)
        lacking = np.full(len(rare), each)
        for heat in _HEATS:
            hot = heat * self._normals(_BATCH)
            moved = self._outputs(hot)[rare] != self.centres[rare, None]
            which, path = np.nonzero(moved & (moved.cumsum(axis=1) <= lacking[:, None]))
            normals.append(hot[..., path])
            owners.append(rare[which])
            lacking -= np.bincount(which, minlength=len(rare))
            if np.all(lacking <= each / 3):
                break
        owner = np.concatenate(owners)
        return (np.concatenate(normals, axis=-1), owner) if len(owner) >= _FEWEST_CHAINS else None

    def cooled(self, normals: Floats, owner: Integers, projection: Floats) -> tuple[Found, Found]:
        """By Crank-Nicolson moves, which suit any dimension (Cotter et al. 2013)."""
        chains, (pieces, _, shifted) = len(owner), projection.shape

        def sizes_at(z: Floats) -> Floats:
            return np.abs(self._outputs(z)[owner, np.arange(chains)] - self.centres[owner])

        sizes, step, left = sizes_at(normals), np.full(chains, _FIRST_STEP), np.ones(chains)

        def move() -> None:
            kept = np.sqrt(1 - step**2)
            proposal = kept * normals + step * self._normals(chains)
            proposed = sizes_at(proposal)
            taken = proposed > sizes * self._stream.uniforms(chains)
            np.copyto(normals, proposal, where=taken)
            np.copyto(sizes, proposed, where=taken)
            left[taken] *= kept[taken]
            np.minimum(step * np.where(taken, _BOLDER, _SHYER), _LONGEST_STEP, out=step)

        def watched(times: int) -> Found:
            found = Found(np.empty((times, chains, pieces * shifted)), np.empty((times, chains)))
            for time in range(times):
                for _ in range(_THINNING):
                    move()
                sums = np.einsum("psr,src->cpr", projection, normals[:, :shifted])
                found.increments[time], found.sizes[time] = sums.reshape(chains, -1), sizes
            return found

        for _ in range(_MOST_MOVES):
            if 2 * np.count_nonzero(left < _COOL) > chains:
                break
            move()
        return watched(_FITTED), watched(_TESTED)
