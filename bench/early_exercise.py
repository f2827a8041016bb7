"""Bermudan options whose values are known."""

from itertools import product

import numpy as np

import finite_differences
import unbiasedmc as umc

# Table 1 of Longstaff and Schwartz (2001), "Valuing American options by simulation: a simple
# least-squares approach": its finite differences, by the spot, the volatility and the maturity.
PUTS = dict(
    zip(
        product((36, 38, 40, 42, 44), (0.2, 0.4), (1, 2)),
        (
            *(4.478, 4.840, 7.101, 8.508, 3.250, 3.745, 6.148, 7.670, 2.314, 2.885),
            *(5.312, 6.920, 1.617, 2.212, 4.582, 6.248, 1.110, 1.690, 3.948, 5.647),
        ),
        strict=True,
    )
)
# Andersen and Broadie (2004), "Primal-dual simulation algorithm for pricing multidimensional
# American options", by the number of assets and the spot. For two it is their binomial value, which
# they give to within 0.003, and for five their 95% interval.
MAX_CALLS = {
    (2, 90): (8.072, 8.078),
    (2, 100): (13.899, 13.905),
    (2, 110): (21.342, 21.348),
    (5, 90): (16.602, 16.655),
    (5, 100): (26.109, 26.292),
    (5, 110): (36.704, 36.832),
}
HESTON = {"x0": 10, "mu": 0.1, "v0": 0.0625, "kappa": 5, "theta": 0.16, "xi": 0.9, "rho": 0.1}


def put(spot: float, sigma: float, maturity: int) -> umc.Expectation:
    """Return one of those puts, which may be exercised 50 times a year."""
    contract = umc.Bermudan(umc.Put(40), 50 * maturity)
    stock = umc.GBM(spot, 0.06, sigma)
    return umc.Expectation(stock, contract, maturity=maturity, discount_rate=0.06)


def put_value(spot: float, sigma: float, maturity: int) -> float:
    """Return its value on a lattice with the same dates."""
    times = np.arange(1, 50 * maturity + 1) / 50
    return finite_differences.lattice(spot, 0.06, sigma, umc.Put(40), times)


def best_of(assets: int, spot: float, dates: int = 9) -> umc.Expectation:
    """Return one of those calls, on independent assets that yield 10%."""
    contract = umc.Bermudan(lambda x: np.maximum(x.max() - 100, 0), dates)
    stocks = umc.GBM([spot] * assets, -0.05, 0.2)
    return umc.Expectation(stocks, contract, maturity=3, discount_rate=0.05)


def best_of_two_value(spot: float, points: int = 400) -> float:
    """Return the value of a call on two of them, on a lattice of both log prices."""
    logs = np.linspace(-2.4, 2.4, 2 * points + 1)
    law = np.exp(-((logs - logs[:, None] + 0.07 / 3) ** 2) / (2 * 0.04 / 3))
    law /= law.sum(axis=1, keepdims=True)
    paid = np.maximum(spot * np.exp(np.maximum(logs, logs[:, None])) - 100, 0)
    value = paid
    for _ in range(9):
        value = np.exp(-0.05 / 3) * law @ np.maximum(value, paid) @ law.T
    return float(value[points, points])


def heston_put() -> tuple[umc.Expectation, float]:
    """Return a weekly put for a quarter, with its value by QuantLib's finite differences."""
    times = np.arange(1, 14) * 7 / 365
    contract, model = umc.Bermudan(umc.Put(10), times), umc.Heston(**HESTON)
    problem = umc.Expectation(model, contract, maturity=times[-1], discount_rate=0.1)
    return problem, finite_differences.heston_put(HESTON, 10, times)
