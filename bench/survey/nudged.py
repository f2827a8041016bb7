"""First and second derivatives of the survey's prices, in any of the numbers that were drawn.

A family is drawn again with one number moved and all the others held. That gives both the function
that `Sensitivities` needs, and known values to take differences of.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import unbiasedmc as umc
from survey import callbacks, derivatives, edges, families, situations
from survey.draws import Case, Draw

Family = Callable[[Draw], Case]

_NO_PATHS = (
    families.chain,
    callbacks.posterior,
    callbacks.nested,
    callbacks.horizon,
    callbacks.inference,
)
# A Bermudan's derivatives have an error from its policy, which their error bars do not claim.
_OTHERS = (*_NO_PATHS, derivatives.sensitivity, edges.edge, situations.bermudan)
_FAMILIES = {x: share for x, share in families.FAMILIES.items() if x not in _OTHERS}
_FAMILIES[derivatives.from_a_spot] = families.FAMILIES[derivatives.sensitivity]
_SHARE = 0.01  # of its scale, to which a derivative is asked for
_STEP = 0.04  # of the differences, in units of the parameter
# The weights of five points in the first three derivatives, to the fourth order for two of them.
_WEIGHTS = np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1], [-6, 12, 0, -12, 6]]) / 12
_NO_EFFECT = 1e-7  # a value that changes by less than this share of itself ignores a parameter
_FAR_LOOSER = 1e6  # than the last output's tolerance, for those that are not judged


class _Parameter(NamedTuple):
    name: str
    value: float
    unit: float


class _Recorded(Draw):
    """A draw that lists its parameters and its solutions."""

    def __init__(self, *seed: int) -> None:
        self.parameters: list[_Parameter] = []
        self.solutions: list[tuple[float, float]] = []
        super().__init__(*seed)

    def parameter(self, name: str, value: float, unit: float) -> float:
        self.parameters.append(_Parameter(name, value, unit))
        return value

    def solved(self, solve: Callable[[], tuple[float, float]]) -> tuple[float, float]:
        self.solutions.append(solve())
        return self.solutions[-1]


class _Replayed(Draw):
    """A draw with these parameters. Any `solutions` are those of another, to save their time."""

    def __init__(self, seed: tuple[int, ...], values: list[float], solutions: list[Any]) -> None:
        self._values, self._solutions = iter(values), iter(solutions)
        super().__init__(*seed)

    def parameter(self, name: str, value: float, unit: float) -> float:  # noqa: ARG002
        return next(self._values)

    def solved(self, solve: Callable[[], tuple[float, float]]) -> tuple[float, float]:
        return next(self._solutions, None) or solve()


def _differences(moved: Callable[[float], Case], step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return three derivatives of the value, and the same of its uncertainty."""
    known = np.array([moved(k * step)[2:4] for k in range(-2, 3)])
    slopes, errors = (_WEIGHTS @ known).T / step ** np.arange(1, 4)
    return slopes, np.abs(errors)


def _in_one_parameter(family: Family, seed: tuple[int, ...]) -> tuple[int, Case] | None:
    """Return a derivative's order and its case, or None if that parameter will not do."""
    draw = _Recorded(*seed)
    centre, places = family(draw), range(len(draw.parameters))
    spots = [i for i in places if draw.parameters[i].name == "spot"]
    place, order = draw.one_of(draw.one_of([spots or places, places])), draw.one_of([1, 2])
    name, value, unit = draw.parameters[place]

    def moved(units: float, solutions: list[Any]) -> Case:
        values = [x.value + (i == place) * units * unit for i, x in enumerate(draw.parameters)]
        return family(_Replayed(seed, values, solutions))

    def build(x: float) -> Any:
        return moved((x - value) / unit, draw.solutions).build()

    def known(units: float) -> Case:
        return moved(units, []) if units else centre

    # Many numbers only serve to place a strike, which is now held.
    if math.isclose(known(_STEP).value, centre.value, rel_tol=_NO_EFFECT):
        return None
    (slopes, errors), (others, _) = (_differences(known, k * _STEP) for k in (1, 0.5))
    # The scale is that of the derivative within half a unit, since it may be passing through zero.
    own, scale = order - 1, math.hypot(slopes[order - 1], slopes[order] / 2)
    uncertainty = errors[own] + abs(slopes[own] - others[own])
    if not uncertainty < _SHARE * scale:
        return None  # the differences are too rough to judge it
    atol = _SHARE * scale / unit**order
    loose = _FAR_LOOSER * (atol + abs(centre.value) + abs(slopes[0]) / unit)
    return order, Case(
        f"{centre.label}, in {name} at {value:.3g}",
        partial(umc.Sensitivities, build, {"x": value}, [("x", "x")] * own),
        slopes[own] / unit**order,
        uncertainty / unit**order,
        allow_bias=True,
        options={"atol": [loose] * order + [atol]},
    )


def derivative(seed: int, index: int) -> tuple[str, str, Case]:
    """Return the name of a family, the order of a derivative, and its case."""
    family = Draw(seed, index).one_of([x for x, share in _FAMILIES.items() for _ in range(share)])
    attempt = 0
    while not (found := _in_one_parameter(family, (seed, index, attempt))):
        attempt += 1
    return family.__name__, ("first", "second")[found[0] - 1], found[1]
