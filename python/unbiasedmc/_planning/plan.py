"""The fixed choices of a run."""

from dataclasses import dataclass, field

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._levels.distribution import LevelDistribution

ESTIMATORS = ("coupled", "independent", "single")
SAMPLINGS = ("iid", "stratified", "qmc")


@dataclass(frozen=True)
class Options:
    """What the user has fixed; the pilot chooses the rest."""

    estimator: str = "auto"
    sampling: str = "auto"
    distribution: LevelDistribution | None = None
    base_level: int | None = None


@dataclass(frozen=True)
class Unseen:
    """The modelled squared error of leaving out all levels past each of `levels`."""

    levels: list[int] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)  # the factor for each output

    def after(self, level: int) -> Floats | float:
        """The allowance for a run whose deepest level was `level`."""
        if not self.levels:
            return 0.0
        logs = np.log(np.maximum(self.errors, 1e-300))
        error = np.exp(np.interp(level, self.levels, logs, right=-np.inf))
        return np.array(self.shares) * float(error if error > 1e-299 else 0.0)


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
