"""What a moving discontinuity adds to a derivative, by conditioning on the path being on it.

Prices from some date on are scaled until the comparison is an equality. The size of the
discontinuity there, times its speed and the density of that scaling, is unbiased.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from unbiasedmc._core import (
    adjoints,
    discontinuity,
    inputs_in,
    parts,
    power_beside_offset,
    substituted,
    toggled,
)
from unbiasedmc._greeks.calculus import Calculus, added
from unbiasedmc._greeks.on_dates.law import Law
from unbiasedmc._greeks.refusal import UnsuitedError
from unbiasedmc._sde.steps import dot
from unbiasedmc._trace.edges import PATH, Edge
from unbiasedmc._trace.function import Slopes
from unbiasedmc._trace.symbol import Value, apply, present

# Each surface takes about one more pass over the payoff. Past this many operations in all, each
# path takes one surface at random, as likely as the path is to be on it.
_MOST_OPERATIONS = 60_000
# A scaling that meets the surface at a flatter angle gives a spike, and at 0 it misses it.
_FLATTEST = 0.02
# Surfaces that coincide, as x >= k and x < k do, are set this far apart in log price, so that each
# is crossed by itself. It is far above rounding, and far below any error bar.
_APART = 1e-12
_FARTHEST = 50.0  # of a log scaling. The density is zero long before


class _Scaling(NamedTuple):
    step: int
    assets: tuple[int, ...]
    power: float
    rise: Value  # of the gap, in the log of the factor
    steepness: float  # the same on a typical path, where the gap is zero


class _Crossing(NamedTuple):
    surface: Edge
    scaling: _Scaling
    apart: float  # what is added to its gap
    shift: Value  # the log of the factor that reaches it
    density: Value  # of the gap there


def is_many(value: Value, moving: Sequence[Edge]) -> bool:
    """Return whether there are so many surfaces that each path would take only one of them."""
    return len(moving) > 1 and len(moving) * len(parts([value])) > _MOST_OPERATIONS


def _picked(weights: Sequence[Value], uniform: Value) -> tuple[list[Value], Value]:
    """Return flags that pick one weight at random, in proportion to it, and the weights' sum."""
    sums = list(accumulate(weights))
    reached = [apply("less", uniform * sums[-1], x) for x in sums[:-1]]
    return [b - a for a, b in pairwise([0.0, *reached, 1.0])], sums[-1]


class Crossings:
    """Solves for the paths that lie on a payoff's discontinuities.

    `typical` evaluates expressions on a typical path.
    """

    def __init__(
        self, calculus: Calculus, law: Law, typical: Callable[[Sequence[Value]], list[float]]
    ) -> None:
        self._calculus, self._law, self._typical = calculus, law, typical
        self._places = {
            price.index: (k, i) for k, row in enumerate(law.prices) for i, price in enumerate(row)
        }
        self._switch, self._scalings = calculus.leaf("switch", PATH), dict[int, _Scaling | None]()

    def _scaling(self, gap: Value) -> _Scaling | None:
        """Return a scaling of all the assets, or else of one, that closes this gap, or None."""
        places = self._places
        located = [(x, places[x.index]) for x in inputs_in([gap]) if x.index in places]
        slopes = adjoints(gap, PATH)
        rises = {x.index: apply("chain", slope, x) for x, slope in slopes if x.index in places}
        steps, assets = (sorted({places[i][axis] for i in rises}) for axis in (0, 1))
        level, *each = self._typical([gap, *rises.values()])
        for chosen in (tuple(range(len(self._law.prices[0]))), *((i,) for i in assets)):
            for step in dict.fromkeys(steps[:1] + steps[-1:]):
                scaled = {x.index: x for x, (k, i) in located if k >= step and i in chosen}
                power = power_beside_offset(gap, list(scaled.values()))
                if power is None:
                    continue
                usual = sum(x for i, x in zip(rises, each, strict=True) if i in scaled)
                steepness = abs(usual - power * level)
                if steepness > _FLATTEST * sum(map(abs, each)):
                    rise = sum(x for i, x in rises.items() if i in scaled)
                    return _Scaling(step, chosen, power, rise, steepness)
        return None

    def _crossing(self, number: int, surface: Edge) -> _Crossing:
        if surface.value.index not in self._scalings:
            self._scalings[surface.value.index] = (
                None if surface.gap is None else self._scaling(surface.gap)
            )
        if surface.gap is None or (scaling := self._scalings[surface.value.index]) is None:
            raise UnsuitedError(
                "it moves a discontinuity that no scaling of the prices can be solved for"
            )
        step, assets, power, rise, steepness = scaling
        apart = _APART * math.sqrt(number + 1) * steepness
        gap = surface.gap + apart
        shift = apply("divide", -gap, rise)
        if power:
            shift = apply("log", apply("fmax", 1.0 + power * shift, 0.0)) * (1 / power)
        # With no root, the path goes where it has no density.
        shift = apply("fmin", apply("fmax", shift, -_FARTHEST), _FARTHEST)
        density = self._law.density_along(step, assets, shift) / abs(rise - dot([(power, gap)]))
        reached = apply("less", abs(shift), _FARTHEST)
        return _Crossing(surface, scaling, apart, shift, apply("chain", reached, density))

    def _moved(
        self, group: Sequence[_Crossing], chosen: Sequence[Value]
    ) -> Sequence[tuple[Value, Value]]:
        """Return each leaf with its value on the chosen surface. A group scales the same assets."""
        law, moved = self._law, []
        pairs = list(zip(group, chosen, strict=True))
        shift = dot((flag, crossing.shift) for crossing, flag in pairs)
        factor, starts = apply("exp", shift), defaultdict(list)
        for crossing, flag in pairs:
            starts[crossing.scaling.step].append(flag)
        begun: Value = 0.0
        for k in range(min(starts), len(law.prices)):
            begun = begun + sum(starts[k])
            for i in group[0].scaling.assets:
                price, log = law.prices[k][i], law.logs[k][i]
                moved.append((price, apply("where", begun, factor, 1.0) * price))
                moved.append((log, log + begun * shift))
        return moved

    def terms(
        self, value: Value, moving: Sequence[Edge], speeds: Callable[[Value], Slopes], order: int
    ) -> Slopes:
        """Return what the moving surfaces of one expression add to its derivatives.

        `speeds` gives the derivatives of a gap.
        """
        calculus, total = self._calculus, Slopes()
        crossings = [self._crossing(*pair) for pair in enumerate(moving)]
        groups, shared = defaultdict(list), is_many(value, moving)
        for x in crossings:
            groups[x.scaling.assets if shared else x.surface.value.index].append(x)
        tests, margins = [x.value for x in moving], [x.apart for x in crossings]
        for group in groups.values():
            uniform = calculus.leaf(("uniform", order), PATH)
            chosen, density = _picked([x.density for x in group], uniform)
            # Until the path has been moved, leaves stand for a choice that is made before that.
            stand_ins = [calculus.leaf(("chosen", i), PATH) for i in range(len(group))]
            flags = dict(zip((x.surface.value.index for x in group), stand_ins, strict=True))
            picks = [flags.get(test.index, 0.0) for test in tests]
            own = Slopes()
            for crossing, flag in zip(group, stand_ins, strict=True):
                for direction, speed in speeds(present(crossing.surface.gap)).items():
                    added(own, direction, apply("chain", flag, speed))
            size = discontinuity(toggled(value, tests, picks, margins, self._switch), self._switch)
            old, new = zip(*self._moved(group, chosen), strict=True)
            size, *there = substituted([size, *own.values()], [*old, *stand_ins], [*new, *chosen])
            weight = apply("chain", density, size)
            for direction, speed in zip(own, there, strict=True):
                added(total, direction, apply("chain", weight, speed))
        return total
