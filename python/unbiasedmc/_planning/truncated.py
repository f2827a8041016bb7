"""The last level of a run that is allowed a bias (section 4 of the paper)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._planning.candidates import Candidate, Chooser
from unbiasedmc._stats import ratio
from unbiasedmc._trust.bias import HARMLESS_BIAS, Truncation

# The pilot also finds the bias, and a looser bound means dearer levels, so it gets this share.
_PILOT_SHARE = 1 / 10
# The bias is planned at this share of what is allowed, since the error may turn out smaller.
_MARGIN = 0.7
# A batch of the last level's draws may take this share of the budget.
_DEAREST = 1 / 16
# The pilot spends this much before it gives up on a bound: about a fifth of a second.
_PATIENCE = {"native": 2**25, "callback": 2**20}
# Past this, it no longer changes the last level by much.
_LARGEST_PILOT = {"native": 2**28, "callback": 2**24}

Job = Callable[[Candidate], float]  # the work that a run is expected to do


def _errors(chooser: Chooser, job: Job) -> Floats:
    """The standard errors that the run is expected to end with."""
    study, best = chooser.study, chooser.best()
    shares = ratio(study.pilot.spread, float(study.pilot.spread @ study.model.weights), 1.0)
    return np.asarray(np.sqrt(shares * best.work_variance / job(best)))


def _choose(chooser: Chooser, job: Job, earlier: Truncation | None, least: int) -> Truncation:
    """Set the study's last level to the first whose bias is harmless, or that there is work for."""
    study = chooser.study
    model = study.whole_model
    known = Truncation.of(model, study.pilot, earlier)
    affordable = model.term_cost * study.hierarchy.batch <= _DEAREST * study.budget
    lasts = model.levels[(model.levels >= least) & affordable]
    lasts = lasts if len(lasts) else np.array([min(least, model.levels[-1])])
    bounds = known.bounds(lasts)
    for last, bound in zip(lasts.tolist(), bounds, strict=True):
        study.stop_at(last)
        errors = _errors(chooser, job)
        if np.isinf(bound).any() or np.all(bound <= _MARGIN * HARMLESS_BIAS * errors):
            break
    return replace(known, can_deepen=bool(last < lasts[-1]))


def truncate(chooser: Chooser, job: Job, earlier: Truncation | None, least: int) -> Truncation:
    """Grow the pilot to its share of the job, choosing the last level as it goes."""
    study = chooser.study
    study.stop_at(least)
    while True:
        known = _choose(chooser, job, earlier, least)
        work = min(_PILOT_SHARE * job(chooser.best()), study.limit(**_LARGEST_PILOT))
        if np.isinf(known.bounds(study.model.levels[-1:])).any():
            work = max(work, study.limit(**_PATIENCE))
        if not study.grow_to(work):
            return known
