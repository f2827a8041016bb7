"""A family of sensitivities, against differences of closed forms and Fourier prices."""

import math
from collections.abc import Collection
from functools import partial
from typing import Any

from greeks import models, stocks
from greeks.known import Known
from survey.draws import Case, Draw

# The contracts on which a user's own SDE has unbiased first derivatives, and those with a gamma.
_WITH_GAMMA = ("call", "digital", "call spread", "Asian", "Asian, fixings", "Asian of a digital")
_ON_AN_SDE = (*_WITH_GAMMA, "lookback", "lookback, struck", "lookback on dates")
_STEP = 1e-3  # of the differences. A strike can be half a per cent from the start


def _stock(draw: Draw, own_contracts: Collection[str] = _ON_AN_SDE) -> tuple[str, Known]:
    name, sigma = draw.one_of(list(stocks.CONTRACTS)), draw.spread(0.1, 0.6)
    own = name in own_contracts and draw.one_of([False, True])
    draw.maturity = min(max(draw.maturity, 0.1), 10)
    terms = {"sigma": sigma, "rate": draw.between(-0.01, 0.06), "maturity": draw.maturity}
    # Strikes and barriers keep their order, and are placed in standard deviations.
    scale = sigma * math.sqrt(draw.maturity) / 0.2 * draw.between(0.6, 1.5)
    for key, usual in stocks.CONTRACTS[name][2].items():
        terms[key] = usual if key == "cash" else 100 * (usual / 100) ** scale
    known = stocks.stock(name, own=own, gamma=not own or name in _WITH_GAMMA, **terms)
    return f"{'own ' * own}{name}", known


def _heston(draw: Draw) -> tuple[str, Known]:
    v0, kappa, theta = (draw.spread(*span) for span in ((0.01, 0.16), (0.5, 5), (0.02, 0.1)))
    xi = math.sqrt(2 * kappa * theta) * draw.between(0.3, 1)
    known = models.heston({"v0": v0, "kappa": kappa, "theta": theta, "xi": xi}, moved=True)
    time = min(max(draw.maturity, 0.1), 10)
    strike = 100 * math.exp(draw.moneyness() * math.sqrt(min(v0, theta) * time))
    terms = {"time": time, "strike": strike, "rho": draw.between(-0.9, 0.2)}
    return "Heston", known._replace(at=known.at | terms)


def from_a_spot(draw: Draw) -> Case:
    """Return the price of any of the contracts whose value is known from any start."""
    label, known = _stock(draw, stocks.CONTRACTS)
    placed = {name: x for name, x in known.at.items() if name not in stocks.MARKET}
    deviation = known.at["sigma"] * math.sqrt(draw.maturity)
    # A lookback's value is known only while its strike is above the start.
    room = min(deviation, *(4 * abs(math.log(x / 100)) or math.inf for x in placed.values()), 1)
    moved = placed | {"spot": known.at["spot"]}
    at = known.at | {name: draw.parameter(name, x, x * room) for name, x in moved.items()}
    shown = ", ".join(f"{key} {x:.3g}" for key, x in at.items())
    return Case(f"{label}, {shown}", partial(known.build, **at), float(known.value(**at)))


def sensitivity(draw: Draw) -> Case:
    """Draw one derivative, in any of the problem's numbers, or a gamma."""
    label, known = draw.one_of([_stock] * 4 + [_heston])(draw)
    name = draw.one_of([*known.at, *["gamma"] * len(known.second)])
    second, name = (known.second, "spot") if name == "gamma" else ((), name)
    fixed: dict[str, Any] = {key: x for key, x in known.at.items() if key != name}
    build, value = (partial(function, **fixed) for function in (known.build, known.value))
    own = Known(build, value, {name: known.at[name]}, second)
    shown = ", ".join(f"{key} {x:.3g}" for key, x in known.at.items())
    exact = own.exact(_STEP)
    label = f"{label}, {'gamma' if second else f'd/d{name}'}, {shown}"
    return Case(label, own.problem, exact[-1], 1e-6 * abs(exact[-1]))
