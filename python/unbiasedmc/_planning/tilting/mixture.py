"""Mixtures of shifted standard normals, fitted to points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats

# Shares are multiples of one part in this many, which Sobol' points divide exactly.
_PARTS = 32
# So many parts are not shifted. No weight is then above 4, and no second moment more than 4 times
# what it was (Hesterberg 1995).
_PLAIN_PARTS = 8
_MOST_SHIFTS = 8
_ROUNDS = 4  # of expectation and maximisation after each new shift. More change little


class Mixture(NamedTuple):
    """The first shift is zero."""

    shares: Floats
    shifts: Floats  # a row for each

    def weights(self, points: Floats) -> Floats:
        """The standard normal density over the mixture's, with coordinates on the last axis."""
        with np.errstate(over="ignore"):
            return np.asarray(1 / (np.exp(_log_densities(points, self.shifts)) @ self.shares))


def _log_densities(points: Floats, shifts: Floats) -> Floats:
    return np.asarray(points @ shifts.T - np.square(shifts).sum(axis=1) / 2)


def _defended(masses: Floats, shifts: Floats) -> Mixture:
    spare = _PARTS - _PLAIN_PARTS - len(masses)
    parts = 1 + np.diff(np.round(spare * masses.cumsum() / masses.sum()), prepend=0)
    return Mixture(np.append(_PLAIN_PARTS, parts) / _PARTS, np.vstack([0 * shifts[0], shifts]))


def mixtures(chains: Floats) -> Iterator[Mixture]:
    """With one shift more each time, started at the chain that is served worst.

    `chains` has the axes (time, chain, coordinate).
    """
    points = chains.reshape(-1, chains.shape[-1])
    masses, shifts = np.ones(1), points.mean(axis=0, keepdims=True)
    while True:
        yield (mixture := _defended(masses, shifts))
        if len(masses) == _MOST_SHIFTS:
            return
        worst = mixture.weights(chains).mean(axis=0).argmax()
        masses, shifts = (
            np.append(masses, masses.mean()),
            np.vstack([shifts, chains[:, worst].mean(axis=0)]),
        )
        for _ in range(_ROUNDS):
            logs = _log_densities(points, shifts) + np.log(masses)
            owned = np.exp(logs - logs.max(axis=1, keepdims=True))
            owned /= owned.sum(axis=1, keepdims=True)
            # Each shift counts as one of its own points, so that none is ever left empty.
            masses = owned.sum(axis=0) + 1
            shifts = (owned.T @ points + shifts) / masses[:, None]
