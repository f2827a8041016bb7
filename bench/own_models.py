"""Traced models beside Numba and diffrax, on equal steps."""

import math
from functools import partial

import numpy as np

import unbiasedmc as umc
from problems import RHEE_GLYNN
from timing import best_times, check_value, installed, one_core, target

_LEVEL = 6
_STEPS = 2**_LEVEL
_PATHS = 10**5

_TWO_FACTOR = umc.SDE(
    [1, 0.04],
    lambda x, t: [0.05 * x[0], 5 * (0.04 - x[1])],
    lambda x, t: [np.sqrt(np.maximum(x[1], 0)) * x[0], 0.25 * np.sqrt(np.maximum(x[1], 0))],
    correlation=[[1, -0.5], [-0.5, 1]],
)


def _ours(problem: umc.Expectation) -> tuple[float, float]:
    one_level = umc.LevelDistribution([1])
    result = umc.estimate(
        problem, n=_PATHS, distribution=one_level, base_level=_LEVEL, workers=1, rng=1
    )
    return result.estimate, result.standard_error


def run() -> None:
    """Time for one step of a traced model, on one core."""
    problems = {
        "cir": RHEE_GLYNN["CIR"].problem,
        "two_factor": umc.Expectation(_TWO_FACTOR, lambda x: np.maximum(x[0] - 1, 0), maturity=1),
    }
    with one_core():
        for name, problem in problems.items():
            runs = {"unbiasedmc": partial(_ours, problem)}
            if installed("numba"):
                from peers import with_numba

                runs["Numba"] = partial(
                    getattr(with_numba, name), _PATHS, _STEPS, with_numba.generator()
                )
            if installed("diffrax"):
                from peers import with_diffrax

                runs["diffrax"] = getattr(with_diffrax, name)(_PATHS, _STEPS)
            value, error = _ours(problem)
            for peer, peer_run in runs.items():
                check_value(peer, peer_run()[0], error * math.sqrt(2), value)
            times = best_times(runs)
            print(
                f"  {name}: "
                + ", ".join(f"{k} {v / _PATHS / _STEPS * 1e9:.1f} ns" for k, v in times.items())
            )
            for peer in list(runs)[1:]:
                target(f"{name}: speed over {peer}", times[peer] / times["unbiasedmc"], low=1)
