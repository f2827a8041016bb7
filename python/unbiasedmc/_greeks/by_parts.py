"""What a moving jump adds to a derivative, by Malliavin's integration by parts.

The jump J on the surface g = 0 adds E[J g' delta(g)]. Let s be a drift in the Brownian motion, and
W its score. For any smooth F that is J g' / g_s on the surface, that is E[1{g > 0} (W F - F_s)]. It
holds exactly on every level, and leaves no worse a jump than the payoff has.
"""

from collections.abc import Sequence
from functools import cache

from unbiasedmc._greeks.calculus import Slopes
from unbiasedmc._greeks.jets import Jets, Rows
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.surfaces import Surface, jump, surfaces
from unbiasedmc._greeks.tape import Tape
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.steps import TINY
from unbiasedmc._trace.symbol import Value, apply, is_constant

_PATHS = 256  # give the chance of a side well enough for a centre
# A weight halves where the square of the drift that leads to the surface is 1 over this. On calls,
# digitals and Asians, 1 was best for gammas and 4 for vegas.
_FADING = 2.0


class ByParts:
    """For a tape whose first row of noise is the one Brownian motion."""

    def __init__(self, tape: Tape, direction: int, level: int) -> None:
        self._tape, self._drift, self._level = tape, direction, level
        self._score = cache(lambda: tape.with_drift(direction))
        self._shares: dict[int, float] = {}

    def look_at(self, found: Sequence[Surface]) -> None:
        """Find how often each holds. Weights are centred on that, so a rare payoff stays rare."""
        tape, nodes = self._tape, list({x.node: None for x in found if x.node not in self._shares})
        if nodes:
            self._score()
            sides = [tape.calculus.at(node) for node in nodes]
            jets = Jets(tape, Rows(tape, sides), sides)
            shares = Stepper(jets, tape.grid).probe(jets.value, self._level, _PATHS).mean(axis=1)
            self._shares.update(zip(nodes, shares.tolist(), strict=True))

    def _delta(self, surface: Surface, size: Value) -> Value:
        """Something with the mean of size * delta(g)."""
        calculus, gap = self._tape.calculus, surface.gap
        assert gap is not None
        steepness = calculus.slope(gap, self._drift)
        # 1 / g_s on the surface. Away from it this fades, and stays bounded where g_s vanishes.
        inverse = apply("divide", steepness, steepness * steepness + _FADING * gap * gap + TINY)
        flux = apply("chain", size, inverse)
        if is_constant(steepness, 0) or surfaces(calculus, flux):
            raise NoDerivativeError(
                "a jump or a kink of the payoff meets another, or is not crossed by the Brownian "
                "motion. Write it as a sum of separate calls or digitals"
            )
        weight = self._score() * flux - calculus.slope(flux, self._drift)
        return apply("chain", calculus.at(surface.node) - self._shares[surface.node], weight)

    def terms(self, value: Value, surface: Surface, wanted: int) -> Slopes:
        """What the surface adds to the derivatives in these directions."""
        calculus = self._tape.calculus
        size, speeds = jump(calculus, value, surface.node), calculus.slopes(surface.gap, wanted)
        return {i: self._delta(surface, apply("chain", size, x)) for i, x in speeds.items()}

    def closing(self, value: Value, surface: Surface) -> Value:
        """Something of mean zero that cancels the jump: the same weight for J g delta(g)."""
        size = jump(self._tape.calculus, value, surface.node)
        return self._delta(surface, apply("chain", size, surface.gap))
