"""Values for desk_jobs.py and biased.py, by PDEs: python bench/desk_values.py [name ...].

Each is extrapolated from two grids, and printed for two such pairs. All of them take half an hour.
"""

import math
import sys
from typing import Any

import numpy as np

import biased
import desk_jobs as jobs
from desk_jobs import QUARTERS, RATE, SPOT
from survey import adi, equations
from survey.equations import Surface, Variance, price_axis

Sizes = tuple[int, int, int]  # three refinements of a grid

_VOLATILITY, _LEVERAGE = (
    Surface(jobs.PRICES / SPOT, jobs.TIMES, table) for table in (jobs.VOLATILITIES, jobs.LEVERAGES)
)
_VARIANCE = Variance(rho=jobs.RHO, **jobs.VARIANCE)
_UPPER = math.log(jobs.UPPER_BARRIER / SPOT)
_NOTE_AXIS = price_axis([math.log(jobs.PROTECTION), 0], 0.2)
_CALLED = (1 + jobs.COUPON * QUARTERS) * np.exp(RATE * (QUARTERS[-1] - QUARTERS))


def _call(x: Any, *_: object) -> Any:
    return SPOT * np.maximum(np.expm1(x[0]), 0)


def _daily(x: Any, day: int, later: Any) -> Any:
    return (x[0] < _UPPER) * (_call(x) if day == jobs.DAYS - 1 else later)


def _on_surface(terms: equations.Terms, marks: list[float], *contract: Any) -> adi.Problem:
    axis = price_axis(marks, 0.2)
    return adi.Problem(lambda finer: [axis(finer)], [0], terms, *contract)


def _two_factors(
    variance: Variance, leverage: Surface | None, axis: Any, *contract: Any, absorbs: bool = False
) -> adi.Problem:
    def axes(finer: int) -> list[np.ndarray]:
        return [axis(finer), adi.variances(variance.highest(2), 24 * finer)]

    terms = equations.stochastic(RATE, variance, leverage)
    return adi.Problem(axes, [0, variance.v0], terms, *contract, absorbs)


def _note(stocks: int) -> tuple[Any, ...]:
    return QUARTERS, equations.note(QUARTERS, _CALLED, jobs.PROTECTION, stocks), 6


def _barrier(variance: Variance, leverage: Surface | None, level: float) -> adi.Problem:
    axis = price_axis([0], 0.1, math.log(level / SPOT))
    return _two_factors(variance, leverage, axis, [1], _call, 24, absorbs=True)


def _on_one_stock(terms: equations.Terms, name: str) -> dict[str, tuple[adi.Problem, Sizes]]:
    days = np.arange(1, jobs.DAYS + 1) / jobs.DAYS
    problems = {
        "note": _on_surface(terms, [math.log(jobs.PROTECTION), 0], *_note(1)),
        "call": _on_surface(terms, [0], [1], _call, 16),
        "daily barrier": _on_surface(terms, [0, _UPPER], days, _daily, 1),
    }
    return {f"{own} on {name}": (problem, (16, 32, 64)) for own, problem in problems.items()}


def _in_logarithms(y: np.ndarray, t: float) -> np.ndarray:
    """Return the volatility as dal-python reads its table: linear in the logarithm of the price."""
    knots = np.log(_VOLATILITY.prices)
    return np.interp(y, knots, _VOLATILITY(knots, t))


_THREE = equations.local(RATE, _VOLATILITY, jobs.FACTORS.tolist(), float(jobs.CORRELATION[0, 1]))
_CUSP = equations.local(0, lambda y, _: biased.cusped(y))
_DIGITAL = price_axis([0], 0.15), [1], lambda x, *_: x[0] > 0, 24
_TWO_FACTORS = {
    "note under Heston": _two_factors(_VARIANCE, None, _NOTE_AXIS, *_note(1)),
    "barrier under Heston": _barrier(_VARIANCE._replace(rho=0), None, jobs.LOWER_BARRIER),
    "barrier with correlation": _barrier(_VARIANCE, None, jobs.LOWER_BARRIER),
    "Heston call": _two_factors(_VARIANCE, None, price_axis([0], 0.15), [1], _call, 24),
    "digital under SLV": _two_factors(_VARIANCE, _LEVERAGE, *_DIGITAL),
    "barrier under SLV": _barrier(_VARIANCE, _LEVERAGE, jobs.LOWER_BARRIER),
    "barrier near the start": _barrier(_VARIANCE, None, biased.NEAR_BARRIER),
    "the same under SLV": _barrier(_VARIANCE, _LEVERAGE, biased.NEAR_BARRIER),
    "barrier far past Feller": _barrier(Variance(**biased.WILD_VARIANCE), None, jobs.LOWER_BARRIER),
}
PROBLEMS = {
    **_on_one_stock(equations.local(RATE, _VOLATILITY), "a surface"),
    **_on_one_stock(equations.local(RATE, _in_logarithms), "dal-python's surface"),
    **{name: (problem, (2, 4, 8)) for name, problem in _TWO_FACTORS.items()},
    "volatility with a cusp": (
        _on_surface(_CUSP, [0, math.log(1.02)], [1], lambda x, *_: x[0] > math.log(1.02), 8),
        (64, 128, 256),
    ),
    "worst-of note on surfaces": (
        adi.Problem(lambda finer: [_NOTE_AXIS(finer)] * 3, [0] * 3, _THREE, *_note(3)),
        (2, 3, 4),
    ),
}


def value(problem: adi.Problem, finer: tuple[int, int]) -> float:
    return math.exp(-RATE * problem.dates[-1]) * adi.expectation(problem, finer)[0]


if __name__ == "__main__":
    for job in sys.argv[1:] or PROBLEMS:
        own, sizes = PROBLEMS[job]
        print(f"{job}: {value(own, sizes[:2]):.7f}, {value(own, sizes[1:]):.7f}", flush=True)
