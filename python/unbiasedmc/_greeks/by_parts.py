"""What a moving jump adds to a derivative, by Malliavin's integration by parts.

The jump J on the surface g = 0 adds E[J g' delta(g)]. Let s be a drift in the Brownian motion, and
W its score. For any smooth F that is J g' / g_s on the surface, that is E[1{g > 0} (W F - F_s)]. It
holds exactly on every level, and leaves no worse a jump than the payoff has.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._greeks.calculus import Slopes
from unbiasedmc._greeks.jets import probed
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.surfaces import Surface, size_on, surfaces
from unbiasedmc._greeks.tape import Tape
from unbiasedmc._sde.steps import TINY
from unbiasedmc._trace.symbol import Value, apply

_PATHS = 256  # give the chance of a side well enough for a centre
# A weight halves where the square of the drift that leads to the surface is 1 over this. On calls,
# digitals and Asians, 1 was best for gammas and 4 for vegas.
_FADING = 2.0
# Of the drift's effect on a gap, over the gap's spread. The first of 2,500 dates has 0.015.
_FLATTEST = 0.01


def _is_crossed(gaps: Floats, rises: Floats) -> bool:
    """Whether the drift takes paths across a surface. Where it runs along one, that is missed."""
    near = rises[np.argsort(np.abs(gaps))[: len(gaps) // 4]]
    low, high = np.quantile(gaps, [0.25, 0.75])
    one_way = near.min() >= 0 or near.max() <= 0
    return bool(one_way and np.median(np.abs(near)) >= _FLATTEST * (high - low))


class ByParts:
    """The drift is in the tape's first row of noise: the leading Brownian motion."""

    def __init__(self, tape: Tape, direction: int, level: int) -> None:
        self._tape, self._drift, self._level = tape, direction, level
        self._score = cache(lambda: tape.with_drift(direction))
        self._shares: dict[int, float | None] = {}

    def look_at(self, found: Sequence[Surface]) -> None:
        """Find how often each holds. Weights are centred on that, so a rare payoff stays rare."""
        tape = self._tape
        fresh = {x.node: x.gap for x in found if x.node not in self._shares}
        if not fresh:
            return
        self._score()
        wanted = [x for gap in fresh.values() for x in (gap, tape.calculus.slope(gap, self._drift))]
        drawn = probed(tape, wanted, self._level, _PATHS)
        for node, gaps, rises in zip(fresh, drawn[::2], drawn[1::2], strict=True):
            self._shares[node] = float(np.mean(gaps > 0)) if _is_crossed(gaps, rises) else None

    def _delta(self, surface: Surface, size: Value) -> Value:
        """Something with the mean of size * delta(g)."""
        calculus, gap = self._tape.calculus, surface.gap
        assert gap is not None
        steepness = calculus.slope(gap, self._drift)
        # 1 / g_s on the surface. Away from it this fades, and stays bounded where g_s vanishes.
        inverse = apply("divide", steepness, steepness * steepness + _FADING * gap * gap + TINY)
        flux = apply("chain", size, inverse)
        share = self._shares[surface.node]
        if share is None or surfaces(calculus, flux):
            raise NoDerivativeError(
                "a jump or a kink of the payoff meets another, or is not crossed by a drift in "
                "the Brownian motion. Write it as a sum of separate calls or digitals"
            )
        weight = self._score() * flux - calculus.slope(flux, self._drift)
        return apply("chain", calculus.at(surface.node) - share, weight)

    def terms(self, value: Value, surface: Surface, wanted: int) -> Slopes:
        """What the surface adds to the derivatives in these directions."""
        calculus = self._tape.calculus
        size, speeds = size_on(calculus, value, surface), calculus.slopes(surface.gap, wanted)
        return {i: self._delta(surface, apply("chain", size, x)) for i, x in speeds.items()}

    def closing(self, value: Value, surface: Surface) -> Value:
        """Something of mean zero that cancels the jump: the same weight for J g delta(g)."""
        size = size_on(self._tape.calculus, value, surface)
        return self._delta(surface, apply("chain", size, surface.gap))
