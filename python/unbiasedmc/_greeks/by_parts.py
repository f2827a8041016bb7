"""What a moving jump adds to a derivative, by Malliavin's integration by parts.

The jump J on the surface g = 0 adds E[J g' delta(g)]. Let s be a drift in the Brownian motion, and
W its score. For any smooth F that is J g' / g_s on the surface, that is E[1{g > 0} (W F - F_s)]. It
holds exactly on every level, and leaves no worse a jump than the payoff has.
"""

from collections.abc import Sequence
from functools import cache

from unbiasedmc._greeks.calculus import Slopes, added
from unbiasedmc._greeks.jets import Jets, Rows
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.surfaces import Surface, jump, surfaces
from unbiasedmc._greeks.tape import Tape
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.steps import TINY
from unbiasedmc._trace.symbol import Value, apply, is_constant

_PATHS = 256  # tell which side of a surface is the rarer, unless it hardly matters


class ByParts:
    """For a tape whose first row of noise is the one Brownian motion."""

    def __init__(self, tape: Tape, direction: int, level: int) -> None:
        self._tape, self._drift, self._level = tape, direction, level
        self._score = cache(lambda: tape.with_drift(direction))
        self._usual: dict[int, float] = {}

    def look_at(self, found: Sequence[Surface]) -> None:
        """Find the usual side of each. With no weight there, a rare payoff stays rare."""
        tape, nodes = self._tape, [x.node for x in found if x.node not in self._usual]
        if nodes:
            self._score()
            sides = [tape.calculus.at(node) for node in nodes]
            jets = Jets(tape, Rows(tape, sides), sides)
            shares = Stepper(jets, tape.grid).probe(jets.value, self._level, _PATHS).mean(axis=1)
            self._usual.update(zip(nodes, shares.round().tolist(), strict=True))

    def terms(self, value: Value, surface: Surface, wanted: int) -> Slopes:
        """In these directions."""
        calculus, found = self._tape.calculus, Slopes()
        gap: Value = surface.gap
        steepness = calculus.slope(gap, self._drift)
        # 1 / g_s on the surface. Away from it this fades, and stays bounded where g_s vanishes.
        inverse = apply("divide", steepness, steepness * steepness + gap * gap + TINY)
        size, side = jump(calculus, value, surface.node), calculus.at(surface.node)
        for direction, speed in calculus.slopes(gap, wanted).items():
            flux = apply("chain", apply("chain", size, speed), inverse)
            if is_constant(steepness, 0) or surfaces(calculus, flux):
                raise NoDerivativeError(
                    "a jump or a kink of the payoff meets another, or is not crossed by the "
                    "Brownian motion. Write it as a sum of separate calls or digitals",
                    (direction,),
                )
            weight = self._score() * flux - calculus.slope(flux, self._drift)
            added(found, direction, apply("chain", side - self._usual[surface.node], weight))
        return found
