"""The fixed choices of a run."""

from dataclasses import dataclass
from typing import Any, TypedDict

from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._tilt import Tilt

ESTIMATORS = ("coupled", "independent", "single")
SAMPLINGS = ("iid", "stratified", "qmc")


@dataclass(frozen=True)
class Options:
    """What the user has fixed. The pilot chooses the rest."""

    estimator: str = "auto"
    sampling: str = "auto"
    distribution: LevelDistribution | None = None
    base_level: int | None = None
    allow_bias: bool = False

    @property
    def is_free(self) -> bool:
        """Whether the pilot chooses both the base level and the distribution."""
        return self.base_level is None and self.distribution is None


class Plan(TypedDict, total=False):
    """The entries of a plan that Python reads. cpp/plan/plan.hpp has the others."""

    estimator: str
    sampling: str
    base_level: int
    distribution: LevelDistribution
    truncation: dict[str, Any] | None  # None, unless the last level was chosen for its bias
    sizes: list[float]  # empty, unless it is a multilevel run, which changes its plan as it goes
    defect: str | None  # why no error bar will hold
    tilt: Tilt | None
