"""The variance that a run has had no chance to see."""

from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedmc._checks import Floats, Integers
from unbiasedmc._pilot.model import LevelModel, later
from unbiasedmc._stats import LEAST, Stats, effective_size, ratio
from unbiasedmc._trust.rare import Rarity

# A level whose variance rests on fewer draws has usually missed its large ones.
_THIN = 3
# One whose variance rests on this many can set the height of the model.
_SOUND = 8
# Once a run has met so many of the rare events itself, its own variance speaks for them.
_MET = 20
# sqrt(m4 / m2) is at least half of a digital's jump, so this many are the rule of three.
_SWINGS = 3
_ANCHORS = 2  # the finest of those levels that do so
_STORED_LEVELS = 64  # of the model, which is interpolated between them


@dataclass(frozen=True)
class Unseen:
    """What the pilot's model expects of the levels that a run draws seldom or never."""

    levels: list[int] = field(default_factory=list)
    squares: list[float] = field(default_factory=list)  # E[difference^2]
    errors: list[float] = field(default_factory=list)  # the squared error of stopping there
    shares: list[float] = field(default_factory=list)  # the factor for each output
    may_jump: bool | list[bool] = False  # as for a hierarchy
    stakes: list[float] = field(default_factory=list)  # for `rare_error`, as in `Rarity`
    fine_level: int = 0
    looks: float = 0.0
    event_chance: float = 1.0
    base_variances: list[float] = field(default_factory=list)  # of the pilot's Y on the base level
    base_kurtoses: list[float] = field(default_factory=list)
    swings: list[float] = field(default_factory=list)  # for `lasting_error`, as in `memory.py`
    whole_level: int = 0

    @classmethod
    def of(
        cls, model: LevelModel, last_level: int | None, pack: int, rare: Rarity | None
    ) -> "Unseen":
        """The second moment of each level, and the error of leaving out those after it."""
        kept = model.levels <= (model.levels[-1] if last_level is None else last_level)
        errors = later(model.mean[kept]) ** 2 + later(model.square[kept]) / pack
        if len(errors) == 0:
            return cls()
        picks = np.arange(len(errors))
        if len(errors) > _STORED_LEVELS:
            picks = np.unique(np.geomspace(1, len(errors), _STORED_LEVELS).round().astype(int)) - 1
        levels, squares, rest = (x[picks].tolist() for x in (model.levels, model.square, errors))
        bound = (
            (rare.stakes.tolist(), rare.level, rare.looks, model.hierarchy.event_chance)
            if rare and rare.stakes.any()
            else ()
        )
        return cls(levels, squares, rest, model.shares.tolist(), model.hierarchy.may_jump, *bound)

    def with_base(self, values: Stats, level: int) -> "Unseen":
        """With what the pilot's values show on the level nearest to this one."""
        base = values.rows(np.abs(values.levels - level).argmin(0, keepdims=True))
        kurtoses = ratio(base.size, effective_size(base.m2, base.m4))
        return replace(
            self, base_variances=base.variance[0].tolist(), base_kurtoses=kurtoses[0].tolist()
        )

    def missed_at_base(self, terms: Stats) -> Floats | float:
        """The variance of large values that the pilot met, and that so short a run may not have."""
        if not self.base_variances:
            return 0.0
        too_short = terms.size[0] < _MET * np.array(self.base_kurtoses)
        lacking = np.maximum(self.base_variances - terms.variance[0], 0)
        return np.asarray(too_short * lacking / terms.size[0])

    def _at(self, levels: Integers, values: list[float]) -> Floats:
        logs = np.interp(levels, self.levels, np.log(np.maximum(values, LEAST)), right=-np.inf)
        return np.outer(np.exp(logs) * (logs > np.log(LEAST) + 1), self.shares)

    def rare_error(self, terms: Stats) -> Floats | float:
        """The standard error that events which were hardly ever drawn may hide."""
        if not self.stakes:
            return 0.0
        fine = terms.rows(np.flatnonzero(terms.levels >= self.fine_level))
        draws = fine.size[:, 0].max(initial=0)
        met = effective_size(fine.m2.sum(axis=0), fine.m4.sum(axis=0))
        unmet = np.minimum(met, draws * self.event_chance) < _MET
        return np.asarray(np.array(self.stakes) * unmet / (self.looks + draws))

    def lasting_error(self, terms: Stats) -> Floats | float:
        """The standard error that a chain's rare and lasting events may hide."""
        if not self.swings:
            return 0.0
        whole = terms.rows(np.flatnonzero(terms.levels == self.whole_level))
        unmet = effective_size(whole.m2.sum(axis=0), whole.m4.sum(axis=0)) < _MET
        return np.asarray(np.array(self.swings) * unmet / whole.size.max(initial=1))

    def lattice_error(self, terms: Stats) -> Floats | float:
        """The standard error that replicates can hide by agreeing.

        Evenly spread points put the same number on each side of a jump, or one more. If that is
        rare, no replicate shows it.
        """
        if not np.any(self.may_jump):
            return 0.0
        swings = np.sqrt(ratio(terms.m4[0], terms.m2[0])) * self.may_jump
        return np.asarray(_SWINGS * swings / terms.size[0])

    def allowance(self, terms: Stats) -> Floats | float:
        """The variance that a run with these terms has had no chance to see.

        The model gives the shape of the decay, and the run's two finest sound levels its height.
        """
        if not self.levels:
            return 0.0
        size, raw2 = terms.size[1:], terms.raw2[1:]
        squares, effective = raw2 / size, effective_size(raw2, terms.raw4[1:])
        modelled = self._at(terms.levels[1:], self.squares)
        # The model is of single steps, so a term that spans several levels says nothing of it.
        sound = (effective >= _SOUND) & (np.diff(terms.levels) == 1)[:, None]
        anchors = sound & (sound[::-1].cumsum(axis=0)[::-1] <= _ANCHORS)
        count = anchors.sum(axis=0)
        height = ratio((ratio(squares, modelled, 1.0) * anchors).sum(axis=0), count, 1.0)
        centred = ratio((ratio(terms.variance[1:], squares) * anchors).sum(axis=0), count, 1.0)
        lacking = ((height * modelled - squares) / size * (effective < _THIN)).sum(axis=0)
        beyond = self._at(terms.levels[-1:], self.errors)[0]
        return np.asarray(centred * np.maximum(lacking, 0) + height * beyond)
