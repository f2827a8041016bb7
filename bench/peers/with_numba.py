"""Loops compiled by Numba, on NumPy's fastest generator."""

import math

import numba
import numpy as np

import desk_jobs as desk


def generator() -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(1))


@numba.njit(fastmath=True)
def mean_and_error(total: float, squares: float, n: int) -> tuple[float, float]:
    return total / n, math.sqrt((squares / n - (total / n) ** 2) / (n - 1))


@numba.njit(fastmath=True)
def coupled_sum(n: int, q: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
    step = 2.0 ** -np.arange(len(q))
    root, discount = np.sqrt(step), math.exp(-0.05)
    dw = np.empty(2 ** (len(q) - 1))
    total = squares = 0.0
    for _ in range(n):
        u, top = rng.random(), 0
        while top + 1 < len(q) and u < q[top + 1]:
            top += 1
        steps = 1 << top
        for k in range(steps):
            dw[k] = root[top] * rng.standard_normal()
        z = finer = 0.0
        for level in range(top, -1, -1):
            x = 1.0
            for k in range(steps):
                x *= 1 + 0.03 * step[level] + dw[k] * (0.2 + 0.02 * dw[k])
            y = discount * max(x - 1, 0.0)
            if level < top:
                z += (finer - y) / q[level + 1]
            finer = y
            steps >>= 1
            for k in range(steps):
                dw[k] = dw[2 * k] + dw[2 * k + 1]
        z += finer
        total += z
        squares += z * z
    return mean_and_error(total, squares, n)


@numba.njit(fastmath=True)
def cir(n: int, steps: int, rng: np.random.Generator) -> tuple[float, float]:
    h = 1 / steps
    total = squares = 0.0
    for _ in range(n):
        x = 0.04
        for _ in range(steps):
            dw = math.sqrt(h) * rng.standard_normal()
            x += 5 * (0.04 - x) * h + 0.25 * math.sqrt(max(x, 0.0)) * dw + (dw * dw - h) / 64
        y = max(x - 0.03, 0.0)
        total += y
        squares += y * y
    return mean_and_error(total, squares, n)


@numba.njit(fastmath=True)
def two_factor(n: int, steps: int, rng: np.random.Generator) -> tuple[float, float]:
    h = 1 / steps
    total = squares = 0.0
    for _ in range(n):
        s, v = 1.0, 0.04
        for _ in range(steps):
            dw = math.sqrt(h) * rng.standard_normal()
            db = -0.5 * dw + math.sqrt(0.75 * h) * rng.standard_normal()
            positive = max(v, 0.0)
            root = math.sqrt(positive)
            s *= (
                1 + 0.05 * h + root * dw + 0.5 * positive * (dw * dw - h) + (dw * db + 0.5 * h) / 16
            )
            v += 5 * (0.04 - v) * h + 0.25 * root * db + (db * db - h) / 64
        y = max(s - 1, 0.0)
        total += y
        squares += y * y
    return mean_and_error(total, squares, n)


@numba.njit
def cubic_programme(t: np.ndarray, gamma: np.ndarray) -> float:
    """Return the least R by dynamic programming over pooled blocks, in O(m^3) (Rhee and Glynn)."""
    m = len(t)
    best = np.full((m, m), np.inf)  # best[i, j]: the last block runs from i to j
    for j in range(1, m):
        for i in range(j):
            fall, run = gamma[i] - gamma[j], t[j] - t[i]
            if fall <= 0:
                continue
            before = 0.0 if i == 0 else np.inf
            for k in range(i):
                if (gamma[k] - gamma[i]) * run >= fall * (t[i] - t[k]):
                    before = min(before, best[k, i])
            best[i, j] = before + math.sqrt(fall * run)
    return best[:, m - 1].min() ** 2


@numba.njit(fastmath=True)
def _euler_digital(
    slices: np.ndarray,
    prices: np.ndarray,
    terms: tuple[float, ...],
    n: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    spot, rate, rho, v0, kappa, theta, xi = terms
    h, own, paid = 1 / len(slices), math.sqrt(1 - rho * rho), 0.0
    for _ in range(n):
        y, v, cell = 0.0, v0, 0
        for row in slices:
            x = min(max(spot * math.exp(y), prices[0]), prices[-1])
            while x > prices[cell + 1]:
                cell += 1
            while x < prices[cell]:
                cell -= 1
            share = (x - prices[cell]) / (prices[cell + 1] - prices[cell])
            root, z = math.sqrt(max(v, 0.0) * h), rng.standard_normal()
            move = (row[cell] + share * (row[cell + 1] - row[cell])) * root
            y += rate * h - move * move / 2 + move * (rho * z + own * rng.standard_normal())
            v += kappa * (theta - max(v, 0.0)) * h + xi * root * z
        paid += math.exp(-rate) * (y > 0)
    return mean_and_error(paid, math.exp(-rate) * paid, n)


def euler_digital(steps: int, paths: int) -> tuple[float, float]:
    """Return the digital under stochastic local volatility, by fully truncated Euler steps."""
    times = (np.arange(steps) + 0.5) / steps
    slices = np.array([np.interp(times, desk.TIMES, row) for row in desk.LEVERAGES]).T.copy()
    terms = desk.SPOT, desk.RATE, desk.RHO, *desk.VARIANCE.values()
    return _euler_digital(slices, desk.PRICES, terms, max(paths, 2), generator())


@numba.njit(fastmath=True)
def hawkes_count(
    n: int, terms: tuple[float, float, float, float], rng: np.random.Generator
) -> tuple[float, float]:
    """Return the mean count of a Hawkes process and its error, by Ogata's thinning.

    The rate only falls between jumps, so it is its own bound.
    """
    base, boost, decay, horizon = terms[0], terms[1], terms[2], terms[3]
    total = squares = 0.0
    for _ in range(n):
        rate, count = base, 0.0
        wait = float(rng.standard_exponential()) / base
        left = horizon - wait
        while left > 0:
            bound, rate = rate, base + (rate - base) * math.exp(-decay * wait)
            accepted = rng.random() * bound < rate
            rate, count = rate + boost * accepted, count + accepted
            wait = rng.standard_exponential() / rate
            left -= wait
        total += count
        squares += count * count
    return mean_and_error(total, squares, n)
