"""How fast costs grow and differences shrink, fitted on the fine levels."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats, Integers
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._stats import CLEAR

# A sum of squares says nothing of its own accuracy until it rests on a few draws.
TRUSTED_SIZE = 3.0
# Variances must fall this much faster than costs grow to be told from the borderline.
SAFE_SURPLUS = 1.12
# A slope needs this many points for their scatter to check it.
FEWEST_POINTS = 3
# No level is known to better than 1%, since none follows a rate that closely.
_LEAST_SQUARED_ERROR = 1e-4
# Costs are read at a quarter, a half and the whole of this level, and a power far beyond it.
_COST_LEVEL, _POWER_LEVEL = 32, 1024
# The second of those doublings adds twice as much to the log of a geometric cost, and no more to
# that of a power.
_GEOMETRIC = 1.5


class Rate(NamedTuple):
    """A fitted exponent and its standard error."""

    value: float
    error: float


def axis(levels: Integers, *, geometric: bool) -> Floats:
    """The scale on which a rate is a slope of log2: the level, or log2(level + 1)."""
    return levels.astype(float) if geometric else np.log2(levels + 1.0)


def fit_decay(x: Floats, values: Floats, sizes: Floats) -> Rate | None:
    """The r in values ~ 2^(-r x), on the finer half of the points that can be trusted.

    `sizes` are inverse squared relative errors. Scatter beyond them widens the standard error.
    """
    trusted = np.flatnonzero((sizes >= TRUSTED_SIZE) & (values > 0))
    if len(trusted) < FEWEST_POINTS:
        return None
    half = max(FEWEST_POINTS, (len(trusted) + 1) // 2)
    wide = _fit(x[trusted[-half:]], values[trusted[-half:]], sizes[trusted[-half:]])
    # Where the decay is speeding up, as once a chain has mixed, only the last points tell.
    finest = trusted[-max(2, half // 2) :]
    narrow = _fit(x[finest], values[finest], sizes[finest])
    return narrow if narrow.value - CLEAR * narrow.error > wide.value else wide


def _fit(x: Floats, values: Floats, sizes: Floats) -> Rate:
    weights = math.log(2) ** 2 / (1 / sizes + _LEAST_SQUARED_ERROR)
    y = np.log2(values)
    x, y = x - weights @ x / weights.sum(), y - weights @ y / weights.sum()
    information = weights @ x**2
    slope = weights @ (x * y) / information
    scatter = weights @ (y - slope * x) ** 2 / max(len(x) - 2, 1)
    return Rate(-float(slope), math.sqrt(max(1.0, scatter) / information))


@dataclass(frozen=True)
class CostLaw:
    """The cost of a difference grows as 2^(rate level), or else as (level + 1)^rate."""

    geometric: bool
    rate: float

    @classmethod
    def of(cls, hierarchy: Hierarchy) -> "CostLaw":
        """Read the law off three levels, each twice the last."""
        last = _COST_LEVEL if hierarchy.max_level is None else min(_COST_LEVEL, hierarchy.max_level)
        if hierarchy.native or last < 4:  # each level of a path doubles its steps
            return cls(geometric=True, rate=1.0)
        levels = last // 4, last // 2, last
        low, middle, high = (math.log2(hierarchy.term_cost(level, 0)) for level in levels)
        if high - middle > max(_GEOMETRIC * (middle - low), 1.0):
            return cls(geometric=True, rate=(high - middle) / (last - levels[1]))
        if hierarchy.max_level is None:
            levels = 0, _POWER_LEVEL // 2 - 1, _POWER_LEVEL - 1
            middle, high = (math.log2(hierarchy.term_cost(level, 0)) for level in levels[1:])
        rate = (high - middle) / math.log2((levels[2] + 1) / (levels[1] + 1))
        return cls(geometric=False, rate=max(rate, 0.0))

    def axis(self, levels: Integers) -> Floats:
        """The scale on which `rate` is a slope."""
        return axis(levels, geometric=self.geometric)

    def needed(self, *, incremental: bool) -> float:
        """The decay of E[difference^2] beyond which sum sqrt(variance * cost) converges.

        `incremental` says that a level costs only what it adds to the one before, as in the
        coupled sum, and that differences are uncorrelated.
        """
        return self.rate if self.geometric else max(self.rate - incremental, 0.0) + 2
