"""Time to a given root mean squared error, bias counted, on one core."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import unbiasedmc as umc
from problems import RHEE_GLYNN
from timing import best_times, check_value, installed, one_core, target

# Takes steps and samples; returns an estimate and its standard error.
Engine = Callable[[int, int], tuple[float, float]]


def measure(
    runs: list[tuple[Callable[[int], float], int]], exact: float, turns: int
) -> list[tuple[float, float]]:
    """Return the mean time and the RMSE of each run. The runs take turns with their seeds."""
    found: list[list[tuple[float, float]]] = [[] for _ in runs]
    for run, seeds in runs:
        run(seeds * turns)
    for _ in range(turns):
        for (run, seeds), rows in zip(runs, found, strict=True):
            for _ in range(seeds):
                start = time.perf_counter()
                square = (run(len(rows)) - exact) ** 2
                rows.append((time.perf_counter() - start, square))
    return [(seconds, math.sqrt(mse)) for seconds, mse in (np.mean(rows, axis=0) for rows in found)]


def _estimate(name: str, seed: int, **options: Any) -> float:
    problem = RHEE_GLYNN[name].problem
    return umc.estimate(problem, rng=seed, workers=1, progress=False, **options).estimate


def ours(name: str, seeds: int, **options: Any) -> tuple[float, float]:
    return measure([(partial(_estimate, name, **options), seeds)], RHEE_GLYNN[name].value, 1)[0]


def _fixed_step_time(engine: Engine, exact: float, rmse: float, order: float | None) -> float:
    """Return the time at the best number of steps, from the measured cost, variance and bias.

    The bias falls as steps^-order, and is measured where it is large. None means no bias.
    """
    bias = 0.0
    if order is None:
        check_value("the peer", *engine(1, 10**5), exact)
    else:
        coarse = 2
        bias = abs(engine(coarse, 4 * 10**6 // coarse)[0] - exact) * coarse**order
    costs = {}
    for steps in (1, 2, 4, 8, 16, 256):
        samples = 400_000 // (steps + 3)
        error = engine(steps, samples)[1]
        costs[steps] = best_times({"": partial(engine, steps, samples)}, 2)[""] * error**2
    candidates = np.unique(np.geomspace(1, 256, 100).round())
    cost = np.interp(candidates, list(costs), list(costs.values()))
    room = rmse**2 - (bias * candidates ** -(order or 1)) ** 2
    return float(np.min(cost[room > 0] / room[room > 0]))


def quantlib() -> None:
    """Time QuantLib's Monte Carlo engines, at an RMSE of about 5e-5."""
    if not installed("QuantLib"):
        return
    from peers import with_quantlib

    engines = {"barrier": (with_quantlib.barrier, None), "Heston": (with_quantlib.heston, 2)}
    with one_core():
        for name, (engine, order) in engines.items():
            seconds, rmse = ours(name, 100, atol=5e-5)
            peer = _fixed_step_time(engine, RHEE_GLYNN[name].value, rmse, order)
            print(f"  {name}: RMSE {rmse:.2g} in {seconds:.2g} s; QuantLib would take {peer:.2g} s")
            target(f"{name}: speed over QuantLib", peer / seconds, low=20)


def qmcpy() -> None:
    """Time QMCPy's multilevel methods on the Asian call."""
    if not installed("qmcpy"):
        return
    from peers.with_qmcpy import asian

    with one_core():
        for peer, quasi, rmse, low in [("CubMLMC", False, 5e-5, 20), ("CubMLQMC", True, 2e-5, 30)]:
            runs = [
                (partial(_estimate, "Asian", atol=rmse), 10),
                (partial(asian, rmse, quasi=quasi), 1),
            ]
            (seconds, error), theirs = measure(runs, RHEE_GLYNN["Asian"].value, 30 if quasi else 10)
            print(
                f"  asked for {rmse:g}: RMSE {error:.2g} in {seconds:.2g} s; "
                f"{peer} {theirs[1]:.2g} in {theirs[0]:.2g} s"
            )
            target(f"Asian: speed over {peer}", theirs[0] / seconds, low=low)


def thousandfold() -> None:
    """Time the paper's call at atol=1e-6, over 100 seeds."""
    problem, exact = RHEE_GLYNN["call"]
    with one_core():
        runs = [
            umc.estimate(problem, atol=1e-6, rng=seed, workers=1, progress=False)
            for seed in range(100)
        ]
    work = np.array([run.work + run.pilot_work for run in runs])
    rmse = math.sqrt(np.mean([(run.estimate - exact) ** 2 for run in runs]))
    print(
        f"  RMSE {rmse:.2g}; {work.mean():.3g} steps with the pilot, and at most {work.max():.2g}"
    )
    target("times less work than the paper's 2.8e10 steps", 2.8e10 / work.mean(), low=1500)
    target("the same at the true error", 2.8e10 / work.mean() * (1e-6 / rmse) ** 2, low=1500)
    target("mean seconds", float(np.mean([run.elapsed for run in runs])), high=0.5)
    target(
        "largest pilot share",
        max(run.pilot_work / (run.work + run.pilot_work) for run in runs),
        high=0.1,
    )


def automatic() -> None:
    """Time sampling="auto" beside "iid", on runs that take "iid" about 50 ms and 0.5 s."""
    worst = 0.0
    with one_core():
        for name, (problem, _) in RHEE_GLYNN.items():
            probe = umc.estimate(problem, max_work=1e7, sampling="iid", rng=0, workers=1)
            for seconds in (0.05, 0.5):
                atol = probe.standard_error * math.sqrt(probe.elapsed / seconds)
                # A run's time is heavy-tailed, so the two take turns over many seeds.
                times = [
                    [
                        umc.estimate(problem, atol=atol, sampling=s, rng=seed, workers=1).elapsed
                        for s in ("iid", "auto")
                    ]
                    for seed in range(round(10 / seconds))
                ]
                iid, auto = np.mean(times, axis=0)
                print(f"  {name}: iid {iid:.3f} s, auto {auto:.3f} s")
                worst = max(worst, auto / iid)
    target("time of auto over iid, at worst", worst, high=1.3)
