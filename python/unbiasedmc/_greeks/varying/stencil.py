"""Taylor coefficients of the numbers that `build` computes, from its values at nearby points.

`build` is ordinary code, so it cannot be traced. Its numbers are exact to rounding, however, so
extrapolated differences give their slopes to about twelve digits. No path is ever bumped.
"""

import math
from collections.abc import Sequence
from itertools import combinations, count, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._checks import Floats
from unbiasedmc._greeks.refusal import NotSmoothError, TangledError

# The parameters that a derivative is taken in, sorted. The value has none.
Monomial = tuple[int, ...]

# Each point is taken at these multiples of its distance, which cancels errors up to its cube.
_MULTIPLES = np.array([1, -1, 0.5, -0.5])
_EXTRAPOLATED = np.array([-1, -1, 4, 4]) / 6
# These come to nothing on a smooth curve: the first finds a kink or a jump, and the second is the
# error before extrapolation, whose square is about the error after it.
_CHECKS = np.array([[-1, 1, 2, -2], [1, 1, -1, -1]]) / 2
_ROUGHEST = 3e-5
EXTRAPOLATION = _ROUGHEST**2
# Of a number that took a few dozen operations, and the most that one which cancelled can keep.
_ROUNDING, _RESIDUE = 1e-14, 1e-13
_LAST_DIGITS = 8 * np.finfo(float).eps


class Expansion(NamedTuple):
    """Numbers, and the non-zero coefficients of their Taylor polynomials."""

    value: Floats
    terms: dict[Monomial, Floats]

    def part(self, columns: int | slice) -> "Expansion":
        """Of some of the numbers."""
        terms = ((monomial, row[columns]) for monomial, row in self.terms.items())
        return Expansion(self.value[columns], {key: row for key, row in terms if row.any()})


def aside(size: int) -> Floats:
    """Shares of a step that no simple formula relates. Checkpoints' fingerprints rest on them."""
    return np.asarray(0.25 + 0.5 * (100 * np.sqrt(np.arange(size) + np.pi) % 1))


def _codes(size: int) -> Floats:
    """Return a column of 0s and 1s for each of so many parameters, with as few rows as will do.

    All columns have as many 1s, so no two or more of them together can pass for one (Sperner).
    """
    rows = next(n for n in count(2) if math.comb(n, n // 2) >= size)
    ones = islice(combinations(range(rows), rows // 2), size)
    return np.asarray(np.eye(rows)[list(ones)].sum(axis=1).T)


class Stencil:
    """Points near `centre`. All are off it in every parameter.

    At the centre itself a rate of 0 would drop out of the formulas, and a strike could not be told
    from an equal start. The parameters of a group move together. A few more points, which each
    move half of the group, tell which of its parameters reaches each number.
    """

    def __init__(
        self, centre: Floats, steps: Floats, pairs: Sequence[Monomial], groups: Sequence[range] = ()
    ) -> None:
        self.steps, self.pairs = steps, list(dict.fromkeys(pairs))
        first, self._moves = steps * aside(len(steps)), steps.copy()
        for group in groups:
            # Equal moves would slide along the kink of a minimum whose entries are tied.
            ranks = np.argsort(np.argsort(aside(len(steps))[group]))
            self._moves[group] *= 0.75 + 0.5 * ranks / len(group)
        own, self._first = np.diag(self._moves), first
        self._single = [i for i in range(len(steps)) if not any(i in group for group in groups)]
        self._codes = {group: _codes(len(group)) for group in groups}
        moves = [0 * steps, *own[self._single], *(own[group].sum(axis=0) for group in groups)]
        offsets = first + np.array([*moves, *(own[i] + own[j] for i, j in self.pairs)])
        spread = (offsets[:, None] * _MULTIPLES[:, None]).reshape(-1, len(own))
        # Unequal moves keep two parameters from cancelling in a number.
        tests = (first + codes @ np.diag(first)[group] for group, codes in self._codes.items())
        self.points: Floats = centre + np.vstack([spread, *tests])
        self._tests = len(spread)

    def _owners(self, changed: NDArray[np.bool_]) -> dict[range, NDArray[np.bool_]]:
        """Return whether each of a group's parameters reaches each number, from its test points."""
        owners, first = {}, 0
        for group, codes in self._codes.items():
            own, first = changed[first : first + len(codes)], first + len(codes)
            powers = 2 ** np.arange(len(codes))
            owners[group] = (powers @ codes)[:, None] == powers @ own
            if np.any(own.any(axis=0) & ~owners[group].any(axis=0)):
                raise TangledError(group)
        return owners

    def expansion(self, rows: Floats | Sequence[Floats]) -> Expansion:
        """From a row of numbers for each point."""
        if len({len(row) for row in rows}) > 1:
            raise NotSmoothError("the number of its dates or breaks changes")
        table = np.array(rows, dtype=float)
        value, varies = table[0].copy(), (table != table[0]).any(axis=0) & ~np.isnan(table[0])
        if not varies.any():
            return Expansion(value, {})
        found = table[: self._tests, varies].reshape(-1, len(_MULTIPLES), varies.sum())
        size, spread = np.abs(found).max(axis=(0, 1)), np.ptp(found, axis=(0, 1))
        base, moved = found[0], found[1:]
        owners = self._owners(np.abs(table[self._tests :, varies] - base[0]) > _LAST_DIGITS * size)
        rises = (moved[: len(moved) - len(self.pairs)] - base) / _MULTIPLES[:, None]
        allowed = _ROUGHEST * spread + _RESIDUE * (1 + size)
        faults = _CHECKS[0] @ (base - base[0]), _CHECKS @ rises
        if not all(np.all(np.abs(fault) <= allowed) for fault in faults):
            raise NotSmoothError("one of its numbers has a kink or a jump there, or is noisy")

        def extrapolated(samples: Floats) -> Floats:
            row = np.zeros(len(value))
            limit = _EXTRAPOLATED @ samples
            row[varies] = np.where(np.abs(limit) > _LAST_DIGITS * size, limit, 0.0)
            return row

        value[varies] = extrapolated(base)[varies]
        slopes = dict(zip(self._single, map(extrapolated, rises), strict=False))
        for (group, reaches), rise in zip(owners.items(), rises[len(slopes) :], strict=True):
            shares, whole = np.zeros((len(group), len(value))), extrapolated(rise)
            shares[:, varies] = reaches
            if whole[~shares.any(axis=0)].any():
                raise TangledError(group)
            slopes |= zip(group, shares * whole, strict=True)
        terms: dict[Monomial, Floats] = {(i,): slopes[i] / self._moves[i] for i in sorted(slopes)}
        # The slopes must add up to that of the first points, unlike those of a median at a tie.
        total = self._first @ np.array(list(terms.values()))[:, varies]
        missing = np.abs(total - _EXTRAPOLATED @ ((base - base[0]) / _MULTIPLES[:, None]))
        if np.any(missing > allowed + len(terms) * _LAST_DIGITS * size):
            raise NotSmoothError("one of its numbers has a kink there")
        alone = dict(zip(self._single, moved, strict=False))
        for (i, j), both in zip(self.pairs, moved[len(rises) :], strict=True):
            bend = ((both - alone[i]) - (alone[j] - base)) / _MULTIPLES[:, None] ** 2
            terms[i, j] = extrapolated(bend) / (self.steps[i] * self.steps[j] * (1 + (i == j)))
        return Expansion(value, terms).part(slice(None))

    def precision(self, monomial: Monomial) -> float:
        """The error that rounding leaves in that derivative of a number of size 1."""
        return _ROUNDING / float(np.prod(self.steps[list(monomial)]))
