"""The fixed choices of a run."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from unbiasedmc._blind_spots import BlindSpots
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._tilt import Tilt
from unbiasedmc._trust.bias import Truncation
from unbiasedmc._trust.unseen import Unseen

ESTIMATORS = ("coupled", "independent", "single")
SAMPLINGS = ("iid", "stratified", "qmc")
# Of the job, for a pilot. The plan that it gives then wastes about as much again.
PILOT_SHARE = 1 / 40
_MOST_WHOLE_LEVELS = 64  # more than any replicate has


@dataclass(frozen=True)
class Options:
    """What the user has fixed; the pilot chooses the rest."""

    estimator: str = "auto"
    sampling: str = "auto"
    distribution: LevelDistribution | None = None
    base_level: int | None = None
    allow_bias: bool = False


@dataclass(frozen=True)
class Plan:
    """Everything that the pilot decides. It depends on the seed, and never on the clock."""

    estimator: str
    sampling: str
    base_level: int
    distribution: LevelDistribution
    points: int = 1  # copies in one draw: a draw is a copy, or for QMC a replicate
    first_draws: int = 0  # how many to make before looking at the error
    predicted_work: float = 0.0  # to meet the tolerance
    unseen: Unseen = field(default_factory=Unseen)
    defect: str | None = None  # why the variance is infinite
    truncation: Truncation | None = None  # if the last level was chosen for its bias
    pack: int = 1  # a level that expects fewer draws in a round gets this many or none
    tilt: Tilt | None = None
    # They follow from the problem and the fields above, so a checkpoint does not hold them.
    blind_spots: BlindSpots | None = field(default=None, compare=False)

    @property
    def last_level(self) -> int | None:
        """Of the problem, if the distribution is truncated."""
        last = self.distribution.max_level
        return None if last is None else self.base_level + last

    @cached_property
    def whole_levels(self) -> int:
        """How many leading terms are drawn apart, and equally often in every replicate."""
        if self.estimator != "independent":
            return 0
        expected = self.points * self.distribution._survival(np.arange(_MOST_WHOLE_LEVELS))
        return int(np.cumprod((expected % 1 == 0) & (expected >= self.pack)).sum())
