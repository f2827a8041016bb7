"""Small jobs that any release can time, from building to the result. As a script, it serves them.

Each job has numbers of its own, as in a risk run, so nothing that is cached by value can help.
"""

import contextlib
import io
import json
import runpy
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import unbiasedmc as umc

Problem = umc.Expectation | umc.Sensitivities
_CALIBRATION = Path(__file__).parents[1] / "examples" / "calibration.py"


def _priced(model: object, payoff: object) -> umc.Expectation:
    return umc.Expectation(model, payoff, maturity=1, discount_rate=0.05)


def call(x: float) -> Problem:
    return _priced(umc.GBM(100 * x, 0.05, 0.2 * x), umc.Call(100 / x))


def asian(x: float) -> Problem:
    return _priced(umc.GBM(100 * x, 0.05, 0.2 * x), umc.Asian(umc.Call(100 / x), fixings=12))


def own_sde(x: float) -> Problem:
    model = umc.SDE(x, lambda s, _: 0.5 * (x - s), lambda s, _: 0.3 * x * np.sqrt(1 + s * s))
    return _priced(model, lambda s: np.maximum(s - 1 / x, 0))


def heston(x: float) -> Problem:
    return _priced(umc.Heston(100 * x, 0.05, 0.04 * x, 2, 0.04, 0.3, -0.7), umc.Call(100 / x))


def greeks(x: float) -> Problem:
    def build(spot: float, sigma: float) -> umc.Expectation:
        return _priced(umc.GBM(spot, 0.05, sigma), umc.Call(100 / x))

    return umc.Sensitivities(build, {"spot": 100 * x, "sigma": 0.2 * x})


JOBS: dict[str, Callable[[float], Problem]] = {
    job.__name__: job for job in (call, asian, own_sde, heston, greeks)
}


def _seconds(name: str, seed: int) -> float:
    start = time.perf_counter()
    if name == "calibration":
        with contextlib.redirect_stdout(io.StringIO()):
            runpy.run_path(str(_CALIBRATION))
    else:
        problem = JOBS[name](1 + seed * 1e-5)
        assert umc.estimate(problem, rtol=1e-2, rng=seed, workers=1, progress=False).success
    return time.perf_counter() - start


if __name__ == "__main__":
    for line in sys.stdin:
        job, first, count = json.loads(line)
        seconds = statistics.median(_seconds(job, first + i) for i in range(count))
        print(json.dumps([seconds]), flush=True)
