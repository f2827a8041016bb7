"""Loops for Merton's model, compiled by Numba. Each draws antithetic pairs of paths from 100.

`law` is the drift of the log price, sigma, the intensity, and a jump's mean and deviation. The
maturity is one year.
"""

import math

import numba
import numpy as np

from peers.with_numba import mean_and_error

Law = tuple[float, float, float, float, float]


@numba.njit(fastmath=True)
def asian(
    n: int, law: Law, strike: float, fixings: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the value of an Asian call, and its error.

    Jumps are drawn by their waiting times, and one exponential a day serves both paths.
    """
    drift, sigma, intensity, mean, deviation = law
    growth, spread = math.exp(drift / fixings), sigma / math.sqrt(fixings)
    total = squares = 0.0
    for _ in range(n):
        x = y = 100.0
        first = second = 0.0
        arrival = rng.standard_exponential() * fixings / intensity
        for day in range(1, fixings + 1):
            shock = math.exp(spread * rng.standard_normal())
            x, y = x * growth * shock, y * growth / shock
            while arrival < day:
                z = deviation * rng.standard_normal()
                x, y = x * math.exp(mean + z), y * math.exp(mean - z)
                arrival += rng.standard_exponential() * fixings / intensity
            first, second = first + x, second + y
        paid = 0.5 * (max(first / fixings - strike, 0.0) + max(second / fixings - strike, 0.0))
        total += paid
        squares += paid * paid
    return mean_and_error(total, squares, n)


@numba.njit(fastmath=True)
def _survival(start: float, end: float, variance: float) -> float:
    return 1 - math.exp(-2 * start * end / variance) if start > 0 and end > 0 else 0.0


@numba.njit(fastmath=True)
def down_and_out(
    n: int, law: Law, strike: float, level: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the value of a down-and-out call, and its error.

    It takes one step from each jump to the next, weighted by the chance that its bridge survives.
    """
    drift, sigma, intensity, mean, deviation = law
    start = math.log(100 / level)
    total = squares = 0.0
    for _ in range(n):
        x = y = start
        first = second = left = 1.0
        while first + second > 0:
            h = min(rng.standard_exponential() / intensity, left)
            shock, variance = sigma * math.sqrt(h) * rng.standard_normal(), sigma * sigma * h
            up, down = x + drift * h + shock, y + drift * h - shock
            first *= _survival(x, up, variance)
            second *= _survival(y, down, variance)
            x, y, left = up, down, left - h
            if left <= 0:
                break
            z = deviation * rng.standard_normal()
            x, y = x + mean + z, y + mean - z
        paid = 0.5 * first * max(level * math.exp(x) - strike, 0.0) if first else 0.0
        paid += 0.5 * second * max(level * math.exp(y) - strike, 0.0) if second else 0.0
        total += paid
        squares += paid * paid
    return mean_and_error(total, squares, n)
