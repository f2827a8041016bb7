"""Values from closed forms and from QuantLib, none of which uses the package."""

import math

import numpy as np
import QuantLib as ql  # noqa: N813
from scipy import integrate, sparse, special

from survey import laws

black, cir_law, cir_bond = laws.black, laws.cir_law, laws.cir_bond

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


def barrier(kind, level, strike, side):
    option = ql.BarrierOption(_kind(kind), level, 0, ql.PlainVanillaPayoff(side, strike), _YEAR)
    return _priced(option, ql.AnalyticBarrierEngine)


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
    option.setPricingEngine(engine(process))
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
