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

from unbiasedmc._checks import Floats, Integers
from unbiasedmc._greeks.refusal import NotSmoothError, TangledError

# The parameters that a derivative is taken in, sorted. The value has none.
Monomial = tuple[int, ...]
Group = tuple[int, ...]  # of parameters that are moved together

# Each point is taken at these multiples of its distance, which cancels errors up to its cube.
_MULTIPLES = np.array([1, -1, 0.5, -0.5])
_EXTRAPOLATED = np.array([-1, -1, 4, 4]) / 6
# These come to nothing on a smooth curve: the first finds a kink or a discontinuity, and the second
# is the error before extrapolation, whose square is about the error after it.
_CHECKS = np.array([[-1, 1, 2, -2], [1, 1, -1, -1]]) / 2
_ROUGHEST = 3e-5
EXTRAPOLATION = _ROUGHEST**2
# Of a number that took a few dozen operations, and the most that one which cancelled can keep.
_ROUNDING, _RESIDUE = 1e-14, 1e-13
_LAST_DIGITS = 8 * np.finfo(float).eps


class Expansion(NamedTuple):
    """Numbers, and the non-zero coefficients of their Taylor polynomials."""

    value: Floats
    terms: dict[Monomial, tuple[Integers, Floats]]  # which numbers have one, and what it is


def unrelated_shares(size: int) -> Floats:
    """Return shares of a step that no simple formula relates.

    Checkpoints' fingerprints rest on them.
    """
    return np.asarray(0.25 + 0.5 * (100 * np.sqrt(np.arange(size) + np.pi) % 1))


def _codes(size: int) -> Integers:
    """Return a column of 0s and 1s for each of `size` parameters, with as few rows as will do.

    All columns have as many 1s, so no two or more of them together can pass for one (Sperner).
    """
    rows = next(n for n in count(2) if math.comb(n, n // 2) >= size)
    ones = islice(combinations(range(rows), rows // 2), size)
    return np.asarray(np.eye(rows, dtype=int)[list(ones)].sum(axis=1).T)


class Stencil:
    """The points near `centre` at which a problem is built. All differ from it in every parameter.

    At the centre itself a rate of 0 would drop out of the formulas, and a strike could not be told
    from an equal start. The parameters of a group move together. A few more points, which each
    move half of the group, tell which of its parameters reaches each number.
    """

    def __init__(
        self, centre: Floats, steps: Floats, pairs: Sequence[Monomial], groups: Sequence[Group] = ()
    ) -> None:
        self.steps, self.pairs = steps, list(dict.fromkeys(pairs))
        self._first, self._moves = steps * unrelated_shares(len(steps)), steps.copy()
        for places in map(list, groups):
            # Equal moves would slide along the kink of a minimum whose entries are tied.
            ranks = np.argsort(np.argsort(unrelated_shares(len(steps))[places]))
            self._moves[places] *= 0.75 + 0.5 * ranks / len(places)
        singles = sorted(set(range(len(steps))).difference(*groups))
        self._groups = [*((i,) for i in singles), *groups]
        self._codes = {group: _codes(len(group)) for group in groups}
        moved = (np.array(own, int) for own in [(), *self._groups, *self.pairs])
        moves = [np.bincount(own, minlength=len(steps)) * self._moves for own in moved]
        offsets = [(self._first + move) * multiple for move in moves for multiple in _MULTIPLES]
        self._tests = len(offsets)
        for group, codes in self._codes.items():
            # These moves are unequal too, which keeps two parameters from cancelling in a number.
            factors = np.ones((len(codes), len(steps)))
            factors[:, group] += codes
            offsets += list(self._first * factors)
        self.points: Floats = centre + np.array(offsets)

    def _owners(self, changed: NDArray[np.bool_]) -> dict[Group, Integers]:
        """Return the parameter of each group that reaches each number, or -1, from the tests."""
        owners, first = {}, 0
        for group, codes in self._codes.items():
            own, first = changed[first : first + len(codes)], first + len(codes)
            powers = 2 ** np.arange(len(codes))
            by_code = np.full(2 * powers[-1], -1)
            by_code[powers @ codes] = group
            owners[group] = by_code[powers @ own]
            if np.any(own.any(axis=0) & (owners[group] < 0)):
                raise TangledError(group)
        return owners

    def expansion(self, rows: Floats | Sequence[Floats]) -> Expansion:
        """Return the polynomials of some numbers, from a row of them for each point."""
        if len({len(row) for row in rows}) > 1:
            raise NotSmoothError("the number of its dates or breaks changes")
        table = np.array(rows, dtype=float)
        value = table[0].copy()
        varies = np.flatnonzero((table != table[0]).any(axis=0) & ~np.isnan(table[0]))
        if not len(varies):
            return Expansion(value, {})
        value[varies], terms = self._fitted(table[:, varies])
        return Expansion(
            value, {key: (varies[own], x) for key, (own, x) in terms.items() if len(x)}
        )

    def _fitted(self, table: Floats) -> Expansion:
        found = table[: self._tests].reshape(-1, len(_MULTIPLES), table.shape[1])
        size, spread = np.abs(found).max(axis=(0, 1)), np.ptp(found, axis=(0, 1))
        base, (of_groups, of_pairs) = found[0], np.split(found[1:], [len(self._groups)])
        owners = self._owners(np.abs(table[self._tests :] - base[0]) > _LAST_DIGITS * size)
        rises = (of_groups - base) / _MULTIPLES[:, None]

        def extrapolated(samples: Floats) -> Floats:
            limit = _EXTRAPOLATED @ samples
            return np.where(np.abs(limit) > _LAST_DIGITS * size, limit, 0.0)

        terms: dict[Monomial, tuple[Integers, Floats]] = {}
        # The slopes must add up to that of the first points, unlike those of a median at a tie.
        missing = _EXTRAPOLATED @ ((base - base[0]) / _MULTIPLES[:, None])
        for group, rise in zip(self._groups, extrapolated(rises), strict=True):
            for i in group:
                own = np.flatnonzero(rise * (owners.get(group, i) == i))
                terms[i,] = own, rise[own] / self._moves[i]
                missing[own] -= self._first[i] * terms[i,][1]
        allowed = _ROUGHEST * spread + _RESIDUE * (1 + size)
        faults = _CHECKS[0] @ (base - base[0]), _CHECKS @ rises
        adds_up = np.all(np.abs(missing) <= allowed + len(terms) * _LAST_DIGITS * size)
        if not (adds_up and all(np.all(np.abs(fault) <= allowed) for fault in faults)):
            raise NotSmoothError(
                "one of its numbers has a kink or a discontinuity there, or is noisy"
            )
        for (i, j), both in zip(self.pairs, of_pairs, strict=True):
            first, second = (of_groups[self._groups.index((k,))] for k in (i, j))
            bend = extrapolated(((both - first) - (second - base)) / _MULTIPLES[:, None] ** 2)
            own = np.flatnonzero(bend)
            terms[i, j] = own, bend[own] / (self.steps[i] * self.steps[j] * (1 + (i == j)))
        return Expansion(extrapolated(base), terms)

    def precision(self, monomial: Monomial) -> float:
        """Return the error that rounding leaves in this derivative of a number of size 1."""
        return _ROUNDING / float(np.prod(self.steps[list(monomial)]))
