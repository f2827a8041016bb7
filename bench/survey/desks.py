"""Surfaces, stochastic local volatility and Heston past Feller's condition, against PDEs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import unbiasedmc as umc
from survey import adi, equations
from survey.draws import Case, Draw
from survey.equations import Surface, Variance

_SPOT = 100


class _Model(NamedTuple):
    label: str
    build: Callable[[float], Any]  # from the spot
    terms: equations.Terms
    deviation: float  # of the log price at maturity, roughly
    variance: Variance | None = None
    is_vector: bool = False


class _Contract(NamedTuple):
    own: Any
    marks: list[float]  # log prices at which its value jumps or bends
    dates: np.ndarray
    on_date: Callable[[Any, int, Any], Any]
    wall: float | None = None


def _deviation(draw: Draw, variance: float) -> float:
    """Return that of the log price, roughly. It places the knots, the strike and the barrier."""
    deviation = math.sqrt(variance * draw.maturity)
    return draw.parameter("knots and levels", deviation, deviation)


def _surface(draw: Draw, level: float, deviation: float) -> tuple[Surface, Callable[..., Any]]:
    """Return a skewed smile around a level, for the PDE and for the model."""
    moneyness = np.linspace(-3, 3, draw.one_of([5, 12, 30]))[:, None] + draw.between(-0.2, 0.2)
    shares = np.linspace(0, 1, draw.one_of([2, 4, 7])) ** draw.between(1, 2)
    smile = (draw.between(-0.25, 0.05) + draw.between(0, 0.05) * moneyness) * moneyness
    table = level * np.exp(smile / (1 + shares) + draw.between(-0.2, 0.2) * shares)
    prices, times = _SPOT * np.exp(deviation * moneyness[:, 0]), shares * draw.maturity
    inside = umc.traceable(RegularGridInterpolator((prices, times), table))
    own = Surface(prices / _SPOT, times, table)
    return own, lambda x, t: inside((np.clip(x, prices[0], prices[-1]), t))


def _local(draw: Draw, rate: float) -> _Model:
    level = draw.spread(0.1, 0.5)
    deviation = _deviation(draw, level**2)
    own, volatility = _surface(draw, level, deviation)
    return _Model(
        f"surface around {level:.3g}",
        lambda spot: umc.SDE(spot, lambda x, t: rate * x, lambda x, t: volatility(x, t) * x),
        equations.local(rate, own),
        deviation,
    )


def _variance(draw: Draw) -> tuple[Variance, float]:
    """Return a variance for which 2 kappa theta / xi^2 is under one, and the price's deviation."""
    kappa, theta = draw.spread(0.5, 4), draw.spread(0.02, 0.1)
    xi = min(math.sqrt(2 * kappa * theta / draw.spread(0.15, 1)), 1.2)
    own = Variance(theta * draw.spread(0.5, 2), kappa, theta, xi, draw.between(-0.9, 0.1))
    return own, _deviation(draw, (own.v0 + theta) / 2)


def _heston(draw: Draw, rate: float) -> _Model:
    own, deviation = _variance(draw)
    label, terms = f"Heston{np.round(own, 3).tolist()}", equations.stochastic(rate, own)
    return _Model(label, lambda spot: umc.Heston(spot, rate, *own), terms, deviation, own)


def _stochastic_local(draw: Draw, rate: float) -> _Model:
    own, deviation = _variance(draw)
    (v0, kappa, theta, xi, rho), (table, leverage) = own, _surface(draw, 1, deviation)

    def drift(x: np.ndarray, _: float) -> list[Any]:
        return [rate * x[0], kappa * (theta - x[1])]

    def diffusion(x: np.ndarray, t: float) -> list[Any]:
        root = np.sqrt(np.maximum(x[1], 0))
        return [leverage(x[0], t) * x[0] * root, xi * root]

    return _Model(
        f"SLV{np.round(own, 3).tolist()}",
        lambda spot: umc.SDE([spot, v0], drift, diffusion, [[1, rho], [rho, 1]]),
        equations.stochastic(rate, own, table),
        deviation,
        own,
        is_vector=True,
    )


def _contract(draw: Draw, model: _Model) -> _Contract:
    def price(x: Any) -> Any:
        return x[..., 0] if model.is_vector else x

    kind, end = draw.one_of(["vanilla", "note", "barrier", "dated barrier"]), draw.maturity
    low, kink = (model.deviation * draw.between(*ends) for ends in ((-1.5, -0.4), (-0.3, 0.6)))
    count = draw.one_of([4, 8, 12])
    dates = end * np.arange(1, count + 1) / count
    if kind == "note":
        called, protection = 1 + draw.between(0.02, 0.12) * dates, math.exp(low)

        def repaid(x: np.ndarray) -> np.ndarray:
            s = price(x) / _SPOT
            return np.select(s >= 1, called, np.where(s[-1] < protection, s[-1], 1))

        on_date = equations.note(dates, called, protection)
        return _Contract(umc.OnDates(repaid, count), [low, 0], dates, on_date)
    # A knock-out below the start is worth little on a put.
    vanillas = draw.vanillas(_SPOT * math.exp(kink))
    vanilla, paid = draw.one_of(vanillas if kind == "vanilla" else vanillas[1:3])

    def at_maturity(x: Any, *_: object) -> Any:
        return paid(_SPOT * np.exp(x[0]))

    if kind == "vanilla":
        own = (lambda x: vanilla(x[0])) if model.is_vector else vanilla
        return _Contract(own, [kink], dates[-1:], at_maturity)
    level, on = _SPOT * math.exp(low), (lambda x: x[0]) if model.is_vector else None
    if kind == "barrier":
        return _Contract(umc.Barrier(vanilla, level, on=on), [kink], dates[-1:], at_maturity, low)

    def watched(x: Any, number: int, later: Any) -> Any:
        return (x[0] > low) * (at_maturity(x) if number == count - 1 else later)

    own = umc.Barrier(vanilla, level, monitoring=count, on=on)
    return _Contract(own, [low, kink], dates, watched)


def desk(draw: Draw) -> Case:
    draw.maturity, rate = draw.spread(0.25, 3), draw.between(-0.01, 0.06)
    model = draw.one_of([_local, _heston, _stochastic_local])(draw, rate)
    contract, variance = _contract(draw, model), model.variance
    prices = equations.price_axis(contract.marks, model.deviation * 0.7, contract.wall)

    def axes(finer: int) -> list[np.ndarray]:
        highest = [variance.highest(draw.maturity)] if variance else []
        return [prices(finer), *(adi.variances(own, 24 * finer) for own in highest)]

    spot = draw.parameter("spot", _SPOT, _SPOT * model.deviation)
    start = [math.log(spot / _SPOT), *([variance.v0] if variance else [])]
    steps = max(24 // len(contract.dates), 4)
    equation = adi.Problem(
        axes, start, model.terms, contract.dates, contract.on_date, steps, contract.wall is not None
    )
    value = draw.solved(partial(adi.expectation, equation, (2, 3) if variance else (4, 8)))
    case = draw.case(model.label, partial(model.build, spot), contract.own, *value)
    return case._replace(allow_bias=True)
