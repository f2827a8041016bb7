"""How fast costs grow and differences shrink, fitted on the fine levels."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats, Integers
from unbiasedmc._hierarchy import Hierarchy

# A sum of squares says nothing of its own accuracy until it rests on a few draws.
TRUSTED_SIZE = 3.0
# Variances must fall this much faster than costs grow to be told from the borderline.
SAFE_SURPLUS = 1.12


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
    if len(trusted) < 3:
        return None
    half = max(3, (len(trusted) + 1) // 2)
    wide = _fit(x[trusted[-half:]], values[trusted[-half:]], sizes[trusted[-half:]])
    # Where the decay is speeding up, as once a chain has mixed, only the last points tell.
    finest = trusted[-max(2, half // 2) :]
    narrow = _fit(x[finest], values[finest], sizes[finest])
    return narrow if narrow.value - 3 * narrow.error > wide.value else wide


def _fit(x: Floats, values: Floats, sizes: Floats) -> Rate:
    weights = math.log(2) ** 2 / (1 / sizes + 1e-4)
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
        last = 32 if hierarchy.max_level is None else min(32, hierarchy.max_level)
        if last < 4:
            return cls(geometric=True, rate=1.0)
        levels = last // 4, last // 2, last
        low, middle, high = (math.log2(hierarchy.term_cost(level, 0)) for level in levels)
        if high - middle > max(1.5 * (middle - low), 1.0):
            return cls(geometric=True, rate=(high - middle) / (last - levels[1]))
        if hierarchy.max_level is None:
            levels = 0, 511, 1023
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


def slow_decay(fit: Rate, needed: float) -> str:
    """The message for a sequence that no distribution suits (Theorems 2.1 and 2.2)."""
    return (
        f"level variances fall at rate {fit.value:.2f} ± {fit.error:.2f}, not clearly faster than "
        f"the {needed:.2f} that the growth of costs calls for, so no level distribution gives "
        "both finite variance and finite cost. Use a scheme of higher strong order, smooth any "
        "jump (DigitalCall does), or accept the bias of a fixed finest level"
    )
