"""Coverage of the error bar of each derivative, over many seeds."""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import unbiasedmc as umc
from greeks.jumping import JUMPING
from greeks.known import Known
from greeks.models import MODELS
from greeks.stocks import stock
from timing import target

# With the error to aim for, as a share of each output.
PROBLEMS: dict[str, tuple[Callable[[], Known], float]] = {
    "call": (partial(stock, "call"), 1e-3),
    "digital": (partial(stock, "digital"), 1e-2),
    "barrier": (partial(stock, "barrier"), 1e-2),
    "barrier on dates": (partial(stock, "barrier on dates"), 3e-2),
    "Asian, fixings": (partial(stock, "Asian, fixings"), 3e-3),
    "autocallable": (MODELS["autocallable"], 2e-2),
    "call on an SDE": (partial(stock, "call", own=True), 3e-3),
    "digital on an SDE": (partial(stock, "digital", own=True, gamma=False), 2e-2),
    "lookback on an SDE": (partial(stock, "lookback, struck", own=True, gamma=False), 2e-2),
    "lookback on dates, SDE": (partial(stock, "lookback on dates", own=True, gamma=False), 3e-3),
    "Heston": (MODELS["Heston"], 1e-1),
    "Merton call": (JUMPING["Merton call"], 1e-1),
    "Kou barrier": (JUMPING["Kou barrier"], 1e-1),
    "rare crash": (JUMPING["rare crash"], 1e-1),
}


def study(name: str, seeds: int) -> tuple[tuple[str, ...], np.ndarray, float, float]:
    """Return the outputs' names and coverage, the share of successes, and the largest bias."""
    make, share = PROBLEMS[name]
    known = make()
    problem, exact = known.problem(), known.exact()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", umc.UnreliableWarning)
        run = partial(umc.estimate, problem, atol=share * np.abs(exact), workers=1)
        runs = [run(rng=seed) for seed in range(seeds)]
    low, high = np.swapaxes([run.confidence_interval() for run in runs if run.success], 0, 1)
    errors = np.array([run.estimate - exact for run in runs])
    bias = np.abs(errors.mean(axis=0) / errors.std(axis=0, ddof=1)).max()
    return runs[0].names, np.mean((low <= exact) & (exact <= high), axis=0), len(low) / seeds, bias


def run(seeds: int = 1000) -> None:
    """Measure coverage of each derivative over 1,000 seeds."""
    found = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, row in zip(
            PROBLEMS, pool.map(partial(study, seeds=seeds), PROBLEMS), strict=True
        ):
            names, coverage, success, bias = row
            each = ", ".join(f"{x} {share:.1%}" for x, share in zip(names, coverage, strict=True))
            print(f"  {name}: success {success:.1%}, bias {bias:.2f}; {each}", flush=True)
            found.append(row)
    target("lowest coverage, %", 100 * min(row[1].min() for row in found), low=93.5)
    target("highest coverage, %", 100 * max(row[1].max() for row in found), high=97.5)
    target("lowest success, %", 100 * min(row[2] for row in found), low=98)
    # That of stopping at a tolerance, which docs/error-bars.md puts at up to a quarter.
    target("largest bias, in errors of one run", max(row[3] for row in found), high=0.25)
