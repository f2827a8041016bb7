"""Pilot runs, and what they show of each level."""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._pilot.observed import Observed
from unbiasedmc._pilot.rates import CostLaw
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import Key
from unbiasedmc._stats import Stats, median, ratio

# A level's variance needs this many draws to mean anything, and a rate this many levels.
_FEWEST_DRAWS = 24
_FEWEST_LEVELS = 4
# The deepest levels probed, where costs grow geometrically and where they grow as a power.
_DEEPEST, _DEEPEST_IF_SLOW = 40, 2048
# Under a power law, probed levels are this share of their depth apart.
_SPACING = 1 / 6
# Differences that are zero on this many levels in a row are not probed further.
_ZEROS = 3
# The coupled probe gets as much work as this many levels, and covers those with this many draws.
_CHAIN_SHARES, _CHAINED_DRAWS = 2, 100
# Y's variance is the median over this many of the finest levels, which have few draws each.
_FINEST = 3


class Pilot:
    """Draws of each difference by itself, and of all the coarse levels together."""

    def __init__(self, engine: Engine, key: Key, lowest: int) -> None:
        self.hierarchy: Hierarchy = engine.hierarchy
        self.law = CostLaw.of(self.hierarchy)
        self.lowest = lowest
        self.work = 0.0
        self.reach = self.hierarchy.telling_level  # a level that must be probed, however dear
        self.chain: _core.Survey | None = None
        self.gaps = _core.MomentTable()
        self._engine, self._key, self._round = engine, key, 0
        self._differences = _core.MomentTable()
        self._values: dict[int, _core.MomentTable] = {}

    def _candidates(self) -> Iterator[int]:
        """Every level at first; where costs grow slowly, then only a geometric selection."""
        level = self.lowest
        last = level + (_DEEPEST if self.law.geometric else _DEEPEST_IF_SLOW)
        if self.hierarchy.max_level is not None:
            last = min(last, self.hierarchy.max_level)
        while level <= last:
            yield level
            level += 1 if self.law.geometric else max(1, int((level - self.lowest) * _SPACING))

    def spend(self, work: float, deepest: float = math.inf) -> None:
        """Add about this much work, spread evenly over as many levels as it can reach."""
        fewest = max(_FEWEST_DRAWS, self.hierarchy.batch)
        # Dear levels are spared one or two of the least number.
        needed = max(self.lowest + _FEWEST_LEVELS - self.law.rate / 2, self.reach)
        costs: dict[int, float] = {}
        horizon = self._horizon()
        for level in self._candidates():
            cost = self.hierarchy.term_cost(level, self.lowest)
            dear = cost * fewest * (len(costs) + 1 + _CHAIN_SHARES) > work
            if level > deepest or (level > needed and (dear or level > horizon)):
                break
            costs[level] = cost
        share = work / (len(costs) + _CHAIN_SHARES)
        draws = {level: max(fewest, int(share / cost)) for level, cost in costs.items()}
        chained = max(
            level
            for i, level in enumerate(costs)
            if i < _FEWEST_LEVELS or draws[level] >= max(_CHAINED_DRAWS, 2 * fewest)
        )
        chain_cost = self.hierarchy.cost(range(self.lowest, chained + 1))
        self.probe(draws, chained, max(fewest, int(_CHAIN_SHARES * share / chain_cost)))

    def scout(self, work: float, weights: Floats) -> Observed:
        """A batch of draws of each deeper difference that this much work can reach.

        They stop short of a level that fails. A run may never need it, and reports it if it does.
        """
        hierarchy, top, table = self.hierarchy, max(self._values), _core.MomentTable()
        probes: list[tuple[Sequence[int], int]] = []
        for level in self._candidates():
            if level > top:
                work -= hierarchy.batch * hierarchy.term_cost(level, self.lowest)
                if work < 0:
                    break
                probes.append(((level - 1, level), hierarchy.batch))
                top = level if self.law.geometric else 2 * level - 1
        while probes:
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                for survey in self._survey(probes):
                    table.merge(survey.differences)
                break
            probes.pop()
        return Observed.of(Stats.of(table, hierarchy.outputs), weights, self.estimate, self.spread)

    def _survey(self, probes: Sequence[tuple[Sequence[int], int]]) -> list[_core.Survey]:
        self._round += 1
        self.work += sum(self.hierarchy.cost(levels) * count for levels, count in probes)
        return self._engine.survey(probes, self._key, self._round - 1)

    def probe(self, draws: dict[int, int], reach: int = 0, chain_draws: int = 0) -> None:
        """Draw each of these terms so many times, and the levels up to `reach` together."""
        probes: list[tuple[Sequence[int], int]] = [
            ((level,) if level == self.lowest else (level - 1, level), count)
            for level, count in draws.items()
        ]
        chained = self.hierarchy.nested and reach > self.lowest
        if chained:
            probes.append((range(self.lowest, reach + 1), chain_draws))
        surveys = self._survey(probes)
        for level, survey in zip(draws, surveys, strict=False):
            self._differences.merge(survey.differences)
            self.gaps.merge(survey.gaps)
            self._values.setdefault(level, _core.MomentTable()).merge(survey.values)
        self.chain = surveys[-1] if chained else self.chain

        outputs = self.hierarchy.outputs
        self.differences = Stats.of(self._differences, outputs)
        levels = np.array(sorted(self._values))
        pairs = np.array([self._values[level].arrays()[1][:, [0, -1]] for level in levels])
        # Y at each probed level, and Y one level below on the same draws.
        self.below, self.values = (Stats(levels, *pairs[:, :, i].swapaxes(0, 1)) for i in (0, 1))
        if not self.hierarchy.nested:
            self.below = self.values = self.values.rows(slice(1))
        self.estimate, self.error = self._estimate()

    def _horizon(self) -> float:
        """There is no use in probing far past where differences became zero."""
        if not (self._values and self.law.geometric):
            return math.inf
        seen = self.observed(ratio(1.0, self.spread + self.error**2, 1.0))
        if not seen.size.any():
            return math.inf
        return int(seen.levels[seen.size > 0][-1]) + (1 if seen.vanishes(self.law) else _ZEROS)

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
        return median(self.values.variance[-_FINEST:])

    def observed(self, weights: Floats) -> Observed:
        """The differences, for this weighting of the outputs."""
        differences, spread = self.differences, self.spread
        least = self.hierarchy.hidden_squares(differences.raw2 / differences.size, spread)
        return Observed.of(differences, weights, self.estimate, spread, least)
