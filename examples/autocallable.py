"""A three-year worst-of autocallable on three stocks, with a look every six months."""

import numpy as np

import unbiasedmc as umc

rate, dates = 0.03, np.arange(1, 7) / 2
stocks = umc.GBM([1, 1, 1], rate, sigma=[0.2, 0.25, 0.3], correlation=0.6 + 0.4 * np.eye(3))


def note(x: np.ndarray) -> np.ndarray:
    worst = x.min(axis=1)
    # It is called on the first date with no stock below its start. That cash earns the rate.
    called = (1 + 0.08 * dates) * np.exp(rate * (dates[-1] - dates))
    return np.select(worst >= 1, called, default=np.where(worst[-1] < 0.6, worst[-1], 1))


problem = umc.Expectation(stocks, umc.OnDates(note, dates), maturity=3, discount_rate=rate)
result = umc.estimate(problem, atol=1e-4, rng=1)
print(result)
