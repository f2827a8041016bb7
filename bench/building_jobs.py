"""Problems that take long to build. Run as a script, it times those that it is asked for."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import unbiasedmc as umc

RATE = 0.03


def cliquet_vega(dates: int, by_where: bool = False) -> Any:
    """Return the vega of a sum of capped and floored returns, which has a floor itself.

    Written with np.where, each cap is a comparison that might be discontinuous and need a weight.
    """

    def paid(x: np.ndarray) -> np.ndarray:
        r = x[1:] / x[:-1] - 1
        if by_where:
            return np.maximum(np.where(r > 0.03, 0.03, np.where(r < -0.02, -0.02, r)).sum(), 0)
        return np.maximum(np.clip(r, -0.02, 0.03).sum(), 0)

    def build(sigma: float) -> Any:
        return umc.Expectation(umc.GBM(100, RATE, sigma), umc.OnDates(paid, dates), maturity=4)

    return umc.Sensitivities(build, {"sigma": 0.2})


def basket_greeks(assets: int, correlation: float = 0.3) -> Any:
    """Return every delta and vega of a call on the mean of equally correlated stocks."""
    matrix = correlation + (1 - correlation) * np.eye(assets) if correlation else None

    def build(spot: np.ndarray, sigma: np.ndarray) -> Any:
        stocks = umc.GBM(spot, RATE, sigma, matrix)
        return umc.Expectation(stocks, lambda x: np.maximum(x.mean() - 100, 0), maturity=1)

    return umc.Sensitivities(build, {"spot": np.full(assets, 100), "sigma": np.full(assets, 0.2)})


def heston_digital(dates: int) -> Any:
    """Return a stock under Heston that is lost if it has doubled on any date."""
    model = umc.Heston(x0=1, mu=0.05, v0=0.04, kappa=5, theta=0.04, xi=0.25, rho=-0.5)
    return umc.Expectation(model, umc.OnDates(lambda x: np.all(x < 2) * x[-1], dates), maturity=10)


def surface_note(dates: int) -> Any:
    """Return a two-year note, called at par on any date, under a bilinear local volatility."""
    spots, times = np.linspace(40, 200, 12), np.linspace(0, 2, 6)
    grid = 0.2 + 0.1 * np.log(spots / 100)[:, None] ** 2 - 0.05 * np.log(spots / 100)[:, None]
    surface = umc.traceable(RegularGridInterpolator((spots, times), grid * (1 + 0.1 * times)))
    model = umc.SDE(100, lambda x, t: RATE * x, lambda x, t: x * surface((np.clip(x, 40, 200), t)))
    called = 1 + 0.16 * np.arange(1, dates + 1) / dates

    def paid(x: np.ndarray) -> np.ndarray:
        return np.select(x >= 100, called, np.where(x[-1] < 70, x[-1] / 100, 1))

    return umc.Expectation(model, umc.OnDates(paid, dates), maturity=2, discount_rate=RATE)


JOBS: dict[str, Callable[..., Any]] = {
    job.__name__: job for job in (cliquet_vega, basket_greeks, heston_digital, surface_note)
}


def _peak_memory() -> float:
    """Return the most kilobytes that this process has held, or NaN on a system other than Linux."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((float(line.split()[1]) for line in lines if line.startswith("VmHWM")), np.nan)


def _measured(name: str, arguments: list[float], copies: float = 0) -> list[float]:
    """Return the seconds to build, those for each step of a run, and the peak memory so far."""
    start = time.perf_counter()
    problem = JOBS[name](*arguments)
    built, running = time.perf_counter() - start, 0.0
    if copies:
        options = {"allow_bias": True, "sampling": "iid", "workers": 1, "progress": False}
        # A problem's derivatives are searched for blind spots once, which has its own benchmark.
        umc.estimate(problem, n=100, rng=0, **options)
        result = umc.estimate(problem, n=copies, rng=0, **options)
        running = result.elapsed / (result.work + result.pilot_work)
    return [built, running, _peak_memory()]


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(_measured(*json.loads(line))), flush=True)
