"""Where tasks run: on this process's threads, or on an executor."""

import copy
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from functools import partial
from typing import Any, NamedTuple

from unbiasedmc import _core
from unbiasedmc._budget import limited, seconds_left, spend
from unbiasedmc._checks import Floats, Integers, pickled
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._sampling.cores import thread_count
from unbiasedmc._sampling.remote import Remote
from unbiasedmc._sampling.sobol import sobol
from unbiasedmc._seeds import Key
from unbiasedmc._tilt import Tilt

# The moments of the copies and of their terms, by level.
Tally = tuple[_core.MomentTable, _core.MomentTable]

# A call to the core takes about a second, or so many tasks, after which the run can report.
_UNITS_PER_THREAD_AND_CALL, _TASKS_PER_CALL = 1024, 256
_CANNOT_BE_SENT = (
    "a ProcessPoolExecutor as executor needs callbacks that pickle: define them with def at the "
    "top of a module that its workers can import, which a notebook is not, or use Dask"
)


class Job(NamedTuple):
    """What the tasks of a run have in common."""

    estimator: str
    levels: Integers
    weights: Floats
    key: Key
    quasi_terms: int  # the leading terms that are drawn with quasi-random points


class Task(NamedTuple):
    """A piece of a round. Each stratum is (depth, count, position, cost in units)."""

    round: int
    number: int
    strata: list[tuple[int, int, int, float]]

    @property
    def units(self) -> float:
        """Its size."""
        return sum(count * cost for _, count, _, cost in self.strata)


def _run_remotely(
    hierarchy: Hierarchy | bytes, job: Job, task: Task, seconds: float
) -> tuple[Tally, str | None] | None:
    """Return the task's tally and any defect, or None if it takes more than so many seconds."""
    try:
        # A pool breaks if a worker cannot unpickle a call, so that is done here, inside the call.
        loaded = pickle.loads(hierarchy) if isinstance(hierarchy, bytes) else hierarchy
    except (AttributeError, ImportError) as error:
        raise pickle.PicklingError(f"{_CANNOT_BE_SENT} ({error})") from error
    engine = Engine(loaded, workers=1)
    with suppress(_core.OutOfTime), limited(seconds):
        return engine.run_here(job, [task])[0], engine.take_defect()
    return None


class Engine:
    """Runs tasks for one problem. A task's result does not depend on how it is run."""

    def __init__(self, hierarchy: Hierarchy, workers: object = -1, executor: Any = None) -> None:
        self._threads = thread_count(workers)
        self._remote: Remote | None = None
        if executor is not None:
            self._remote = Remote(executor, None if workers == -1 else self._threads, self._threads)
        self._pickles = isinstance(executor, ProcessPoolExecutor)
        self._defects: list[str] = []
        self._load(hierarchy)
        if executor is not None:
            self._parcel()
            hierarchy.require_replay("executor")

    def _load(self, hierarchy: Hierarchy) -> None:
        self.hierarchy, self._scheme = hierarchy, hierarchy.reporting_scheme(self._defects.append)

    def _parcel(self) -> Hierarchy | bytes:
        """The problem as it stands, with whatever it has set up."""
        return pickled(self.hierarchy, _CANNOT_BE_SENT) if self._pickles else self.hierarchy

    def take_defect(self) -> str | None:
        """Why a draw made since the last call is biased, if one is."""
        first = self._defects[0] if self._defects else None
        self._defects.clear()
        return first

    def tilted(self, tilt: Tilt | None) -> "Engine":
        """On the same workers, with this change of drift if there is one."""
        if tilt is None:
            return self
        other = copy.copy(self)
        other._load(self.hierarchy.tilted(tilt))
        return other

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
        spend(sum(n * hierarchy.cost(levels) for levels, n in probes))
        return _core.run_probes(self._scheme, costed, key, number, threads, seconds_left())

    def run_here(
        self, job: Job, tasks: Sequence[Task], copies: Floats | None = None
    ) -> list[Tally]:
        """Run tasks in this process."""
        return list(self._until_cut(job, tasks, copies))

    def _until_cut(
        self, job: Job, tasks: Sequence[Task], copies: Floats | None = None
    ) -> Iterator[Tally]:
        """Yield the tallies of the tasks that end in time, and raise if any does not."""
        threads = self._threads_for(sum(task.units for task in tasks))
        points = sobol() if job.quasi_terms else None
        tallies = _core.run_tasks(
            self._scheme,
            job.estimator,
            job.levels,
            job.weights,
            tasks,
            job.key,
            points,
            job.quasi_terms,
            threads,
            seconds_left(),
            copies,
        )
        yield from tallies
        if len(tallies) < len(tasks):
            raise _core.OutOfTime

    def run(
        self, work: Iterable[tuple[Job, Task]], out_of_time: Callable[[], bool] = lambda: False
    ) -> Generator[Tally, None, None]:
        """The tallies in the order of the tasks. A later job must extend the earlier ones.

        Raises NoWorkersError if time runs out while there is nobody to run them.
        """
        if self._remote is not None:
            # One opaque callable, so that Dask does not search the arguments for tasks.
            parcel = self._parcel()
            calls = (
                partial(_run_remotely, parcel, job, task, seconds_left()) for job, task in work
            )
            with closing(self._remote.run(calls, out_of_time)) as results:
                for result in results:
                    if result is None:
                        raise _core.OutOfTime
                    tally, defect = result
                    self._defects += [defect] if defect else []
                    yield tally
            return
        enough = _UNITS_PER_THREAD_AND_CALL * self._threads * self.hierarchy.native
        batch: list[Task] = []
        units = 0.0
        for job, task in work:
            batch.append(task)
            units += task.units
            if units >= enough or len(batch) >= _TASKS_PER_CALL:
                yield from self._until_cut(job, batch)
                batch, units = [], 0.0
        if batch:
            yield from self._until_cut(job, batch)
