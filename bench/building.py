"""The time that it takes to build a problem: over the second release, and as the problem grows."""

import sys
from collections.abc import Callable

import numpy as np

import building_jobs
from peers import released
from timing import one_core, target

# Each job with its size, the copies of a run of about a second, and the speed-up to reach.
_JOBS = {
    "a cliquet's vega on 48 dates, by np.where": ("cliquet_vega", [48, True], 1e5, 8),
    "the same by np.clip": ("cliquet_vega", [48], 1e6, 8),
    "40 Greeks of a basket of 20": ("basket_greeks", [20], 2e6, 8),
    "a digital on 2,520 dates under Heston": ("heston_digital", [2520], 3e3, 8),
    "a note under a gridded surface": ("surface_note", [8], 1e6, 4),
}
# Each job at a size whose memory can be measured, and at ten times that.
# The stocks are independent, so they have no matrix.
_GROWTH = {
    "a cliquet's vega, dates": ("cliquet_vega", [1000], [10000]),
    "a basket's Greeks, assets": ("basket_greeks", [40, 0], [400, 0]),
    "a digital under Heston, dates": ("heston_digital", [2520], [25200]),
    "a note under a surface, dates": ("surface_note", [2520], [25200]),
}
_BUILDS, _RUNS = 11, 11
_NOISE = 0.05  # of the least of those times, between two copies of one library


def _least(workers: list[Callable[..., list[float]]], turns: int, *question: object) -> np.ndarray:
    """Return each worker's least figures. They take turns, so that noise falls on all alike."""
    return np.min([[ask(*question) for ask in workers] for _ in range(turns)], axis=0)


def _over_release(python: str) -> None:
    script = building_jobs.__file__
    with released.worker(python, script) as old, released.worker(sys.executable, script) as new:
        for label, (name, size, copies, low) in _JOBS.items():
            before, after = _least([old[0], new[0]], _BUILDS, name, size)[:, 0]
            target(f"{label}, {before:.3g} s to {after:.3g} s", before / after, low=low)
            before, after = _least([old[0], new[0]], _RUNS, name, size, copies)[:, 1]
            target("  the speed of its run", before / after, low=1 - _NOISE)


def _cost(name: str, arguments: list[float]) -> tuple[float, float]:
    """Return the seconds and the added memory to build one problem, in a process of its own."""
    with released.worker(sys.executable, building_jobs.__file__) as (ask, _):
        idle = ask(name, [4])[2]  # once all is imported
        seconds, _, memory = _least([ask], 3, name, arguments)[0]
        return seconds, memory - idle


def run() -> None:
    """Time building beside the second release, and as dates and assets grow."""
    with released.interpreter(released.SECOND) as python, one_core():
        if python is not None:
            _over_release(python)
        for label, (name, *sizes) in _GROWTH.items():
            (t1, m1), (t2, m2) = (_cost(name, size) for size in sizes)
            target(f"{label}: {t1:.2g} s to {t2:.2g} s", t2 / t1, high=12)
            target(f"  its memory, {m1 / 1e3:.2g} MB to {m2 / 1e3:.3g} MB", m2 / m1, high=12)
