"""Contracts on one lognormal stock, as `GBM` or as a user's own SDE, with closed forms."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

import unbiasedmc as umc
from greeks.known import Known
from survey import laws

MARKET = {"spot": 100.0, "sigma": 0.2, "rate": 0.05, "maturity": 1.0}
GAMMA = (("spot", "spot"),)


def _call(strike: float, spot: float) -> tuple[Any, float]:
    """Return a call as a function of the log return, and its kink."""
    return (lambda y: np.maximum(spot * np.exp(y) - strike, 0)), math.log(strike / spot)


def _digital(strike: float, spot: float) -> tuple[Any, float]:
    return (lambda y: 1.0 * (spot * np.exp(y) > strike)), math.log(strike / spot)


class Terms:
    """The law of the log return, and the payoffs that the contracts share."""

    def __init__(self, spot: float, sigma: float, rate: float, maturity: float) -> None:
        self.spot, self.rate, self.maturity = spot, rate, maturity
        self.law = (rate - sigma**2 / 2) * maturity, sigma**2 * maturity

    def log(self, level: float) -> float:
        return math.log(level / self.spot)

    def vanilla(self, paid: Any, strike: float, shares: tuple[float, float] = (1, 1)) -> float:
        f, kink = paid(strike, self.spot)
        return laws.normal_mean(f, *np.multiply(self.law, shares), kink)

    def knock_out(self, paid: Any, strike: float, level: float) -> float:
        f, kink = paid(strike, self.spot)
        return laws.surviving_mean(f, *self.law, kink, self.log(level))

    def corridor(self, strike: float, low: float, high: float) -> float:
        f, kink = _call(strike, self.spot)
        return laws.corridor_mean(f, *self.law, kink, (self.log(low), self.log(high)))

    def on_dates(self, paid: Any, strike: float, level: float, dates: int) -> tuple[float, Any]:
        f, kink = paid(strike, self.spot)
        return laws.on_dates(f, kink, self.steps(dates), (-math.inf, self.log(level)), dates)

    def steps(self, dates: int) -> np.ndarray:
        return np.tile(np.divide(self.law, dates), (dates, 1))

    def touched(self, level: Any, time: float) -> Any:
        share = time / self.maturity
        return laws.touches(*np.multiply(self.law, share), np.log(level / self.spot))

    def above(self, strike: float) -> float:
        """Return the mean excess of the maximum."""
        edges = [self.log(strike), self.log(strike) + 14 * math.sqrt(self.law[1])]
        return laws.integral(lambda y: self.spot * np.exp(y) * laws.touches(*self.law, y), edges)

    def at_the_hit(self, level: float) -> float:
        """Return the value of one unit that is paid at the hit, as an amount at maturity."""

        def grown(t: float) -> float:
            return self.rate * math.exp(self.rate * (self.maturity - t)) * self.touched(level, t)

        return float(self.touched(level, self.maturity) + laws.time_integral(grown, self.maturity))

    def maximum_on_dates(self, dates: int) -> float:
        """Return the mean of the maximum over the start and the dates, by Spitzer's identity."""
        k = np.arange(1, dates + 1) / dates
        rises = [
            1 + laws.black(math.exp((self.law[0] + self.law[1] / 2) * t), 1, self.law[1] * t)
            for t in k
        ]
        means = [1.0]
        for n in range(1, dates + 1):
            means.append(np.dot(rises[:n], means[::-1]) / n)
        return self.spot * means[-1]

    def in_range(self, low: float, high: float, dates: int) -> float:
        t = np.arange(1, dates + 1) / dates
        z = [(self.log(x) - self.law[0] * t) / np.sqrt(self.law[1] * t) for x in (low, high)]
        return float(np.mean(special.ndtr(z[1]) - special.ndtr(z[0])))


Value = Callable[..., float]
_CONTINUOUS = 1 / 2, 1 / 3  # the shares of the log return's mean and variance in its average
_MONTHLY = 13 / 24, 13 * 25 / 864
_K, _UP = {"strike": 105.0}, {"strike": 95.0, "level": 130.0}
# For each: the contract and its undiscounted value, both of the same keywords, and their values.
CONTRACTS: dict[str, tuple[Callable[..., Any], Value, dict[str, float]]] = {
    "call": (umc.Call, lambda s, strike: s.vanilla(_call, strike), _K),
    "digital": (umc.DigitalCall, lambda s, strike: s.vanilla(_digital, strike), _K),
    "call spread": (
        lambda strike: lambda x: np.maximum(x - strike, 0) - np.maximum(x - 120, 0),
        lambda s, strike: s.vanilla(_call, strike) - s.vanilla(_call, 120),
        _K,
    ),
    "range digital": (
        lambda strike: lambda x: (x > strike) & (x < 120),
        lambda s, strike: s.vanilla(_digital, strike) - s.vanilla(_digital, 120),
        {"strike": 90.0},
    ),
    "Asian": (
        lambda strike: umc.Asian(umc.Call(strike), "geometric"),
        lambda s, strike: s.vanilla(_call, strike, _CONTINUOUS),
        _K,
    ),
    "Asian, fixings": (
        lambda strike: umc.Asian(umc.Call(strike), fixings=32),
        lambda s, strike: s.spot * laws.average_call(strike / s.spot, s.steps(32)),
        _K,
    ),
    "Asian of a digital": (
        lambda strike: umc.Asian(umc.DigitalCall(strike), "geometric", 12),
        lambda s, strike: s.vanilla(_digital, strike, _MONTHLY),
        _K,
    ),
    "lookback": (
        lambda: umc.Lookback(lambda x, m: m, "max"),
        lambda s: s.spot + s.above(s.spot),
        {},
    ),
    "lookback, struck": (
        lambda strike: umc.Lookback(umc.Call(strike), "max"),
        lambda s, strike: s.above(strike),
        _K,
    ),
    "lookback on dates": (
        lambda: umc.Lookback(lambda x, m: m, "max", monitoring=6),
        lambda s: s.maximum_on_dates(6),
        {},
    ),
    "barrier": (
        lambda strike, level: umc.Barrier(umc.Call(strike), level, "up-out"),
        lambda s, strike, level: s.knock_out(_call, strike, level),
        _UP,
    ),
    "knock-in digital": (
        lambda strike, level: umc.Barrier(umc.DigitalCall(strike), level, "down-in"),
        lambda s, strike, level: s.vanilla(_digital, strike) - s.knock_out(_digital, strike, level),
        {"strike": 95.0, "level": 85.0},
    ),
    "digital up to a barrier": (
        lambda strike, level: umc.Barrier(umc.DigitalCall(strike), level, "up-out"),
        lambda s, strike, level: s.knock_out(_digital, strike, level),
        _UP,
    ),
    "barrier on dates": (
        lambda strike, level: umc.Barrier(umc.Call(strike), level, "up-out", monitoring=12),
        lambda s, strike, level: s.on_dates(_call, strike, level, 12)[0],
        _UP,
    ),
    "one-touch": (
        lambda level, cash: umc.Barrier(lambda x: 0, level, "up-out", rebate=cash),
        lambda s, level, cash: cash * s.at_the_hit(level),
        {"level": 120.0, "cash": 2.0},
    ),
    "double barrier": (
        lambda strike, low, high: umc.DoubleBarrier(umc.Call(strike), low, high),
        lambda s, strike, low, high: s.corridor(strike, low, high),
        {"strike": 95.0, "low": 80.0, "high": 130.0},
    ),
    "exit time": (
        lambda level: umc.ExitTime(high=level),
        lambda s, level: laws.time_integral(lambda t: 1 - s.touched(level, t), s.maturity),
        {"level": 120.0},
    ),
    "range accrual": (
        lambda low, high: umc.OnDates(lambda x: np.mean((x > low) & (x < high)), 4),
        lambda s, low, high: s.in_range(low, high, 4),
        {"low": 90.0, "high": 115.0},
    ),
}


def stock(name: str, *, own: bool = False, gamma: bool = True, **changes: float) -> Known:
    """Return a problem on a stock, with every number as a parameter."""
    contract, value, terms = CONTRACTS[name]

    def build(spot: float, sigma: float, rate: float, maturity: float, **rest: float) -> Any:
        model = umc.GBM(spot, rate, sigma)
        if own:
            model = umc.SDE(spot, lambda x, t: rate * x, lambda x, t: sigma * x)
        return umc.Expectation(model, contract(**rest), maturity=maturity, discount_rate=rate)

    def exact(spot: float, sigma: float, rate: float, maturity: float, **rest: float) -> float:
        return math.exp(-rate * maturity) * value(Terms(spot, sigma, rate, maturity), **rest)

    return Known(build, exact, MARKET | terms | changes, GAMMA * gamma)
