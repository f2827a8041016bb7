"""Values from closed forms and from QuantLib, none of which uses the package."""

import math

import numpy as np
import QuantLib as ql  # noqa: N813
from scipy import integrate, sparse, special

from survey import laws

black, cir_law, cir_bond = laws.black, laws.cir_law, laws.cir_bond
normal_cdf = special.ndtr

_TODAY = ql.Date(2, 1, 2025)
ql.Settings.instance().evaluationDate = _TODAY
_YEAR = ql.EuropeanExercise(_TODAY + 365)


def slope(call, strike):
    """The chance of ending above the strike, from undiscounted calls."""
    low, high = (np.vectorize(call)(np.multiply(strike, 1 + step)) for step in (-1e-4, 1e-4))
    return (low - high) / np.multiply(strike, 2e-4)


def geometric_asian(x0, mu, sigma, strike, fixings):
    """The undiscounted call on the geometric mean over one year."""
    mean_time, spread = 1 / 2, 1 / 3
    if fixings:
        dates = np.arange(1, fixings + 1) / fixings
        mean_time, spread = dates.mean(), np.minimum.outer(dates, dates).mean()
    variance = sigma**2 * spread
    return black(x0 * math.exp((mu - sigma**2 / 2) * mean_time + variance / 2), strike, variance)


def heston_call(x0, mu, v0, kappa, theta, xi, rho, strike):
    """The undiscounted call at one year. It holds at |rho| = 1 too."""
    return laws.heston_call(x0 * math.exp(mu), strike, 1, v0, kappa, theta, xi, rho)


def _flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, rate, ql.Actual365Fixed()))


def _priced(option, engine):
    """On x0 = 1, r = 0.05 and sigma = 0.2."""
    volatility = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    spot = ql.QuoteHandle(ql.SimpleQuote(1))
    process = ql.BlackScholesProcess(spot, _flat(0.05), ql.BlackVolTermStructureHandle(volatility))
    option.setPricingEngine(engine(process))
    return option.NPV()


def _kind(kind):
    return getattr(ql.Barrier, kind.title().replace("-", ""))


def european_greeks(strike, *, digital):
    """The call's value, its slopes in spot, sigma, r, maturity and strike, and its gamma."""
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    option = ql.VanillaOption(ql.CashOrNothingPayoff(1, strike, 1) if digital else payoff, _YEAR)
    value = _priced(option, ql.AnalyticEuropeanEngine)
    slopes = option.delta(), option.vega(), option.rho(), -option.theta()
    return [value, *slopes, option.strikeSensitivity(), option.gamma()]


def barrier(kind, level, strike, side, rebate=0):
    option = ql.BarrierOption(
        _kind(kind), level, rebate, ql.PlainVanillaPayoff(side, strike), _YEAR
    )
    return _priced(option, ql.AnalyticBarrierEngine)


def double_barrier(kind, low, high, strike, side):
    knock = getattr(ql.DoubleBarrier, f"Knock{kind.title()}")
    option = ql.DoubleBarrierOption(knock, low, high, 0, ql.PlainVanillaPayoff(side, strike), _YEAR)
    return _priced(option, ql.AnalyticDoubleBarrierEngine)


def one_touch(level):
    """One unit, paid at the hit."""
    cash = ql.CashOrNothingPayoff(1 if level > 1 else -1, level, 1)
    option = ql.VanillaOption(cash, ql.AmericanExercise(_TODAY, _TODAY + 365))
    return _priced(option, ql.AnalyticDigitalAmericanEngine)


def fixed_geometric_asian(strike, days):
    dates = [_TODAY + day for day in days]
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    option = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, 1, 0, dates, payoff, _YEAR)
    return _priced(option, ql.AnalyticDiscreteGeometricAveragePriceAsianEngine)


def digital_barrier(kind, level, strike, side):
    at_expiry = ql.AmericanExercise(_TODAY, _TODAY + 365, True)
    option = ql.BarrierOption(
        _kind(kind), level, 0, ql.CashOrNothingPayoff(side, strike, 1), at_expiry
    )
    return _priced(option, ql.AnalyticBinaryBarrierEngine)


def fixed_lookback(strike, side):
    option = ql.ContinuousFixedLookbackOption(1, ql.PlainVanillaPayoff(side, strike), _YEAR)
    return _priced(option, ql.AnalyticContinuousFixedLookbackEngine)


def cev(x0, sigma, beta, strike):
    """The call at one year with no drift, absorbed at zero."""
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), _YEAR)
    option.setPricingEngine(ql.AnalyticCEVEngine(x0, sigma, beta, _flat(0)))
    return option.NPV()


def heston_geometric_asian(x0, mu, v0, kappa, theta, xi, rho, strike, fixings):
    """The call over one year, discounted at mu. `fixings` must divide 365."""
    spot = ql.QuoteHandle(ql.SimpleQuote(x0))
    process = ql.HestonProcess(_flat(mu), _flat(0), spot, v0, kappa, theta, xi, rho)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    if fixings:
        dates = [_TODAY + 365 * i // fixings for i in range(1, fixings + 1)]
        option = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, 1, 0, dates, payoff, _YEAR)
        engine = ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine
    else:
        option = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, payoff, _YEAR)
        engine = ql.AnalyticContinuousGeometricAveragePriceAsianHestonEngine
    # The integral's default end, 100, is too near where Feller's condition fails badly.
    option.setPricingEngine(engine(process, 500.0) if fixings else engine(process))
    return option.NPV()


def _heston_model(x0, mu, *parameters):
    spot = ql.QuoteHandle(ql.SimpleQuote(x0))
    return ql.HestonModel(ql.HestonProcess(_flat(mu), _flat(0), spot, *parameters))


def bates_put(x0, mu, *terms):
    """Over one year, discounted at mu. The last term is the strike."""
    spot = ql.QuoteHandle(ql.SimpleQuote(x0))
    model = ql.BatesModel(ql.BatesProcess(_flat(mu), _flat(0), spot, *terms[:-1]))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, terms[-1]), _YEAR)
    option.setPricingEngine(ql.BatesEngine(model))
    return option.NPV()


def heston_barrier(parameters, kind, level, strike, side):
    """Over one year, discounted at mu, by finite differences extrapolated along each axis."""
    option = ql.BarrierOption(_kind(kind), level, 0, ql.PlainVanillaPayoff(side, strike), _YEAR)

    def priced(*grid):
        option.setPricingEngine(ql.FdHestonBarrierEngine(_heston_model(*parameters), *grid))
        return option.NPV()

    base = priced(200, 200, 60)
    in_space = priced(200, 400, 60) + priced(200, 200, 120) - 2 * base
    return base + 2 * (priced(400, 200, 60) - base) + 4 / 3 * in_space


def piecewise_heston_call(v0, switch, kappa, theta, xi, rho, strike):
    """From 1 with no drift, over one year. Each parameter is a pair, before and after `switch`."""

    def curve(values):
        parameter = ql.PiecewiseConstantParameter([switch], ql.NoConstraint())
        for i, value in enumerate(values):
            parameter.setParam(i, value)
        return parameter

    spot, curves = ql.QuoteHandle(ql.SimpleQuote(1)), map(curve, (theta, kappa, xi, rho))
    model = ql.PiecewiseTimeDependentHestonModel(
        _flat(0), _flat(0), spot, v0, *curves, ql.TimeGrid([switch, 1.0])
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), _YEAR)
    option.setPricingEngine(ql.AnalyticPTDHestonEngine(model))
    return option.NPV()


def cubic_decay_mean(x0):
    """E X(1) for dX = -X^3 dt + dW, from the backward equation on a grid."""
    x, h = np.linspace(-12, 12, 4801, retstep=True)
    drift = -(x**3) / h
    # Exponential fitting keeps the differences stable where the drift is strong.
    up, down = (0.5 / h**2 / special.exprel(sign * 2 * drift * h * h) for sign in (-1, 1))
    up[-1] = down[0] = 0
    generator = sparse.diags([down[1:], -up - down, up[:-1]], [-1, 0, 1], format="csc")
    solved = integrate.solve_ivp(
        lambda _, u: generator @ u, (0, 1), x, "BDF", jac=generator, rtol=1e-7, t_eval=[1]
    )
    return np.interp(x0, x, solved.y[:, 0])
