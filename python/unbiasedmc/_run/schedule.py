"""How many draws to make next. Each leg is sized from the rounds before it alone."""

import math
import time

import numpy as np

from unbiasedmc._budget import GRACE, seconds_left
from unbiasedmc._checks import MAX_COUNT, Floats
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._planning.plan import Plan
from unbiasedmc._run.state import State
from unbiasedmc._stats import CLEAR, ratio
from unbiasedmc._trust.evidence import FEWEST_DEGREES, comfortable, handful

# A run starts with this many copies, or replicates, however small its budget.
_FEWEST_COPIES, _FEWEST_REPLICATES = 16, 8
# A leg that has no better guide multiplies the draws by this.
_GROWTH = 1.5
# Legs aim this far past the tolerance, so as not to creep up on it.
_OVERSHOOT = 0.01
# How long to look for rare events: about a second, or so many of a callback's draws.
_SEARCH_UNITS, _SEARCH_DRAWS = 1024, 2**22
# An estimator that is known to be unreliable gets this share of that.
_DEFECT_SHARE = 1 / 8
# With max_time, the first leg measures the speed, and each later one grows by this at most.
_TIMING_LEG, _TIMED_GROWTH = {"native": 2**16, "callback": 64}, 8
_TICK = 1e-6  # seconds, so that a coarse clock gives no infinite speed
_UNITS_PER_ROUND = 2048  # about two seconds, after which a checkpoint is due
# A callback can be slow in any measure, so a leg is cut into this many rounds to save often. But
# a round makes a call for each level, so it needs this many draws a level, of at least 16 levels.
_CALLBACK_ROUNDS, _DRAWS_PER_CALL, _FEWEST_CALLS, _LARGEST_ROUND = 32, 256, 16, 2**24
# The calls on deep levels, with a few draws each, come to about so many batches of the deepest.
_DEEP_CALLS, _LEVELS_COUNTED = 4, 256
# A budget is approached in legs of this share of what is left, since work is random.
_BUDGET_SHARE = 0.6
SPENT = 0.97  # of a budget, past which no leg starts


class Schedule:
    """The stopping rule."""

    def __init__(
        self, hierarchy: Hierarchy, state: State, plan: Plan, copy_cost: float, started: float
    ) -> None:
        self._hierarchy, self._state, self._plan = hierarchy, state, plan
        self._draw_cost = copy_cost * plan.points
        self.fewest = _FEWEST_REPLICATES if plan.sampling == "qmc" else _FEWEST_COPIES
        self._deadline = math.inf
        if seconds := state.target.max_time:
            # Setting a problem up can use some of the time before the run has started.
            self._deadline = min(started + seconds, time.monotonic() + seconds_left() - GRACE)
        self._began = time.monotonic(), state.totals.draws(plan)
        self._judged: tuple[int, Floats, Floats] | None = None  # rounds, estimate and error
        self._search = hierarchy.budget(int(_SEARCH_UNITS * hierarchy.unit_work), _SEARCH_DRAWS)

    def shortfall(self, *, hopeful: bool = False) -> float:
        """By what factor the variance must still fall. `hopeful` takes the mean as large."""
        state, target = self._state, self._state.target
        if not target.has_tolerance:
            return 0.0
        if self._judged is None or self._judged[0] != state.totals.rounds:
            self._judged = state.totals.rounds, *state.estimate(self._plan)
        _, estimate, error = self._judged
        tolerance = target.tolerance(np.abs(estimate) + (CLEAR * error if hopeful else 0))
        worst = float(np.where(error > 0, ratio(error, tolerance, math.inf), 0).max())
        return worst * worst

    def _fewest_draws(self) -> float:
        """The fewest draws behind any random output's variance."""
        sizes = np.where(
            self._hierarchy.constant(), math.inf, self._state.totals.effective_draws(self._plan)
        )
        return float(sizes.min())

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
        plan, target = self._plan, self._state.target
        if not target.has_tolerance:
            return math.inf
        if done < 2:
            wanted: float = max(plan.first_draws, 2)
        elif target.has_limit or not self._is_hopeless():
            wanted = max(self._for_evidence(done), self._for_tolerance(done))
        else:
            return 0
        if plan.defect:
            return min(wanted, max(_DEFECT_SHARE * self._search / self._draw_cost, FEWEST_DEGREES))
        return wanted

    def _is_hopeless(self) -> bool:
        """Whether a long search has found too little, or the default budget could not be enough."""
        totals = self._state.totals
        if totals.work >= self._search and self._fewest_draws() < handful(totals.n):
            return True
        budget = self._state.target.work_budget(self._hierarchy)
        return self.shortfall() > 1 and self.needed_work(hopeful=True) > budget

    def _for_evidence(self, done: int) -> float:
        """The draws that the error bar needs, to rest on enough of them."""
        plan, totals = self._plan, self._state.totals
        searching = totals.work < self._search and not plan.defect
        wanted = _GROWTH * done if searching and self._fewest_draws() < comfortable(totals.n) else 0
        freedom = totals.degrees_of_freedom(plan) if plan.sampling == "qmc" else math.inf
        if freedom < FEWEST_DEGREES:
            return max(wanted, done + 1, (done - 1) * FEWEST_DEGREES / freedom + 1)
        return wanted

    def _for_tolerance(self, done: int) -> float:
        """The draws that would bring the error within the tolerance."""
        if self.shortfall() <= 1:
            return 0
        # One huge draw that inflates the variance is diluted by a factor of its square root.
        factor = min(self.shortfall(), max(_GROWTH, math.sqrt(self.shortfall(hopeful=True))))
        return done * (factor + _OVERSHOOT) + 1

    def _affordable(self, done: int) -> float:
        """The most draws that the budgets allow in the next leg."""
        state, target = self._state, self._state.target
        most = (
            math.ceil(target.n / self._plan.points) - done
            if target.n
            else float(MAX_COUNT) - state.totals.n
        )
        budget, spent = target.work_budget(self._hierarchy), state.pilot_work + state.totals.work
        if spent >= SPENT * budget:
            return 0
        most = min(most, _BUDGET_SHARE * (budget - spent) / self._draw_cost)
        if target.max_time:
            now, (then, before) = time.monotonic(), self._began
            if self._deadline - now < (1 - SPENT) * target.max_time:
                return 0
            if done == before:
                return min(
                    most,
                    max(self._hierarchy.budget(**_TIMING_LEG) / self._draw_cost, 2),
                )
            speed = (done - before) / max(now - then, _TICK)
            most = min(
                most,
                _TIMED_GROWTH * (done - before),
                _BUDGET_SHARE * (self._deadline - now) * speed,
            )
        return most

    def start_leg(self) -> bool:
        """Set the next leg in the state, unless the run is over."""
        state, plan = self._state, self._plan
        done = state.totals.draws(plan)
        wanted, affordable = self._wanted(done) - done, self._affordable(done)
        draws = int(min(wanted, affordable))
        if done == 0:
            draws = max(draws, min(self.fewest, state.target.n or self.fewest))
        if draws <= 0:
            return False
        self._judged = None
        state.sized_by_error = done > 1 and wanted <= affordable and not plan.defect
        rounds = math.ceil(draws * self._draw_cost / (_UNITS_PER_ROUND * self._hierarchy.unit_work))
        if not self._hierarchy.native:
            rounds = max(rounds, self._callback_rounds(draws))
        state.leg_draws, state.leg_rounds = (
            draws,
            draws if plan.sampling == "qmc" else min(rounds, draws),
        )
        return True

    def _callback_rounds(self, draws: int) -> int:
        """As many as the calls that each round repeats leave room for."""
        hierarchy, plan = self._hierarchy, self._plan
        reached = int(np.sum(draws * plan.distribution.survival(range(_LEVELS_COUNTED)) >= 1))
        deepest = min(
            plan.base_level + reached,
            math.inf if hierarchy.max_level is None else hierarchy.max_level,
        )
        calls = _DRAWS_PER_CALL * max(reached, _FEWEST_CALLS) * self._draw_cost
        calls += _DEEP_CALLS * hierarchy.batch * hierarchy.term_cost(int(deepest), plan.base_level)
        rounds = min(_CALLBACK_ROUNDS, int(draws * self._draw_cost / calls))
        return max(rounds, math.ceil(draws / _LARGEST_ROUND))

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
