"""The checks that come before a plan. Each grows the pilot until it can answer."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._pilot.model import LevelModel
from unbiasedmc._pilot.observed import SURPRISE
from unbiasedmc._pilot.study import Study
from unbiasedmc._trust.bias import HARMLESS_BIAS
from unbiasedmc._trust.decay import Finding, distribution_finding, rate_finding
from unbiasedmc._trust.derivatives import foreseen_defect, unmet_by_a_pilot
from unbiasedmc._trust.rare import Rarity, look, rarity, wants_a_look

# The most to spend on settling the rate of decay: about a fifth of a second.
_PATIENCE = {"native": 2**25, "callback": 2**20}
# Or this share of max_work, while differences still grow. The run would need the rest.
_SHARE_IF_RISING = 1 / 16
# That pilot triples at each step, since every step also reaches a level or two deeper.
_STEP = 3
# Scouts may take this share of the job.
_SCOUTS_SHARE = 1 / 4
# The least costs an SDE about 30 ms, and a callback as much as its first pilot. The most keeps a
# callback from meshes far finer than any that the run will draw.
_SCOUTS_LEAST, _SCOUTS_MOST = (
    {"native": 2**21, "callback": 2**11},
    {"native": 2**23, "callback": 2**19},
)
# Many chains in one call are cheap, so they get this many times that.
_CHAIN_SCOUTS = 4


def lost_mean_defect(hierarchy: Hierarchy, error: Floats) -> str | None:
    """Whether the mean that escapes every level matters beside this standard error."""
    lost = hierarchy.lost_mean()
    if not np.any(lost > HARMLESS_BIAS * error):
        return None
    return (
        f"up to {np.max(lost):.2g} of the mean lies in paths that run off towards infinity, as in "
        "a strict local martingale or after a jump from a very heavy tail, and no run gets that "
        "part right. Use a payoff that is bounded there, such as a put, or a shorter maturity"
    )


@dataclass
class Inspection:
    """Finds the reason, if there is one, why no error bar will hold."""

    study: Study
    given: LevelDistribution | None
    estimator: str
    may_truncate: bool = False
    truncates: bool = False  # whether the levels need a last one, and the user allows it
    defect: str | None = field(default=None, init=False)
    _rarity: tuple[LevelModel, Rarity] | None = field(default=None, init=False)

    @property
    def rarity(self) -> Rarity:
        """As the study stands."""
        if self._rarity is None or self._rarity[0] is not self.study.model:
            self._rarity = self.study.model, rarity(self.study)
        return self._rarity[1]

    @property
    def seeks_limit(self) -> bool:
        """Whether the run aims at the limit, and not at a level that the user chose."""
        return self.given is None or self.given.max_level is None

    def run(self) -> None:
        """What can be read comes first, then what a pilot shows."""
        study, pilot = self.study, self.study.pilot
        if self.seeks_limit:
            loosest = np.maximum(study.target.tolerance(pilot.estimate), pilot.error)
            self.defect = study.hierarchy.defect() or foreseen_defect(study, loosest)
            error = np.maximum(loosest, unmet_by_a_pilot(study.hierarchy))
            self.defect = self.defect or lost_mean_defect(study.hierarchy, error)
            if not self.defect and (slow := study.hierarchy.slowness(study.model.top)):
                self._record(Finding(settled=True, defect=slow, slow=True))
        if self.defect is None:
            while wants_a_look(study, self.rarity) and look(study, self.rarity):
                pass
            self._settle_decay()

    def _finding(self) -> Finding:
        if self.given is None:
            return rate_finding(self.study.model)
        return distribution_finding(self.study.model, self.given, self.estimator)

    def _record(self, finding: Finding) -> None:
        self.truncates = finding.slow and self.may_truncate
        self.defect = None if self.truncates else finding.defect

    def _settle_decay(self) -> None:
        if self.truncates:
            return
        while not (finding := self._finding()).settled and self._look_further():
            pass
        self._record(finding)

    def _look_further(self) -> bool:
        """Differences that die out call for depth alone, and a rate for more draws as well."""
        study, patience = self.study, self.study.limit(**_PATIENCE)
        if study.model.observed.is_rising and study.target.max_work:
            patience = max(patience, _SHARE_IF_RISING * study.target.max_work)
        if study.hierarchy.contracts:
            return study.deepen(patience)
        return study.grow_to(min(patience, _STEP * study.work))

    def scout(self, job: Callable[[], float]) -> bool:
        """Send a few draws far past the pilot, and follow up what they find. True to go on.

        An SDE whose differences show is left out: its coefficients have been read instead.
        """
        study, hierarchy = self.study, self.study.hierarchy
        silent = hierarchy.constant().all() or self.rarity.unresolved.any()
        if self.defect or not self.seeks_limit or (hierarchy.native and not silent):
            return False
        least = study.limit(**_SCOUTS_LEAST) * (_CHAIN_SCOUTS if hierarchy.contracts else 1)
        work = max(_SCOUTS_SHARE * job(), least)
        work = min(work, study.limit(**_SCOUTS_MOST), study.room - study.work)
        if hierarchy.contracts:
            # Chains that have met can only be parted by a rare move, which takes numbers to find.
            if hierarchy.max_level is None and study.deepen(study.work + work, at_least=work):
                self._settle_decay()
            return False
        model = study.model
        seen = study.pilot.scout(work if study.has_time else 0, model.weights)
        surprising = (seen.size > 0) & (seen.square > SURPRISE * model.square_at(seen.levels))
        if not surprising.any():
            return False
        study.pilot.reach = int(seen.levels[surprising][0])
        study.spend(study.pilot.work)
        self._settle_decay()
        return True
