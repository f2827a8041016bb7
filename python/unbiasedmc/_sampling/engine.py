"""A problem as the core sees it, together with the threads or the executor that draw it."""

import copy
import pickle
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from unbiasedmc import _core
from unbiasedmc._budget import budget, limited
from unbiasedmc._checks import pickled
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._sampling.cores import thread_count
from unbiasedmc._sampling.remote import Remote
from unbiasedmc._sampling.sobol import sobol
from unbiasedmc._tilt import Tilt

# The moments of the copies and of their terms, by level.
Tally = tuple[_core.MomentTable, _core.MomentTable]

_CANNOT_BE_SENT = (
    "a ProcessPoolExecutor as executor needs callbacks that pickle: define them with def at the "
    "top of a module that its workers can import, which a notebook is not, or use Dask"
)


class Grain(NamedTuple):
    """How work is cut up, in units of about a millisecond."""

    round: float = 2048  # after which a checkpoint is due
    task: float = 256  # that one worker of an executor is given
    call: float = 1024  # that each thread does in a call to the core, after which a run can report


def _run_remotely(
    hierarchy: Hierarchy | bytes, job: "_core.Job", task: "_core.Task", seconds: float
) -> tuple[Tally, str | None] | None:
    """Return the task's tally and any defect, or None if it takes more than `seconds`."""
    try:
        # A pool breaks if a worker cannot unpickle a call, so that is done here, inside the call.
        loaded = pickle.loads(hierarchy) if isinstance(hierarchy, bytes) else hierarchy
    except (AttributeError, ImportError) as error:
        raise pickle.PicklingError(f"{_CANNOT_BE_SENT} ({error})") from error
    engine = Engine(loaded, workers=1)
    with suppress(_core.OutOfTime), limited(seconds):
        return _core.run_tasks(engine, job, [task])[0], engine.take_defect()
    return None


class Engine:
    """A problem with the workers that draw it.

    The core reads its attributes, which are those of `Problem` in cpp/plan/problem.hpp.
    """

    grain = Grain()
    sobol = staticmethod(sobol)

    def __init__(self, hierarchy: Hierarchy, workers: object = -1, executor: object = None) -> None:
        self.threads = thread_count(workers)
        self.remote: Remote | None = None
        if executor is not None:
            self.remote = Remote(executor, None if workers == -1 else self.threads, self.threads)
        self._pickles = isinstance(executor, ProcessPoolExecutor)
        self._defects: list[str] = []
        self._load(hierarchy)
        if executor is not None:
            self._payload()
            hierarchy.require_replay("executor")

    def _load(self, hierarchy: Hierarchy) -> None:
        self.hierarchy, self.facts = hierarchy, hierarchy.facts
        self.scheme, self.cost = hierarchy.scheme(self._defects.append), hierarchy.costs()
        self.examine, self.severities = hierarchy.examine, hierarchy.severities
        self.blind_spots = hierarchy.blind_spots

    @property
    def budget(self) -> _core.Budget:
        """The budget that is in force."""
        return budget()

    @staticmethod
    def succeeds(draw: Callable[[], None]) -> bool:
        """Make draws that a run may never need, and return whether they raised no error."""
        with suppress(Exception), np.errstate(all="ignore"):
            draw()
            return True
        return False

    def _payload(self) -> Hierarchy | bytes:
        """Return the problem as an executor is sent it, with whatever it has set up."""
        return pickled(self.hierarchy, _CANNOT_BE_SENT) if self._pickles else self.hierarchy

    def take_defect(self) -> str | None:
        """Return why a draw made since the last call is biased, if one is."""
        first = self._defects[0] if self._defects else None
        self._defects.clear()
        return first

    def tilted(self, tilt: Tilt | None) -> "Engine":
        """Return an engine on the same workers, with this change of drift if there is one."""
        return self if tilt is None else self.of(self.hierarchy.tilted(tilt))

    def of(self, hierarchy: Hierarchy) -> "Engine":
        """Return an engine for other levels, on the same workers."""
        other = copy.copy(self)
        other._load(hierarchy)
        return other

    def run_remotely(
        self, work: Iterable[tuple["_core.Job", "_core.Task"]], out_of_time: Callable[[], bool]
    ) -> Generator[Tally, None, None]:
        """Yield the executor's tallies, in the order of the tasks.

        Raises NoWorkersError if time runs out while there is nobody to run them.
        """
        assert self.remote is not None
        # One opaque callable, so that Dask does not search the arguments for tasks.
        payload = self._payload()
        calls = (partial(_run_remotely, payload, *own, budget().seconds_left()) for own in work)
        with closing(self.remote.run(calls, out_of_time)) as results:
            for result in results:
                if result is None:
                    raise _core.OutOfTime
                tally, defect = result
                self._defects += [defect] if defect else []
                yield tally
