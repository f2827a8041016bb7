"""Everything that a run needs to carry on."""

from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._planning.plan import Options, Plan
from unbiasedmc._run.totals import Totals
from unbiasedmc._seeds import Keys
from unbiasedmc._stats import ratio
from unbiasedmc._target import Target


@dataclass
class State:
    """A leg is a number of draws fixed in advance from earlier data, and cut into rounds."""

    seed: int
    options: Options
    target: Target
    totals: Totals
    plan: Plan | None = None  # None until the pilot has finished
    pilot_work: float = 0.0
    elapsed: float = 0.0
    leg_draws: int = 0  # still to make
    leg_rounds: int = 0
    sized_by_error: bool = False  # whether the draws themselves have set their number
    restarts: int = 0  # each of which has random numbers of its own
    # A run on other levels that this one carries on, and what a check of it found. See `carry`.
    earlier: "State | None" = None
    earlier_error: list[float] = field(default_factory=list)
    earlier_in_doubt: bool = False
    check_work: float = 0.0

    @property
    def keys(self) -> Keys:
        """Of the random numbers."""
        return Keys.of(self.seed, self.restarts)

    def bias(self, plan: Plan) -> Floats:
        """A bound for each output."""
        if plan.truncation is None:
            return np.zeros(self.totals.outputs)
        known = plan.truncation.including(self.totals.by_level)
        return np.asarray(known.bounds(np.array([plan.last_level]))[0])

    def aim_at(self, target: Target) -> None:
        """A leg that was sized for another target is dropped. Only the clock's limit may differ."""
        if replace(target, max_time=self.target.max_time) != self.target:
            self.leg_draws = self.leg_rounds = 0
        self.target = target

    def estimate(self, plan: Plan) -> tuple[Floats, Floats]:
        """The estimate and its standard error, with the effects of stopping at a tolerance.

        Such a run tends to stop when its variance is low by chance. It also dilutes a draw that
        raises the variance, or lowers a relative tolerance, with the draws that this calls for,
        which biases the mean by -Cov(mean, log n). That O(1/n) term is removed from a single
        output. Several keep it, so that linear relations between them stay exact. In both cases
        its square joins the variance.
        """
        totals, target = self.totals, self.target
        mean, (variance, skew) = totals.mean(), totals.variance_and_skew(plan)
        if not target.has_tolerance:
            return mean, np.sqrt(variance)
        if self.sized_by_error:
            relative = ratio(np.sign(mean) * (target.rtol or 0.0), target.tolerance(mean))
            bias = 2 * variance * relative - skew
            mean, variance = mean - bias * (totals.outputs == 1), variance + bias**2
        return mean, np.sqrt(variance * (1 + 2 / max(totals.degrees_of_freedom(plan), 1)))
