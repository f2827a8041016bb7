"""Merton's model against Numba, and the cost of jumps that never come."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import unbiasedmc as umc
from survey import jump_laws
from timing import best_times, check_value, installed, one_core, target

LAW = jump_laws.Merton(0.05, 0.2, 1.0, -0.1, 0.15)
CONTRACTS = {
    "daily Asian": umc.Asian(umc.Call(100), fixings=252),
    "barrier": umc.Barrier(umc.Call(100), 85),
}
RTOL, _SEEDS = 1e-4, 10
_PEER_PAIRS = {"daily Asian": 10**5, "barrier": 3 * 10**6}  # a few tenths of a second
_COPIES = 2**22


def _estimate(model: Callable[[], Any], contract: Any, **options: Any) -> umc.Result:
    return umc.estimate(umc.Expectation(model(), contract, maturity=1), workers=1, **options)


def _timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    found = run()
    return time.perf_counter() - start, found


def _against(name: str, peer: Callable[[int], tuple[float, float]]) -> None:
    """Time a job and its peer in turns. The peer's time is scaled to our error."""
    peer(2)
    ours, theirs = [], []
    for seed in range(_SEEDS):
        model = partial(umc.Merton, 100, *LAW)
        seconds, result = _timed(partial(_estimate, model, CONTRACTS[name], rtol=RTOL, rng=seed))
        assert result.success
        ours.append((seconds, result.standard_error**2))
        seconds, (estimate, error) = _timed(partial(peer, _PEER_PAIRS[name]))
        check_value(name, estimate, math.hypot(error, result.standard_error), result.estimate)
        theirs.append(seconds * error**2)
    seconds, variance = np.mean(ours, axis=0)
    needed = np.mean(theirs) / variance
    print(f"  {name}: {seconds:.2g} s at rtol={RTOL:g}, and Numba {needed:.2g} s")
    target(f"{name}, speed over Numba", needed / seconds, low=10)


def _one_jump() -> None:
    """Time a jump, from a call with a hundred of them and one on as many dates."""
    options = {"n": 2**15, "sampling": "iid", "rng": 0}
    jumping = partial(umc.Merton, 100, 0, 0.2, 100, 0, 0.01), umc.Call(100)
    plain = partial(umc.GBM, 100, 0, 0.2), umc.Barrier(umc.Call(100), 1, monitoring=100)
    times = best_times(
        {
            "jump": partial(_estimate, *jumping, **options),
            "step": partial(_estimate, *plain, **options),
        }
    )
    print(f"  a jump takes as long as {times['jump'] / times['step']:.0f} plain steps")


def run() -> None:
    """Time a daily Asian and a barrier under Merton against Numba, and Merton with no jumps."""
    with one_core():
        if installed("numba"):
            from peers import numba_merton, with_numba

            law, rng = (jump_laws.drift(LAW), *LAW[1:]), with_numba.generator()
            _against("daily Asian", lambda n: numba_merton.asian(n, law, 100.0, 252, rng))
            _against("barrier", lambda n: numba_merton.down_and_out(n, law, 100.0, 85.0, rng))
        _one_jump()
        models = {
            "plain": partial(umc.GBM, 100, *LAW[:2]),
            "idle": partial(umc.Merton, 100, *LAW._replace(intensity=0)),
        }
        for name, contract in CONTRACTS.items():
            options = {"n": _COPIES, "rng": 0}
            runs = {k: partial(_estimate, x, contract, **options) for k, x in models.items()}
            times = best_times(runs, 15)
            target(f"{name}, zero intensity over GBM", times["idle"] / times["plain"], high=1.1)
