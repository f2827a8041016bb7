"""Time to the same error on real contracts: against the strongest peers, and the first release."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any

import numpy as np

import workloads
from peers import released
from problems import PAPER_Q
from timing import check_value, installed, one_core, peak_memory, target
from workloads import ORDINARY, PAST_FELLER, RATE, WORKLOADS

# Runs a workload by name with these options, and gives the seconds, the estimate and its error.
Library = Callable[..., list[float]]
# Takes a number of paths, and gives the mean seconds and squared error of a few runs of that size.
Peer = Callable[[int], tuple[float, float]]

_OVER_RELEASE = {
    "Asian, 252 fixings": 8,
    "Asian, 2,520 fixings": 20,
    "Heston Asian": 15,
    "Heston call, one year": 4,
    "Heston call, ten years": 3,
    "rare touch": 20,
}
_TURNS, _OURS_A_TURN, _SEEDS = 5, 3, 20
_LONGEST_PEER_RUN = 2  # seconds, past which its time is scaled up and not measured


@contextmanager
def _library(python: str) -> Iterator[Library]:
    with released.worker(python, workloads.__file__) as (ask, pid):

        def run(name: str, **options: Any) -> list[float]:
            return ask(name, options)

        run("shortest job", rtol=1e-5, rng=0)  # so that nothing is timed while it is imported
        yield run
        if python == sys.executable:
            peak_memory(pid)


def _rms(values: Any) -> float:
    return math.sqrt(np.mean(np.square(values)))


def _described(name: str, runs: list[list[float]]) -> str:
    seconds, estimates, errors = np.transpose(runs)
    assert np.isfinite(errors).all(), f"{name}: a run was no success"
    true = _rms(estimates - WORKLOADS[name].value)
    return (
        f"mean {seconds.mean():.3g} s, median {np.median(seconds):.3g}, "
        f"error {_rms(errors):.2g} stated and {true:.2g} true"
    )


def _in_turns(old: Library, new: Library, turns: int, name: str, **options: Any) -> list[float]:
    times = [[run(name, rng=seed, **options)[0] for run in (old, new)] for seed in range(turns)]
    return list(np.mean(times, axis=0))


def against_release() -> None:
    """Measure speed over the first release, which is built for this run."""
    with released.interpreter(released.FIRST) as python:
        if python is None:
            return
        with one_core(), _library(python) as old, _library(sys.executable) as new:
            q = PAPER_Q.survival(range(5)).tolist()
            copies = {"n": 1e8, "estimator": "coupled", "distribution": q}
            for label, low, turns, name, options in [
                ("1e8 coupled copies", 1.35, 20, "shortest job", copies),
                ("the shortest job", 1.5, 200, "shortest job", {"rtol": 1e-2}),
                ("building a basket of 50", 5, 10, "basket", {}),
            ]:
                before, after = _in_turns(old, new, turns, name, **options)
                target(f"{label}, {before:.3g} s to {after:.3g} s", before / after, low=low)
            for name, low in _OVER_RELEASE.items():
                _at_equal_error(old, new, name, low)


def _at_equal_error(old: Library, new: Library, name: str, low: float) -> None:
    """Report our speed over the release at the same error.

    The release may overshoot its tolerance, so ours is the error that it has reached so far. Its
    times have a far heavier tail, so its median is set against our mean.
    """
    theirs: list[list[float]] = []
    ours, same, rtol = [], [], WORKLOADS[name].rtol
    for seed in count(1):
        if math.isnan((run := old(name, rtol=rtol, rng=seed))[-1]):
            print(f"  {name}: the release gave up on seed {seed}, which is not counted")
            continue
        theirs.append(run)
        reached = _rms([error for *_, error in theirs])
        for own in range(_OURS_A_TURN * seed, _OURS_A_TURN * (seed + 1)):
            ours.append(new(name, atol=reached, rng=own))
            same.append(new(name, rtol=rtol, rng=own))
        if len(theirs) == _TURNS:
            break
    usual = np.median([run[0] for run in theirs])
    speed, at_same = (float(usual / np.mean([run[0] for run in runs])) for runs in (ours, same))
    print(f"  {name}\n    release: {_described(name, theirs)}\n    now: {_described(name, ours)}")
    print(f"    at the same rtol: {at_same:.3g} times as fast")
    target(f"{name}: speed over the release", speed, low=low)


def _timed(runs: list[Callable[[], float]]) -> tuple[float, float]:
    start = time.perf_counter()
    squares = [run() for run in runs]
    return (time.perf_counter() - start) / len(runs), float(np.mean(squares))


def _with_error_bar(price: Callable[[int, int], tuple[float, float]], name: str) -> Peer:
    """Return a peer that gives an error bar.

    Its own error is taken at its word, so any bias is not counted unless it is gross.
    """

    def square(paths: int, seed: int) -> float:
        (estimate, error), (_, rtol, value) = price(paths, seed), WORKLOADS[name]
        check_value("the peer", estimate, 2 * error + rtol * value, value)
        return error**2

    return lambda paths: _timed([partial(square, paths, seed) for seed in range(3)])


def _deterministic(price: Callable[[int], float], name: str) -> Peer:
    """Return a peer that has no seed and no error bar.

    Its error is that of six sizes around the given one.
    """

    def square(paths: int) -> float:
        return (price(paths) - WORKLOADS[name].value) ** 2

    return lambda paths: _timed([partial(square, paths * k // 8) for k in (6, 7, 8, 9, 10, 11)])


def _peers() -> Iterator[tuple[str, str, Peer, int, float]]:
    """Yield the workload, the peer, its fewest paths, and the rate at which its variance falls."""
    from peers import with_sobol

    for name, fixings in [("252", 252), ("365", 365), ("2,520", 2520)]:
        row = f"Asian, {name} fixings"
        yield row, "NumPy", _with_error_bar(partial(with_sobol.asian, fixings), row), 2**13, 1.6
    if installed("pyfeng"):
        from peers import with_pyfeng as feng

        # Of its schemes, the quickest at the fewest steps whose bias does not show.
        for row, price in [
            ("Heston Asian", partial(feng.asian, "HestonMcAndersen2008", ORDINARY, RATE)),
            ("Heston call, one year", partial(feng.call, feng.EXACT, ORDINARY, RATE, 1, 1)),
            ("Heston call, ten years", partial(feng.call, feng.EXACT, PAST_FELLER, 0, 10, 3)),
        ]:
            yield row, "PyFENG", _with_error_bar(price, row), 2**19, 1
    if installed("dal"):
        from peers import with_dal

        for row, price, power in [
            ("Asian, 365 fixings", with_dal.asian, 1.6),
            ("daily barrier", with_dal.barrier, 1.2),
            ("autocallable", with_dal.autocallable, 1.2),
        ]:
            yield row, "dal-python", _deterministic(price, row), 2**13, power


def _time_to(error: float, peer: Peer, fewest: int, power: float) -> float:
    for doublings in count():
        seconds, square = peer(fewest << doublings)
        if square <= error**2 or seconds > _LONGEST_PEER_RUN:
            break
    return float(seconds * (square / error**2) ** (1 / power))


def against_peers() -> None:
    """Time real contracts beside NumPy with Sobol' points, PyFENG and dal-python."""
    fastest: dict[str, float] = {}
    with one_core(), _library(sys.executable) as library:
        for name, label, *peer in _peers():
            run = partial(library, name, rtol=WORKLOADS[name].rtol)
            # Half of our runs come before the peer's and half after, since the machine drifts.
            runs = [run(rng=seed) for seed in range(_SEEDS // 2)]
            theirs = _time_to(_rms([error for *_, error in runs]), *peer)
            runs += [run(rng=seed) for seed in range(_SEEDS // 2, _SEEDS)]
            speed = theirs / np.mean([seconds for seconds, *_ in runs])
            print(f"  {name}: {_described(name, runs)}; {label} {theirs:.3g} s, {speed:.3g}x")
            fastest[name] = min(speed, fastest.get(name, math.inf))
    for name, speed in fastest.items():
        target(f"{name}: speed over the fastest peer", speed, low=5)
