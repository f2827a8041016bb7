"""Derivatives that no method gives without a bias, each with a closed form or a quadrature."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import factorial, ndtr
from scipy.stats import norm

import unbiasedmc as umc
from greeks import jumping
from greeks.known import Known
from greeks.models import heston
from survey import jump_laws, laws
from survey.jumping import insurer

_SIGMA = 0.3
# Here 4 kappa theta / xi^2 is a half, exactly 1, and 1.2.
_VARIANCES = {
    "past Feller": {"v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.7},
    "with one degree": {"v0": 0.04, "kappa": 1.0, "theta": 0.04, "xi": 0.4},
    "near Feller": {"v0": 0.04, "kappa": 3.0, "theta": 0.04, "xi": 0.4},
}


def _twice(*names: str) -> list[tuple[str, str]]:
    return [(name, name) for name in names]


def _over_a_year(model: Any, payoff: Any) -> umc.Expectation:
    return umc.Expectation(model, payoff, maturity=1)


def _own(spot: Any) -> umc.SDE:
    return umc.SDE(spot, lambda x, t: 0 * x, lambda x, t: _SIGMA * x)


def _call(spot: float, strike: Any, time: float = 1) -> Any:
    return laws.black(spot, strike, _SIGMA**2 * time)


def _digital(spot: float, strike: Any, time: float = 1) -> Any:
    deviation = _SIGMA * math.sqrt(time)
    return ndtr(np.log(spot / strike) / deviation - deviation / 2)


def _at_maturity(paid: Callable[..., Any], value: Callable[..., Any], **at: float) -> Known:
    """Return a payoff of a stock from 50, with both derivatives in each of its terms."""
    stock = umc.GBM(50, 0, _SIGMA)
    return Known(lambda **x: _over_a_year(stock, partial(paid, **x)), value, at, _twice(*at))


def _powered() -> Known:
    def value(spot: float) -> float:
        mean = math.log(spot) - _SIGMA**2 / 2

        # In the root of the distance from the strike, the integrand is smooth.
        def density(r: np.ndarray) -> np.ndarray:
            return 2 * r**4 * norm.pdf(np.log(52 + r * r), mean, _SIGMA) / (52 + r * r)

        return laws.integral(density, [0, 10, 40])

    def build(spot: float) -> umc.Expectation:
        return _over_a_year(umc.GBM(spot, 0, _SIGMA), lambda x: np.maximum(x - 52, 0) ** 1.5)

    return Known(build, value, {"spot": 50.0}, _twice("spot"))


def _both_dates(model: Callable[[float], Any], jumps: jump_laws.Merton) -> Known:
    """Return a digital on two dates, under a model whose returns have Merton's law."""
    counts, mean = np.arange(20), jumps.intensity / 2
    chances = math.exp(-mean) * mean**counts / factorial(counts)
    centres = jump_laws.drift(jumps) / 2 + counts * jumps.jump_mean
    half_year = norm(centres, np.sqrt(jumps.sigma**2 / 2 + counts * jumps.jump_std**2))

    def value(spot: float, level: float) -> float:
        def both(y: np.ndarray) -> np.ndarray:
            return (half_year.pdf(y[..., None]) @ chances) * (
                half_year.sf(gap - y[..., None]) @ chances
            )

        gap = math.log(level / spot)
        return laws.integral(both, [gap, 3])

    def build(spot: float, level: float) -> umc.Expectation:
        return _over_a_year(model(spot), umc.OnDates(lambda x: np.all(x > level), 2))

    return Known(build, value, {"spot": 50.0, "level": 48.0})


def _best_of_two() -> Known:
    def build(spots: np.ndarray) -> umc.Expectation:
        return _over_a_year(_own(spots), umc.OnDates(lambda x: x[1].max() > 55, 2))

    return Known(
        build, lambda spots: 1 - np.prod(1 - _digital(spots, 55)), {"spots": np.array([50.0, 45.0])}
    )


def _heston_digital() -> Known:
    variance = _VARIANCES["past Feller"]

    def value(spot: float) -> float:
        low, high = (laws.heston_call(spot, k, 1, *variance.values(), -0.7) for k in (94.9, 95.1))
        return (low - high) / 0.2

    def build(spot: float) -> umc.Expectation:
        return _over_a_year(umc.Heston(spot, 0, rho=-0.7, **variance), lambda x: x > 95)

    return Known(build, value, {"spot": 100.0}, _twice("spot"))


def _heston_vegas(name: str, *moved: str, second: tuple[str, ...] = ()) -> Known:
    known = heston(_VARIANCES[name], moved=True)
    fixed = {key: x for key, x in known.at.items() if key not in moved}
    build, value = (partial(function, **fixed) for function in known[:2])
    return Known(build, value, {key: known.at[key] for key in moved}, _twice(*second))


def _square_root() -> Known:
    def value(x0: float, sigma: float) -> float:
        return laws.integral(laws.cir_law(x0, 1, 0.04, sigma, 1).sf, [0.04, 0.5, 6])

    def build(x0: float, sigma: float) -> umc.Expectation:
        return _over_a_year(umc.CIR(x0, 1, 0.04, sigma), umc.Call(0.04))

    return Known(build, value, {"x0": 0.05, "sigma": 0.6})


def _touch_of_a_sum() -> Known:
    def build(start: float, level: float) -> umc.Expectation:
        model = umc.SDE([start, 0], lambda x, t: [0, 0], lambda x, t: [1, 1 + 0 * np.sin(x[0])])
        return _over_a_year(model, umc.Barrier(lambda x: 1, level, "up-in", on=np.sum))

    def value(start: float, level: float) -> float:
        return float(2 * ndtr((start - level) / math.sqrt(2)))

    return Known(build, value, {"start": 0.2, "level": 1.5}, _twice("start"))


def _averaged(watched: Callable[..., Any], mean: Callable[..., Any]) -> Known:
    def build(spot: float, level: float) -> umc.Expectation:
        return _over_a_year(_own(spot), umc.Asian(lambda a: a, on=lambda x: watched(x - level)))

    def value(spot: float, level: float) -> float:
        return laws.time_integral(lambda t: mean(spot, level, t), 1)

    return Known(build, value, {"spot": 50.0, "level": 56.0}, _twice("spot"))


def _regimes() -> Known:
    """Return the distance from a level that pulls. It is a reflected Brownian motion with drift."""

    def build(pull: float, level: float) -> umc.Expectation:
        model = umc.SDE(0, lambda x, t: np.where(x > level, -pull, pull), lambda x, t: 1)
        return _over_a_year(model, lambda x: (x - level) ** 2)

    def value(pull: float, level: float) -> float:
        def beyond(y: np.ndarray) -> np.ndarray:
            return ndtr(level - pull - y) + np.exp(-2 * pull * y) * ndtr(pull - level - y)

        return laws.integral(lambda y: 2 * y * beyond(y), [0, 12])

    return Known(build, value, {"pull": 1.0, "level": 0.8})


def _ruin() -> Known:
    def build(reserve: float, claim: float, time: float) -> umc.Expectation:
        contract = umc.Barrier(lambda x: 1, 0, "down-in")
        return umc.Expectation(insurer(reserve, 1.3, 1, claim), contract, maturity=time)

    def value(reserve: float, claim: float, time: float) -> float:
        return jump_laws.ruin(reserve, 1.3, 1, claim, time)

    return Known(build, value, {"reserve": 2.0, "claim": 1.0, "time": 5.0})


def _no_jumps_yet() -> Known:
    """Return Merton's series at an intensity of zero. It goes on smoothly past that."""

    def value(intensity: float) -> float:
        counts, growth = np.arange(20), math.exp(-0.3 + 0.02)
        forwards = 50 * growth**counts * math.exp(intensity * (1 - growth))
        calls = list(map(laws.black, forwards, [52] * 20, _SIGMA**2 + 0.04 * counts))
        return float(math.exp(-intensity) * (intensity**counts / factorial(counts)) @ calls)

    def build(intensity: float) -> umc.Expectation:
        return _over_a_year(umc.Merton(50, 0, _SIGMA, intensity, -0.3, 0.2), umc.Call(52))

    return Known(build, value, {"intensity": 0.0}, _twice("intensity"))


def _heston_at_an_edge() -> Known:
    known = _heston_vegas("near Feller", "v0")
    return known._replace(at={"v0": 0.0})


def _coin() -> Known:
    def build(p: float) -> umc.Expectation:
        terms = {"intensity": 2, "jump": lambda x, t, u: np.where(u < p, 1, -1)}
        return _over_a_year(umc.SDE(0, lambda x, t: 0, lambda x, t: 0, **terms), np.square)

    return Known(build, lambda p: 2 + 4 * (2 * p - 1) ** 2, {"p": 0.3}, _twice("p"))


def _kou_barrier() -> Known:
    known = jumping.kou_barrier()
    fixed = {key: x for key, x in known.at.items() if key != "spot"}
    return Known(*(partial(f, **fixed) for f in known[:2]), {"spot": 100.0}, _twice("spot"))


_MERTON = jump_laws.Merton(0.05, 0.2, 1.0, -0.1, 0.15)
BOUNDED: dict[str, Callable[[], Known]] = {
    "cap and floor": partial(
        _at_maturity,
        lambda x, low, high: np.minimum(np.maximum(x, low), high),
        lambda low, high: low + _call(50, low) - _call(50, high),
        low=40.0,
        high=60.0,
    ),
    "corridor's centre": partial(
        _at_maturity,
        lambda x, k: np.abs(x - k) < 5,
        lambda k: _digital(50, k - 5) - _digital(50, k + 5),
        k=42.0,
    ),
    "knot": partial(
        _at_maturity,
        lambda x, k: np.interp(x, [35, k, 70], [0, 1, 0]),
        lambda k: (
            (_call(50, 35) - _call(50, k)) / (k - 35) - (_call(50, k) - _call(50, 70)) / (70 - k)
        ),
        k=42.0,
    ),
    "staircase": partial(
        _at_maturity,
        lambda x, step: np.floor(x / step),
        lambda step: _digital(50, step * np.arange(1, 60)).sum(),
        step=20.0,
    ),
    "call to a power": _powered,
    "two dates, own SDE": partial(_both_dates, _own, jump_laws.Merton(0, _SIGMA, 0, 0, 0)),
    "two dates, Merton": partial(_both_dates, lambda spot: umc.Merton(spot, *_MERTON), _MERTON),
    "best of two stocks": _best_of_two,
    "Heston digital": _heston_digital,
    "Heston past Feller": partial(_heston_vegas, "past Feller", "v0", "theta", "xi", "time"),
    "Heston with one degree": partial(_heston_vegas, "with one degree", "theta", "xi"),
    "Heston's volga": partial(_heston_vegas, "near Feller", "theta", second=("theta",)),
    "Heston's volga past Feller": partial(_heston_vegas, "past Feller", "xi", second=("xi",)),
    "CIR past Feller": _square_root,
    "touch of a sum": _touch_of_a_sum,
    "occupation time": partial(_averaged, lambda gap: gap > 0, _digital),
    "strip of caps": partial(_averaged, lambda gap: np.maximum(gap, 0), _call),
    "two regimes": _regimes,
    "ruin": _ruin,
    "chance of a mark": _coin,
    "Kou barrier": _kou_barrier,
    "no jumps yet": _no_jumps_yet,
    "no variance yet": _heston_at_an_edge,
}
