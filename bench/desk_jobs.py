"""Notes, barriers and digitals under the models that desks use.

As a script, it runs them on request for whichever release of the library its interpreter has, so
nothing in it may be newer than a7ffb39.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import unbiasedmc as umc
import workloads
from workloads import Workload

SPOT, RATE = 100.0, 0.03
# A skew that flattens with time, on 12 prices and 6 dates.
PRICES = np.array([30.0, 50, 60, 70, 80, 90, 100, 110, 120, 140, 170, 250])
TIMES = np.array([0, 0.25, 0.5, 1, 1.5, 2])
_MONEYNESS = np.log(PRICES / SPOT)[:, None]
VOLATILITIES = (
    0.18 + 0.06 * np.exp(-3 * TIMES) + (0.2 * _MONEYNESS**2 - 0.25 * _MONEYNESS) / (1 + TIMES)
)
LEVERAGES = np.sqrt(VOLATILITIES / 0.2)
# Here 2 kappa theta / xi^2 is a quarter, where Feller's condition asks for one.
VARIANCE = {"v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.7}
RHO = -0.7
# A two-year note is called with its coupons on the first quarter at or above par. If it never is,
# it repays par, or the price if that has fallen below the protection.
QUARTERS, COUPON, PROTECTION = np.arange(1, 9) / 4, 0.08, 0.7
# Three stocks have that surface times these factors.
FACTORS, CORRELATION = np.array([0.9, 1.0, 1.2]), 0.6 + 0.4 * np.eye(3)
UPPER_BARRIER, LOWER_BARRIER, DAYS = 130.0, 90.0, 365


def surface(table: np.ndarray) -> Callable[[Any, Any], Any]:
    """Return the bilinear function of the price and the time. It is flat beyond the prices."""
    inside = umc.traceable(RegularGridInterpolator((PRICES, TIMES), table))
    return lambda x, t: inside((np.clip(x, PRICES[0], PRICES[-1]), t))


def local_volatility(spot: float = SPOT, table: np.ndarray = VOLATILITIES) -> umc.SDE:
    volatility = surface(table)
    return umc.SDE(spot, lambda x, t: RATE * x, lambda x, t: volatility(x, t) * x)


def three_stocks(spots: Any = (SPOT,) * 3, factors: np.ndarray = FACTORS) -> umc.SDE:
    volatility = surface(VOLATILITIES)
    return umc.SDE(
        spots, lambda x, t: RATE * x, lambda x, t: factors * volatility(x, t) * x, CORRELATION
    )


def heston(rho: float = RHO, spot: float = SPOT, **changes: float) -> umc.Heston:
    return umc.Heston(spot, RATE, rho=rho, **VARIANCE | changes)


def stochastic_local_volatility(spot: float = SPOT) -> umc.SDE:
    leverage, (v0, kappa, theta, xi) = surface(LEVERAGES), VARIANCE.values()

    def diffusion(x: np.ndarray, t: float) -> list[Any]:
        root = np.sqrt(np.maximum(x[1], 0))
        return [leverage(x[0], t) * root * x[0], xi * root]

    return umc.SDE(
        [spot, v0],
        lambda x, t: [RATE * x[0], kappa * (theta - x[1])],
        diffusion,
        [[1, RHO], [RHO, 1]],
    )


def _repaid(x: np.ndarray) -> np.ndarray:
    worst = x.reshape(len(QUARTERS), -1).min(axis=1) / SPOT
    called = (1 + COUPON * QUARTERS) * np.exp(RATE * (QUARTERS[-1] - QUARTERS))
    return np.select(worst >= 1, called, np.where(worst[-1] < PROTECTION, worst[-1], 1))


def priced(model: Any, payoff: Any, maturity: float = 1) -> umc.Expectation:
    return umc.Expectation(model, payoff, maturity=maturity, discount_rate=RATE)


def note(model: Any) -> umc.Expectation:
    return priced(model, umc.OnDates(_repaid, QUARTERS), QUARTERS[-1])


def daily_barrier(*terms: Any) -> umc.Expectation:
    contract = umc.Barrier(umc.Call(SPOT), UPPER_BARRIER, "up-out", monitoring=DAYS)
    return priced(local_volatility(*terms), contract)


def _barrier_on_two_factors() -> umc.Expectation:
    contract = umc.Barrier(umc.Call(SPOT), LOWER_BARRIER, on=lambda x: x[0])
    return priced(stochastic_local_volatility(), contract)


# desk_values.py computes these values.
JOBS = {
    "note on a surface": Workload(lambda: note(local_volatility()), 1e-4, 0.981510),
    "call on a surface": Workload(
        lambda: priced(local_volatility(), umc.Call(SPOT)), 1e-4, 9.50215
    ),
    "daily barrier on a surface": Workload(daily_barrier, 2e-3, 4.1317),
    "worst-of note under GBM": workloads.WORKLOADS["autocallable"],
    "worst-of note on surfaces": Workload(lambda: note(three_stocks()), 2e-4, 0.92322),
    "note under Heston": Workload(lambda: note(heston()), 2e-4, 0.987608),
    "barrier under Heston": Workload(
        lambda: priced(heston(0), umc.Barrier(umc.Call(SPOT), LOWER_BARRIER)), 3e-3, 6.7857
    ),
    "digital under SLV": Workload(
        lambda: priced(stochastic_local_volatility(), lambda x: x[0] > SPOT), 3e-3, 0.65867
    ),
    "barrier under SLV": Workload(_barrier_on_two_factors, 2e-3, 6.6782),
}


def answer(name: str, options: dict[str, Any]) -> list[float]:
    """Return the seconds, building included, the estimate, and its stated error."""
    start = time.perf_counter()
    result = umc.estimate(JOBS[name].build(), allow_bias=True, workers=1, progress=False, **options)
    error = np.nan if result.status == "unreliable" else result.standard_error
    return [time.perf_counter() - start, result.estimate, error]


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(answer(*json.loads(line))), flush=True)
