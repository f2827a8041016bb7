"""Interleaved timing, and the reporting of targets."""

import importlib.util
import os
import platform
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from unbiasedmc import _core

MISSED: list[str] = []


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    fields = dict(map(str.strip, line.split(":", 1)) for line in lines if ":" in line)
    name = fields.get("model name", platform.processor())
    if "cpu family" in fields:
        name += f" (family {fields['cpu family']}, {float(fields['cpu MHz']) / 1000:.1f} GHz)"
    python = platform.python_version()
    return f"{name}, {os.cpu_count()} cores, {_core.instruction_set}, Python {python}"


def installed(module: str) -> bool:
    """Return whether a peer is there, and otherwise say that it is skipped."""
    if importlib.util.find_spec(module) is None:
        print(f"  skipped: {module} is not installed")
        return False
    return True


@contextmanager
def one_core() -> Iterator[None]:
    """Pin this thread, and any that it starts, to a single core where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def best_times(runs: dict[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """Return the least time of each run.

    They take turns, so that noise falls on all of them alike.
    """
    best = dict.fromkeys(runs, float("inf"))
    for _ in range(repeats):
        for name, run in runs.items():
            start = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def target(name: str, value: float, *, low: float | None = None, high: float | None = None) -> None:
    """Print a figure beside its bounds, and remember a miss."""
    met = (low is None or value >= low) and (high is None or value <= high)
    bounds = ", ".join(f"{sign} {x:g}" for sign, x in ((">=", low), ("<=", high)) if x is not None)
    print(f"  {name}: {value:.3g} (target {bounds}){'' if met else '  MISSED'}", flush=True)
    if not met:
        MISSED.append(f"{name}: {value:.3g} (target {bounds})")


def peak_memory(pid: int, high: float = 300) -> None:
    """Report the most memory that a running process has held, where the system tells it."""
    if sys.platform == "linux":
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
        (peak,) = (int(line.split()[1]) for line in lines if line.startswith("VmHWM"))
        target("peak memory, MB", peak * 1024 / 1e6, high=high)


def check_value(name: str, estimate: float, error: float, exact: float) -> None:
    """Raise unless a peer's estimate agrees with the exact value."""
    if not abs(estimate - exact) <= 5 * error:
        raise AssertionError(f"{name} gave {estimate} +- {error}, not {exact}")
