"""dal-python's scripted contracts, compiled, with Sobol' points and a Brownian bridge."""

from typing import Any

import dal
import numpy as np

import workloads as terms

_TODAY = dal.Date_(2025, 1, 1)
_ASIAN = "total = total + spot()", f"y pays MAX(total / 365 - {terms.SPOT}, 0)"


def _results(events: dict[int, str], model: Any, paths: int, *, adjoint: bool = False) -> Any:
    dal.EvaluationDate_Set(_TODAY)
    dates = [dal.Cell_(_TODAY.AddDays(day)) for day in events]
    product = dal.Product_New(dates, list(events.values()))
    return dal.MonteCarlo_Value(product, model, paths, "sobol", True, adjoint, compiled=True)


def _daily(each_day: str, at_the_end: str, paths: int, *, adjoint: bool = False) -> Any:
    events = dict.fromkeys(range(1, 366), each_day)
    events[365] += f" {at_the_end}"
    model = dal.BSModelData_New(terms.SPOT, terms.SIGMA, terms.RATE, 0)
    return _results(events, model, paths, adjoint=adjoint)


def asian(paths: int) -> float:
    return float(_daily(*_ASIAN, paths)["PV"])


def asian_greeks(paths: int) -> list[float]:
    """The value, and its derivatives in the spot, the volatility, the rate and the dividends."""
    found = _daily(*_ASIAN, paths, adjoint=True)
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
