"""Other models, and several stocks, against Fourier prices, PDEs and closed forms."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

import unbiasedmc as umc
from greeks.known import Known
from greeks.stocks import GAMMA
from survey import laws, pde

FELLER = {"v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.3}
PAST_FELLER = {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "xi": 1.0}


def heston(variance: dict[str, float], *, moved: bool, put: bool = False) -> Known:
    """Return a call or a put under Heston.

    `moved` is whether the variance's parameters are among those of the problem.
    """

    def build(
        spot: float, mu: float, strike: float, rho: float, time: float = 1, **own: Any
    ) -> Any:
        model = umc.Heston(spot, mu, rho=rho, **variance | own)
        return umc.Expectation(model, (umc.Put if put else umc.Call)(strike), maturity=time)

    def value(
        spot: float, mu: float, strike: float, rho: float, time: float = 1, **own: Any
    ) -> Any:
        forward = spot * math.exp(mu * time)
        call = laws.heston_call(forward, strike, time, *(variance | own).values(), rho)
        return call - put * (forward - strike)

    at = {"spot": 100.0, "mu": 0.03, "strike": 105.0, "rho": -0.7}
    return Known(build, value, at | (variance | {"time": 1.0} if moved else {}), GAMMA)


def _skewed(x: Any, level: float, skew: float) -> Any:
    return level + skew * np.tanh(1 - x / 100)


def _spline(x: Any, level: float, skew: float) -> Any:
    prices = np.geomspace(5, 2000, 9)
    curve = CubicSpline(np.log(prices), _skewed(prices, level, skew))
    return umc.traceable(curve)(np.log(np.maximum(x, 1)))


def local_volatility(contract: type = umc.Call, curve: Callable[..., Any] = _skewed) -> Known:
    def build(spot: float, level: float, skew: float) -> Any:
        model = umc.SDE(spot, lambda x, t: 0.02 * x, lambda x, t: curve(x, level, skew) * x)
        return umc.Expectation(model, contract(105), maturity=1)

    def value(spot: float, level: float, skew: float) -> float:
        def volatility(y: np.ndarray) -> Any:
            return curve(np.exp(y), level, skew)

        terms = (
            lambda y: 0.02 - volatility(y) ** 2 / 2,
            volatility,
            lambda y: contract(105)(np.exp(y)),
        )
        return pde.expectation(terms, math.log(spot), (2, 7), 1, math.log(105))[0]

    return Known(build, value, {"spot": 100.0, "level": 0.2, "skew": 0.1}, GAMMA)


def elastic(beta: float = 0.5, volatility: float = 0.2) -> Known:
    def build(spot: float, sigma: float, beta: float, strike: float) -> Any:
        return umc.Expectation(umc.CEV(spot, 0, sigma, beta), umc.Put(strike), maturity=1)

    def value(spot: float, sigma: float, beta: float, strike: float) -> float:
        return laws.cev_put(spot, sigma, beta, strike, 1)

    at = {"spot": 100.0, "sigma": volatility * 100 ** (1 - beta), "beta": beta, "strike": 100.0}
    return Known(build, value, at, GAMMA)


def bond() -> Known:
    def build(x0: float, kappa: float, theta: float, sigma: float, time: float) -> Any:
        paid = umc.Asian(lambda a: np.exp(-time * a))
        return umc.Expectation(umc.CIR(x0, kappa, theta, sigma), paid, maturity=time)

    return Known(
        build, laws.cir_bond, {"x0": 0.03, "kappa": 1, "theta": 0.05, "sigma": 0.2, "time": 5}
    )


def short_rate(*, own: bool) -> Known:
    """Return a digital on an Ornstein-Uhlenbeck process."""

    def build(x0: float, kappa: float, theta: float, sigma: float, time: float) -> Any:
        model = umc.Vasicek(x0, kappa, theta, sigma)
        if own:
            model = umc.SDE(x0, lambda x, t: kappa * (theta - x), lambda x, t: sigma)
        return umc.Expectation(model, umc.DigitalCall(0.05), maturity=time)

    def value(x0: float, kappa: float, theta: float, sigma: float, time: float) -> Any:
        mean = theta + (x0 - theta) * math.exp(-kappa * time)
        variance = sigma**2 * -math.expm1(-2 * kappa * time) / (2 * kappa)
        return special.ndtr((mean - 0.05) / math.sqrt(variance))

    return Known(build, value, {"x0": 0.02, "kappa": 0.8, "theta": 0.04, "sigma": 0.02, "time": 2})


def term_structure(*, own: bool) -> Known:
    """Return a problem in the pieces of a volatility, the time between two, and the maturity."""

    def build(sigmas: np.ndarray, switch: float, maturity: float, rate: float) -> Any:
        curve = umc.Piecewise([0.25, switch], sigmas)
        model = (
            umc.SDE(100, lambda x, t: 0, lambda x, t: curve(t) * x)
            if own
            else umc.GBM(100, 0, curve)
        )
        rates = umc.Piecewise([0.5], [0.02, rate])
        return umc.Expectation(model, umc.Call(100), maturity=maturity, discount_rate=rates)

    def value(sigmas: np.ndarray, switch: float, maturity: float, rate: float) -> Any:
        variance = np.diff([0, 0.25, switch, maturity]) @ np.square(sigmas)
        return math.exp(-0.01 - rate * (maturity - 0.5)) * laws.black(100, 100, variance)

    at = {"sigmas": np.array([0.3, 0.3, 0.15]), "switch": 0.6, "maturity": 1.0, "rate": 0.0}
    return Known(build, value, at, [("sigmas", "rate")])


def basket(*, digital: bool = False, rho: Any = (0.0, 0.3, 0.3)) -> Known:
    """Return an option on the geometric mean of three stocks."""

    def matrix(rho: np.ndarray) -> np.ndarray:
        return np.array([[1, rho[0], rho[1]], [rho[0], 1, rho[2]], [rho[1], rho[2], 1]])

    def build(spot: np.ndarray, sigma: np.ndarray, rho: np.ndarray, strike: float) -> Any:
        paid = (umc.DigitalCall if digital else umc.Call)(strike)
        model = umc.GBM(spot, 0, sigma, matrix(rho))
        return umc.Expectation(model, lambda x: paid(np.exp(np.mean(np.log(x)))), maturity=1)

    def value(spot: np.ndarray, sigma: np.ndarray, rho: np.ndarray, strike: float) -> Any:
        mean, variance = np.mean(np.log(spot) - sigma**2 / 2), sigma @ matrix(rho) @ sigma / 9
        if digital:
            return special.ndtr((mean - math.log(strike)) / math.sqrt(variance))
        return laws.black(math.exp(mean + variance / 2), strike, variance)

    at = {"spot": np.array([100.0, 100, 90]), "sigma": np.array([0.2, 0.2, 0.3])}
    return Known(build, value, at | {"rho": np.array(rho), "strike": 100.0}, GAMMA)


def autocallable() -> Known:
    """Return a note on one stock, called on the first of four dates that reaches the trigger."""
    dates = np.arange(1, 5) / 2

    def build(spot: float, sigma: float, trigger: float, protection: float, coupon: float) -> Any:
        def note(x: Any) -> Any:
            at_the_end = np.where(x[-1] < protection, x[-1], 1)
            return np.select(x >= trigger, 1 + coupon * dates, at_the_end)

        return umc.Expectation(umc.GBM(spot, 0.02, sigma), umc.OnDates(note, dates), maturity=2)

    def value(spot: float, sigma: float, trigger: float, protection: float, coupon: float) -> Any:
        steps = np.tile([(0.02 - sigma**2 / 2) / 2, sigma**2 / 2], (4, 1))
        low, ends = math.log(protection / spot), (-math.inf, math.log(trigger / spot))
        kept, alive = laws.on_dates(
            lambda y: np.where(y < low, spot * np.exp(y), 1), low, steps, ends, 4
        )
        return kept - np.diff(alive, prepend=1) @ (1 + coupon * dates)

    at = {"spot": 1.0, "sigma": 0.25, "trigger": 1.0, "protection": 0.7, "coupon": 0.08}
    return Known(build, value, at, GAMMA)


def stochastic_volatility() -> Known:
    """Return E X(1)^2 for dX = V dW, with an Ornstein-Uhlenbeck V. The noise does not commute."""

    def build(v0: float, kappa: float, xi: float, rho: float) -> Any:
        terms = lambda x, t: [0, -kappa * x[1]], lambda x, t: [x[1], xi]
        model = umc.SDE([0, v0], *terms, correlation=[[1, rho], [rho, 1]])
        return umc.Expectation(model, lambda x: x[0] ** 2 + x[0] * x[1], maturity=1)

    def value(v0: float, kappa: float, xi: float, rho: float) -> float:
        span = -math.expm1(-2 * kappa) / (2 * kappa)
        return v0**2 * span + xi**2 * (1 - span) / (2 * kappa) + rho * xi * v0 * math.exp(-kappa)

    return Known(build, value, {"v0": 1.0, "kappa": 1.0, "xi": 0.5, "rho": 0.0}, [("v0", "rho")])


MODELS: dict[str, Callable[[], Known]] = {
    "Heston": partial(heston, FELLER, moved=True),
    "Heston past Feller": partial(heston, PAST_FELLER, moved=False, put=True),
    "local volatility": local_volatility,
    "local volatility, digital": partial(local_volatility, umc.DigitalCall),
    "local volatility, spline": partial(local_volatility, curve=_spline),
    "CEV": elastic,
    "CIR bond": bond,
    "Vasicek digital": partial(short_rate, own=False),
    "own Vasicek digital": partial(short_rate, own=True),
    "term structure": partial(term_structure, own=False),
    "own term structure": partial(term_structure, own=True),
    "basket": basket,
    "basket digital": partial(basket, digital=True, rho=(0.5, 0.5, 0.5)),
    "autocallable": autocallable,
    "stochastic volatility": stochastic_volatility,
}
