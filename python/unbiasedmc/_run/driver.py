"""The loop of a run: plan, then legs of whole rounds, until the schedule stops."""

import contextlib
import copy
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from unbiasedmc._budget import spend
from unbiasedmc._core import MomentTable, NonFiniteError, OutOfTime
from unbiasedmc._planning.plan import Plan
from unbiasedmc._planning.planner import Plain, make_plan, takes_short_cuts
from unbiasedmc._report.result import Result
from unbiasedmc._run import cut
from unbiasedmc._run.checkpoint import Checkpoint
from unbiasedmc._run.ladder import Ladder, Round
from unbiasedmc._run.restart import restart, too_shallow
from unbiasedmc._run.schedule import Schedule
from unbiasedmc._run.state import State
from unbiasedmc._run.verdict import verdict
from unbiasedmc._sampling.engine import Engine, Job, Task
from unbiasedmc._sampling.remote import NoWorkersError
from unbiasedmc._table import Table
from unbiasedmc._trust.derivatives import hidden_jump

# Called now and then with the fraction done and the largest standard error.
Watcher = Callable[[float, float], None]
_SECONDS_BETWEEN_REPORTS = 0.1  # a bar that moves faster cannot be read


class Driver:
    """Carries a state on to its target."""

    def __init__(
        self,
        engine: Engine,
        state: State,
        checkpoint: Checkpoint | None = None,
        watcher: Watcher | None = None,
    ) -> None:
        self._engine, self._state, self._checkpoint, self._watcher = (
            engine,
            state,
            checkpoint,
            watcher,
        )
        self._started = self._reported = time.monotonic()
        self._earlier = state.elapsed
        # Ctrl-C can land in the middle of an update, so what is saved is a copy made between them.
        self._whole: State | None = None
        self._was_cut = False

    def run(self) -> Result:
        """Run to the end. After an error or Ctrl-C, the checkpoint has the last whole round."""
        hierarchy = self._engine.hierarchy
        try:
            return self._run()
        except OutOfTime:
            return self._cut_short()
        except NonFiniteError as error:
            # The weight for a kink is taken on the kink itself, where u / abs(u) is NaN.
            if cause := hidden_jump(hierarchy, hierarchy.blind_spots(), error=0.0):
                raise NonFiniteError(f"a derivative gave NaN or infinity: {cause}") from error
            raise

    def _cut_short(self) -> Result:
        hierarchy, state, plan = self._engine.hierarchy, self._state, self._state.plan
        self._was_cut = True
        state.elapsed = self._earlier + time.monotonic() - self._started
        if plan is None or state.totals.draws(plan) < 2:
            unknown = hierarchy.shaped(np.full(hierarchy.outputs, np.nan))
            return cut.no_estimate(state.seed, state.elapsed, unknown, hierarchy.names)
        # The hierarchy may not know its costs yet, if its tuning was cut.
        cost = state.totals.work / state.totals.n
        return self._result(plan, Schedule(hierarchy, state, plan, cost, self._started))

    def _run(self) -> Result:
        engine, state = self._engine, self._state
        if state.plan is None:
            state.plan, state.pilot_work = make_plan(
                engine, state.target, state.options, state.keys
            )
            state.pilot_work += engine.hierarchy.setup_work
        plan, ladder, schedule = self._parts()
        try:
            self._mark()
            while True:
                if not state.leg_rounds:
                    schedule.start_leg()
                    elapsed = time.monotonic() - self._started
                    if shallow := too_shallow(engine.hierarchy, state, plan, elapsed):
                        restart(engine, state, shallow)
                        plan, ladder, schedule = self._parts()
                        continue
                try:
                    if not (state.leg_rounds and self._run_leg_somewhere(plan, ladder, schedule)):
                        break
                except NonFiniteError:
                    if not takes_short_cuts(state.options, plan.base_level, plan.tilt):
                        raise
                    restart(engine, state, Plain())
                if state.plan is not plan:
                    plan, ladder, schedule = self._parts()
        except BaseException:
            if self._checkpoint and self._whole:
                with contextlib.suppress(OSError):
                    self._checkpoint.save(self._whole)
            raise
        self._mark()
        if self._checkpoint:
            self._checkpoint.save(state)
        return self._result(plan, schedule)

    def result(self) -> Result:
        """Of the rounds made so far."""
        plan, _, schedule = self._parts()
        return self._result(plan, schedule)

    def _parts(self) -> tuple[Plan, Ladder, Schedule]:
        hierarchy, state, plan = self._engine.hierarchy, self._state, self._state.plan
        assert plan is not None
        if plan.blind_spots is None:
            drawn = hierarchy.tilted(plan.tilt) if plan.tilt else hierarchy
            spots = drawn.blind_spots(plan.last_level)
            plan = state.plan = replace(plan, blind_spots=spots)
        ladder = Ladder(hierarchy, plan, state.keys)
        return plan, ladder, Schedule(hierarchy, state, plan, ladder.mean_cost, self._started)

    def _mark(self) -> None:
        self._state.elapsed = self._earlier + time.monotonic() - self._started
        if self._checkpoint:
            whole = copy.copy(self._state)
            whole.totals = copy.deepcopy(whole.totals)
            self._whole = whole
            self._checkpoint.save(whole, only_if_due=True)

    def _run_leg_somewhere(self, plan: Plan, ladder: Ladder, schedule: Schedule) -> bool:
        try:
            return self._run_leg(self._engine.tilted(plan.tilt), plan, ladder, schedule)
        except NoWorkersError:
            # Time is out, so this makes only the rounds that any result needs.
            return self._run_leg(
                Engine(self._engine.hierarchy).tilted(plan.tilt), plan, ladder, schedule
            )

    def _run_leg(self, engine: Engine, plan: Plan, ladder: Ladder, schedule: Schedule) -> bool:
        """Make the rounds that are left of the leg. False if a budget ran out first."""
        state = self._state
        started: deque[Round] = deque()

        def tasks(index: int, draws: int, rounds: int) -> Iterator[tuple[Job, Task]]:
            # These count the rounds that have begun, as well as those that have ended.
            drawn, spent = state.totals.draws(plan), state.pilot_work + state.totals.work
            for left in range(rounds, 0, -1):
                if index > 1 and schedule.out_of_time():
                    return
                size = -(-draws // left)
                latest = ladder.round(index, size * plan.points)
                if drawn < schedule.fewest:  # an error bar needs it, so only the clock may stop it
                    spend(latest.work)
                elif spent + latest.work > cut.most_work(state, engine.hierarchy.unit_work):
                    self._was_cut = True
                    return
                drawn, spent = drawn + size, spent + latest.work
                started.append(latest)
                yield from ((latest.job, task) for task in latest.tasks)
                index, draws = index + 1, draws - size

        work = tasks(state.totals.rounds, state.leg_draws, state.leg_rounds)
        with contextlib.closing(engine.run(work, schedule.out_of_time)) as tallies:
            for strata, terms in tallies:
                current = started.popleft()
                for _ in current.tasks[1:]:
                    more: tuple[MomentTable, MomentTable] = next(tallies)
                    strata.merge(more[0])
                    terms.merge(more[1])
                state.totals.add(plan, current.copies, current.work, strata, terms)
                state.leg_draws -= current.copies // plan.points
                state.leg_rounds -= 1
                if (defect := engine.take_defect()) and not plan.defect:
                    state.plan = replace(plan, defect=defect)
                    state.leg_draws = state.leg_rounds = 0
                self._mark()
                if state.plan is not plan:
                    break
                if self._watcher and time.monotonic() - self._reported > _SECONDS_BETWEEN_REPORTS:
                    self._reported = time.monotonic()
                    self._watcher(schedule.fraction_done(), float(state.estimate(plan)[1].max()))
        return state.leg_rounds == 0

    def _result(self, plan: Plan, schedule: Schedule) -> Result:
        hierarchy, state = self._engine.hierarchy, self._state
        totals, shaped = state.totals, hierarchy.shaped
        terms = totals.by_level
        survival = plan.distribution._survival(terms.levels - plan.base_level)
        columns = terms.levels.tolist(), survival.tolist(), terms.size[:, 0]
        levels = Table(
            {
                "level": level,
                "survival": q,
                "count": int(count),
                "mean": shaped(mean),
                "variance": shaped(variance),
            }
            for level, q, count, mean, variance in zip(
                *columns, terms.mean, terms.variance, strict=True
            )
        )
        estimate, error = state.estimate(plan)
        status, message = verdict(hierarchy, state, plan, schedule)
        return Result(
            estimate=shaped(estimate),
            standard_error=shaped(np.hypot(error, hierarchy.rounding(estimate))),
            degrees_of_freedom=totals.degrees_of_freedom(plan),
            n=totals.n,
            work=round(totals.work) if hierarchy.native else totals.work,
            pilot_work=round(state.pilot_work) if hierarchy.native else state.pilot_work,
            elapsed=state.elapsed,
            estimator=plan.estimator,
            sampling=plan.sampling,
            base_level=plan.base_level,
            distribution=plan.distribution,
            levels=levels,
            seed=state.seed,
            status=status,
            message=message + cut.NOTE * self._was_cut,
            bias=shaped(state.bias(plan)),
            names=hierarchy.names,
        )
