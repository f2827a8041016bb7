"""dal-python's scripted contracts, compiled, with Sobol' points and a Brownian bridge."""

from functools import partial
from typing import Any

import dal
import numpy as np

import desk_jobs as desk
import workloads as terms

_TODAY = dal.Date_(2025, 1, 1)
_ASIAN = "total = total + spot()", f"y pays MAX(total / 365 - {terms.SPOT}, 0)"


def _results(events: dict[int, str], model: Any, paths: int, *, width: float = 0) -> Any:
    """Return dal-python's results for a script of events.

    With a `width`, it smooths each comparison over that much and takes adjoints.
    """
    dal.EvaluationDate_Set(_TODAY)
    dates = [dal.Cell_(_TODAY.AddDays(day)) for day in events]
    product = dal.Product_New(dates, list(events.values()))
    adjoints = {"enable_aad": True, "smooth": width} if width else {}
    return dal.MonteCarlo_Value(product, model, paths, "sobol", True, compiled=True, **adjoints)


def _daily(each_day: str, at_the_end: str, paths: int, *, width: float = 0) -> Any:
    events = dict.fromkeys(range(1, 366), each_day)
    events[365] += f" {at_the_end}"
    model = dal.BSModelData_New(terms.SPOT, terms.SIGMA, terms.RATE, 0)
    return _results(events, model, paths, width=width)


def asian(paths: int) -> float:
    return float(_daily(*_ASIAN, paths)["PV"])


def asian_greeks(paths: int) -> list[float]:
    """Return the value, and its derivatives in the spot, volatility, rate and dividends."""
    found = _daily(*_ASIAN, paths, width=0.01)  # its default
    return [found[key] for key in ("PV", "d_spot", "d_vol", "d_rate", "d_div")]


def barrier(paths: int) -> float:
    paid = f"y pays (1 - out) * MAX(spot() - {terms.SPOT}, 0)"
    return float(_daily(f"if spot() >= {terms.KNOCK_OUT} then out = 1 end", paid, paths)["PV"])


def autocallable(paths: int) -> float:
    names = ["EQ[A]", "EQ[B]", "EQ[C]"]
    worst = f"worst = MIN({', '.join(f'FIX({name})' for name in names)})"
    events = {
        day: f"if done = 0 then {worst} if worst >= 1 then "
        f"y pays {1 + terms.COUPON * day / 365} done = 1 end end"
        for day in terms.NOTE_DAYS.tolist()
    }
    events[max(events)] += (
        f" if done = 0 then if worst < {terms.PROTECTION} then y pays worst else y pays 1 end end"
    )
    rho = terms.NOTE_CORRELATION
    correlation = dal.DoubleMatrix_((rho + (1 - rho) * np.eye(3)).tolist())
    model = dal.CorrelatedBSModelData_New(
        names, [1.0] * 3, terms.NOTE_SIGMAS, [0.0] * 3, terms.RATE, correlation
    )
    return float(_results(events, model, paths)["PV"])


# Its dates are whole days, so a quarter is taken as 91 of them and time runs that much faster.
_QUARTER = 91
_SPEED = 365 / (4 * _QUARTER)


def _local_volatility(speed: float, steps: int) -> Any:
    table = dal.DoubleMatrix_((desk.VOLATILITIES * speed**0.5).tolist())
    times = (desk.TIMES / speed).tolist()
    surface = dal.LocalVolSurfaceData_New("surface", desk.PRICES.tolist(), times, table)
    flat = dal.BSModelData_New(desk.SPOT, terms.SIGMA, desk.RATE * speed, 0)
    return dal.BSLocalVolModelData_New("model", "EQ[A]", "USD", "W", flat, surface, 1 / steps)


def _on_surface(events: dict[int, str], speed: float, steps: int, paths: int) -> float:
    return float(_results(events, _local_volatility(speed, steps), paths)["PV"])


_CALL = f"MAX(spot() - {desk.SPOT}, 0)"
_DAILY = dict.fromkeys(
    range(1, desk.DAYS + 1), f"if spot() >= {desk.UPPER_BARRIER} then out = 1 end"
)
_DAILY[desk.DAYS] += f" y pays (1 - out) * {_CALL}"
_NOTE = {
    _QUARTER * number: f"if done = 0 then if spot() >= {desk.SPOT} then "
    f"y pays {1 + desk.COUPON * date} done = 1 end end"
    for number, date in enumerate(desk.QUARTERS.tolist(), start=1)
}
_NOTE[max(_NOTE)] += (
    f" if done = 0 then if spot() < {desk.PROTECTION * desk.SPOT} then "
    f"y pays spot() / {desk.SPOT} else y pays 1 end end"
)
# Adjoints would smooth `done = 0` as well, so for them the note has a share that is still alive.
_FUZZY_NOTE = {
    _QUARTER * number: f"if spot() >= {desk.SPOT} then "
    f"y pays alive * {1 + desk.COUPON * date} alive = 0 end"
    for number, date in enumerate(desk.QUARTERS.tolist(), start=1)
}
_FUZZY_NOTE[_QUARTER] = f"alive = 1 {_FUZZY_NOTE[_QUARTER]}"
_FUZZY_NOTE[max(_NOTE)] += (
    f" if spot() < {desk.PROTECTION * desk.SPOT} then "
    f"y pays alive * spot() / {desk.SPOT} else y pays alive end"
)


def note_map(steps: int, width: float, paths: int) -> np.ndarray:
    """Return the note's delta, and then the vega of each knot."""
    found = _results(_FUZZY_NOTE, _local_volatility(_SPEED, steps), paths, width=width)
    vegas = [found[f"d_lvol:EQ[A]:{i}:{j}"] for i, j in np.ndindex(desk.VOLATILITIES.shape)]
    return np.array([found["d_spot:EQ[A]"], *(np.array(vegas) * _SPEED**0.5)])


# For each job: its price from the steps a year and the paths, its value, the steps to try, and the
# power of the paths by which its variance falls. It reads a surface linearly in the logarithm of
# the price, so desk_values.py has values for that.
DESK = {
    "note on a surface": (
        partial(_on_surface, _NOTE, _SPEED),
        0.981570,
        (16, 64, 128, 192, 256, 384),
        1.2,
    ),
    "call on a surface": (
        partial(_on_surface, {365: f"y pays {_CALL}"}, 1),
        9.49622,
        (64, 256, 1024, 2048, 4096),
        1.6,
    ),
    "daily barrier on a surface": (partial(_on_surface, _DAILY, 1), 4.1343, (364,), 1.2),
    "worst-of note under GBM": (
        lambda _, paths: autocallable(paths),
        terms.WORKLOADS["autocallable"].value,
        (2,),
        1.2,
    ),
}


def bermudan_put(training: int, paths: int, degree: int, seed: int) -> float:
    """Return the put at 40 on a stock at 36, with 50 dates. Fifty weeks stand for a year."""
    dal.EvaluationDate_Set(_TODAY)
    dates = [dal.Cell_(_TODAY.AddDays(7 * week)) for week in range(1, 51)]
    product, speed = dal.Product_New(dates, ["EXERCISE MAX(40 - spot(), 0)"] * 50), 365 / 350
    settings = dal.MonteCarloSettings_(
        use_bb=True,
        compiled=True,
        lsmc_basis_degree=degree,
        lsmc_training_paths=training,
        lsmc_rqmc_replicates=2,  # the fewest that take a seed
        lsmc_training_seed=seed,
        lsmc_pricing_seed=seed,
    )
    model = dal.BSModelData_New(36, 0.2 * speed**0.5, 0.06 * speed, 0)
    return float(
        dal.MonteCarlo_ValueWithSettings(product, model, paths // 2, simulation=settings)["PV"]
    )
