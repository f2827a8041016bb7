"""Derivatives that hang on a few paths or none: hidden kinks, narrow ramps and far barriers."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import unbiasedmc as umc
from greeks.known import Known
from survey import laws
from survey.draws import Case, Draw

_COUNTS = np.arange(60)[:, None]  # of Merton's jumps
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_WIDTHS = np.linspace(-40, 40, 641)  # over which a sigmoid is summed


class Law(NamedTuple):
    """A mixture of lognormals, with a row for each."""

    chances: Any
    means: Any
    variances: Any

    def above(self, level: Any) -> Any:
        scores = (self.means - np.log(np.maximum(level, 1e-300))) / np.sqrt(self.variances)
        return np.sum(np.atleast_2d(self.chances * special.ndtr(scores)), axis=0).squeeze()

    def call(self, level: float) -> float:
        deviations = np.sqrt(self.variances)
        d = (self.means - math.log(level)) / deviations
        shares = np.exp(self.means + self.variances / 2) * special.ndtr(d + deviations)
        return float(np.sum(self.chances * (shares - level * special.ndtr(d))))

    def mean(self) -> float:
        return float(np.sum(self.chances * np.exp(self.means + self.variances / 2)))


def _own(spot: float, sigma: float) -> umc.SDE:
    return umc.SDE(spot, lambda x, t: 0, lambda x, t: sigma * x)


def _watched(draw: Draw) -> tuple[str, Callable[..., Any], Callable[[float, float], Law]]:
    """Draw a problem that pays f(Z), as a function of (spot, sigma, f), and the law of Z."""
    time, date, rho = draw.maturity, int(draw.rng.integers(6)), draw.between(-0.5, 0.8)

    def lognormal(drift: float, variance: float) -> Callable[[float, float], Law]:
        return lambda s, v: Law(1.0, math.log(s) - drift * v * v * time, variance * v * v * time)

    def merton(spot: float, sigma: float) -> Law:
        mean = math.log(spot) - (sigma**2 / 2 + 0.5 * math.expm1(-0.1 + 0.1**2 / 2)) * time
        chances = stats.poisson.pmf(_COUNTS, 0.5 * time)
        return Law(chances, mean - 0.1 * _COUNTS, sigma**2 * time + 0.1**2 * _COUNTS)

    def pair(spot: float, sigma: float) -> umc.GBM:
        return umc.GBM([spot, 1], 0, sigma, [[1, rho], [rho, 1]])

    share = (date + 1) / 6
    plain = "GBM", lambda s, v, f: (umc.GBM(s, 0, v), f), lognormal(1 / 2, 1)
    return draw.one_of(
        [
            plain,
            plain,
            ("own GBM", lambda s, v, f: (_own(s, v), f), lognormal(1 / 2, 1)),
            ("Merton", lambda s, v, f: (umc.Merton(s, 0, v, 0.5, -0.1, 0.1), f), merton),
            (
                f"date {date + 1} of 6",
                lambda s, v, f: (umc.GBM(s, 0, v), umc.OnDates(lambda x: f(x[date]), 6)),
                lognormal(share / 2, share),
            ),
            (
                f"a ratio at rho {rho:.2f}",
                lambda s, v, f: (pair(s, v), lambda x: f(x[0] / x[1])),
                lognormal(0, 2 - 2 * rho),
            ),
            (
                "a monthly average",
                lambda s, v, f: (umc.GBM(s, 0, v), umc.Asian(f, "geometric", 12)),
                lognormal(13 / 48, 13 * 25 / 864),
            ),
        ]
    )


def _magnitude(law: Law, k: float, _: float) -> float:
    return 2 * law.call(k) - law.mean() + k


def _sign(law: Law, k: float, _: float) -> float:
    return float(2 * law.above(k) - 1)


def _ramp(law: Law, k: float, w: float) -> float:
    return float(law.above(k + w * (1 + _NODES) / 2) @ _WEIGHTS / 2)


def _sigmoid(density: Callable[[Any], Any]) -> Callable[[Law, float, float], float]:
    weights = density(_WIDTHS) / density(_WIDTHS).sum()
    return lambda law, k, w: float(law.above(k + w * _WIDTHS) @ weights)


def _rounded(law: Law, k: float, w: float) -> float:
    weights = stats.logistic.pdf(_WIDTHS) / stats.logistic.pdf(_WIDTHS).sum()
    return float(np.dot([law.call(max(k + w * s, 1e-9)) for s in _WIDTHS], weights))


# A function of the gap u to a level and of a width; its mean; and the order of the first derivative
# that hangs on the edge.
FEATURES: dict[str, tuple[Callable[[Any, float], Any], Callable[..., float], int]] = {
    "sqrt(u**2)": (lambda u, w: np.sqrt(u**2), _magnitude, 2),
    "hypot(u, 0)": (lambda u, w: np.hypot(u, 0), _magnitude, 2),
    "std of two": (lambda u, w: np.std(np.stack([u, -u])), _magnitude, 2),
    "softplus": (lambda u, w: w * np.logaddexp(u / w, 0), _rounded, 2),
    "u / abs(u)": (lambda u, w: u / np.abs(u), _sign, 1),
    "arctan(1 / u)": (lambda u, w: (np.arctan(u) + np.arctan(1 / u)) * (2 / np.pi), _sign, 1),
    "clip": (lambda u, w: np.clip(u / w, 0, 1), _ramp, 1),
    "interp": (lambda u, w: np.interp(u, [0, w], [0, 1]), _ramp, 1),
    "call spread": (lambda u, w: (np.maximum(u, 0) - np.maximum(u - w, 0)) / w, _ramp, 1),
    "where": (lambda u, w: np.where(u > 0, np.minimum(u / w, 1), 0), _ramp, 1),
    "expit": (lambda u, w: special.expit(u / w), _sigmoid(stats.logistic.pdf), 1),
    "tanh": (lambda u, w: (1 + np.tanh(u / w / 2)) / 2, _sigmoid(stats.logistic.pdf), 1),
    "ndtr": (lambda u, w: special.ndtr(u / w), _sigmoid(stats.norm.pdf), 1),
}


def _in_a_payoff(draw: Draw, sigma: float) -> tuple[str, Known, int, float]:
    """Draw the problem, the order of the derivative to ask for, and the scale of its log price."""
    (where, made, law_of), name = _watched(draw), draw.one_of(list(FEATURES))
    feature, mean, order = FEATURES[name]
    deviation = math.sqrt(np.min(law_of(100, sigma).variances))
    level = 100 * math.exp(deviation * draw.between(-4, 4))
    width = level * deviation * draw.spread(1e-7, 3e-2)
    size = draw.spread(0.01, 10) * (100 * deviation if order == 1 else 1)
    forward, call = draw.one_of([(1, 0), (0, 1), (0, 0)])

    def build(spot: float, sigma: float, level: float) -> umc.Expectation:
        def paid(z: Any) -> Any:
            common = z if forward else np.maximum(z - 100, 0) if call else 0
            return common + size * feature(z - level, width)

        return umc.Expectation(*made(spot, sigma, paid), maturity=draw.maturity)

    def value(spot: float, sigma: float, level: float) -> float:
        law = law_of(spot, sigma)
        return forward * law.mean() + call * law.call(100) + size * mean(law, level, width)

    beside = "a forward" if forward else "a call" if call else "nothing"
    label = f"{size:.2g} {name} of width {width:.1e} beside {beside}, {where}"
    known = Known(build, value, {"spot": 100.0, "sigma": sigma, "level": level})
    return label, known, draw.one_of([order] * 3 + [3 - order]), deviation


def _far_barrier(draw: Draw, sigma: float) -> tuple[str, Known, int, float]:
    """Draw a far barrier, in the form that `_in_a_payoff` returns.

    The value leaves out any constant, which would swamp its differences.
    """
    time, side, own = draw.maturity, draw.one_of([-1, 1]), draw.one_of([False] * 3 + [True])
    deviation, way = sigma * math.sqrt(time), "up" if side > 0 else "down"
    name = draw.one_of(["touch", "no-touch", "exit time", "knock-out forward"])

    def build(spot: float, sigma: float, level: float) -> umc.Expectation:
        contract = {
            "touch": umc.Barrier(lambda x: 1, level, f"{way}-in"),
            "no-touch": umc.Barrier(lambda x: 1, level, f"{way}-out"),
            "exit time": umc.ExitTime(**{"high" if side > 0 else "low": level}),
            "knock-out forward": umc.Barrier(lambda x: x, level, f"{way}-out"),
        }[name]
        model = _own(spot, sigma) if own else umc.GBM(spot, 0, sigma)
        return umc.Expectation(model, contract, maturity=time)

    def value(spot: float, sigma: float, level: float) -> float:
        def touched(t: Any) -> Any:
            return laws.touches(-(sigma**2) * t / 2, sigma**2 * t, np.log(level / spot))

        if name == "exit time":
            return -laws.integral(np.vectorize(touched), [0, time], 8)
        factor = {"touch": 1, "no-touch": -1}.get(name, -level)
        return float(factor * touched(time) + spot * (name == "knock-out forward"))

    level = 100 * math.exp(side * deviation * draw.between(3, 7))
    known = Known(build, value, {"spot": 100.0, "sigma": sigma, "level": level})
    return f"{'own ' * own}far {name}", known, draw.one_of([1, 1, 1 if own else 2]), deviation


def edge(draw: Draw) -> Case:
    """Draw one derivative, in the spot, the volatility or the level of the edge, or a gamma."""
    draw.maturity = min(max(draw.maturity, 0.05), 5)
    kind = draw.one_of([_in_a_payoff] * 3 + [_far_barrier])
    label, known, order, deviation = kind(draw, draw.spread(0.1, 0.5))
    name = draw.one_of(list(known.at)) if order == 1 else "spot"
    fixed = {key: x for key, x in known.at.items() if key != name}
    own = Known(
        lambda **at: known.build(**at, **fixed),
        lambda **at: known.value(**at, **fixed),
        {name: known.at[name]},
        [(name, name)] * (order - 1),
    )
    step = 1e-3 if name == "sigma" else 5e-3 * deviation
    exact, wider = (own.exact(share)[-1] for share in (step, 2 * step))
    shown = ", ".join(f"{key} {x:.4g}" for key, x in known.at.items())
    label = f"{label}, {'gamma' if order == 2 else f'd/d{name}'}, {shown}, T={draw.maturity:.3g}"
    uncertainty = abs(wider - exact) + 1e-6 * abs(exact)
    return Case(label, own.problem, exact, uncertainty, allow_bias=label.startswith("own far"))
