"""Executors beside threads, and the overhead of one task."""

import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from typing import Any

import unbiasedmc as umc
from problems import PAPER_Q, RHEE_GLYNN
from timing import installed, target
from unbiasedmc._sampling.engine import Engine, Grain


def _run(n: float, executor: Any = None) -> umc.Result:
    return umc.estimate(
        RHEE_GLYNN["call"].problem,
        n=n,
        distribution=PAPER_Q,
        rng=1,
        executor=executor,
        progress=False,
    )


def _overhead(executor: Any) -> float:
    """Return the time of a task with almost no work, the scheduler and workers sharing cores."""
    usual = Engine.grain
    Engine.grain = Grain(task=1e-9)  # every task then gets the fewest copies allowed, which is 64
    try:
        tasks = 1000
        start = time.perf_counter()
        _run(tasks * 64, executor)
        return (time.perf_counter() - start) / tasks
    finally:
        Engine.grain = usual


def run() -> None:
    """Time a 20 s run on two worker processes."""
    n = round(5e8 * 20 / _run(5e8).elapsed)
    with ExitStack() as stack:
        executors = {
            "ProcessPoolExecutor": stack.enter_context(ProcessPoolExecutor(2, get_context("spawn")))
        }
        if installed("distributed"):
            from distributed import Client

            executors["Dask"] = stack.enter_context(
                Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
            )
        for name, executor in executors.items():
            _run(2e8, executor)
            local, remote = _run(n), _run(n, executor)
            if (local.estimate, local.standard_error) != (remote.estimate, remote.standard_error):
                raise AssertionError(f"{name} changed the result")
            task = 2 * local.elapsed / local.work * Engine.grain.task * 2**18
            print(f"  {name}: a task takes {task:.2f} s, plus {1e3 * _overhead(executor):.1f} ms")
            target(f"{name}: throughput over threads", local.elapsed / remote.elapsed, low=0.85)
