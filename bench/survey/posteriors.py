"""Posteriors as people write them, on generated data, with values from closed forms or quadrature.

Each function draws one kind of model. Starts are as careless as users' are.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import unbiasedmc as umc
from survey.draws import Draw
from survey.quadrature import (
    Array,
    Density,
    by_quadrature,
    grid,
    in_parts,
    mixture_moments,
    of_positives,
)

Start = Callable[[int, np.random.Generator], Array]


class Model(NamedTuple):
    label: str
    log_density: Density
    start: Start
    f: Density
    mean: float
    deviation: float  # of f under the posterior

    def build(self) -> umc.Metropolis:
        return umc.Metropolis(self.log_density, self.start, self.f)


def _uniform(size: int, low: object = -2, high: object = 2) -> Start:
    return lambda n, rng: rng.uniform(low, high, (n, size))


def _column(index: int) -> Density:
    return lambda p: p[:, index]


def _linear(label: str, design: Array, y: Array, index: int) -> Model:
    """Return a linear model.

    Under flat priors on the coefficients and on log sigma, a coefficient is Student's t.
    """
    rows, size = design.shape

    def log_density(p: Array) -> Array:
        squares = ((y - p[:, :-1] @ design.T) ** 2).sum(axis=1)
        return -rows * p[:, -1] - squares * np.exp(-2 * p[:, -1]) / 2

    inverse = np.linalg.pinv(design / (norms := np.linalg.norm(design, axis=0))) / norms[:, None]
    squares = ((y - design @ (best := inverse @ y)) ** 2).sum()
    deviation = math.sqrt(squares / (rows - size - 2)) * np.linalg.norm(inverse[index])
    return Model(label, log_density, _uniform(size + 1), _column(index), best[index], deviation)


def trend(draw: Draw) -> Model:
    """Draw a line or a parabola in the calendar year, which is not centred."""
    year, degree = 2020.0 - np.arange(int(draw.spread(20, 150))), draw.one_of([1, 1, 2])
    y = draw.spread(1, 1e4) * (14 + 0.03 * (year - 1995) + draw.rng.normal(0, 0.7, len(year)))
    return _linear(
        f"degree {degree} on {len(year)} years", year[:, None] ** np.arange(degree + 1), y, degree
    )


def regression(draw: Draw) -> Model:
    """Draw correlated covariates in their own units, up to 10,000 times apart."""
    size, rows = draw.one_of([3, 6, 12, 20]), int(draw.spread(60, 400))
    z = draw.rng.normal(size=(rows, size)) + draw.rng.normal(size=(rows, 1)) + draw.between(0, 5)
    design = np.column_stack([np.ones(rows), z * 10 ** draw.rng.uniform(-2, 2, size)])
    y = z @ draw.rng.normal(size=size) + draw.rng.normal(50, draw.spread(0.1, 10), rows)
    return _linear(f"{size} covariates, {rows} rows", design, y, 1)


def logistic(draw: Draw) -> Model:
    """Draw an outcome by age and income, with few events and vague priors."""
    rows = int(draw.spread(40, 400))
    design = np.column_stack(
        [np.ones(rows), draw.rng.normal(50, 12, rows), draw.rng.lognormal(10, 0.5, rows)]
    )
    truth, scales = np.array([-3, 0.06, -4e-5]), np.array([1, 0.02, 2e-5])
    signed = (
        design * np.where(draw.rng.random(rows) < special.expit(design @ truth), 1, -1)[:, None]
    )

    def log_density(b: Array) -> Array:
        return -np.logaddexp(0, -b @ signed.T).sum(axis=1) - (b**2).sum(axis=1) / 200

    f = _column(draw.one_of([1, 2]))
    return Model(
        f"{rows} rows", log_density, _uniform(3), f, *by_quadrature(log_density, f, truth, scales)
    )


def counts(draw: Draw) -> Model:
    """Draw a Poisson regression on a dose, whose likelihood overflows near most starts."""
    dose = np.linspace(0, top := draw.spread(5, 200), int(draw.spread(10, 100)))
    truth = np.array([draw.between(0, 3), 2 / top])
    y = draw.rng.poisson(np.exp(truth[0] + truth[1] * dose))

    def log_density(b: Array) -> Array:
        logs = b[:, :1] + b[:, 1:] * dose
        return (y * logs - np.exp(logs)).sum(axis=1)

    f = lambda b: np.log(2) / b[:, 1].clip(0.1 / top)  # noqa: E731
    return Model(
        f"doses to {top:.3g}",
        log_density,
        _uniform(2),
        f,
        *by_quadrature(log_density, f, truth, [0.2, 0.2 / top]),
    )


def schools(draw: Draw, *, centred: bool = False) -> Model:
    """Draw group means under a half-Cauchy spread, whose posterior is skewed."""
    groups = draw.one_of([5, 8, 12, 20])
    sigma = draw.rng.uniform(8, 18, groups)
    y = draw.rng.normal(5, np.hypot(sigma, draw.spread(1, 20)))

    def log_density(p: Array) -> Array:
        mu, log_tau, own = p[:, :1], p[:, 1:2], p[:, 2:]
        theta, z = (
            (own, (own - mu) / np.exp(log_tau)) if centred else (mu + np.exp(log_tau) * own, own)
        )
        terms = (((y - theta) / sigma) ** 2 + z**2) / 2 + centred * log_tau
        return (log_tau - np.log1p(np.exp(2 * log_tau) / 25) - mu**2 / 200)[:, 0] - terms.sum(
            axis=1
        )

    log_tau = np.linspace(-25, 8, 4001)
    variances = sigma**2 + np.exp(2 * log_tau)[:, None]
    precision, pull = (1 / variances).sum(axis=1) + 1 / 100, (y / variances).sum(axis=1)
    fit = (
        (np.log(variances) + y**2 / variances).sum(axis=1) - pull**2 / precision + np.log(precision)
    )
    value = mixture_moments(log_tau - np.log1p(np.exp(2 * log_tau) / 25) - fit / 2, np.exp(log_tau))
    return Model(
        f"{groups} groups", log_density, _uniform(groups + 2), lambda p: np.exp(p[:, 1]), *value
    )


def rates(draw: Draw) -> Model:
    """Draw Gelman's beta-binomial model of tumour rates, in its skewed natural parameters."""
    trials = draw.rng.integers(15, 60, int(draw.spread(25, 80)))
    events = draw.rng.binomial(trials, draw.rng.beta(2, 10, len(trials)))

    def log_density(p: Array) -> Array:
        a, b = np.abs(p[:, :1]), np.abs(p[:, 1:])
        fit = (special.betaln(a + events, b + trials - events) - special.betaln(a, b)).sum(axis=1)
        return np.where((p > 0).all(axis=1), fit - (a + b)[:, 0] / 100, -np.inf)

    value = of_positives(log_density, 0, [2, 10])
    return Model(f"{len(trials)} groups", log_density, _uniform(2, 0.1, 5), _column(0), *value)


def autoregression(draw: Draw) -> Model:
    """Draw a persistent AR(1) about a large level, with its coefficient bounded by 1."""
    phi, level, rows = 1 - draw.spread(0.01, 0.3), draw.spread(10, 1e4), int(draw.spread(50, 500))
    y = [level]
    for shock in draw.rng.normal(size=rows):
        y.append(level + phi * (y[-1] - level) + shock)
    before, after = np.array(y[:-1]), np.array(y[1:])

    def log_density(p: Array) -> Array:
        squares = ((after - p[:, :1] - p[:, 1:2] * before) ** 2).sum(axis=1)
        fit = -(rows + 1) * np.log(np.abs(p[:, 2])) - squares / (2 * p[:, 2] ** 2)
        return np.where((np.abs(p[:, 1]) < 1) & (p[:, 2] > 0), fit, -np.inf)

    axis = (np.arange(40_000) + 0.5) / 20_000 - 1
    squares = after.var() - 2 * axis * np.cov(before, after, ddof=0)[0, 1] + axis**2 * before.var()
    value = mixture_moments(-(rows - 1) / 2 * np.log(squares), axis)
    return Model(
        f"phi {phi:.3f}, level {level:.3g}",
        log_density,
        _uniform(3, [-2, -1, 0.1], [2, 1, 3]),
        _column(1),
        *value,
    )


def garch(draw: Draw) -> Model:
    """Draw GARCH(1, 1) on daily returns, with flat priors where it is stationary, in a loop."""
    alpha, days = draw.between(0.08, 0.15), int(draw.spread(300, 600))
    beta, returns, variance = draw.between(0.9, 0.98) - alpha, [], 1e-4
    for shock in draw.rng.normal(size=days):
        returns.append(shock * math.sqrt(variance))
        variance = 1e-4 * (1 - alpha - beta) + alpha * returns[-1] ** 2 + beta * variance

    def log_density(p: Array) -> Array:
        omega, a, b = np.abs(p.T)
        total, h = 0.0, np.full(len(p), 1e-4)
        for r in returns:
            total, h = total - (np.log(h) + r * r / h) / 2, omega + a * r * r + b * h
        return np.where((p > 0).all(axis=1) & (a + b < 1), total, -np.inf)

    # Gauss' rule on the persistence, alpha's share of it, and omega over what the two imply.
    nodes, weights = special.roots_sh_legendre(56)
    u, mass = grid(nodes, nodes, nodes), grid(weights, weights, weights).prod(axis=1)
    total, share = 1 - u[:, 0] ** 2, u[:, 1] ** 2
    omega = np.mean(np.square(returns)) * (1.03 - total) * (ratio := u[:, 2] / (1 - u[:, 2]))
    points = np.column_stack([omega, total * share, total * (1 - share)])
    jacobian = u[:, 0] * u[:, 1] * total * omega / ratio / (1 - u[:, 2]) ** 2
    value = mixture_moments(in_parts(log_density, points) + np.log(mass * jacobian), total)
    start = _uniform(3, [1e-6, 0, 0], [1e-3, 0.3, 0.7])
    return Model(f"{days} days", log_density, start, lambda p: p[:, 1] + p[:, 2], *value)


def saturation(draw: Draw) -> Model:
    """Draw a Michaelis-Menten curve from doses that hardly reach its plateau."""
    top, half = draw.spread(1, 1e3), draw.spread(1e-3, 10)
    dose = half * np.linspace(0.1, draw.between(0.7, 3), 12)
    y = top * (dose / (half + dose) + draw.rng.normal(0, 0.04, len(dose)))

    def log_density(p: Array) -> Array:
        squares = ((y - p[:, :1] * dose / (np.abs(p[:, 1:]) + dose)) ** 2).sum(axis=1)
        return np.where(
            (p > 0).all(axis=1), -squares / (2 * (0.04 * top) ** 2) - p[:, 1] / (3 * half), -np.inf
        )

    value = of_positives(log_density, 1, [top, half])
    return Model(
        f"plateau {top:.3g}, half at {half:.3g}",
        log_density,
        _uniform(2, 0.01, 10),
        _column(1),
        *value,
    )


def proportions(draw: Draw) -> Model:
    """Draw shares of a simplex from sparse counts, so that some modes lie on its edge."""
    shapes = 1.0 + draw.rng.poisson(
        draw.rng.exponential(draw.spread(1, 30), draw.one_of([3, 4, 7]))
    )

    def log_density(p: Array) -> Array:
        whole = np.column_stack([p, 1 - p.sum(axis=1)])
        return np.where((whole > 0).all(axis=1), np.log(np.abs(whole)) @ (shapes - 1), -np.inf)

    law, start = (
        stats.beta(shapes[0], shapes[1:].sum()),
        lambda n, rng: rng.dirichlet(np.ones(len(shapes)), n)[:, :-1],
    )
    return Model(f"counts {shapes - 1}", log_density, start, _column(0), law.mean(), law.std())


def labels(draw: Draw) -> Model:
    """Draw the means of a normal mixture whose labels can switch, under unequal priors."""
    size, gap = draw.one_of([2, 2, 3]), draw.between(4, 20)
    truth, prior = gap * np.arange(size), draw.rng.normal(gap, gap / 2, size)
    y = draw.rng.normal(draw.rng.choice(truth, int(draw.spread(40, 150))))

    def log_density(p: Array) -> Array:
        fit = np.logaddexp.reduce(-((y - p.T[:, :, None]) ** 2) / 2, axis=0).sum(axis=1)
        return fit - (((p - prior) / gap) ** 2).sum(axis=1) / 2

    near = grid(*[np.linspace(-1.9, 1.9, 31)] * size)
    points = np.vstack([near + order for order in itertools.permutations(truth)])
    value = mixture_moments(in_parts(log_density, points), points[:, 0])
    start = lambda n, rng: rng.normal(y.mean(), 2 * y.std(), (n, size))  # noqa: E731
    return Model(f"{size} means {gap:.3g} apart", log_density, start, _column(0), *value)


def modes(draw: Draw) -> Model:
    """Draw far modes of unequal weights and widths."""
    size, count, gap = draw.one_of([1, 2, 4]), draw.one_of([2, 2, 4]), draw.spread(5, 50)
    centres, widths = draw.rng.normal(0, gap, (count, size)), draw.rng.uniform(0.4, 1.5, count)
    logs = np.log(draw.rng.dirichlet(np.ones(count)))

    def log_density(x: Array) -> Array:
        squares = (((x[:, None] - centres) / widths[:, None]) ** 2).sum(axis=2)
        return np.logaddexp.reduce(logs - size * np.log(widths) - squares / 2, axis=1)

    start = lambda n, rng: rng.normal(0, 2 * gap, (n, size))  # noqa: E731
    return Model(
        f"{count} in {size} dimensions",
        log_density,
        start,
        _column(0),
        *mixture_moments(logs, centres[:, 0], widths**2),
    )


def banana(draw: Draw) -> Model:
    """Draw Haario's twisted normal."""
    size, width, twist = draw.one_of([2, 2, 4, 8]), draw.between(3, 10), draw.spread(0.02, 0.1)

    def log_density(x: Array) -> Array:
        bent = x[:, 1] + twist * (x[:, 0] ** 2 - width**2)
        return -((x[:, 0] / width) ** 2 + bent**2 + (x[:, 2:] ** 2).sum(axis=1)) / 2

    deviation = math.sqrt(1 + 2 * (twist * width**2) ** 2)
    return Model(
        f"{size} dimensions, deviation {deviation:.3g}",
        log_density,
        _uniform(size),
        _column(1),
        0,
        deviation,
    )


def funnel(draw: Draw) -> Model:
    """Draw Neal's funnel."""
    size, width = draw.one_of([2, 2, 3, 5]), draw.between(1, 3)

    def log_density(x: Array) -> Array:
        squares = (x[:, 1:] ** 2).sum(axis=1)
        return -((x[:, 0] / width) ** 2 + (size - 1) * x[:, 0] + squares * np.exp(-x[:, 0])) / 2

    return Model(
        f"{size} dimensions, {width:.2g} wide", log_density, _uniform(size), _column(0), 0, width
    )


def robust(draw: Draw) -> Model:
    """Draw a location and a scale under Cauchy errors, from a few readings far from zero."""
    centre, width = draw.spread(10, 1e6), draw.spread(1e-2, 1e2)
    y = centre + width * draw.rng.standard_cauchy(int(draw.spread(8, 40)))

    def log_density(p: Array) -> Array:
        return -np.log1p(((y - p[:, :1]) * np.exp(-p[:, 1:])) ** 2).sum(axis=1) - len(y) * p[:, 1]

    guess = np.array([np.median(y), math.log(width)])
    value = by_quadrature(log_density, _column(0), guess, [width, 1])
    return Model(
        f"{len(y)} readings at {centre:.3g} ± {width:.2g}",
        log_density,
        _uniform(2),
        _column(0),
        *value,
    )


def survival(draw: Draw) -> Model:
    """Draw Weibull lifetimes in hours, most of them censored, in the natural shape and scale."""
    shape, scale, rows = draw.between(0.7, 3), draw.spread(10, 1e4), int(draw.spread(40, 200))
    lives = scale * draw.rng.weibull(shape, rows)
    times, failed = np.minimum(lives, end := np.quantile(lives, 0.3)), lives < end

    def log_density(p: Array) -> Array:
        k, ratio = p[:, :1], times / np.abs(p[:, 1:])
        fit = (failed * (np.log(np.abs(k)) + k * np.log(ratio)) - ratio**k).sum(axis=1)
        return np.where((p > 0).all(axis=1), fit - p[:, 1] / (5 * scale), -np.inf)

    value = of_positives(log_density, 0, [shape, scale])
    return Model(
        f"{rows} lives of {scale:.3g}", log_density, _uniform(2, 0.5, 3), _column(0), *value
    )


def floods(draw: Draw) -> Model:
    """Draw generalised Pareto excesses, whose support moves with the parameters."""
    scale, rows = draw.spread(0.1, 1e3), int(draw.spread(40, 200))
    y = stats.genpareto.rvs(draw.between(-0.2, 0.4), scale=scale, size=rows, random_state=draw.rng)

    def log_density(p: Array) -> Array:
        inside = 1 + p[:, :1] * y * np.exp(-p[:, 1:])
        fit = -(1 + 1 / p[:, 0]) * np.log(np.abs(inside)).sum(axis=1) - rows * p[:, 1]
        return np.where((inside > 0).all(axis=1) & (np.abs(p[:, 0]) < 0.9), fit, -np.inf)

    points = grid(np.linspace(-0.9, 0.9, 400), math.log(scale) + np.linspace(-2, 2, 400))
    value = mixture_moments(in_parts(log_density, points), points[:, 0])
    return Model(
        f"{rows} excesses of {scale:.3g}",
        log_density,
        _uniform(2, [0.01, -2], [0.5, 2]),
        _column(0),
        *value,
    )


def frequency(draw: Draw) -> Model:
    """Draw a sinusoid's frequency and amplitude, whose likelihood has many side lobes."""
    times = np.sort(draw.rng.uniform(0, 20, int(draw.spread(15, 60))))
    y = draw.between(0.8, 2) * np.sin(draw.between(1, 5) * times) + draw.rng.normal(size=len(times))

    def log_density(p: Array) -> Array:
        squares = ((y - p[:, 1:] * np.sin(p[:, :1] * times)) ** 2).sum(axis=1)
        return np.where(np.abs(p[:, 0] - 3) < 2.9, -(squares + p[:, 1] ** 2 / 4) / 2, -np.inf)

    waves = np.sin(np.linspace(0.1, 5.9, 20_001)[:, None] * times)
    precision, pull = (waves**2).sum(axis=1) + 1 / 4, waves @ y
    value = mixture_moments(
        (pull**2 / precision - np.log(precision)) / 2, pull / precision, 1 / precision
    )
    return Model(
        f"{len(times)} readings", log_density, _uniform(2, [0.1, -2], [5.9, 2]), _column(1), *value
    )


def change(draw: Draw) -> Model:
    """Draw the year in which a Poisson rate changed, in which the density is a step function."""
    years = int(draw.spread(40, 120))
    y = draw.rng.poisson(
        np.where(np.arange(years) < years * draw.between(0.2, 0.8), 3, draw.between(1, 2))
    )
    totals = np.append(0, np.cumsum(y))

    def log_density(p: Array) -> Array:
        k, (early, late) = np.clip(p[:, 0] - 1850, 0, years).astype(int), np.abs(p[:, 1:].T)
        fit = totals[k] * np.log(early) + (totals[-1] - totals[k]) * np.log(late)
        inside = (p > [1850, 0, 0]).all(axis=1) & (p[:, 0] < 1850 + years)
        return np.where(inside, fit - (k + 1) * early - (years - k + 1) * late, -np.inf)

    k = np.arange(years)
    parts = (totals[k] + 1, k + 1), (totals[-1] - totals[k] + 1, years - k + 1)
    logs = sum(special.gammaln(shape) - shape * np.log(rate) for shape, rate in parts)
    start = _uniform(3, [1850, 0.1, 0.1], [1850 + years, 5, 5])
    return Model(
        f"{years} years", log_density, start, _column(0), *mixture_moments(logs, 1850.5 + k, 1 / 12)
    )


def pumps(draw: Draw) -> Model:
    """Draw failure rates that share a gamma prior with an unknown scale, all in logarithms."""
    hours = 10 ** draw.rng.uniform(0, 2, draw.one_of([5, 10, 15]))
    y = draw.rng.poisson(hours * draw.rng.gamma(1.8, 0.4, len(hours)))

    def log_density(p: Array) -> Array:
        terms = (y + 1.8) * p[:, 1:] - (hours + np.exp(p[:, :1])) * np.exp(p[:, 1:])
        return terms.sum(axis=1) + (1.8 * len(y) + 0.1) * p[:, 0] - np.exp(p[:, 0])

    u = np.linspace(-10, 6, 4001)
    logs = (1.8 * len(y) + 0.1) * u - np.exp(u) - np.log(hours + np.exp(u)[:, None]) @ (y + 1.8)
    return Model(
        f"{len(y)} pumps",
        log_density,
        _uniform(len(y) + 1),
        lambda p: np.exp(p[:, 0]),
        *mixture_moments(logs, np.exp(u)),
    )


def product(draw: Draw) -> Model:
    """Draw two factors of which the data show only the product, so the mass lies on a hyperbola."""
    y, noise, prior = draw.between(1, 4), draw.spread(0.1, 0.6), draw.between(-1, 1)

    def log_density(p: Array) -> Array:
        return -(((y - p[:, 0] * p[:, 1]) / noise) ** 2 + ((p - prior) ** 2).sum(axis=1) / 4) / 2

    a = np.linspace(-15, 15, 30_001)
    variances = noise**2 + 4 * a**2
    logs = -((a - prior) ** 2 / 4 + (y - a * prior) ** 2 / variances + np.log(variances)) / 2
    return Model(
        f"{y:.2g} ± {noise:.2g}", log_density, _uniform(2), _column(0), *mixture_moments(logs, a)
    )


MODELS = [
    trend,
    regression,
    logistic,
    counts,
    schools,
    rates,
    autoregression,
    garch,
    saturation,
    proportions,
    labels,
    modes,
    banana,
    funnel,
    robust,
    survival,
    floods,
    frequency,
    change,
    pumps,
    product,
]
