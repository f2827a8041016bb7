"""The law of a GBM's log prices on a grid, as expressions in those prices and the parameters."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from unbiasedmc._core import substituted
from unbiasedmc._greeks.calculus import Calculus
from unbiasedmc._greeks.tape import fixed_times
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._sde.models.gbm import Lognormal
from unbiasedmc._sde.state import Values, leaves
from unbiasedmc._trace.edges import PATH
from unbiasedmc._trace.function import Slopes
from unbiasedmc._trace.symbol import Value, apply

Table = list[list[Value]]
_NO_CHANCE = -600.0  # lower exponents only bring slow subnormals


def _dot(first: Sequence[Value], second: Sequence[Value]) -> Value:
    return sum((apply("chain", a, b) for a, b in zip(first, second, strict=True)), 0.0)


def _process(member: Member) -> Lognormal:
    assert isinstance(member.process, Lognormal)
    return member.process


def _moments(member: Member) -> Any:
    """Return the mean and the deviation of each step's change in each log price."""
    process, knots = _process(member), fixed_times(member)
    lengths = np.diff(knots)[:, None]
    pieces = np.searchsorted(process.pieces.knots, knots[:-1] + lengths[:, 0] / 2) - 1
    mu, sigma = process.mu.T[pieces], process.sigma.T[pieces]
    return (mu - sigma**2 / 2) * lengths, sigma * np.sqrt(lengths)


class Law:
    """The joint law of the log prices on the grid.

    `logs[k][i]` and `prices[k][i]` are the leaves for asset i at the end of step k.
    """

    def __init__(self, family: Family, calculus: Calculus) -> None:
        self._calculus, size = calculus, len(family.members[0].process.x0)

        def table(numbers: Any) -> Table:
            flat = family.values(calculus, family.expansion(numbers))
            return [flat[row : row + size] for row in range(0, len(flat), size)]

        (self._start,) = table(lambda member: member.process.initial_state)
        both = table(_moments)
        self._means, self._deviations = both[: len(both) // 2], both[len(both) // 2 :]
        self._factor = table(lambda member: _process(member).factor)
        self._inverse = table(lambda member: np.linalg.inv(_process(member).factor))
        ((self._log_volume, *_),) = table(
            lambda member: [np.linalg.slogdet(_process(member).factor)[1]] * size
        )
        self.logs, self.prices = (
            [
                [calculus.leaf((kind, k, i), PATH) for i in range(size)]
                for k in range(len(both) // 2)
            ]
            for kind in ("log", "price")
        )

    @cached_property
    def _shocks(self) -> Table:
        before: list[Values] = [self._start, *self.logs]
        steps = zip(before, self.logs, self._means, self._deviations, strict=False)
        return [[(b - a - m) * (1.0 / s) for a, b, m, s in zip(*x, strict=True)] for x in steps]

    @cached_property
    def _normals(self) -> Table:
        return [[_dot(row, shocks) for row in self._inverse] for shocks in self._shocks]

    @cached_property
    def log_density(self) -> Value:
        """The log density of the whole path, up to a constant."""
        scales = sum(apply("log", s) for step in self._deviations for s in step)
        squares = sum(z * z for step in self._normals for z in step)
        return -0.5 * squares - (scales + len(self.logs) * self._log_volume)

    def density_along(self, step: int, assets: Sequence[int], shift: Value) -> Value:
        """Return the density of a shift in these assets' log prices from this step on.

        It is conditional on everything that the shift leaves alone.
        """
        deviations, normals = self._deviations[step], self._normals[step]
        push = [1.0 / s if i in assets else 0.0 for i, s in enumerate(deviations)]
        axis = [_dot(row, push) for row in self._inverse]
        square = _dot(axis, axis)
        along = _dot(axis, normals) + square * shift
        bell = apply("exp", apply("maximum", along * along * (-0.5 / square), _NO_CHANCE))
        return bell * apply("sqrt", square / (2 * math.pi))

    @cached_property
    def _of_normals(self) -> tuple[Values, Values, Values]:
        """The prices as functions of fixed normals, and how to write their parts in prices."""
        log, prices, parts, known = self._start, [], [], []
        for k, (means, deviations) in enumerate(zip(self._means, self._deviations, strict=True)):
            normals = [self._calculus.leaf(("normal", k, i), PATH) for i in range(len(log))]
            shocks = [_dot(row, normals) for row in self._factor]
            steps = zip(log, means, deviations, shocks, strict=True)
            log = [u + (m + apply("chain", s, z)) for u, m, s, z in steps]
            prices += [apply("exp", u) for u in log]
            parts += [*shocks, *normals]
            known += [*self._shocks[k], *self._normals[k]]
        return prices, [*prices, *parts], [*leaves(self.prices), *known]

    def slopes(self, value: Value, wanted: int) -> Slopes:
        """Return the derivatives of a function of the prices, with the normals held still."""
        prices, parts, known = self._of_normals
        (moving,) = substituted([value], leaves(self.prices), prices)
        found = self._calculus.slopes(moving, wanted)
        return dict(zip(found, substituted(list(found.values()), parts, known), strict=True))
