"""Families of ordinary problems, each drawn at random with its value."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import unbiasedmc as umc
from survey import callbacks, contracts, derivatives, desks, edges, jumping, laws, pde, situations
from survey.draws import Case, Draw


def vanilla(draw: Draw) -> Case:
    label, model, mean, variance = draw.stock()
    return draw.case(label, model, *draw.lognormal(mean, variance))


def asian(draw: Draw) -> Case:
    label, model, mean, variance = draw.stock()
    fixings = draw.one_of([None, None, 4, 12, 52])
    dates = np.arange(1, fixings + 1) / fixings if fixings else None
    shares = (dates.mean(), np.minimum.outer(dates, dates).mean()) if fixings else (1 / 2, 1 / 3)
    contract, value = draw.lognormal(mean * shares[0], variance * shares[1])
    return draw.case(label, model, umc.Asian(contract, "geometric", fixings), value)


def barrier(draw: Draw) -> Case:
    label, model, mean, variance = draw.stock()
    side, knock = draw.one_of([-1, 1]), draw.one_of(["out", "out", "in"])
    wall = side * (max(side * mean, 0) + draw.between(0.2, 3.5) * math.sqrt(variance))
    if knock == "in":
        wall = side * min(abs(wall), 2 * math.sqrt(variance))
    # The strike is on the near side of the barrier, so that the contract is worth something.
    kink = mean + draw.moneyness() * math.sqrt(variance)
    kink = side * min(side * kink, abs(wall) - 0.5 * math.sqrt(variance))
    wall, kink = (draw.parameter("level", x, math.sqrt(variance)) for x in (wall, kink))
    contract, paid = draw.vanilla(100 * math.exp(kink))
    if draw.between(0, 1) < 0.3:
        contract, paid = (lambda x: 1.0), np.ones_like
    terms = (lambda y: paid(100 * np.exp(y))), mean, variance, kink
    value = laws.surviving_mean(*terms, wall)
    value = laws.normal_mean(*terms) - value if knock == "in" else value
    kind = f"{'up' if side > 0 else 'down'}-{knock}"
    return draw.case(label, model, umc.Barrier(contract, 100 * math.exp(wall), kind), value)


def lookback(draw: Draw) -> Case:
    label, model, mean, variance = draw.stock()
    side, s = draw.one_of([-1, 1]), math.sqrt(variance)
    kink = side * abs(draw.moneyness()) * s
    kink = draw.parameter("strike", kink, min(s, 4 * abs(kink)))
    value = laws.integral(
        lambda y: 100 * np.exp(y) * laws.touches(mean, variance, y),
        [kink, kink + side * (abs(mean) + s * (12 + s))],
    )
    paid, extreme = (umc.Call, "max") if side > 0 else (umc.Put, "min")
    return draw.case(label, model, umc.Lookback(paid(100 * math.exp(kink)), extreme), value)


def _shape(draw: Draw) -> tuple[str, Callable[[Any], Any], list[float]]:
    """Draw a curve in time between 0 and 1, and the times around which it is not smooth."""
    end = draw.maturity
    at, width = draw.between(0.02, 0.95) * end, draw.spread(1e-3, 0.04) * end
    knots = np.sort(draw.rng.uniform(0, end, draw.one_of([2, 5, 12])))
    heights = draw.rng.uniform(0, 1, len(knots))
    seasons = draw.one_of([1, 4, 12, 16, 52, 64])
    shapes = {
        "event": (lambda t: 1.0 * ((t > at) & (t <= at + width)), [at, at + width]),
        "pulse": (lambda t: np.exp(-(((t - at) / width) ** 2)), at + width * np.arange(-6, 7)),
        "ramp": (lambda t: np.clip((t - end + width) / width, 0, 1), [end - width]),
        "table": (lambda t: np.interp(t, knots, heights), knots),
        "pieces": (
            lambda t: sum(np.where(t < c, 1, 0) for c in knots) / len(knots),
            knots,
        ),
        "seasons": (
            lambda t: np.sin(np.pi * seasons * t / end) ** 2,
            np.linspace(0, end, seasons + 1),
        ),
    }
    name = draw.one_of(list(shapes))
    curve, edges = shapes[name]
    return name, curve, list(np.clip([0, *edges, end], 0, end))


def term_structure(draw: Draw) -> Case:
    """Draw a feature in the volatility or the growth rate, which carries a fair share of it."""
    name, curve, edges = _shape(draw)
    base, mu, end = draw.spread(0.1, 0.5), draw.between(-0.03, 0.08), draw.maturity
    bump = payout = 0.0
    if draw.one_of([False, True, True]):
        bump = base * min(draw.spread(0.3, 1.5) * math.sqrt(end / laws.integral(curve, edges)), 5)
    else:
        payout = draw.between(0.1, 1) * base * math.sqrt(end) / laws.integral(curve, edges)
    variance = laws.integral(lambda t: (base + bump * curve(t)) ** 2, edges)
    mean = laws.integral(lambda t: mu - payout * curve(t), edges) - variance / 2
    terms = lambda x, t: (mu - payout * curve(t)) * x, lambda x, t: (base + bump * curve(t)) * x
    label = f"{name} in the {'volatility' if bump else 'drift'}, variance {variance:.3g}"
    return draw.case(label, partial(umc.SDE, 100, *terms), *draw.lognormal(mean, variance))


def mean_reverting(draw: Draw) -> Case:
    """Draw an Ornstein-Uhlenbeck process, slow or stiff, or a user's own with a dose."""
    kappa, sigma, end = draw.spread(0.1, 20), draw.spread(0.005, 0.05), draw.maturity
    x0, theta = draw.between(0, 0.08), draw.between(0.02, 0.06)
    mean = theta + (x0 - theta) * math.exp(-kappa * end)
    variance = sigma**2 * -math.expm1(-2 * kappa * end) / (2 * kappa)
    name, model = "Vasicek", partial(umc.Vasicek, x0, kappa, theta, sigma)
    if draw.one_of([False, True]):
        name, curve, edges = _shape(draw)
        dose = draw.between(0.01, 0.05) / laws.integral(curve, edges)
        mean += laws.integral(lambda t: dose * curve(t) * np.exp(kappa * (t - end)), edges, 64)
        terms = lambda x, t: kappa * (theta - x) + dose * curve(t), lambda x, t: sigma
        model = partial(umc.SDE, x0, *terms)
    strike = draw.kink(mean, math.sqrt(variance))
    contract, paid = draw.one_of([draw.vanilla(strike)] * 3 + [(np.square, np.square)])
    value = laws.normal_mean(paid, mean, variance, strike)
    return draw.case(f"{name}, kappa {kappa:.3g}, sigma {sigma:.3g}", model, contract, value)


def square_root(draw: Draw) -> Case:
    """Draw CIR on both sides of Feller's condition."""
    terms = [draw.spread(*span) for span in ((2e-3, 0.1), (0.05, 5), (0.01, 0.08), (0.03, 0.8))]
    label, end = f"CIR{np.round(terms, 4).tolist()}", draw.maturity
    if draw.one_of([False, True]):
        bond = umc.Asian(lambda a: np.exp(-end * a))
        return draw.case(label, partial(umc.CIR, *terms), bond, laws.cir_bond(*terms, end))
    law = laws.cir_law(*terms, end)
    strike = math.exp(draw.kink(math.log(law.mean()), min(law.std() / law.mean(), 1)))
    if draw.one_of([False, True]):
        return draw.case(label, partial(umc.CIR, *terms), umc.DigitalCall(strike), law.sf(strike))
    put = laws.integral(law.cdf, np.append(0, strike * np.geomspace(1e-12, 1, 40)), 4)
    return draw.case(label, partial(umc.CIR, *terms), umc.Call(strike), put + law.mean() - strike)


def heston(draw: Draw) -> Case:
    terms = [draw.spread(*span) for span in ((0.01, 0.16), (0.3, 6), (0.02, 0.1), (0.1, 1))]
    terms.append(draw.between(-0.9, 0.2))
    mu, end = draw.between(0, 0.05), draw.maturity
    forward = 100 * math.exp(mu * end)
    strike = 100 * math.exp(draw.kink(mu * end, math.sqrt(min(terms[0], terms[2]) * end)))
    value, contract = laws.heston_call(forward, strike, end, *terms), umc.Call(strike)
    if draw.one_of([False, True]):
        value, contract = value - forward + strike, umc.Put(strike)
    label = f"Heston{np.round(terms, 3).tolist()}"
    return draw.case(label, partial(umc.Heston, 100, mu, *terms), contract, value, 1e-8)


def elastic(draw: Draw) -> Case:
    """Draw CEV. Above beta = 1 the contract is a put, which is right at any maturity."""
    beta = draw.one_of([draw.between(0.4, 0.9), draw.between(1.1, 1.6)])
    volatility, end = draw.spread(0.1, 0.4), draw.maturity
    sigma = volatility * 100 ** (1 - beta)
    strike = 100 * math.exp(draw.kink(0, volatility * math.sqrt(end)))
    value, contract = laws.cev_put(100, sigma, beta, strike, end), umc.Put(strike)
    if beta < 1 and draw.one_of([False, True]):
        value, contract = value + 100 - strike, umc.Call(strike)
    label = f"CEV, volatility {volatility:.3g}, beta {beta:.3g}"
    return draw.case(label, partial(umc.CEV, 100, 0, sigma, beta), contract, value, 1e-8)


def nonlinear(draw: Draw) -> Case:
    """Draw coefficients that grow faster than linearly, or a local volatility."""
    k, s, x0, end = draw.spread(0.3, 4), draw.spread(0.15, 0.8), draw.spread(0.3, 2), draw.maturity
    models = {
        "double well": (lambda x: k * (x - x**3), lambda x: s),
        "cubic": (lambda x: -k * x**3, lambda x: s),
        "logistic": (lambda x: k * x * (1 - x), lambda x: s * x),
        "Ginzburg-Landau": (lambda x: (k + s * s / 2) * x - k * x**3, lambda x: s * x),
        "3/2": (lambda x: k * x * (1 - x), lambda x: s * np.abs(x) ** 1.5),
        "local volatility": (lambda x: 0.02 * x, lambda x: s * x * (0.4 + 0.2 * np.tanh(1 - x))),
    }
    name = draw.one_of(list(models))
    a, b = models[name]
    # The PDE is in X where it can change sign, and in log X elsewhere.
    if name in ("double well", "cubic"):
        start, back, terms, cap = x0, (lambda y: y), (a, b), 4.0
    else:
        start, back, cap = math.log(x0), np.exp, 12.0
        terms = (
            lambda y: a(x := np.exp(y)) / x - (b(x) / x) ** 2 / 2,
            lambda y: b(np.exp(y)) / np.exp(y),
        )
    reach = min(12 * terms[1](start) * math.sqrt(end) + 2 * abs(terms[0](start)) * end, cap)

    def solved(paid: Callable[[Any], Any], kink: float = 0) -> tuple[float, float]:
        span = start - reach, start + reach
        equation = (*terms, lambda y: paid(back(y)))
        return draw.solved(partial(pde.expectation, equation, start, span, end, kink))

    mean, square = (
        solved(lambda x: np.minimum(x, 20))[0],
        solved(lambda x: np.minimum(x * x, 400))[0],
    )
    step = 0.7 * draw.moneyness() * (deviation := math.sqrt(square - mean**2))
    strike = mean + step if cap == 4 else mean * math.exp(step / mean)
    strike = draw.parameter("strike", strike, deviation if cap == 4 else min(deviation, strike))
    kink = strike if cap == 4 else math.log(strike)
    contract, paid = draw.vanilla(strike, 3)
    model = partial(umc.SDE, x0, lambda x, t: a(x), lambda x, t: b(x))
    return draw.case(f"{name}({x0:.3g}, {k:.3g}, {s:.3g})", model, contract, *solved(paid, kink))


def basket(draw: Draw) -> Case:
    """Draw a call or put on the geometric mean of several stocks."""
    size, rho, end = draw.one_of([2, 3, 5]), draw.between(-0.2, 0.9), draw.maturity
    sigma, correlation = draw.rng.uniform(0.1, 0.4, size), rho + (1 - rho) * np.eye(size)
    mean, variance = (0.03 - np.mean(sigma**2) / 2) * end, sigma @ correlation @ sigma * end
    contract, value = draw.lognormal(mean, variance / size**2, 2)
    model = partial(umc.GBM, np.full(size, 100), 0.03, sigma, correlation)
    label = f"{size} stocks, {contract!r}"
    return draw.case(label, model, lambda x: contract(np.abs(np.prod(x)) ** (1 / size)), value)


def chain(draw: Draw) -> Case:
    """Draw the sum of two autoregressions, of which one may be far slower and smaller."""
    phi = np.array([draw.between(0, 0.7), 1 - draw.spread(0.01, 0.5)])
    level, deviation = np.array([1, draw.between(0.5, 3)]), np.array([1, draw.spread(0.01, 1)])
    shock = deviation * np.sqrt(1 - phi**2)
    law, strike = stats.norm(level.sum(), np.hypot(*deviation)), draw.between(0, 2)
    problem = partial(
        umc.Equilibrium,
        lambda x, z: level + phi * (x - level) + shock * z,
        lambda n, rng: rng.standard_normal((n, 2)),
        [0.0, 0.0],
        lambda x: np.maximum(x[:, 0] + x[:, 1], strike),
    )
    value = laws.normal_mean(lambda x: np.maximum(x, strike), law.mean(), law.var(), strike)
    return Case(f"autoregressions {np.round(phi, 3).tolist()}", problem, value)


# Each with its share of the survey, against the sum of these.
FAMILIES = {
    vanilla: 2,
    asian: 1,
    barrier: 3,
    lookback: 1,
    term_structure: 3,
    mean_reverting: 2,
    square_root: 1,
    heston: 1,
    elastic: 1,
    nonlinear: 3,
    basket: 1,
    chain: 1,
    contracts.watched_on_dates: 2,
    contracts.corridor: 2,
    contracts.cliquet: 1,
    contracts.several_assets: 1,
    contracts.needs_bias: 2,
    contracts.dense_average: 1,
    contracts.far_out: 1,
    desks.desk: 3,
    derivatives.sensitivity: 3,
    edges.edge: 1,
    jumping.jump_diffusion: 4,
    jumping.rare_crash: 2,
    situations.bermudan: 1,
    situations.events: 1,
    situations.short_rate: 1,
    situations.hazard: 1,
    situations.first_exit: 1,
    callbacks.posterior: 1,
    callbacks.nested: 1,
    callbacks.inference: 1,
    callbacks.horizon: 1,
}
