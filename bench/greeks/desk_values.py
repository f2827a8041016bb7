"""Derivatives for desk_jobs.py, by differences of PDEs. Each is printed for two pairs of grids."""

import math
from collections.abc import Callable

import numpy as np

import desk_jobs as desk
import desk_values as pde
from survey import adi, equations
from survey.equations import Surface

_SPOT_STEP, _STEP = 0.1, 1e-4


def _on_surface(name: str, table: np.ndarray, *, in_logarithms: bool = False) -> adi.Problem:
    surface = Surface(desk.PRICES / desk.SPOT, desk.TIMES, table)
    knots = np.log(surface.prices)
    read = (lambda y, t: np.interp(y, knots, surface(knots, t))) if in_logarithms else surface
    return pde.PROBLEMS[name][0]._replace(terms=equations.local(desk.RATE, read))


def _slope(moved: Callable[[float], adi.Problem], step: float, finer: tuple[int, int]) -> float:
    return (pde.value(moved(step), finer) - pde.value(moved(-step), finer)) / (2 * step)


def _from(problem: adi.Problem, move: float) -> adi.Problem:
    return problem._replace(start=[math.log1p(move / desk.SPOT), *problem.start[1:]])


def _delta(problem: adi.Problem, finer: tuple[int, int]) -> float:
    return _slope(lambda move: _from(problem, move), _SPOT_STEP, finer)


def _delta_and_vega(name: str, finer: tuple[int, int]) -> list[float]:
    vega = _slope(lambda shift: _on_surface(name, desk.VOLATILITIES + shift), _STEP, finer)
    return [_delta(pde.PROBLEMS[name][0], finer), vega]


def _delta_and_gamma(problem: adi.Problem, finer: tuple[int, int]) -> list[float]:
    down, middle, up = (pde.value(_from(problem, k * _SPOT_STEP), finer) for k in (-1, 0, 1))
    return [(up - down) / (2 * _SPOT_STEP), (up - 2 * middle + down) / _SPOT_STEP**2]


def note_map(*, in_logarithms: bool = False, finer: tuple[int, int] = (4, 8)) -> np.ndarray:
    """Return the note's delta and then each knot's vega, as we or dal-python read the table."""

    def moved(place: tuple[int, ...], shift: float) -> adi.Problem:
        table = desk.VOLATILITIES.copy()
        table[place] += shift
        return _on_surface("note on a surface", table, in_logarithms=in_logarithms)

    places = np.ndindex(desk.VOLATILITIES.shape)
    vegas = [_slope(lambda shift, x=place: moved(x, shift), _STEP, finer) for place in places]
    return np.array([_delta(moved((0, 0), 0), finer), *vegas])


def _heston_vega(finer: tuple[int, int]) -> float:
    call = pde.PROBLEMS["Heston call"][0]
    return _slope(lambda move: call._replace(start=[0, call.start[1] + move]), _STEP, finer)


if __name__ == "__main__":
    for one, two in (((16, 32), (2, 4)), ((32, 64), (4, 8))):
        print("note:", _delta_and_vega("note on a surface", one))
        print("call:", _delta_and_gamma(pde.PROBLEMS["call on a surface"][0], one))
        print("daily barrier:", _delta_and_vega("daily barrier on a surface", one))
        print("Heston's vega:", _heston_vega(two))
        print("Heston barrier:", _delta(pde.PROBLEMS["barrier with correlation"][0], two))
        print("SLV digital:", _delta(pde.PROBLEMS["digital under SLV"][0], two), flush=True)
