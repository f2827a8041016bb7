"""Calls on an executor or a Dask cluster, a bounded number at a time."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Executor, Future, wait
from typing import Any, TypeVar

from unbiasedmc._budget import spend

T = TypeVar("T")

_CALLS_PER_WORKER = 4
# Counting a cluster's workers is a round trip to its scheduler, so it is done only this often.
_SECONDS_BETWEEN_COUNTS = 0.5
_SECONDS_BETWEEN_LOOKS = 0.05  # at the clock, while a call is awaited


class NoWorkersError(Exception):
    """Time ran out while a cluster had no workers."""


class Remote:
    """An executor or a Dask client. `workers` is how many to keep busy, if the user said so."""

    def __init__(self, executor: Any, workers: int | None, default: int) -> None:
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        if not isinstance(executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}"
            )
        self._executor = executor
        client: Any = getattr(executor, "_client", None)  # where Dask's executor keeps it
        self._client = client if hasattr(client, "nthreads") else None
        self._asked, self._default = workers, default
        self._present: int | None = getattr(executor, "_max_workers", None)
        self._counted, self._warned = -float("inf"), False

    def _workers(self) -> int | None:
        """Return how many workers there are now, if that is known."""
        if self._client is not None and time.monotonic() - self._counted >= _SECONDS_BETWEEN_COUNTS:
            self._present = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return self._present

    def _next(self, pending: deque[Future[T]], out_of_time: Callable[[], bool]) -> T:
        first = pending[0]
        # A task that its executor cancels before it starts never wakes those who wait for it.
        while not (wait([first], _SECONDS_BETWEEN_LOOKS).done or first.cancelled()):
            spend()
            if self._workers() != 0:
                continue
            if not self._warned:
                self._warned = True
                warnings.warn("the Dask cluster has no workers; waiting for one", stacklevel=1)
            if out_of_time():
                raise NoWorkersError
        if first.cancelled():
            raise CancelledError(
                "the executor cancelled the run's tasks, as it does when it is shut down or its "
                "Dask client is closed. Keep it open until the run ends. A run with a checkpoint "
                "can be carried on with unbiasedmc.resume"
            )
        result = first.result()
        pending.popleft()
        return result

    def run(
        self, calls: Iterable[Callable[[], T]], out_of_time: Callable[[], bool]
    ) -> Generator[T, None, None]:
        """Submit the calls, and yield their results in order."""
        pending: deque[Future[T]] = deque()
        try:
            for call in calls:
                most = _CALLS_PER_WORKER * (self._asked or self._workers() or self._default)
                if len(pending) >= most:
                    yield self._next(pending, out_of_time)
                pending.append(self._executor.submit(call))
            while pending:
                yield self._next(pending, out_of_time)
        finally:
            for future in pending:
                future.cancel()
