"""When pairs meet, and the lag and the doubts that follow from it."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats
from unbiasedmc._sequences.coupled.pairs import Kernel, pairs
from unbiasedmc._table import Table

# A pilot waits so many steps for a pair: a few seconds of calls.
PATIENCE = 2**15
# The lag is about this quantile of the meeting times, so that few pairs need a correction.
_QUANTILE, _CLOSE_ENOUGH, _FIRST_LAG = 0.99, 1.25, 8
# The tail's index is Hill's estimate from so many of the latest pairs. A variance needs an index
# above 2, and a 95% interval that holds needs some more.
_LATEST, _HEAVY = 32, 3.0
# A geometric tail shows an index near 1 + log(pairs / _LATEST), so more pairs tell it from a power.
# An index of 2 passes the first bar once in 400 times.
_PAIRS, _PLAINLY_LIGHT, _GROWTH, _MOST_PAIRS = 512, 3.5, 4, 8192
_ROWS = 21

ADVICE = (
    "They may be stuck in separate modes or in a heavy tail. Use a step that mixes faster, or a "
    "parametrisation in which the target is closer to normal"
)


class Meetings(NamedTuple):
    """The coupled steps that each pair took to meet, in increasing order, or inf if it did not."""

    lag: int
    times: Floats

    @classmethod
    def of(cls, kernel: Kernel, n: int, lag: int, rng: np.random.Generator) -> "Meetings":
        """Of n fresh pairs, or of fewer if some of the first do not meet."""
        return cls(lag, np.zeros(0)).grown(kernel, n, rng)

    def grown(self, kernel: Kernel, n: int, rng: np.random.Generator) -> "Meetings":
        """To n pairs in all."""
        times = self.times
        while len(times) < n and np.isfinite(times).all():
            count = min(n - len(times), max((_GROWTH - 1) * len(times), _PAIRS), _MOST_PAIRS)
            spend(count * self.lag)
            apart = []
            for moment in islice(pairs(kernel, count, self.lag, rng), PATIENCE + 1):
                apart.append(len(moment.apart))
                spend(2 * apart[-1])
            steps = np.append(np.arange(len(apart)), math.inf)
            times = np.append(times, np.repeat(steps, -np.diff([count, *apart, 0])))
        return Meetings(self.lag, np.sort(times))

    @property
    def unmet(self) -> int:
        """How many pairs were given up."""
        return int(np.isinf(self.times).sum())

    @property
    def work(self) -> float:
        """In steps of one chain."""
        return float(np.sum(self.lag + 2 * np.minimum(self.times, PATIENCE)))

    def quantile(self, share: float) -> float:
        """The steps by which this share of the pairs had met."""
        return float(self.times[math.ceil(share * len(self.times)) - 1])

    @property
    def tail_index(self) -> float:
        """The k in P(time > t) ~ t^-k, if there are pairs enough to tell."""
        if len(self.times) < _PAIRS:
            return math.nan
        logs = np.log(np.clip(self.times[-_LATEST - 1 :], 1, PATIENCE))
        excess = float(np.mean(logs[1:] - logs[0]))
        return 1 / excess if excess > 0 else math.inf

    def distance(self, steps: int) -> float:
        """A bound on the total variation from equilibrium after so many steps from the start.

        It is the L-lag bound of Biswas, Jacob and Vanetti (2019).
        """
        return min(float(np.ceil(np.maximum(self.times - steps, 0) / self.lag).mean()), 1.0)

    def table(self) -> Table:
        """Up to the last meeting."""
        last = min(self.times[-1], PATIENCE)
        return Table(
            {"steps": t, "apart": float(np.mean(self.times > t)), "distance": self.distance(t)}
            for t in np.unique(np.linspace(0, last, _ROWS).round().astype(int)).tolist()
        )

    def defect(self) -> str | None:
        """Why no error bar will hold."""
        if self.unmet:
            return (
                f"{self.unmet:,} of {len(self.times):,} pairs of chains had not met after "
                f"{PATIENCE:,} steps, so pairs are cut short, which is a bias. {ADVICE}"
            )
        if self.tail_index < _HEAVY:
            return (
                f"the chains' meeting times have a heavy tail, of index {self.tail_index:.1f}: "
                f"half met within {self.quantile(0.5):,.0f} steps, and the last of "
                f"{len(self.times):,} took {self.times[-1]:,.0f}. {ADVICE}"
            )
        return None


def settle_lag(kernel: Kernel, rng: np.random.Generator) -> tuple[Meetings, float]:
    """Meetings at a lag that suits them, and all the work that they took.

    Too short a lag lets chains meet on their way in from the start, so it is tried again.
    """
    lag, spent = _FIRST_LAG, 0.0
    seen = Meetings.of(kernel, _PAIRS, lag, rng)
    while not seen.unmet and seen.quantile(_QUANTILE) > _CLOSE_ENOUGH * lag:
        lag, spent = int(seen.quantile(_QUANTILE)), spent + seen.work
        seen = Meetings.of(kernel, _PAIRS, lag, rng)
    while not seen.unmet and seen.tail_index < _PLAINLY_LIGHT and len(seen.times) < _MOST_PAIRS:
        seen = seen.grown(kernel, _GROWTH * len(seen.times), rng)
    return seen, spent + seen.work
