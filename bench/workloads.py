"""Contracts that people really price.

As a script, this runs them on request for whichever release of the library its interpreter has. So
nothing at its top level may be newer than the first release.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import unbiasedmc as umc

SPOT, RATE, SIGMA = 100.0, 0.05, 0.2
ORDINARY = {"v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.3, "rho": -0.7}
PAST_FELLER = {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "xi": 1.0, "rho": -0.9}
KNOCK_OUT, TOUCH = 130.0, 215.0
# A worst-of note that is called with a coupon on the first date with no stock below its start.
NOTE_DAYS = 182 * np.arange(1, 7)
NOTE_SIGMAS, NOTE_CORRELATION, COUPON, PROTECTION = [0.2, 0.25, 0.3], 0.6, 0.08, 0.6


class Workload(NamedTuple):
    build: Callable[[], Any]
    rtol: float
    value: float


def _priced(model: Any, payoff: Any, maturity: float = 1, rate: float = RATE) -> Any:
    return umc.Expectation(model, payoff, maturity=maturity, discount_rate=rate)


def _stock() -> Any:
    return umc.GBM(SPOT, RATE, SIGMA)


def _asian(fixings: int) -> Callable[[], Any]:
    return lambda: _priced(_stock(), umc.Asian(umc.Call(SPOT), fixings=fixings))


def _touch() -> Any:
    own = umc.SDE(SPOT, lambda x, t: RATE * x, lambda x, t: SIGMA * x)
    return _priced(own, umc.Barrier(lambda x: 1 + 0 * x, TOUCH, "up-in"), rate=0)


def note(first: float = 1.0) -> Any:
    """Return the worst-of note, with its first stock at this price."""
    dates = NOTE_DAYS / 365

    def paid(x: np.ndarray) -> np.ndarray:
        worst = x.min(axis=1)
        called = (1 + COUPON * dates) * np.exp(RATE * (dates[-1] - dates))
        return np.select(worst >= 1, called, np.where(worst[-1] < PROTECTION, worst[-1], 1))

    correlation = NOTE_CORRELATION + (1 - NOTE_CORRELATION) * np.eye(3)
    stocks = umc.GBM([first, 1, 1], RATE, NOTE_SIGMAS, correlation)
    return _priced(stocks, umc.OnDates(paid, dates), dates[-1])


def _basket() -> Any:
    stocks = umc.GBM(np.full(50, SPOT), RATE, SIGMA, 0.3 + 0.7 * np.eye(50))
    return _priced(stocks, lambda x: np.maximum(x.mean() - SPOT, 0))


# The calls and the touch have closed forms or Fourier integrals, and the Asians under GBM and the
# barrier are from recursive quadrature. The other two are long runs of this library, good to a
# tenth of their tolerance, which the peers check.
WORKLOADS = {
    "Asian, 252 fixings": Workload(_asian(252), 1e-4, 5.781824408),
    "Asian, 365 fixings": Workload(_asian(365), 1e-4, 5.776024078),
    "Asian, 2,520 fixings": Workload(_asian(2520), 1e-4, 5.764961674),
    "Heston Asian": Workload(
        lambda: _priced(umc.Heston(SPOT, RATE, **ORDINARY), umc.Asian(umc.Call(SPOT), fixings=12)),
        3e-4,
        6.13556,
    ),
    "Heston call, one year": Workload(
        lambda: _priced(umc.Heston(SPOT, RATE, **ORDINARY), umc.Call(SPOT)), 1e-4, 10.36186902
    ),
    "Heston call, ten years": Workload(
        lambda: _priced(umc.Heston(SPOT, 0, **PAST_FELLER), umc.Call(SPOT), 10, 0),
        1e-3,
        13.08467014,
    ),
    "rare touch": Workload(_touch, 2e-2, 2.276904178e-4),
    "daily barrier": Workload(
        lambda: _priced(_stock(), umc.Barrier(umc.Call(SPOT), KNOCK_OUT, "up-out", monitoring=365)),
        2e-3,
        3.521197506,
    ),
    "autocallable": Workload(note, 1e-4, 0.882083),
    "shortest job": Workload(lambda: _priced(_stock(), umc.Call(SPOT)), 1e-2, 10.450583572185577),
}


def _answer(name: str, options: dict[str, Any]) -> list[float]:
    """Return the time with building, then the estimate and its error, or NaN for a failure."""
    start = time.perf_counter()
    if name == "basket":
        _basket()
        return [time.perf_counter() - start, 0, 0]
    if "distribution" in options:
        head = umc.LevelDistribution(options["distribution"])
        options["distribution"] = head.with_geometric_tail(2**-1.5)
    result = umc.estimate(WORKLOADS[name].build(), workers=1, progress=False, **options)
    error = result.standard_error if result.success else np.nan
    return [time.perf_counter() - start, result.estimate, error]


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(_answer(*json.loads(line))), flush=True)
