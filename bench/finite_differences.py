"""Values from lattices, and from QuantLib's engines for dividends and early exercise."""

from collections.abc import Callable

import numpy as np
import QuantLib as ql  # noqa: N813
from numpy.typing import ArrayLike, NDArray
from scipy.signal import fftconvolve

Floats = NDArray[np.float64]

_TODAY, _DAYS = ql.Date(1, 1, 2001), ql.Actual365Fixed()


def _date(t: float) -> ql.Date:
    if abs(365 * t - round(365 * t)) > 1e-9:
        raise ValueError("QuantLib needs whole days")
    return _TODAY + round(365 * t)


def _flat(rate: float) -> ql.YieldTermStructureHandle:
    ql.Settings.instance().evaluationDate = _TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, rate, _DAYS))


def black_scholes(spot: float, rate: float, sigma: float) -> ql.BlackScholesMertonProcess:
    """Return QuantLib's process for a stock that pays no yield."""
    surface = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), sigma, _DAYS)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        _flat(0),
        _flat(rate),
        ql.BlackVolTermStructureHandle(surface),
    )


def longstaff_schwartz(
    terms: tuple[float, float, float], strike: float, dates: int, seed: int, **settings: object
) -> float:
    """Return QuantLib's regression estimate of a one-year put, given the spot, rate and sigma."""
    exercise = ql.AmericanExercise(_TODAY, _date(1))  # which it allows on each of its steps
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
    option.setPricingEngine(
        ql.MCAmericanEngine(
            black_scholes(*terms), timeSteps=dates, seed=seed, seedCalibration=seed + 1, **settings
        )
    )
    return float(option.NPV())


def with_dividends(
    spot: float,
    rate: float,
    sigma: float,
    strike: float,
    dividends: dict[float, float],
    barrier: tuple[float, str] | None = None,
) -> float:
    """Return a call of one year on a stock with cash dividends, behind any barrier."""
    process = black_scholes(spot, rate, sigma)
    schedule = ql.DividendVector(list(map(_date, dividends)), list(dividends.values()))
    terms = ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(_date(1))
    if barrier is None:
        option = ql.VanillaOption(*terms)
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, schedule, 730, 1600))
        return float(option.NPV())
    level, kind = barrier
    if kind.endswith("in"):
        out = level, kind.replace("in", "out")
        both = (with_dividends(spot, rate, sigma, strike, dividends, x) for x in (None, out))
        return next(both) - next(both)
    option = ql.BarrierOption(
        ql.Barrier.DownOut if kind == "down-out" else ql.Barrier.UpOut, level, 0, *terms
    )
    option.setPricingEngine(ql.FdBlackScholesBarrierEngine(process, schedule, 730, 6400))
    return float(option.NPV())


def heston_put(terms: dict[str, float], strike: float, times: ArrayLike) -> float:
    """Return a Bermudan put under `Heston(**terms)`, which is discounted at its `mu`."""
    spot = ql.QuoteHandle(ql.SimpleQuote(terms["x0"]))
    variance = (terms[name] for name in ("v0", "kappa", "theta", "xi", "rho"))
    model = ql.HestonModel(ql.HestonProcess(_flat(terms["mu"]), _flat(0), spot, *variance))
    exercise = ql.BermudanExercise(list(map(_date, np.asarray(times))))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
    option.setPricingEngine(ql.FdHestonVanillaEngine(model, 200, 300, 80))
    return float(option.NPV())


def lattice(
    spot: float,
    rate: float,
    sigma: float,
    payoff: Callable[[Floats], Floats],
    times: ArrayLike,
    *,
    dividend_yield: float = 0.0,
    exercises: Callable[[Floats, float], Floats] | None = None,
    points: int = 4000,
) -> float:
    """Return a Bermudan option on a lognormal price: at the optimum, or under a given policy.

    The lattice has `points` log prices to each side, and steps between dates by their normal law.
    """
    dates = np.asarray(times)
    growth = rate - dividend_yield - sigma**2 / 2
    reach = (8 + sigma * np.sqrt(dates[-1])) * sigma * np.sqrt(dates[-1]) + abs(growth) * dates[-1]
    logs = np.linspace(-reach, reach, 2 * points + 1)
    prices, value = spot * np.exp(logs), np.zeros(len(logs))
    paid = payoff(prices)
    for t, h in zip(dates[::-1], np.diff(dates, prepend=0)[::-1], strict=True):
        value = np.where(paid > value if exercises is None else exercises(prices, t), paid, value)
        law = np.exp(-((logs + growth * h) ** 2) / (2 * sigma**2 * h))
        value = np.exp(-rate * h) * fftconvolve(value, law / law.sum(), "same")
    return float(value[points])
