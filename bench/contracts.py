"""Times for contracts on dates, exact steps and an allowed bias."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np

import unbiasedmc as umc
from biased import HESTON_BARRIER
from problems import GBM, HESTON, OWN
from timing import target

DAILY = {
    "average": lambda x: np.maximum(x.mean() - 1, 0),
    "cliquet": lambda x: np.clip(x[1:] / x[:-1] - 1, -0.01, 0.01).sum(),
    "barrier": lambda x: np.all(x < 2) * x[-1],
}


def _seconds(run: Callable[[], Any]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def _volatile_call(seed: int) -> None:
    problem = umc.Expectation(umc.GBM(100, 0.05, 0.8), umc.Call(100), maturity=10)
    assert umc.estimate(problem, rng=seed, workers=1).success


def run() -> None:
    """Time the building of daily dates, a volatile call, and a barrier under Heston."""
    for kind, model in {"GBM": GBM, "own SDE": OWN, "Heston": HESTON}.items():
        for name, function in DAILY.items():
            build = partial(umc.Expectation, model, umc.OnDates(function, 2520), maturity=10)
            seconds = median(_seconds(build) for _ in range(3))
            target(f"building the {name} on 2,520 dates under {kind}", seconds, high=1)
    calls = [_seconds(partial(_volatile_call, seed)) for seed in range(10)]
    target("a ten-year call at 80%, the slowest of 10 seeds", max(calls), high=1)
    options = {"rtol": 2e-3, "allow_bias": True, "workers": 1}
    runs = [umc.estimate(HESTON_BARRIER, rng=seed, **options) for seed in range(10)]
    assert all(result.success for result in runs)
    times = [result.elapsed for result in runs]
    print(
        f"  Heston's barrier: {np.mean([r.estimate for r in runs]):.4f}, in {median(times):.2g} s"
    )
    target("Heston's barrier at rtol=2e-3, the slowest of 10 seeds", max(times), high=10)
