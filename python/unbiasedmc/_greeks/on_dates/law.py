"""The law of a GBM's log prices on a grid, as expressions in those prices and the parameters."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from unbiasedmc._core import adjoints
from unbiasedmc._greeks.calculus import Calculus, added
from unbiasedmc._greeks.tape import walls
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._sde.models.gbm import Lognormal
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
    """The mean and the deviation of each step's change in each log price."""
    process, knots = _process(member), walls(member)
    lengths = np.diff(knots)[:, None]
    pieces = np.searchsorted(process.pieces.knots, knots[:-1] + lengths[:, 0] / 2) - 1
    mu, sigma = process.mu.T[pieces], process.sigma.T[pieces]
    return (mu - sigma**2 / 2) * lengths, sigma * np.sqrt(lengths)


class Law:
    """`logs[k][i]` and `prices[k][i]` are leaves: asset i at the end of step k."""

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
        steps = zip(
            [self._start, *self.logs], self.logs, self._means, self._deviations, strict=False
        )
        return [[(b - a - m) * (1.0 / s) for a, b, m, s in zip(*x, strict=True)] for x in steps]

    @cached_property
    def _normals(self) -> Table:
        return [[_dot(row, shocks) for row in self._inverse] for shocks in self._shocks]

    @cached_property
    def log_density(self) -> Value:
        """Up to a constant."""
        scales = sum(apply("log", s) for step in self._deviations for s in step)
        squares = sum(z * z for step in self._normals for z in step)
        return -0.5 * squares - (scales + len(self.logs) * self._log_volume)

    def density_along(self, step: int, assets: Sequence[int], shift: Value) -> Value:
        """That of a shift in these log prices from this step on, given all that it leaves alone."""
        deviations, normals = self._deviations[step], self._normals[step]
        push = [1.0 / s if i in assets else 0.0 for i, s in enumerate(deviations)]
        axis = [_dot(row, push) for row in self._inverse]
        square = _dot(axis, axis)
        along = _dot(axis, normals) + square * shift
        bell = apply("exp", apply("maximum", along * along * (-0.5 / square), _NO_CHANCE))
        return bell * apply("sqrt", square / (2 * math.pi))

    def slopes(self, value: Value, wanted: int) -> Slopes:
        """Of a function of the prices and the parameters, with the normals held still."""
        calculus = self._calculus
        total = dict(calculus.slopes(value, wanted))
        in_prices = {price.index: slope for price, slope in adjoints(value, PATH)}

        def add(scalar: Value, *factors: Value) -> None:
            for direction, slope in calculus.slopes(scalar, wanted).items():
                product = apply("chain", *factors) if len(factors) > 1 else factors[0]
                added(total, direction, apply("chain", product, slope))

        later: list[Value] = [0.0] * len(self._start)  # the derivative in each step's change
        for k in reversed(range(len(self.logs))):
            for i, price in enumerate(self.prices[k]):
                own = later[i] = later[i] + apply("chain", in_prices.get(price.index, 0.0), price)
                add(self._means[k][i], own)
                add(self._deviations[k][i], own, self._shocks[k][i])
                for loading, z in zip(self._factor[i], self._normals[k], strict=True):
                    add(loading, apply("chain", own, self._deviations[k][i]), z)
        for start, own in zip(self._start, later, strict=True):
            add(start, own)
        return total
