"""Where tasks run: on this process's threads, or on an executor."""

import os
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

from unbiasedmc import _core
from unbiasedmc._checks import Floats, Integers, require_pickling, whole
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._sampling.sobol import sobol
from unbiasedmc._seeds import Key

# The moments of the copies and of their terms, by level.
Tally = tuple[_core.MomentTable, _core.MomentTable]

_UNITS_PER_THREAD_AND_CALL = 1024
_TASKS_PER_WORKER = 4


class Job(NamedTuple):
    """What the tasks of a run have in common."""

    estimator: str
    levels: Integers
    weights: Floats
    key: Key
    quasi: bool


class Task(NamedTuple):
    """A piece of a round. Each stratum is (depth, count, position, cost in units)."""

    round: int
    number: int
    strata: list[tuple[int, int, int, float]]

    @property
    def units(self) -> float:
        """Its size."""
        return sum(count * cost for _, count, _, cost in self.strata)


def thread_count(workers: object) -> int:
    """Check a `workers` argument. -1 is every core that this process may use."""
    count = whole("workers", workers, at_least=-1, at_most=2**16)
    if count == 0:
        raise ValueError("workers must be positive, or -1 for all cores, not 0")
    if count > 0:
        return count
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run_remotely(hierarchy: Hierarchy, job: Job, task: Task) -> Tally:
    return Engine(hierarchy, workers=1).run_here(job, [task])[0]


class Engine:
    """Runs tasks for one problem. A task's result does not depend on how it is run."""

    def __init__(self, hierarchy: Hierarchy, workers: object = -1, executor: Any = None) -> None:
        self.hierarchy = hierarchy
        self._threads = thread_count(workers)
        self._executor: Executor | None = executor
        slots = getattr(executor, "_max_workers", None)
        if hasattr(executor, "get_executor"):  # a Dask client
            self._executor, slots = (
                executor.get_executor(pure=False),
                sum(executor.nthreads().values()),
            )
        elif executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}"
            )
        elif isinstance(executor, ProcessPoolExecutor):
            require_pickling(
                hierarchy,
                "a ProcessPoolExecutor as executor needs callbacks that pickle: define them with "
                "def at the top of a module, or use Dask",
            )
        if executor is not None:
            hierarchy.require_replay("executor")
        self._in_flight = _TASKS_PER_WORKER * (slots if slots and workers == -1 else self._threads)
        self._scheme = hierarchy.scheme()

    def _threads_for(self, units: float) -> int:
        # Starting a thread takes longer than a fraction of a unit does.
        return self._threads if self.hierarchy.native and units > 0.5 else 0

    def survey(
        self, probes: Sequence[tuple[Sequence[int], int]], key: Key, number: int
    ) -> list[_core.Survey]:
        """Draw each set of levels so many times, in this process."""
        hierarchy = self.hierarchy
        costed = [
            (list(levels), n, hierarchy.units(hierarchy.cost(levels))) for levels, n in probes
        ]
        threads = self._threads_for(sum(n * cost for _, n, cost in costed))
        return _core.run_probes(self._scheme, costed, key, number, threads)

    def run_here(
        self, job: Job, tasks: Sequence[Task], copies: Floats | None = None
    ) -> list[Tally]:
        """Run tasks in this process."""
        threads = self._threads_for(sum(task.units for task in tasks))
        points = sobol() if job.quasi else None
        return _core.run_tasks(
            self._scheme,
            job.estimator,
            job.levels,
            job.weights,
            tasks,
            job.key,
            points,
            threads,
            copies,
        )

    def run(self, work: Iterable[tuple[Job, Task]]) -> Generator[Tally, None, None]:
        """The tallies in the order of the tasks. A later job must extend the earlier ones."""
        if self._executor is not None:
            yield from self._run_on(self._executor, work)
            return
        enough = _UNITS_PER_THREAD_AND_CALL * self._threads * self.hierarchy.native
        batch: list[Task] = []
        units = 0.0
        for job, task in work:
            batch.append(task)
            units += task.units
            if units >= enough or len(batch) >= 256:
                yield from self.run_here(job, batch)
                batch, units = [], 0.0
        if batch:
            yield from self.run_here(job, batch)

    def _run_on(
        self, executor: Executor, work: Iterable[tuple[Job, Task]]
    ) -> Generator[Tally, None, None]:
        pending: deque[Future[Tally]] = deque()
        try:
            for job, task in work:
                if len(pending) >= self._in_flight:
                    yield pending[0].result()
                    pending.popleft()
                # One opaque callable, so that Dask does not search the arguments for tasks.
                pending.append(executor.submit(partial(_run_remotely, self.hierarchy, job, task)))
            while pending:
                yield pending[0].result()
                pending.popleft()
        finally:
            for future in pending:
                future.cancel()
