"""Time to the same true error under surfaces and stochastic volatility, building included."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

import desk_jobs
from desk_jobs import JOBS
from peers import released
from timing import installed, one_core, peak_memory, target

Library = Callable[..., list[float]]

# The least speed over a7ffb39, and over the fastest peer.
_OVER_RELEASE = {
    "note on a surface": 30,
    "call on a surface": 4,
    "daily barrier on a surface": 4,
    "worst-of note on surfaces": 3,
    "note under Heston": 8,
    "barrier under Heston": 15,
    "digital under SLV": 30,
}
_OVER_PEER = {
    "note on a surface": 10,
    "call on a surface": 3,
    "daily barrier on a surface": 3,
    "worst-of note under GBM": 2,
    "digital under SLV": 3,
}
# Tolerances that must be reached within _PATIENCE seconds.
_TIGHT, _PATIENCE = (
    {"barrier under Heston": 1e-3, "digital under SLV": 1e-3, "barrier under SLV": 2e-3},
    5,
)
_TURNS, _OURS_A_TURN = 4, 6
_LONGEST_RUN = 20  # seconds of the release, past which its time is scaled by its error
_LONGEST_PEER_RUN = 1


@contextmanager
def _library(python: str) -> Iterator[tuple[Library, int]]:
    with released.worker(python, desk_jobs.__file__) as (ask, pid):

        def run(name: str, **options: float) -> list[float]:
            return ask(name, {"rtol": JOBS[name].rtol} | options)

        run("call on a surface", rtol=1e-3, rng=0)  # so that nothing is timed while it is imported
        yield run, pid


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(np.square(values)))


def _summary(name: str, runs: list[list[float]]) -> tuple[float, float, float]:
    """Return the mean seconds, the stated error and the true one."""
    seconds, estimates, errors = np.transpose(runs)
    return float(seconds.mean()), _rms(errors), _rms(estimates - JOBS[name].value)


def _over_release(old: Library, new: Library, name: str) -> None:
    """Report our speed over the second release.

    A few runs of the release say little of its true error, so it is taken at its word.
    """
    theirs, ours = [], []
    for turn in range(_TURNS):
        theirs.append(old(name, rng=turn, max_time=_LONGEST_RUN))
        ours += [new(name, rng=_OURS_A_TURN * turn + i) for i in range(_OURS_A_TURN)]
    seconds, stated, true = _summary(name, ours)
    before = float(np.mean([own * (error / stated) ** 2 for own, _, error in theirs]))
    print(f"  {name}: {seconds:.3g} s, error {stated:.2g} stated and {true:.2g} true")
    target(
        f"  speed over a7ffb39, which takes {before:.3g} s",
        before / seconds,
        low=_OVER_RELEASE[name],
    )


def _dal(name: str, error: float) -> tuple[float, str]:
    """Return dal-python's time to this error, and its settings.

    It has no seed, so one run may be right by luck. Its errors at many sizes are fitted instead.
    They are a bias in proportion to the step, and a noise whose variance is a power of the paths.
    """
    from peers import with_dal

    price, value, choices, power = with_dal.DESK[name]
    rows, costs = [], {}
    for steps in choices:
        paths, seconds = 2**11, 0.0
        while seconds < _LONGEST_PEER_RUN:
            start = time.perf_counter()
            rows.append((steps, paths, price(steps, paths) - value))
            seconds = time.perf_counter() - start
            costs[steps], paths = min(costs.get(steps, math.inf), seconds / paths), 2 * paths
    counts, sizes, errors = np.transpose(rows)
    weights = sizes**power
    bias = np.sum(weights * errors / counts) / np.sum(weights / counts**2) * (len(choices) > 1)
    noise = np.mean(weights * (errors - bias / counts) ** 2)
    rooms = {steps: error**2 - (bias / steps) ** 2 for steps in choices}
    return min(
        (costs[steps] * (noise / room) ** (1 / power), f"dal-python with {steps} steps a year")
        for steps, room in rooms.items()
        if room > 0
    )


def _euler(name: str, error: float) -> tuple[float, str]:
    """Return the time of Euler's scheme to this error, and its settings.

    Its bias and cost are measured at each number of steps, and the paths follow from them.
    """
    from peers.with_numba import euler_digital

    best, paths = (math.inf, "Euler in Numba"), 2**21
    euler_digital(1, 1)
    for steps in (32, 64, 128, 256):
        start = time.perf_counter()
        mean, own = euler_digital(steps, paths)
        seconds, room = time.perf_counter() - start, error**2 - (mean - JOBS[name].value) ** 2
        if room > 0:
            best = min(best, (seconds * own**2 / room, f"Euler in Numba with {steps} steps"))
    return best


def _over_peer(new: Library, name: str) -> None:
    module, peer = ("numba", _euler) if "SLV" in name else ("dal", _dal)
    if not installed(module):
        return
    # Half of our runs come before the peer's and half after, since the machine drifts.
    half = _TURNS * _OURS_A_TURN
    runs = [new(name, rng=seed) for seed in range(half)]
    theirs, label = peer(name, _summary(name, runs)[2])
    runs += [new(name, rng=half + seed) for seed in range(half)]
    seconds, _, true = _summary(name, runs)
    print(f"  {name}: {seconds:.3g} s to a true error of {true:.2g}")
    target(f"  speed over {label}, {theirs:.3g} s", theirs / seconds, low=_OVER_PEER[name])


def against_peers() -> None:
    """Time notes, barriers and digitals under surfaces and Heston, beside dal-python and Numba."""
    with one_core(), _library(sys.executable) as (new, pid):
        for name in _OVER_PEER:
            _over_peer(new, name)
        for name, rtol in _TIGHT.items():
            seconds = [new(name, rtol=rtol, rng=seed)[0] for seed in range(_TURNS)]
            target(f"{name}, seconds to rtol {rtol:g}", float(np.mean(seconds)), high=_PATIENCE)
        peak_memory(pid)


def against_release() -> None:
    """Time the desk problems beside a7ffb39, which is built for this run."""
    with released.interpreter(released.SECOND) as python:
        if python is None:
            return
        with one_core(), _library(python) as (old, _), _library(sys.executable) as (new, _):
            for name in _OVER_RELEASE:
                _over_release(old, new, name)
