"""The loop of a run. The core plans it and sizes its legs, and this saves, reports and restarts."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from unbiasedmc import _core
from unbiasedmc._planning.planner import Restart, as_changed, make_plan, restart_after_nan
from unbiasedmc._report.messages import sentence
from unbiasedmc._report.result import Result
from unbiasedmc._run.checkpoint import Checkpoint
from unbiasedmc._run.outcome import no_estimate, result_of
from unbiasedmc._run.state import State, no_progress
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._sampling.remote import NoWorkersError
from unbiasedmc._seeds import Keys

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
        self._engine, self._state = engine, state
        self._checkpoint, self._watcher = checkpoint, watcher
        self._started = self._reported = time.monotonic()
        self._earlier = state.elapsed
        self._is_remote = engine.remote is not None
        # The core's run of the state's plan. It is ahead of the state until `_catch_up` is called.
        self._run: _core.Run | None = None

    def run(self) -> Result:
        """Run to the end. After an error or Ctrl-C, the checkpoint has the last whole round."""
        hierarchy = self._engine.hierarchy
        try:
            restart = self._follow_plan()
            while restart:
                self._start_again(restart)
                restart = self._follow_plan()
        except BaseException as error:
            self._catch_up()
            if self._checkpoint and self._state.plan:
                with contextlib.suppress(OSError):
                    self._checkpoint.save(self._state)
            if isinstance(error, _core.OutOfTime):
                return self._result(was_cut=True)
            # The weight for a kink is taken on the kink itself, where u / abs(u) is NaN.
            spots = isinstance(error, _core.NonFiniteError) and hierarchy.blind_spots(None)
            if spots and spots.lost.any():
                output = int(np.argmax(spots.lost > 0))
                cause = sentence(
                    {"cause": "hidden_discontinuity", "figures": [], "output": output}, hierarchy
                )
                raise _core.NonFiniteError(f"a derivative gave NaN or infinity: {cause}") from error
            raise
        self._catch_up()
        if self._checkpoint:
            self._checkpoint.save(self._state)
        return self._result()

    def result(self) -> Result:
        """Return the result of the rounds that the state already has."""
        self._load()
        return self._result()

    def _load(self) -> tuple[Engine, _core.Run]:
        state, plan = self._state, self._state.plan
        assert plan is not None
        engine, elapsed = self._engine.tilted(plan["tilt"]), time.monotonic() - self._started
        self._run = _core.Run(
            engine, state.target, state.options, state.keys, plan, state.progress, elapsed
        )
        self._run.prepare()
        return engine, self._run

    def _follow_plan(self) -> Restart | None:
        """Make legs until the run is over, or return why it must start again."""
        state = self._state
        if state.plan is None:
            plan, work = make_plan(self._engine, state.target, state.options, state.keys)
            work += 0 if self._engine.facts.native else self._engine.examine().setup_work
            work += state.policy.work if state.policy else 0
            state.plan, state.progress["pilot_work"] = plan, work
        plan, (engine, run) = state.plan, self._load()
        self._save_if_due()
        while True:
            if shallow := run.start_leg():
                return Restart(shallow, plan["tilt"])
            if not run.is_in_leg:
                return None
            try:
                self._make_leg(engine, run)
            except NoWorkersError:
                # Time is out, so only the rounds that any result needs are then made here.
                self._is_remote = False
                continue
            except _core.NonFiniteError as error:
                if not (
                    again := restart_after_nan(
                        error, state.options, plan["base_level"], plan["tilt"]
                    )
                ):
                    raise
                return again
            if run.is_in_leg:  # a budget ran out first
                return None

    def _make_leg(self, engine: Engine, run: _core.Run) -> None:
        if self._is_remote:
            work = ((run.job(), task) for task in iter(run.next_task, None))
            with contextlib.closing(engine.run_remotely(work, run.out_of_time)) as tallies:
                for tally in tallies:
                    if run.add(*tally) and not self._after_rounds(run):
                        return
            return
        while (rounds := run.draw()) is not None and (not rounds or self._after_rounds(run)):
            pass

    def _after_rounds(self, run: _core.Run) -> bool:
        """Save and report the whole rounds, and return whether the leg goes on."""
        plan = self._state.plan
        if (defect := self._engine.take_defect()) and plan and not plan["defect"]:
            plan["defect"] = defect
            run.mark_unreliable()
        self._save_if_due()
        if self._watcher and time.monotonic() - self._reported > _SECONDS_BETWEEN_REPORTS:
            self._reported = time.monotonic()
            self._watcher(run.fraction_done(), run.largest_error())
        return run.is_in_leg

    def _start_again(self, restart: Restart) -> None:
        """Plan afresh. The rounds so far count as a pilot, and inform any bound on the bias."""
        self._catch_up()
        state, target = self._state, self._state.target
        left = replace(target, max_work=target.max_work and target.max_work - state.work)
        keys = Keys.of(state.seed, state.restarts + 1)
        plan, work = make_plan(self._engine, left, state.options, keys, restart)
        # No call comes between these, so Ctrl-C finds all of them done or none.
        progress, self._run = no_progress(state.work + work), None
        state.plan, state.progress, state.restarts = plan, progress, state.restarts + 1

    def _catch_up(self) -> None:
        self._state.elapsed = self._earlier + time.monotonic() - self._started
        if self._run:
            self._state.progress = self._run.progress()
        if self._run and (plan := self._state.plan) and plan.get("sizes"):
            plan.update(as_changed(self._run.plan()))

    def _save_if_due(self) -> None:
        if self._checkpoint and self._checkpoint.is_due:
            self._catch_up()
            self._checkpoint.save(self._state)

    def _result(self, *, was_cut: bool = False) -> Result:
        hierarchy, state, run = self._engine.hierarchy, self._state, self._run
        if run is None or run.draws < (2 if was_cut else 1):
            return no_estimate(state.seed, state.elapsed, hierarchy.wording)
        return result_of(run.verdict(), state, hierarchy, was_cut=was_cut or run.was_cut)
