"""Each method that has no bias, beside the general one on a problem that it takes."""

import time
from collections.abc import Callable

import numpy as np

import unbiasedmc as umc
from greeks.coverage import PROBLEMS
from greeks.known import Known
from timing import one_core
from unbiasedmc._greeks.sensitivities import _Request
from unbiasedmc._greeks.varying.arguments import Parameters

_METHODS = {
    "along the path": "call",
    "by parts": "digital on an SDE",
    "given survival": "barrier",
    "unrolled on dates": "autocallable",
    "steps of order 1.5": "lookback on dates, SDE",
    "a path held still": "lookback on an SDE",
    "Black's formula": "Heston",
}
_SEEDS, _LONGEST_RUN = 3, 5  # a run past this many seconds is scaled up by its error


def _general(known: Known) -> umc.Sensitivities:
    problem, parameters = known.problem(), Parameters(known.at)
    request = _Request(known.build, parameters, parameters.derivatives(known.second))
    problem._hierarchy = request.bounded()
    return problem


def _seconds(make: Callable[[Known], umc.Sensitivities], name: str) -> float:
    """Return the time of a method to the target error.

    Building is left out, since the general method is only built after the others.
    """
    describe, share = PROBLEMS[name]
    known, total = describe(), 0.0
    problem, atol = make(known), share * np.abs(known.exact())
    for seed in range(_SEEDS):
        start = time.perf_counter()
        result = umc.estimate(
            problem, atol=atol, max_time=_LONGEST_RUN, allow_bias=True, workers=1, rng=seed
        )
        total += (time.perf_counter() - start) * max(np.max(result.standard_error / atol), 1) ** 2
    return total / _SEEDS


def run() -> None:
    """Time each special method for derivatives beside the general one, to the same error."""
    with one_core():
        for method, name in _METHODS.items():
            own, general = (_seconds(make, name) for make in (Known.problem, _general))
            print(f"  {method} ({name}): {own:.2g} s, and {general:.2g} s by the general method")
