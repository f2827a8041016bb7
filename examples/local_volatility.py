"""Calls under a calibrated local-volatility surface, checked against Dupire's equation."""

import numpy as np
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.linalg import solve_banded

import unbiasedmc as umc

SPOT, RATE, MATURITY, STRIKES = 100, 0.03, 1, [80, 100, 120]

# In place of a calibration: a skew that flattens with time, on 30 prices and 20 dates.
prices, dates = np.geomspace(30, 300, 30), np.linspace(0, 1, 20) ** 1.5 * 2
moneyness, age = np.meshgrid(np.log(prices / SPOT), dates, indexing="ij")
table = 0.18 + 0.06 * np.exp(-3 * age) + (0.2 * moneyness**2 - 0.15 * moneyness) / (1 + age)
surface = umc.traceable(RegularGridInterpolator((prices, dates), table))


def volatility(x: np.ndarray, t: float) -> np.ndarray:
    """Flat beyond the quoted prices, where the surface has no values."""
    return surface((np.clip(x, prices[0], prices[-1]), t))


model = umc.SDE(SPOT, drift=lambda x, t: RATE * x, diffusion=lambda x, t: volatility(x, t) * x)
calls = umc.Expectation(model, umc.Call(STRIKES), maturity=MATURITY, discount_rate=RATE)
result = umc.estimate(calls, atol=2e-3, rng=1)


def dupire(cells: int = 4000, steps: int = 400) -> np.ndarray:
    """Solve the forward equation in the strike, by Crank and Nicolson, with short first steps."""
    k, dk = np.linspace(0, 10 * SPOT, cells + 1, retstep=True)
    call, times = np.maximum(SPOT - k, 0), MATURITY * np.linspace(0, 1, steps + 1) ** 2
    for start, dt in zip(times, np.diff(times), strict=False):
        spread, push = (volatility(k, start + dt / 2) * k / dk) ** 2 / 2, RATE * k / (2 * dk)
        spread[-1] = push[-1] = 0
        bands = np.array([np.roll(spread - push, 1), -2 * spread, np.roll(spread + push, -1)])
        call = 2 * solve_banded((1, 1), [[0], [1], [0]] - dt / 2 * bands, call) - call
    return CubicSpline(k, call)(STRIKES)


reference = dupire()
for row in zip(STRIKES, result.estimate, result.standard_error, reference, strict=True):
    print("strike {:3}: {:7.4f} +- {:.4f}, PDE {:7.4f}".format(*row))
