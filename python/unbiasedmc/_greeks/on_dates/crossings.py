"""What a moving jump adds to a derivative, by conditioning on the path being on it.

Prices from some date on are scaled until the comparison is an equality. The jump there, times its
speed and the density of that scaling, is unbiased (Fu and Hu 1997, "Conditional Monte Carlo").
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from unbiasedmc._greeks.calculus import PATH, Calculus, Slopes, added
from unbiasedmc._greeks.on_dates.law import Law
from unbiasedmc._greeks.on_dates.scaling import Form, form_of
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.surfaces import Surface, jump
from unbiasedmc._trace.symbol import Value, apply

# Each surface takes about one more pass over the payoff. Past this many operations in all, that
# takes seconds to build.
_MOST_OPERATIONS = 150_000
# A scaling that meets the surface at a flatter angle gives a spike, and at 0 it misses it.
_FLATTEST = 0.02
# Surfaces that coincide, as x >= k and x < k do, are set this far apart in log price, so that each
# is crossed by itself. It is far above rounding, and far below any error bar.
_APART = 1e-12
_FARTHEST = 50.0  # of a log scaling. The density is zero long before
_UNSOLVED = (
    "it moves a jump that no scaling of the prices can be solved for. Compare a price, or a sum, "
    "minimum, maximum or ratio of prices, with a level"
)


class _Scaling(NamedTuple):
    step: int
    assets: Sequence[int]
    leaves: dict[int, tuple[int, int]]  # the step and the asset of each price that it moves
    form: Form
    steepness: float  # of the gap on a typical path, in the log of the factor


class Crossings:
    """`typical` evaluates expressions on a typical path."""

    def __init__(
        self, calculus: Calculus, law: Law, typical: Callable[[Sequence[Value]], list[float]]
    ) -> None:
        self._calculus, self._law, self._typical = calculus, law, typical
        self._places = {
            price.index: (k, i) for k, row in enumerate(law.prices) for i, price in enumerate(row)
        }

    def _rise(self, gap: Value, leaves: Sequence[int]) -> Value:
        """The derivative in the log of a factor on these prices."""
        adjoints = self._calculus.adjoints(gap, PATH)
        terms = (apply("chain", adjoints.get(i, 0.0), self._calculus.at(i)) for i in leaves)
        return sum(terms, 0.0)

    def _scaling(self, gap: Value) -> _Scaling | None:
        """The first that will do, among those of all the assets and then of one."""
        read = [i for i in self._calculus.ancestors([gap]) if i in self._places]
        steps, assets = (sorted({self._places[i][axis] for i in read}) for axis in (0, 1))
        everything = range(len(self._law.prices[0]))
        level, *each = self._typical([gap, *(self._rise(gap, [i]) for i in read)])
        rises = dict(zip(read, each, strict=True))
        for chosen in (everything, *([i] for i in assets)):
            for step in dict.fromkeys(steps[:1] + steps[-1:]):
                leaves = {
                    j: (k, i) for j, (k, i) in self._places.items() if k >= step and i in chosen
                }
                form = form_of(self._calculus, gap, leaves)
                if form is None or not form.has_offset:
                    continue
                rise = sum(x for i, x in rises.items() if i in leaves)
                steepness = abs(rise - form.power * level)  # where the gap is zero
                if steepness > _FLATTEST * sum(map(abs, each)):
                    return _Scaling(step, chosen, leaves, form, steepness)
        return None

    def _onto(self, gap: Value, scaling: _Scaling) -> tuple[dict[int, Value], Value]:
        """The leaves of the path on the surface, and the density of the gap there."""
        law, power, rise = self._law, scaling.form.power, self._rise(gap, list(scaling.leaves))
        shift = apply("divide", -gap, rise)
        if power:
            shift = apply("log", apply("fmax", 1.0 + power * shift, 0.0)) * (1 / power)
        # With no root, the path goes where it has no density.
        shift = apply("fmin", apply("fmax", shift, -_FARTHEST), _FARTHEST)
        factor, moved = apply("exp", shift), {}
        for index, (k, i) in scaling.leaves.items():
            moved[index], moved[law.logs[k][i].index] = (
                factor * law.prices[k][i],
                law.logs[k][i] + shift,
            )
        (density,) = self._calculus.substituted(
            [law.density_along(scaling.step, scaling.assets)], moved
        )
        reached = apply("less", abs(shift), _FARTHEST)
        return moved, apply("chain", reached, density / abs(rise - power * gap if power else rise))

    def terms(
        self, value: Value, moving: Sequence[Surface], speeds: Callable[[Value], Slopes]
    ) -> Slopes:
        """For the surfaces of one expression. `speeds` gives the derivatives of a gap."""
        calculus, total = self._calculus, Slopes()
        if len(moving) * len(calculus.ancestors([value])) > _MOST_OPERATIONS:
            raise NoDerivativeError(f"it moves {len(moving):,} jumps, which is too many")
        gaps, scalings, sides = [], [], {}
        for number, surface in enumerate(moving):
            if surface.gap is None or not (scaling := self._scaling(surface.gap)):
                raise NoDerivativeError(_UNSOLVED)
            gaps.append(surface.gap + _APART * math.sqrt(number + 1) * scaling.steepness)
            scalings.append(scaling)
            sides[surface.node] = apply("less", 0.0, gaps[-1])
        (apart,) = calculus.substituted([value], sides)
        for surface, gap, scaling in zip(moving, gaps, scalings, strict=True):
            moved, density = self._onto(gap, scaling)
            own = speeds(surface.gap)
            size, *there = calculus.substituted(
                [jump(calculus, apart, sides[surface.node].index), *own.values()], moved
            )
            weight = apply("chain", density, size)
            for direction, speed in zip(own, there, strict=True):
                added(total, direction, apply("chain", weight, speed))
        return total
