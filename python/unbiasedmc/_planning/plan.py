"""The fixed choices of a run."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from unbiasedmc._checks import Floats, Integers
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._stats import Stats, effective_size, ratio

ESTIMATORS = ("coupled", "independent", "single")
SAMPLINGS = ("iid", "stratified", "qmc")
# A level whose variance rests on fewer draws has usually missed its large ones.
_THIN = 3
# One whose variance rests on this many can set the height of the model.
_SOUND = 8


@dataclass(frozen=True)
class Options:
    """What the user has fixed; the pilot chooses the rest."""

    estimator: str = "auto"
    sampling: str = "auto"
    distribution: LevelDistribution | None = None
    base_level: int | None = None


@dataclass(frozen=True)
class Unseen:
    """What the pilot's model expects of the levels that a run draws seldom or never."""

    levels: list[int] = field(default_factory=list)
    squares: list[float] = field(default_factory=list)  # E[difference^2]
    errors: list[float] = field(default_factory=list)  # the squared error of stopping there
    shares: list[float] = field(default_factory=list)  # the factor for each output

    def _at(self, levels: Integers, values: list[float]) -> Floats:
        logs = np.interp(levels, self.levels, np.log(np.maximum(values, 1e-300)), right=-np.inf)
        return np.outer(np.exp(logs) * (logs > -688), self.shares)

    def allowance(self, terms: Stats) -> Floats | float:
        """The variance that a run with these terms has had no chance to see.

        The model gives the shape of the decay, and the run's two finest sound levels its height.
        """
        if not self.levels:
            return 0.0
        size, raw2 = terms.size[1:], terms.raw2[1:]
        squares, effective = raw2 / size, effective_size(raw2, terms.raw4[1:])
        modelled = self._at(terms.levels[1:], self.squares)
        sound = effective >= _SOUND
        anchors = sound & (sound[::-1].cumsum(axis=0)[::-1] <= 2)
        count = anchors.sum(axis=0)
        height = ratio((ratio(squares, modelled, 1.0) * anchors).sum(axis=0), count, 1.0)
        centred = ratio((ratio(terms.variance[1:], squares) * anchors).sum(axis=0), count, 1.0)
        lacking = ((height * modelled - squares) / size * (effective < _THIN)).sum(axis=0)
        beyond = self._at(terms.levels[-1:], self.errors)[0]
        return np.asarray(centred * np.maximum(lacking, 0) + height * beyond)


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

    @cached_property
    def whole_levels(self) -> int:
        """How many leading terms are drawn apart, and equally often in every replicate."""
        if self.estimator != "independent":
            return 0
        expected = self.points * self.distribution._survival(np.arange(64))
        return int(np.cumprod((expected % 1 == 0) & (expected > 0)).sum())
