"""A bound on the bias of stopping at a level, from the means of the differences.

Those means are taken to fall as C 2^(-alpha x), x being the level's place on the cost law's axis.
The bound is the largest sum of later ones over all the (C, alpha) that the draws leave plausible.
"""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedmc._checks import Floats, Integers
from unbiasedmc._core import MomentTable
from unbiasedmc._pilot.model import LevelModel
from unbiasedmc._pilot.pilot import Pilot
from unbiasedmc._pilot.rates import axis
from unbiasedmc._stats import Stats, effective_size, ratio

# A bias under this share of the standard error costs the 95% interval less than one point.
HARMLESS_BIAS = 0.25
# Plausible is within this many standard errors of the best fit.
_PLAUSIBLE = 2.0
# The first difference may be off the law by this share. Such corrections fall as sqrt(h) or faster.
_OFF_THE_LAW = 0.5
# The fit takes in so many levels up to the last whose mean is clear of zero, and all after it.
# Chance passes that many standard errors once in 16,000, which would throw the best levels away.
_CLEAR_LEVELS, _CLEAR = 4, 4.0
# A variance that rests on fewer draws has missed large ones, and borrows from the level before.
_SOUND_DRAWS = 10
# Means are taken to fall at least as the root of the step, as for a maximum on a grid, or as the
# problem declares. A slower fall needs evidence: a standard error for each such share of that
# rate, up to so many in all.
_USUAL_RATE, _DOUBT, _MOST_DOUBT = 0.5, 0.1, 4.5
# But at no more than this many times the variances' rate, as at a jump. Where those hardly fall,
# the levels are too coarse for any usual rate to hold.
_OVER_VARIANCE = 2.0
# If a rate this little above the one at which their sum diverges is plausible, there is no bound.
_SLOWEST = 0.1
# So many rates are tried, from this far below that one, so that means which rise fit too.
_RATES, _STEEPEST_RISE = 76, 0.5


def _errors(steps: Stats, stakes: Floats) -> Floats:
    """The standard error of each level's mean."""
    variances, sound = steps.variance, effective_size(steps.m2, steps.m4) >= _SOUND_DRAWS
    variances[0] += ~sound[0] * stakes**2 / steps.size[0]  # one more event, which it did not meet
    for i in range(1, len(variances)):
        variances[i] = np.where(sound[i], variances[i], variances[i - 1 : i + 1].max(axis=0))
    return np.asarray(np.sqrt(variances / steps.size))


def _weights(means: Floats, errors: Floats, x: Floats) -> Floats:
    """Of each level in the fit. A mean that passes through zero is no better known for that."""
    clear = np.abs(means) * (np.abs(means) > _CLEAR * errors)
    size = np.maximum.accumulate(clear[::-1], axis=0)[::-1]
    slack = _OFF_THE_LAW * 2.0 ** (-x / 2)[:, None] * size
    used = np.arange(len(x))[:, None] >= np.count_nonzero(size, axis=0) - _CLEAR_LEVELS
    return np.asarray(used / (errors**2 + slack**2 + np.finfo(float).eps ** 2))


@dataclass(frozen=True)
class Truncation:
    """What is known of the differences' means, apart from the run itself."""

    levels: list[int]
    moments: list[list[list[float]]]  # as in Stats
    stakes: list[float]  # how far each output moves in its large swings
    geometric: bool
    likely: float  # the least alpha that needs no evidence
    fastest: float  # the most that it is credited with
    can_deepen: bool = True  # whether a deeper level could be afforded

    @classmethod
    def of(cls, model: LevelModel, pilot: Pilot, earlier: "Truncation | None") -> "Truncation":
        """From a pilot's differences, and from any run that stopped too soon."""
        law = model.law
        # A mean is no more than the root of the mean square.
        likely = max(model.decay / 2, model.hierarchy.weak_rate or _USUAL_RATE * min(law.rate, 1))
        if model.fit is not None:
            most = _OVER_VARIANCE * (model.fit.value + model.fit.error)
            likely = min(likely, max(most, _SLOWEST))
        # On a power law's axis, a rate must pass 1 for the means to have a sum at all.
        fastest = max(likely, model.decay, law.rate) + (0 if law.geometric else 2)
        stakes = np.sqrt(ratio(pilot.values.m4.sum(axis=0), pilot.values.m2.sum(axis=0)))
        own = cls([], [], stakes.tolist(), law.geometric, likely, fastest)
        return own._holding(pilot.differences.table(), earlier)

    def _holding(self, table: MomentTable, more: "Truncation | None") -> "Truncation":
        if more:
            table.merge(MomentTable(more.levels, more.moments))
        levels, moments = table.arrays()
        return replace(self, levels=levels.tolist(), moments=np.nan_to_num(moments).tolist())

    def including(self, terms: Stats) -> "Truncation":
        """With a run's terms too."""
        return self._holding(terms.single_steps().table(), self) if len(terms.levels) > 1 else self

    def _plausible(self, steps: Stats, x: Floats, rates: Floats) -> Floats:
        """The largest plausible |C| at each alpha (rows), or -1 if that alpha is not."""
        errors = _errors(steps, np.array(self.stakes))
        unit = (np.abs(steps.mean) + errors).max(axis=0)
        means, errors = ratio(steps.mean, unit), ratio(errors, unit)
        weights = _weights(means, errors, x)
        shapes = 2.0 ** (-rates * x)
        information = shapes**2 @ weights
        heights = ratio(shapes @ (weights * means), information)
        misfit = (weights * (means - heights[:, None] * shapes[:, :, None]) ** 2).sum(axis=1)
        freedom = np.maximum(np.count_nonzero(weights, axis=0) - 2, 1)
        scatter = np.maximum(misfit.min(axis=0) / freedom, 1)
        doubt = np.minimum(np.maximum(1 - rates / self.likely, 0) / _DOUBT, _MOST_DOUBT)
        misfit = misfit / scatter + doubt**2
        room = _PLAUSIBLE**2 - (misfit - misfit.min(axis=0))
        tallest = np.abs(heights) + np.sqrt(ratio(scatter * np.abs(room), information))
        return np.asarray(np.where(room >= 0, tallest * unit, -1))

    def bounds(self, lasts: Integers) -> Floats:
        """For each last level (rows) and output. Infinite where the means may not be summable."""
        steps = Stats(np.array(self.levels), *np.array(self.moments))
        x, ends = (axis(levels, geometric=self.geometric) for levels in (steps.levels, lasts))
        divergent = 0 if self.geometric else 1
        rates = np.linspace(divergent - _STEEPEST_RISE, max(self.fastest, divergent + 1), _RATES)
        tallest = self._plausible(steps, x - x[0], rates[:, None])
        summable = rates > divergent + _SLOWEST
        endless, rates = np.any(tallest[~summable] > 0, axis=0), rates[summable, None]
        after = 1 / (2.0**rates - 1) if self.geometric else (lasts + 1) / (rates - 1)
        sums = (after * 2.0 ** (-rates * (ends - x[0])))[:, :, None] * tallest[summable, None]
        return np.asarray(np.where(endless, np.inf, sums.max(axis=0)))
