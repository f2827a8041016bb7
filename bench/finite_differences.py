"""Reference values from lattices and from QuantLib's finite differences."""

import QuantLib as ql  # noqa: N813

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
