"""How many cores this process may use."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from unbiasedmc._checks import whole

_MOST_THREADS = 2**16
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").split()
    except OSError:
        return []


def _limits() -> Iterator[list[str]]:
    """Yield the quota and period of this process's control groups, and of those above them."""
    for line in _words(_OWN_GROUPS):
        controllers, _, group = line.partition(":")[2].partition(":")
        own = PurePosixPath(group.lstrip("/"))
        # In a container the process's own group is often mounted as the top one.
        for folder in (own, *own.parents):
            if not controllers:
                yield _words(_GROUPS / folder / "cpu.max")
            elif "cpu" in controllers.split(","):
                place = _GROUPS / "cpu" / folder
                yield _words(place / "cpu.cfs_quota_us") + _words(place / "cpu.cfs_period_us")


def _quotas() -> Iterator[int]:
    for words in _limits():
        # No limit is written "max" or -1.
        if len(words) == 2 and all(word.isdecimal() and int(word) > 0 for word in words):
            yield math.ceil(int(words[0]) / int(words[1]))


def _override() -> int | None:
    """Return the cores that PYTHON_CPU_COUNT sets, which Python itself reads only from 3.13 on."""
    setting = str(sys._xoptions.get("cpu_count") or os.environ.get("PYTHON_CPU_COUNT") or "default")
    if setting == "default":
        return None
    if not (setting.strip().isdecimal() and 0 < int(setting) <= _MOST_THREADS):
        raise ValueError(
            f"PYTHON_CPU_COUNT must be 'default' or 1 to {_MOST_THREADS:,}, not {setting!r}"
        )
    return int(setting)


def thread_count(workers: object) -> int:
    """Check a `workers` argument. -1 is every core that this process may use."""
    count = whole("workers", workers, at_least=-1, at_most=_MOST_THREADS)
    if count == 0:
        raise ValueError("workers must be positive, or -1 for all cores, not 0")
    if count > 0:
        return count
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _override() or min([allowed or 1, *_quotas()])
