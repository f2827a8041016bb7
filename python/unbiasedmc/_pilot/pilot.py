"""Pilot runs, and what they show of each level."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats, Integers
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._pilot.rates import TRUSTED_SIZE, CostLaw, Rate, axis, fit_decay
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import Key
from unbiasedmc._stats import Stats, effective_size, ratio

_FEWEST_DRAWS = 24
_FEWEST_LEVELS = 4
_DEEPEST = 2048


class Observed(NamedTuple):
    """The differences, level by level, with the outputs weighted and summed."""

    levels: Integers
    draws: Floats
    square: Floats  # E[difference^2]
    mean: Floats  # shrunk towards zero by its noise
    size: Floats  # the effective number of draws behind `square`; 0 if it is only rounding

    @classmethod
    def of(cls, differences: Stats, weights: Floats, value: Floats, spread: Floats) -> "Observed":
        """`value` and `spread` are the mean and variance of each output's Y."""
        draws, raw2 = differences.size[:, 0], differences.raw2
        square = raw2 @ weights / draws
        size = ratio((raw2 * effective_size(raw2, differences.raw4)) @ weights, raw2 @ weights)
        size[square <= (1e-26 * value**2 + 1e-13 * spread) @ weights] = 0
        signal = np.maximum(differences.mean**2 - 2 * differences.variance / differences.size, 0)
        sign = np.where(differences.mean @ (weights * value) < 0, -1, 1)
        return cls(differences.levels, draws, square, sign * np.sqrt(signal @ weights), size)

    def decay(self, *, geometric: bool) -> Rate | None:
        """The rate at which `square` falls."""
        return fit_decay(axis(self.levels, geometric=geometric), self.square, self.size)

    def vanishes(self, law: CostLaw) -> bool:
        """Whether the finest differences are zero where a slow decay would have left some."""
        seen = np.flatnonzero(self.size > 0)
        if len(seen) == 0:
            return True
        last = np.flatnonzero(self.size >= TRUSTED_SIZE)[-1:]
        if len(last) == 0:
            return False
        x = law.axis(self.levels)
        thinning = 2.0 ** (-law.needed(incremental=False) * (x - x[last]))
        expected = (self.size / self.draws)[last] * self.draws * thinning
        return bool(expected[seen[-1] + 1 :].sum() >= 5)


class Pilot:
    """Draws of each difference by itself, and of all the coarse levels together."""

    def __init__(self, engine: Engine, key: Key, lowest: int) -> None:
        self.hierarchy: Hierarchy = engine.hierarchy
        self.law = CostLaw.of(self.hierarchy)
        self.lowest = lowest
        self.work = 0.0
        self._horizon = math.inf  # no use in probing far past where differences became zero
        self.chain: _core.Survey | None = None
        self.gaps = _core.MomentTable()
        self._engine, self._key, self._round = engine, key, 0
        self._differences = _core.MomentTable()
        self._values: dict[int, _core.MomentTable] = {}

    def _candidates(self) -> Iterator[int]:
        """Every level at first; where costs grow slowly, then only a geometric selection."""
        level, last = self.lowest, self.lowest + (40 if self.law.geometric else _DEEPEST)
        if self.hierarchy.max_level is not None:
            last = min(last, self.hierarchy.max_level)
        while level <= min(last, self._horizon):
            yield level
            level += 1 if self.law.geometric else max(1, (level - self.lowest) // 6)

    def spend(self, work: float) -> None:
        """Add about this much work, spread evenly over as many levels as it can reach."""
        costs: dict[int, float] = {}
        for level in self._candidates():
            cost = self.hierarchy.term_cost(level, self.lowest)
            if (
                len(costs) > _FEWEST_LEVELS - self.law.rate / 2
                and cost * _FEWEST_DRAWS * (len(costs) + 3) > work
            ):
                break
            costs[level] = cost
        share = work / (len(costs) + 2)
        draws = {level: max(_FEWEST_DRAWS, int(share / cost)) for level, cost in costs.items()}
        reach = max(level for i, level in enumerate(costs) if i <= 3 or draws[level] >= 100)
        chain_draws = int(2 * share / self.hierarchy.cost(range(self.lowest, reach + 1)))
        self.probe(draws, reach, max(_FEWEST_DRAWS, chain_draws))

    def probe(self, draws: dict[int, int], reach: int, chain_draws: int) -> None:
        """Draw each of these terms so many times, and the levels up to `reach` together."""
        probes: list[tuple[Sequence[int], int]] = [
            ((level,) if level == self.lowest else (level - 1, level), count)
            for level, count in draws.items()
        ]
        chained = self.hierarchy.nested and reach > self.lowest
        if chained:
            probes.append((range(self.lowest, reach + 1), chain_draws))
        surveys = self._engine.survey(probes, self._key, self._round)
        self._round += 1
        self.work += sum(self.hierarchy.cost(levels) * count for levels, count in probes)
        for level, survey in zip(draws, surveys, strict=False):
            self._differences.merge(survey.differences)
            self.gaps.merge(survey.gaps)
            self._values.setdefault(level, _core.MomentTable()).merge(survey.values)
        self.chain = surveys[-1] if chained else None

        outputs = self.hierarchy.outputs
        self.differences = Stats.of(self._differences, outputs)
        levels = np.array(sorted(self._values))
        pairs = np.array([self._values[level].arrays()[1][:, [0, -1]] for level in levels])
        # Y at each probed level, and Y one level below on the same draws.
        self.below, self.values = (Stats(levels, *pairs[:, :, i].swapaxes(0, 1)) for i in (0, 1))
        if not self.hierarchy.nested:
            self.below = self.values = self.values.rows(slice(1))
        self.estimate, self.error = self._estimate()
        moving = self.differences.levels[self.differences.raw2.any(axis=1)]
        if len(moving) and self.law.geometric:
            self._horizon = moving[-1] + 3

    def _estimate(self) -> tuple[Floats, Floats]:
        """The multilevel estimate from whichever base level gives the smallest error."""

        def from_each_base(values: Floats, differences: Floats) -> Floats:
            rest = np.cumsum(np.vstack([differences, 0 * values[:1]])[::-1], axis=0)[::-1]
            return np.asarray(values + rest[: len(values)])

        values, differences = self.values, self.differences
        means = from_each_base(values.mean, differences.mean)
        errors = from_each_base(
            values.variance / values.size, differences.variance / differences.size
        )
        best = np.where(errors > 0, errors, np.inf).argmin(axis=0), range(means.shape[1])
        return means[best], np.sqrt(errors[best])

    @property
    def spread(self) -> Floats:
        """The variance of each output's Y, on the finer levels."""
        return np.asarray(np.median(self.values.variance[-3:], axis=0))

    def observed(self, weights: Floats) -> Observed:
        """The differences, for this weighting of the outputs."""
        return Observed.of(self.differences, weights, self.estimate, self.spread)

    def sees_every_output(self) -> bool:
        """Whether each random output has varied on enough draws to plan from."""
        values, differences = self.values, self.differences
        sizes = (
            effective_size(values.m2, values.m4),
            effective_size(differences.raw2, differences.raw4),
        )
        return bool(np.all((np.vstack(sizes).max(axis=0) >= 10) | self.hierarchy.constant()))

    def reaches_fine_levels(self, weights: Floats) -> bool:
        """Whether it has passed the coarse levels at which a stiff scheme is unstable."""
        if not self.hierarchy.nested or len(self.differences.levels) < 2:
            return True
        step, whole = self.differences.variance[-2] @ weights, self.values.variance[-2] @ weights
        return bool(step <= 0.5 * whole)
