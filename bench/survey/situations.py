"""Families of early exercise, events, short rates, hazards and exits."""

import math
from functools import partial

import numpy as np

import bonds
import first_passage
import point_processes
import unbiasedmc as umc
from finite_differences import lattice
from survey import laws
from survey.draws import Case, Draw


def bermudan(draw: Draw) -> Case:
    draw.maturity = min(max(draw.maturity, 0.05), 10)
    rate, income, sigma = draw.between(0, 0.08), draw.between(0, 0.06), draw.spread(0.08, 0.5)
    strike = 100 * math.exp(0.7 * draw.moneyness() * sigma * math.sqrt(draw.maturity))
    name, paid = draw.one_of(
        [("put", umc.Put(strike))] * 3
        + [("call", umc.Call(strike)), ("straddle", lambda x: abs(x - strike))]
    )
    shares = np.cumsum(draw.rng.uniform(draw.one_of([0.3, 1]), 1, draw.one_of([2, 4, 12, 24, 50])))
    times, mu = draw.maturity * shares / shares[-1], rate - income
    value, rougher = (
        lattice(100, rate, sigma, paid, times, dividend_yield=income, points=x)
        for x in (8000, 4000)
    )
    own = draw.one_of([False, False, True])
    terms = (lambda x, t: mu * x, lambda x, t: sigma * x) if own else (mu, sigma)
    label = f"{'own ' * own}GBM({mu:.3g}, {sigma:.3g}), rate {rate:.3g}, {len(times)} dates"
    case = draw.case(
        f"{label}, {name} at {strike:.4g}",
        partial(umc.SDE if own else umc.GBM, 100, *terms),
        umc.Bermudan(paid, times),
        value,
        abs(value - rougher),
        discount_rate=rate,
    )
    label = f"{label}, {name} at {strike:.4g}, T={draw.maturity:.3g}"
    return case._replace(label=label, allow_bias=True, has_gap=True)


def events(draw: Draw) -> Case:
    """Draw dividends in proportion or in cash, or doses of a drug that wears off."""
    label, stock, mean, variance = draw.stock()
    end, kind = draw.maturity, draw.one_of(["shares", "cash", "doses"])
    times = (
        np.sort(draw.rng.uniform(0.02, 1, 1 if kind == "cash" else draw.one_of([1, 4, 20]))) * end
    )
    if kind == "shares":
        kept = 1 - draw.between(0, 0.3) / len(times)
        contract, value = draw.lognormal(mean + len(times) * math.log(kept), variance)
        model = lambda: umc.WithEvents(stock(), times, lambda x, t: kept * x)  # noqa: E731
    elif kind == "cash":
        cash, early = draw.between(0, 8), times[0] / end
        strike = (100 - cash) * math.exp(mean + draw.moneyness() * math.sqrt(variance))
        growth = math.exp((1 - early) * (mean + variance / 2))

        def put(y: np.ndarray) -> np.ndarray:
            forward = growth * np.maximum(100 * np.exp(y) - cash, 1e-300)
            return laws.black(forward, strike, (1 - early) * variance) - forward + strike

        value = laws.normal_mean(put, early * mean, early * variance, math.log(cash / 100))
        model = lambda: umc.WithEvents(stock(), times, lambda x, t: np.maximum(x - cash, 0))  # noqa: E731
        contract = umc.Put(strike)
    else:
        kappa, sigma = draw.spread(0.3, 30) / end, draw.spread(0.05, 1) / math.sqrt(end)
        centre = float(np.exp(-kappa * (end - times)).sum())
        spread = -(sigma**2) * math.expm1(-2 * kappa * end) / 2 / kappa
        contract, paid = draw.vanilla(kink := draw.kink(centre, math.sqrt(spread)))
        value, label = laws.normal_mean(paid, centre, spread, kink), f"OU({kappa:.3g}, {sigma:.3g})"
        model = lambda: umc.WithEvents(umc.Vasicek(0, kappa, 0, sigma), times, lambda x, t: x + 1)  # noqa: E731
    case = draw.case(f"{label} with {len(times)} events of {kind}", model, contract, value)
    return case._replace(allow_bias=label.startswith("own") and "Digital" in repr(contract))


def short_rate(draw: Draw) -> Case:
    """Draw a bond, or a call on one."""
    terms = draw.spread(0.005, 0.1), draw.spread(0.05, 3), draw.spread(0.01, 0.08)
    kind, end, term = draw.one_of(["Vasicek", "CIR", "own"]), draw.maturity, draw.spread(0.25, 10)
    sigma = draw.spread(0.03, 0.3) if kind == "CIR" else draw.spread(0.002, 0.02)
    law = (umc.CIR if kind == "CIR" else umc.Vasicek)(*terms, sigma)
    own = partial(umc.SDE, terms[0], lambda x, t: terms[1] * (terms[2] - x), lambda x, t: sigma)
    value, paid = bonds.bond(law, law.x0, end), lambda _: 1
    if is_call := draw.one_of([False, True, True]):
        spread = sigma * math.sqrt(min(end, 0.5 / terms[1]) * (terms[2] if kind == "CIR" else 1))
        shift = -abs(draw.moneyness()) * spread * min(term, 1 / terms[1]) / 2
        strike = bonds.bond(law, law.x0, end + term) / value * math.exp(shift)
        value = bonds.bond_call(law, end, end + term, strike)
        paid = lambda r: np.maximum(bonds.bond(law, r, term) - strike, 0)  # noqa: E731
    return Case(
        f"{kind} {law!r}, {f'call on a bond of {term:.3g}' if is_call else 'bond'}, T={end:.3g}",
        lambda: umc.Expectation(
            own() if kind == "own" else law, paid, maturity=end, discount_rate=lambda x, t: x
        ),
        value,
    )


def hazard(draw: Draw) -> Case:
    """Draw a Hawkes count, a population, or a default at a rate that diffuses."""
    end, kind = draw.maturity, draw.one_of(["Hawkes", "population", "default"])
    if kind == "Hawkes":
        base, decay = draw.spread(0.05, 30) / end, draw.spread(0.3, 100) / end
        terms, power = (base, decay * draw.between(0, 0.9), decay), draw.one_of([1, 1, 2])
        value = point_processes.hawkes_moments(*terms, end)[power - 1]
        model, paid = partial(point_processes.hawkes, *terms), lambda x: x[1] ** power
    elif kind == "population":
        start, death = draw.one_of([1, 3, 10]), draw.spread(0.5, 4) / end
        terms, power = (start, death * draw.between(0.1, 1.2), death), draw.one_of([0, 1])
        mean = start * math.exp((terms[1] - death) * end)
        value = mean if power else point_processes.extinct_by(*terms, end)
        model, paid = (
            partial(point_processes.birth_and_death, *terms),
            lambda x: x if power else x == 0,
        )
    else:
        x0, sigma, scale = terms = draw.between(0, 1), draw.spread(0.1, 1.5), draw.spread(0.01, 3)
        root, power = math.sqrt(2 * scale) * sigma, 0  # by Cameron and Martin's formula
        value = 1 - math.exp(-scale * x0**2 * math.tanh(root) / root) / math.sqrt(math.cosh(root))
        paid, model = (
            lambda x: 1 - x[1],
            partial(
                umc.SDE,
                [x0, 1],
                lambda x, t: [0, 0],
                lambda x, t: [sigma / math.sqrt(end), 0],
                hazard=lambda x, t: x[1] * x[0] ** 2 * (scale / end),
                jump=lambda x, t, u: [0, -1],
            ),
        )
    return draw.case(f"{kind} {np.round(terms, 4).tolist()}, power {power}", model, paid, value)


def first_exit(draw: Draw) -> Case:
    """Draw a decision between two bounds, a neuron's wait, or the passage of a line."""
    unit, kind = draw.maturity, draw.one_of(["decision", "neuron", "line"])
    noise = 1 / math.sqrt(unit)
    if kind == "decision":
        drift, low, high = terms = (
            draw.between(-1.5, 1.5),
            -draw.spread(0.2, 1.5),
            draw.spread(0.2, 1.5),
        )
        side, is_timed = draw.one_of([-1, 1]), draw.one_of([False, True])
        value = first_passage.drifting_exits(*terms)[2 * is_timed + (side > 0)] * unit**is_timed
        contract = umc.AtExit(lambda t, s: (s == side) * (t if is_timed else 1), low, high)
        model = partial(umc.SDE, 0, lambda x, t: drift / unit, lambda x, t: noise)
        terms, maturity = (*terms, side, is_timed), math.inf
    elif kind == "neuron":
        sigma = draw.spread(0.1, 0.8)
        theta = 1 + sigma * draw.between(-1.2, 3)
        terms, contract, maturity = (
            (0, 1 / unit, theta, sigma * noise),
            umc.ExitTime(high=1),
            math.inf,
        )
        own = partial(umc.SDE, 0, lambda x, t: (theta - x) / unit, lambda x, t: sigma * noise)
        model, value = (
            draw.one_of([own, partial(umc.Vasicek, *terms)]),
            first_passage.siegert(*terms, 1),
        )
    else:
        level, slope, share = terms = (
            draw.spread(0.2, 1.2),
            draw.between(-1, 0.7),
            draw.between(0.4, 1),
        )
        value, maturity = first_passage.crossed_by(share, level, slope), unit
        contract = umc.AtExit(
            lambda t, side: side * (t <= share * unit), high=lambda t: level + slope * t / unit
        )
        model = partial(umc.Vasicek, 0, 0, 0, noise)
    return Case(
        f"{kind} {np.round(terms, 4).tolist()} in units of {unit:.3g}",
        lambda: umc.Expectation(model(), contract, maturity=maturity),
        value,
    )
