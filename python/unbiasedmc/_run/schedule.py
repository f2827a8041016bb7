"""How many draws to make next. Each leg is sized from the rounds before it alone."""

import math
import time

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._planning.plan import Plan
from unbiasedmc._run.state import State
from unbiasedmc._stats import ratio
from unbiasedmc._trust.evidence import comfortable, handful

# Stopping when a noisier variance than this happens to be low would spoil the coverage.
_FEWEST_DEGREES = 32
_UNITS_PER_ROUND = 2048
# A budget is approached in legs of this share of what is left, since work is random.
_BUDGET_SHARE = 0.6
_SPENT = 0.97


class Schedule:
    """The stopping rule."""

    def __init__(
        self, hierarchy: Hierarchy, state: State, plan: Plan, copy_cost: float, started: float
    ) -> None:
        self._hierarchy, self._state, self._plan = hierarchy, state, plan
        self._draw_cost = copy_cost * plan.points
        self._deadline = started + (state.target.max_time or math.inf)
        self._began = time.monotonic(), state.totals.draws(plan)
        self._judged: tuple[int, Floats, Floats] | None = None  # rounds, estimate and error
        # How long to look for rare events, or to run an estimator that has infinite variance.
        self._search = hierarchy.budget(native=int(1024 * hierarchy.unit_work), callback=2**22)

    def shortfall(self, *, hopeful: bool = False) -> float:
        """By what factor the variance must still fall. `hopeful` takes the mean as large."""
        state, target = self._state, self._state.target
        if not target.has_tolerance:
            return 0.0
        if self._judged is None or self._judged[0] != state.totals.rounds:
            self._judged = state.totals.rounds, *state.estimate(self._plan)
        _, estimate, error = self._judged
        tolerance = target.tolerance(np.abs(estimate) + (3 * error if hopeful else 0))
        worst = float(np.where(error > 0, ratio(error, tolerance, math.inf), 0).max())
        return worst * worst

    def effective_draws(self) -> tuple[float, int]:
        """The fewest draws behind any random output's variance, and that output."""
        sizes = np.where(self._hierarchy.constant(), math.inf, self._state.totals.effective_draws())
        return float(sizes.min()), int(sizes.argmin())

    def needed_work(self, *, hopeful: bool = False) -> float:
        """The work that the target would take in all."""
        target, done = self._state.target, self._state.totals.draws(self._plan)
        if not target.has_tolerance:
            return (target.n or 0) / self._plan.points * self._draw_cost
        needed = done * self._draw_cost * self.shortfall(hopeful=hopeful)
        # Larger replicates would converge faster than more of the present ones.
        undersized = (
            self._plan.sampling == "qmc"
            and self._plan.predicted_work > target.work_budget(self._hierarchy)
        )
        return min(needed, self._plan.predicted_work) if undersized else needed

    def out_of_time(self) -> bool:
        """Whether max_time has passed."""
        return time.monotonic() >= self._deadline

    def _wanted(self, done: int) -> float:
        """The total number of draws that the accuracy calls for."""
        state, plan, target = self._state, self._plan, self._state.target
        if not target.has_tolerance:
            return math.inf
        cap = (
            max(self._search / 8 / self._draw_cost, 32)
            if plan.defect and not target.has_limit
            else math.inf
        )
        if done < 2:
            return min(max(plan.first_draws, 2), cap)
        shortfall, (size, _) = self.shortfall(), self.effective_draws()
        searching = state.totals.work < self._search
        if size < handful(state.totals.n) and not searching and not target.has_limit:
            return 0
        wanted = (
            1.5 * done
            if size < comfortable(state.totals.n) and searching and not plan.defect
            else 0.0
        )
        freedom = state.totals.degrees_of_freedom(plan)
        if plan.sampling == "qmc" and freedom < _FEWEST_DEGREES:
            wanted = max(wanted, done + 1, (done - 1) * _FEWEST_DEGREES / freedom + 1)
        if shortfall > 1:
            if not target.has_limit and self.needed_work(hopeful=True) > target.work_budget(
                self._hierarchy
            ):
                return 0
            # One huge draw that inflates the variance is diluted by a factor of its square root.
            factor = min(shortfall, max(1.5, math.sqrt(self.shortfall(hopeful=True))))
            wanted = max(wanted, done * (factor + 0.01) + 1)
        return min(wanted, cap)

    def _affordable(self, done: int) -> float:
        """The most draws that the budgets allow in the next leg."""
        state, target = self._state, self._state.target
        most = (
            math.ceil(target.n / self._plan.points) - done if target.n else 2.0**53 - state.totals.n
        )
        budget, spent = target.work_budget(self._hierarchy), state.pilot_work + state.totals.work
        if spent >= _SPENT * budget:
            return 0
        most = min(most, _BUDGET_SHARE * (budget - spent) / self._draw_cost)
        if target.max_time:
            now, (then, before) = time.monotonic(), self._began
            if self._deadline - now < (1 - _SPENT) * target.max_time:
                return 0
            if done == before:
                return min(
                    most,
                    max(self._hierarchy.budget(native=2**16, callback=64) / self._draw_cost, 2),
                )
            speed = (done - before) / max(now - then, 1e-6)
            most = min(most, 8 * (done - before), _BUDGET_SHARE * (self._deadline - now) * speed)
        return most

    def start_leg(self) -> bool:
        """Set the next leg in the state, unless the run is over."""
        state, plan = self._state, self._plan
        done = state.totals.draws(plan)
        wanted, affordable = self._wanted(done) - done, self._affordable(done)
        draws = int(min(wanted, affordable))
        if done == 0:  # no budget is too small to give an estimate
            fewest = 8 if plan.sampling == "qmc" else 16
            draws = max(draws, min(fewest, state.target.n or fewest))
        if draws <= 0:
            return False
        self._judged = None
        state.sized_by_error = done > 1 and wanted <= affordable and not plan.defect
        rounds = math.ceil(draws * self._draw_cost / (_UNITS_PER_ROUND * self._hierarchy.unit_work))
        if not self._hierarchy.native:
            # A callback can be slow in any measure, so save often. But each round makes a call
            # for every level that it reaches, which must not come to dominate.
            depth = max(len(state.totals.terms.arrays()[0]), 16)
            rounds = max(rounds, min(32, draws // (256 * depth)), math.ceil(draws / 2**24))
        state.leg_draws, state.leg_rounds = (
            draws,
            draws if plan.sampling == "qmc" else min(rounds, draws),
        )
        return True

    def fraction_done(self) -> float:
        """For the progress bar."""
        state, target = self._state, self._state.target
        done = state.totals.draws(self._plan)
        fractions = [(state.pilot_work + state.totals.work) / target.work_budget(self._hierarchy)]
        if target.has_tolerance:
            fractions.append(min(1 / max(self.shortfall(), 1), done / (done + state.leg_draws)))
        if target.n:
            fractions.append(state.totals.n / target.n)
        if target.max_time:
            fractions.append(1 - (self._deadline - time.monotonic()) / target.max_time)
        return min(max(fractions), 1.0)
