"""Derivatives under surfaces and stochastic volatility: their time, memory and coverage."""

import copy
import math
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from typing import Any

import numpy as np

import unbiasedmc as umc
from greeks import desk_values
from greeks.desk_jobs import JOBS, MAP
from timing import best_times, installed, one_core, peak_memory, target

_estimate = partial(umc.estimate, allow_bias=True, workers=1, progress=False)
_PATIENCE, _LONGEST_RUN = 5, 20  # seconds. A longer run is scaled up by its error.
_SEEDS = 6
_LEVEL = 3  # which has eight steps a quarter
# The peer's bias in a map is about 4.4 over its steps a year. It is tried with these multiples of
# the fewest steps that could do, and with these widths of smoothing.
_PEER_BIAS, _PEER_STEPS, _PEER_WIDTHS = 4.4, (1.5, 2.5), (2, 3, 5)
_LONGEST_PEER_RUN = 60


def _seconds(name: str, seed: int) -> float:
    job, start = JOBS[name], time.perf_counter()
    result = _estimate(job.problem(), rtol=job.rtol, max_time=_LONGEST_RUN, rng=seed)
    shortfall = np.max(result.standard_error / np.abs(result.estimate * job.rtol))
    return (time.perf_counter() - start) * max(float(shortfall), 1) ** 2


def _map_over_price() -> float:
    """Return the time of the vega map over that of the price.

    Both take the same paths on one level. The price has the steps of a run with a bias.
    """
    price = copy.copy(MAP.build(**MAP.at))
    assert price._truncated is not None
    price._hierarchy = price._truncated
    level = {"distribution": umc.LevelDistribution([1]), "base_level": _LEVEL}
    run = partial(_estimate, n=2**19, rng=0, **level)
    times = best_times({"price": partial(run, price), "map": partial(run, MAP.problem())})
    return times["map"] / times["price"]


def _map_seconds(rtol: float, seed: int) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    result = _estimate(MAP.problem(), rtol=rtol, rng=seed)
    return time.perf_counter() - start, result.estimate[1:]


def speed() -> None:
    """Time desk Greeks to 1%, and a vega for each knot of a surface beside the price alone."""
    with one_core(), ProcessPoolExecutor(1, get_context("spawn")) as worker:
        for name in JOBS:
            seconds = float(np.mean(list(worker.map(partial(_seconds, name), range(_SEEDS)))))
            target(f"{name}, seconds", seconds, high=_PATIENCE)
        ratio = worker.submit(_map_over_price).result()
        target("the note's delta and 72 vegas, over its price", ratio, high=6)
        worker.submit(_map_seconds, 0.03, 0).result()
        peak_memory(worker.submit(os.getpid).result())


def _relative_error(found: Any, exact: np.ndarray) -> float:
    """Return the larger of the delta's error and the map's, which is that of its Euclidean norm."""
    squares = np.mean(np.square(np.atleast_2d(found) - exact), axis=0)
    return math.sqrt(max(squares[0] / exact[0] ** 2, squares[1:].sum() / np.sum(exact[1:] ** 2)))


def _peer_seconds(error: float, exact: np.ndarray) -> tuple[float, str]:
    """Return the time of dal-python's adjoints to this error, and their settings.

    It has no seed. The quickest run that is near enough counts, so luck is on its side.
    """
    from peers import with_dal

    best = float(_LONGEST_PEER_RUN), "no run near enough, so at least"
    for multiple, width in product(_PEER_STEPS, _PEER_WIDTHS):
        steps, paths, seconds = 4 * round(multiple * _PEER_BIAS / error / 4), 2**13, 0.0
        while 2 * seconds < best[0]:
            start = time.perf_counter()
            found = with_dal.note_map(steps, width, paths)
            seconds = time.perf_counter() - start
            if _relative_error(found, exact) <= error:
                best = min(best, (seconds, f"{steps} steps a year and a width of {width}"))
            paths *= 2
    return best


def against_adjoints() -> None:
    """Time the note's delta and 72 vegas beside dal-python's adjoints, to the same true error."""
    if not installed("dal"):
        return
    own, peers = (desk_values.note_map(in_logarithms=x, finer=(2, 4)) for x in (False, True))
    with one_core():
        for rtol in (0.1, 0.03, 0.015):
            times, found = zip(*(_map_seconds(rtol, seed) for seed in range(_SEEDS)), strict=True)
            seconds, error = float(np.mean(times)), _relative_error(found, own)
            theirs, how = _peer_seconds(error, peers)
            print(f"  rtol {rtol}: {seconds:.3g} s to a true error of {error:.2%}")
            target(f"  speed over dal-python, {how}, {theirs:.3g} s", theirs / seconds, low=5)


def _covered(name: str, seeds: range) -> np.ndarray:
    """Return whether each run succeeded, and whether each of its derivatives is covered."""
    job, problem = JOBS[name], JOBS[name].problem()
    runs = [_estimate(problem, rtol=job.rtol, rng=seed) for seed in seeds]
    low, high = np.swapaxes([run.confidence_interval() for run in runs], 0, 1)[..., 1:]
    return np.column_stack([[x.success for x in runs], (low <= job.values) & (job.values <= high)])


def coverage(seeds: int = 500, batch: int = 25) -> None:
    """Measure coverage of five desk Greeks over 500 seeds, bias included."""
    batches = [range(first, first + batch) for first in range(0, seeds, batch)]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in list(JOBS)[:5]:
            success, *shares = np.vstack(list(pool.map(partial(_covered, name), batches))).mean(0)
            each = " and ".join(f"{share:.1%}" for share in shares)
            print(f"  {name}: success {success:.1%}, coverage {each}")
            target("  lowest coverage, %", 100 * min(shares), low=93.5)
