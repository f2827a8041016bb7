"""Derivatives under the models that desks use, with their values by differences of PDEs.

To compute those again, run `python -m greeks.desk_values` in bench/.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import desk_jobs as desk
import unbiasedmc as umc
from desk_jobs import SPOT, VOLATILITIES


class Job(NamedTuple):
    build: Callable[..., umc.Expectation]
    at: dict[str, Any]
    values: Sequence[float] = ()  # of the derivatives
    second: Sequence[tuple[str, str]] = ()

    def problem(self) -> umc.Sensitivities:
        return umc.Sensitivities(self.build, self.at, self.second)

    @property
    def rtol(self) -> list[float]:
        """Return 1% for the value and each first derivative, and 2% for a gamma."""
        return [0.01] * (1 + sum(map(np.size, self.at.values()))) + [0.02] * len(self.second)


def note(spot: float, table: np.ndarray) -> umc.Expectation:
    return desk.note(desk.local_volatility(spot, table))


def _heston_barrier(spot: float) -> umc.Expectation:
    return desk.priced(desk.heston(spot=spot), umc.Barrier(umc.Call(SPOT), desk.LOWER_BARRIER))


# A vega is the derivative in a shift of the whole surface, in the first variance under Heston, and
# in each stock's multiple of the surface for the worst of three.
_SHIFTED = {"spot": SPOT, "shift": 0.0}
JOBS = {
    "note's delta and vega": Job(
        lambda spot, shift: note(spot, VOLATILITIES + shift), _SHIFTED, (0.0034856, -0.34569)
    ),
    "call's gamma": Job(
        lambda spot: desk.priced(desk.local_volatility(spot), umc.Call(SPOT)),
        {"spot": SPOT},
        (0.56123, 0.020048),
        [("spot", "spot")],
    ),
    "Heston's vega": Job(
        lambda v0: desk.priced(desk.heston(v0=v0), umc.Call(SPOT)), {"v0": 0.04}, (45.301,)
    ),
    "Heston barrier's delta": Job(_heston_barrier, {"spot": SPOT}, (0.79115,)),
    "SLV digital's delta": Job(
        lambda spot: desk.priced(desk.stochastic_local_volatility(spot), lambda x: x[0] > SPOT),
        {"spot": SPOT},
        (0.019599,),
    ),
    "daily barrier's delta and vega": Job(
        lambda spot, shift: desk.daily_barrier(spot, VOLATILITIES + shift),
        _SHIFTED,
        (0.08596, -28.844),
    ),
    "worst-of note's deltas and vegas": Job(
        lambda spots, factors: desk.note(desk.three_stocks(spots, factors)),
        {"spots": np.full(3, SPOT), "factors": desk.FACTORS},
    ),
}
MAP = Job(note, {"spot": SPOT, "table": VOLATILITIES})
