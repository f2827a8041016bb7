"""The times at which pairs of chains meet, as users are shown them."""

import math
from typing import NamedTuple

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._table import Table

PATIENCE = _core.chain_patience  # the steps for which a pilot waits for a pair
_ROWS = 21


class Timing(NamedTuple):
    """The steps of a pair's lag, of its window, and after which it is given up."""

    lag: int
    window: int
    patience: int


class Meetings(NamedTuple):
    """The coupled steps that each pair took to meet, in increasing order, or inf if it did not."""

    lag: int
    times: Floats
    work: float  # of all the pairs until then

    @classmethod
    def of(cls, found: "_core.Meetings") -> "Meetings":
        """Return the core's record of some pairs."""
        return cls(found["lag"], np.sort(found["times"]), found["work"])

    @property
    def unmet(self) -> int:
        """The number of pairs that were given up."""
        return int(np.isinf(self.times).sum())

    @property
    def median(self) -> float:
        """The steps by which half of the pairs had met."""
        return float(self.times[math.ceil(len(self.times) / 2) - 1])

    def distance(self, steps: int) -> float:
        """Return a bound on the total variation from equilibrium after some steps.

        It is the L-lag bound of Biswas, Jacob and Vanetti (2019).
        """
        return min(float(np.ceil(np.maximum(self.times - steps, 0) / self.lag).mean()), 1.0)

    def table(self) -> Table:
        """Return the share of pairs that are apart, and that bound, up to the last meeting."""
        last = min(self.times[-1], PATIENCE)
        return Table(
            {"steps": t, "apart": float(np.mean(self.times > t)), "distance": self.distance(t)}
            for t in np.unique(np.linspace(0, last, _ROWS).round().astype(int)).tolist()
        )

    def defect(self, advice: str) -> str | None:
        """Return why no error bar will hold, followed by this advice, or None."""
        if self.unmet:
            return (
                f"{self.unmet:,} of {len(self.times):,} pairs of chains had not met after "
                f"{PATIENCE:,} steps, so pairs are cut short, which is a bias. {advice}"
            )
        is_heavy, index = _core.meeting_tail(self)
        if is_heavy:
            return (
                f"the chains' meeting times have a heavy tail, of index {index:.1f}: half met "
                f"within {self.median:,.0f} steps, and the last of {len(self.times):,} took "
                f"{self.times[-1]:,.0f}. {advice}"
            )
        return None
