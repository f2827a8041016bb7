"""What whole rounds have shown so far, and the error bar that follows from it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._checks import Floats
from unbiasedmc._core import MomentTable
from unbiasedmc._planning.plan import Plan
from unbiasedmc._stats import Stats, effective_size, ratio
from unbiasedmc._trust.derivatives import unmet_variance
from unbiasedmc._trust.evidence import handful, well_sampled

# Strata that expect fewer copies than this are pooled to estimate their variance.
_POOLED_BELOW = 16
# Where a scheme is exact, only rounding varies, and averaging does not remove that.
_ROUNDING = 2.0**-50
# A few draws understate a skew by about this many over their number, in simulations of replicates.
_SKEW_SHORTFALL = 5


@dataclass
class Totals:
    """Sums over whole rounds."""

    outputs: int
    rounds: int = 0
    n: int = 0
    work: float = 0.0
    copies: MomentTable = field(default_factory=MomentTable)  # of Z, in one row
    terms: MomentTable = field(default_factory=MomentTable)  # by level
    replicates: MomentTable = field(default_factory=MomentTable)  # for QMC; see `_parts`
    cumulants: list[list[float]] = field(default_factory=list)  # of a stratified sum of Z

    def add(self, plan: Plan, n: int, work: float, strata: MomentTable, terms: MomentTable) -> None:
        """Take in one round."""
        pooled = strata.pooled()
        if plan.sampling == "qmc":
            self.replicates.merge(_parts(pooled, terms, plan))
        elif plan.sampling == "stratified":
            cumulants = _stratified_cumulants(Stats.of(strata, self.outputs), plan, n)
            self.cumulants = np.nan_to_num(cumulants + (self.cumulants or 0.0)).tolist()
        self.copies.merge(pooled)
        self.terms.merge(terms)
        self.rounds, self.n, self.work = self.rounds + 1, self.n + n, self.work + work
        for name in ("by_level", "draws_that_count", "_spread"):
            self.__dict__.pop(name, None)

    @cached_property
    def by_level(self) -> Stats:
        """The moments of the terms."""
        return Stats.of(self.terms, self.outputs)

    def draws(self, plan: Plan) -> int:
        """The number of copies, or for QMC of replicates."""
        return self.n // plan.points

    def mean(self) -> Floats:
        """Of all the copies."""
        return np.asarray(Stats.of(self.copies, self.outputs).mean[0])

    def variance_and_skew(self, plan: Plan) -> tuple[Floats, Floats]:
        """The variance of the mean, and its third cumulant over that variance.

        The variance includes an allowance for the levels and events that were seldom or never met.
        """
        if "_spread" not in self.__dict__:
            self._spread = self._variance_and_skew(plan)
        return self._spread

    def _variance_and_skew(self, plan: Plan) -> tuple[Floats, Floats]:
        draws = float(self.draws(plan))
        if draws < 2:
            return np.full(self.outputs, math.inf), np.zeros(self.outputs)
        if plan.sampling == "stratified":
            second, third = np.array(self.cumulants)
            second = second + (draws * self._surplus(plan)) ** 2
        else:
            table = self.replicates if plan.sampling == "qmc" else self.copies
            parts = Stats.of(table, self.outputs)
            second = draws * self._variances(plan, parts).sum(axis=0)
            third = parts.m3.sum(axis=0) * (draws + _SKEW_SHORTFALL) / (draws - 1)
        terms, unseen = self.by_level, plan.unseen
        variance = second / draws**2 + unseen.allowance(terms) + unseen.rare_error(terms) ** 2
        variance = variance + unmet_variance(plan.blind_spots, terms)
        if plan.sampling == "qmc":
            variance = variance + unseen.lattice_error(terms) ** 2
        else:
            variance = variance + unseen.missed_at_base(terms) + unseen.lasting_error(terms) ** 2
        variance = np.where(variance > 0, np.maximum(variance, (_ROUNDING * self.mean()) ** 2), 0)
        return variance, ratio(third / draws**3, variance)

    def _variances(self, plan: Plan, parts: Stats) -> Floats:
        """Of the parts of one draw. Few replicates have a pack, so packs speak for themselves."""
        variances = parts.variance
        if plan.pack > 1:
            packed = self.by_level.rows(slice(plan.whole_levels, None))
            expected = (
                self.n * plan.distribution._survival(packed.levels - plan.base_level)[:, None]
            )
            within = (packed.size * packed.variance / expected**2).sum(axis=0)
            variances[0] = self.draws(plan) * (within + self._surplus(plan) ** 2)
        return variances

    def _surplus(self, plan: Plan) -> Floats:
        """The error that comes of having drawn more or fewer packs than were expected."""
        return np.asarray((self.mean() - self.by_level.mean.sum(axis=0)) * (plan.pack > 1))

    def degrees_of_freedom(self, plan: Plan) -> float:
        """Of the variance, by Welch and Satterthwaite, for the output that has fewest."""
        draws = self.draws(plan)
        if plan.sampling != "qmc":
            sizes = self.effective_draws(plan)
            return min(draws - 1, 2 * float(sizes[sizes > 0].min(initial=math.inf)))
        parts = self._variances(plan, Stats.of(self.replicates, self.outputs)) * ~self.bounded(plan)
        shares = ratio(parts, parts.sum(axis=0))
        return (draws - 1) / (float((shares**2).sum(axis=0).max()) or 1.0)

    def bounded(self, plan: Plan) -> NDArray[np.bool_]:
        """Whether an output's error bar is mostly the bound on rare events, and needs no draws."""
        if not plan.unseen.stakes:
            return np.zeros(self.outputs, dtype=bool)
        bound = plan.unseen.rare_error(self.by_level)
        return np.asarray(self.variance_and_skew(plan)[0] < handful(self.n) * bound**2)

    def effective_draws(self, plan: Plan) -> Floats:
        """How many draws each output's variance rests on. One that is bounded has all it needs."""
        return np.where(self.bounded(plan), math.inf, self.draws_that_count)

    @cached_property
    def draws_that_count(self) -> Floats:
        """For each output, how many draws make up its sample variance."""
        terms = self.by_level
        squares, fourths = terms.raw2, terms.raw4
        squares[0], fourths[0] = terms.m2[0], terms.m4[0]
        weights = terms.size[0] / terms.size
        weights[1:] *= terms.size[1:] >= well_sampled(self.n)
        with np.errstate(over="ignore", invalid="ignore"):
            return effective_size(
                (squares * weights**2).sum(axis=0), (fourths * weights**4).sum(axis=0)
            )


def _parts(copies: MomentTable, terms: MomentTable, plan: Plan) -> MomentTable:
    """One replicate's estimate, split into independent parts whose variances are found apart.

    In the independent sum, each leading level with a whole number of points is such a part. That
    gives many more degrees of freedom than the replicates' totals would. Row 0 is the rest.
    """
    total, means = copies.arrays()[1][1], terms.arrays()[1][1, : plan.whole_levels]
    data = np.zeros((5, len(means) + 1, total.shape[1]))
    data[0], data[1, 0], data[1, 1:] = 1, total - means.sum(axis=0), means
    return MomentTable(np.arange(len(means) + 1), data)


def _stratified_cumulants(strata: Stats, plan: Plan, n: int) -> Floats:
    """The variance and third cumulant of one round's sum of Z.

    The copies that end at one level form a stratum. Deep strata have too few copies for a
    variance of their own, so they are pooled, which errs on the large side.
    """
    expected = n * plan.distribution._survival(strata.levels - plan.base_level)
    cut = max(int(np.count_nonzero(expected >= max(_POOLED_BELOW, plan.pack))) - 1, 0)
    moments = np.array(strata[1:])
    deep = MomentTable(strata.levels[cut:], moments[:, cut:]).pooled().arrays()[1]
    size, mean, m2, m3, _ = np.hstack([moments[:, :cut], deep])
    # Rounding a count moves one copy between neighbouring strata.
    fraction = (expected[1 : cut + 1] % 1)[:, None]
    rounding = fraction * (1 - fraction) * np.diff(mean, axis=0) ** 2
    within = m2 * size / np.maximum(size - 1, 1)
    return np.array([within.sum(axis=0) + rounding.sum(axis=0), m3.sum(axis=0)])
