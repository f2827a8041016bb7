"""The paper's coupled sum and the hull, beside other implementations."""

import contextlib
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import unbiasedmc as umc
from peers import compiled, with_numpy
from problems import PAPER_Q, RHEE_GLYNN, discounted
from timing import best_times, check_value, installed, one_core, peak_memory, target
from unbiasedmc import _core

_WHOLE_TABLE = """
import time, unbiasedmc
start = time.perf_counter()
table = unbiasedmc.table1(rng=1)
print(table)
print("figures", time.perf_counter() - start, max(abs(table["z"])), flush=True)
input()  # so that the process is still there to have its memory read
"""


def _ours(problem: umc.Expectation, n: int, workers: int = 1) -> tuple[float, float]:
    result = umc.estimate(
        problem,
        n=n,
        estimator="coupled",
        distribution=PAPER_Q,
        workers=workers,
        rng=1,
        progress=False,
    )
    return result.estimate, result.standard_error


def coupled_sum() -> None:
    """Time for one copy of the paper's coupled sum, on one core and on two."""
    call, exact = RHEE_GLYNN["call"]
    traced = discounted(
        lambda x: np.maximum(x - 1, 0), umc.SDE(1, lambda x, t: 0.05 * x, lambda x, t: 0.2 * x)
    )
    q = PAPER_Q.survival(range(24))
    runs: dict[str, tuple[int, Callable[[int], tuple[float, float]]]] = {
        "unbiasedmc": (10**8, partial(_ours, call)),
        "unbiasedmc, as lambdas": (10**8, partial(_ours, traced)),
        "NumPy": (10**7, lambda n: with_numpy.coupled_sum(n, q)),
    }
    if scalar := compiled.load("coupled_sum"):
        runs["scalar C++"] = 5 * 10**6, lambda n: scalar(n, len(q), *q)
    if installed("numba"):
        from peers import with_numba

        runs["Numba"] = 10**7, lambda n: with_numba.coupled_sum(n, q, with_numba.generator())
    if installed("QuantLib"):
        from peers import with_quantlib

        runs["QuantLib, one exact step"] = 10**6, with_quantlib.european
    for name, (n, run) in runs.items():
        check_value(name, *run(n), exact)
    runs["our normals alone"] = 10**8, _core.Stream((1, 2), 0, 0, 0).discard_normals
    with one_core():
        times = best_times({name: partial(run, n) for name, (n, run) in runs.items()}, 7)
    each = {name: times[name] / n for name, (n, _) in runs.items()}
    for name, seconds in each.items():
        print(f"  {name:26} {seconds * 1e9:7.2f} ns {seconds / each['unbiasedmc']:7.2f}x")
    for peer, ours, low in [
        ("scalar C++", "unbiasedmc", 15),
        ("Numba", "unbiasedmc", 6),
        ("Numba", "unbiasedmc, as lambdas", 4),
    ]:
        if peer in each:
            target(f"speed of {ours} over {peer}", each[peer] / each[ours], low=low)
    target(
        "time of lambdas over built-in",
        each["unbiasedmc, as lambdas"] / each["unbiasedmc"],
        high=1.6,
    )
    cores = best_times({str(k): partial(_ours, call, 5 * 10**8, k) for k in (1, 2)})
    target("speed of two cores over one", cores["1"] / cores["2"], low=1.8)


def table1() -> None:
    """Measure the time and the peak memory of all of Table 1, in a fresh process."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", _WHOLE_TABLE], text=True, **pipes) as process:
        for line in process.stdout:
            if line.startswith("figures"):
                break
            print(line, end="")
        seconds, z = map(float, line.split()[1:])
        target("seconds", seconds, high=60)
        peak_memory(process.pid, high=150)
        process.communicate("\n")
    target("largest |z|", z, high=4)


def interrupt() -> None:
    """Measure how long Ctrl-C takes to stop a long run, and a single path of 1.7e10 steps."""
    deep = discounted(umc.Asian(umc.Call(1), fixings=1000))
    runs = {
        "a long run": partial(umc.estimate, RHEE_GLYNN["call"].problem, n=1e15, progress=False),
        "a deep path": partial(
            umc.estimate, deep, n=1, base_level=24, distribution=umc.LevelDistribution([1])
        ),
    }
    # A shell leaves SIGINT ignored in a job that it runs in the background.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name, run in runs.items():
        delays = []
        for wait in np.linspace(0.2, 0.4, 10):
            start = time.perf_counter()
            threading.Timer(wait, signal.raise_signal, [signal.SIGINT]).start()
            with contextlib.suppress(KeyboardInterrupt):
                run()
            delays.append(time.perf_counter() - start - wait)
        target(f"{name}: longest delay, seconds", max(delays), low=0, high=0.2)


def _points(m: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(1)
    t = np.append(0, np.cumsum(rng.uniform(0.5, 1.5, m + 1)))
    return t, np.append((1 + rng.random(m + 1)) / (1 + t[:-1]) ** 2, 0)


def hull() -> None:
    """Time the hull beside isotonic regression and a cubic dynamic programme."""
    from scipy.optimize import isotonic_regression

    def isotonic(t: np.ndarray, gamma: np.ndarray) -> np.ndarray:
        theta = isotonic_regression(np.diff(gamma) / np.diff(t), weights=np.diff(t)).x
        return np.sqrt(theta / theta[0])

    ours = {}
    for m in (10**3, 10**6, 10**7):
        t, gamma = _points(m)
        runs = {
            "ours": partial(umc.optimal_distribution, t, gamma),
            "isotonic_regression": partial(isotonic, t, gamma),
        }
        if m == 10**3:
            best = runs["ours"]()
            np.testing.assert_allclose(best.survival(range(m + 1)), isotonic(t, gamma), rtol=1e-6)
            if installed("numba"):
                from peers.with_numba import cubic_programme

                np.testing.assert_allclose(
                    cubic_programme(t, gamma), umc.work_variance(best, t, gamma)
                )
                runs["O(m^3) programme"] = partial(cubic_programme, t, gamma)
        times = best_times(runs, 3)
        ours[m] = times.pop("ours")
        print(
            f"  m = {m:.0e}: {ours[m]:.2g} s; "
            + ", ".join(f"{k} {v / ours[m]:.3g}x" for k, v in times.items())
        )
    target("seconds for 1e7 points", ours[10**7], high=1)
    target("time per point, 1e7 over 1e6", ours[10**7] / ours[10**6] / 10, high=2)
