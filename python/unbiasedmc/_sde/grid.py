"""The time grid of level 0. Each level above halves its intervals, and any below joins them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from unbiasedmc._checks import Floats

# Times closer than this share of the maturity differ by rounding, and are one point of the grid.
SAME_TIME = 1e-12
# The most intervals that a model's dependence on time may call for.
MAX_INTERVALS = 2**17
# A model that needs more steps than this to be stable is refused. Its pilot would take minutes.
MAX_STABLE_STEPS = 2**20
# With fewer steps, a path cannot go as far as the process does: one Milstein step at most halves
# a price.
_STEPS_TO_REACH = 8
# A level below 0 is worth having if it keeps no more than this share of the steps.
_FEWER = 0.7
_UNEVEN = 4  # times the mean step. A long weekend among business days is less


def distance(times: Floats, others: Floats) -> Floats:
    """Return the distance from each time to the nearest of the sorted `others`."""
    return np.abs(times - nearest(times, others))


def nearest(times: Floats, others: Floats) -> Floats:
    """Return, for each time, the nearest of the sorted `others`."""
    return np.asarray(others[np.searchsorted((others[:-1] + others[1:]) / 2, times)])


def level_for(pieces: float) -> int:
    """Return the first level that cuts an interval into at least this number of pieces."""
    # Rounding must not tip kappa T = 8 into sixteen steps.
    return math.ceil(math.log2(max(pieces * (1 - 1e-9), 1)))


@dataclass(frozen=True)
class TimeGrid:
    """Dates, of which the last is the maturity, and extra points among them."""

    dates: Floats
    knots: Floats  # all the points, from 0
    # For levels -1, -2, ...: how many steps of the level above each one joins, 1 or 2.
    joins: Sequence[list[int]] = ()

    @classmethod
    def of_dates(cls, maturity: float, dates: Floats | None = None) -> "TimeGrid":
        """Return the grid of these dates and the maturity, with no extra points."""
        earlier = np.zeros(0) if dates is None else dates[dates < maturity]
        knots = np.concatenate([[0.0], earlier, [maturity]])
        return cls(knots[1:], knots)

    @property
    def maturity(self) -> float:
        """The time at which paths end."""
        return float(self.dates[-1])

    def __len__(self) -> int:
        return len(self.knots) - 1

    @property
    def is_past_limit(self) -> bool:
        """Whether the grid has more than MAX_INTERVALS intervals, beside those of the dates."""
        return len(self) > MAX_INTERVALS + len(self.dates)

    def steps(self, level: int) -> int:
        """Return the number of steps of one path on a level."""
        return len(self) << level if level >= 0 else len(self.joins[-1 - level])

    def at_level(self, level: int) -> "TimeGrid":
        """Return the grid of a level's steps. Below level 0, it keeps only some of the dates."""
        if level >= 0:
            counts = np.arange(self.steps(level) + 1) / 2**level
            return TimeGrid(self.dates, np.interp(counts, np.arange(len(self.knots)), self.knots))
        knots = self.knots
        for joined in self.joins[:-level]:
            knots = knots[np.cumsum([0, *joined])]
        return TimeGrid(np.intersect1d(self.dates, knots), knots)

    def including(self, times: Floats) -> "TimeGrid":
        """Return the grid with those of these times that lie within it and are new to it."""
        if len(times) == 0:
            return self
        gap, new = SAME_TIME * self.maturity, np.sort(times[(times > 0) & (times < self.maturity)])
        new = new[(distance(new, self.knots) > gap) & (np.diff(new, prepend=0) > gap)]
        return replace(self, knots=np.sort(np.append(self.knots, new)))

    def cut(self, pieces: Floats) -> "TimeGrid":
        """Return the grid with each interval cut into its number of equal pieces."""
        counts = np.append(0, np.cumsum(pieces))
        return self.including(np.interp(np.arange(counts[-1]), counts, self.knots))

    def joined(self, kept: Floats) -> "TimeGrid":
        """Return the grid with levels below 0, whose steps never pass over these times."""
        gap = SAME_TIME * self.maturity
        before = np.searchsorted(self.knots, kept + gap, "right") - 1
        ends = np.unique([before, np.minimum(np.searchsorted(self.knots, kept - gap), len(self))])
        stretches = np.diff(np.union1d(ends, [0, len(self)]))
        joins: list[list[int]] = []
        while np.sum(fewer := (stretches + 1) // 2) <= _FEWER * stretches.sum():
            counts = np.full(fewer.sum(), 2)
            counts[fewer.cumsum() - 1] -= stretches % 2
            joins.append(counts.tolist())
            stretches = fewer
        return replace(self, joins=joins)

    @cached_property
    def lengths(self) -> Floats:
        """The lengths of the intervals. The core saves work where they are equal to the bit."""
        even = self.maturity / len(self)
        if len(self) > 1:
            gaps = np.abs(self.knots - even * np.arange(len(self.knots)))
            if gaps.max() > SAME_TIME * self.maturity:
                return np.diff(self.knots)
        return np.full(len(self), even)

    @property
    def joins_evenly(self) -> bool:
        """Whether the levels below 0, if there are any, shorten every step about as later ones do.

        A long wait for the first date, or an event of the model, is first cut on level 1.
        """
        if not self.joins:
            return True
        even = self.lengths.max() <= _UNEVEN * self.maturity / len(self)
        return bool(even and len(self.joins[-1]) == 1)

    @property
    def on_dates(self) -> Floats:
        """Flags that are 1 for each interval that ends on a date, and 0 for the others."""
        flags = np.zeros(len(self))
        flags[np.searchsorted(self.knots[1:], self.dates)] = 1
        return flags

    def reaching_level(self, jumps: float = 0.0) -> int:
        """Return the coarsest level whose paths can go wherever the process does.

        A path is taken to have `jumps` jumps, each of which adds an interval.
        """
        below = sum(len(counts) >= _STEPS_TO_REACH for counts in self.joins)
        return ((_STEPS_TO_REACH - 1) // (len(self) + int(jumps))).bit_length() - below

    def stable_from(self, level: int) -> int:
        """Return a stable level, or raise if it has more steps than the limit."""
        if level > 0 and len(self) << level > MAX_STABLE_STEPS:
            raise ValueError(
                f"model is too stiff for a maturity of {self.maturity:g}: a stable path needs "
                f"more than {MAX_STABLE_STEPS:,} steps, which is the limit. If it has long "
                "forgotten its start by then, use a shorter maturity"
            )
        return level
