"""What a moving discontinuity adds to a derivative, by Malliavin's integration by parts.

A discontinuity of size J on the surface g = 0 adds E[J g' delta(g)]. Let s be a drift in the
Brownian motion, and W its score. For any smooth F that is J g' / g_s on the surface, that term is
E[1{g > 0} (W F - F_s)]. This holds exactly on every level, and is no rougher than the payoff.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import adjoints
from unbiasedmc._greeks.jets import probed
from unbiasedmc._greeks.refusal import UnsuitedError
from unbiasedmc._greeks.smoothness import extremes
from unbiasedmc._greeks.surfaces import size_on, surfaces
from unbiasedmc._greeks.tape import Tape
from unbiasedmc._sde.grid import level_for
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.process import Preview
from unbiasedmc._sde.steps import TINY
from unbiasedmc._trace.edges import PATH, Edge
from unbiasedmc._trace.function import Slopes, traced
from unbiasedmc._trace.symbol import Value, apply, present

_PATHS = 512  # give the chance of a side well enough for a centre
# A weight halves where the square of the drift that leads to the surface is 1 over this. On calls,
# digitals and Asians, 1 was best for gammas and 4 for vegas.
_FADING = 2.0
# Of the drift's effect on a gap, over the gap's spread. The first of 2,500 dates has 0.015.
_FLATTEST = 0.01
# A coarse level is cheap to leave out, so its flattest crossing must keep this share of the usual.
_MARGIN = 0.5
_TURN = 4.0  # standard deviations. A digital's weights had outliers of 1e5 times their size with 2
_FAR = 0.01  # steps must not turn as far out as this share of the paths goes
# Under CIR, weights showed no finite variance on any level where those paths asked for more steps
# than this, and for over twice as many as the start did.
_MOST_STEPS = 256


def _is_crossed(gaps: Floats, rises: Floats, margin: float = 0.0) -> bool:
    """Return whether the drift takes paths across a surface, and not only along it."""
    near = rises[np.argsort(np.abs(gaps))[: len(gaps) // 4]]
    low, high = np.quantile(gaps, [0.25, 0.75])
    usual = np.median(near)
    one_way = np.all(near * np.sign(usual) >= margin * abs(usual))
    return bool(one_way and abs(usual) >= _FLATTEST * (high - low))


def unfolded(process: Milstein, preview: Preview, *, far_out: bool) -> Preview:
    """Drop the levels on which Milstein's step, a parabola in its normal, is seen to turn back.

    The drift does not move a path there, so a weight would have no bound. A step turns sooner
    where the diffusion is steeper, as a square root is near zero. With `far_out`, that is read at
    the ends of the range that paths cover, as well as at their start.
    """
    dynamics, size = process.dynamics, len(process.x0)

    def slopes(inputs: list[Value]) -> list[Value]:
        found = dynamics.diffusion.gradients(inputs, size)[1]
        return [own.get(row, 0.0) for row, own in zip(dynamics.rows, found, strict=True)]

    steepness, states = traced(slopes, size + 1), [np.array(process.x0)]
    if far_out and any(steepness.depends_on([True] * size)):
        lows, highs = extremes(process, preview)
        states += [np.quantile(lows, _FAR, axis=1), np.quantile(highs, 1 - _FAR, axis=1)]

    def pieces(level: int) -> Floats:
        """Return how many parts each step of a level must be cut into, at each of those states."""
        steps = preview.grid.at_level(level)
        middles = steps.knots[:-1] + steps.lengths / 2
        points = (np.vstack([np.outer(x, np.ones_like(middles)), middles]) for x in states)
        loads = [steepness.evaluate(x) ** 2 * steps.lengths for x in points]
        return np.asarray(np.nan_to_num(loads, posinf=0).max(axis=(1, 2)) * _TURN**2)

    needed, below = pieces(0), 0
    if needed.max() > max(2 * needed[0], _MOST_STEPS / len(preview.grid), 1):
        raise UnsuitedError("paths come near a point where the diffusion is infinitely steep")
    while below < len(preview.grid.joins) and pieces(-1 - below).max() <= 1:
        below += 1
    grid = replace(preview.grid, joins=preview.grid.joins[:below])
    level = grid.stable_from(level_for(needed.max()))
    return preview._replace(grid=grid, min_base=max(preview.min_base, level))


class ByParts:
    """Malliavin weights for the discontinuities of a payoff.

    The drift is added to the tape's first row of noise, which is the leading Brownian motion.
    """

    def __init__(self, tape: Tape, direction: int, levels: range) -> None:
        self._tape, self._drift, self._levels = tape, direction, levels
        self.min_base = 0  # long steps can run along a surface that short ones cross
        self._score = cache(lambda: tape.with_drift(direction))
        self._shares: dict[int, float | None] = {}
        self._opposed = set[int]()

    def look_at(self, found: Sequence[Edge]) -> None:
        """Measure how often each of these comparisons holds.

        Weights are centred on that, so a rare payoff stays rare.
        """
        tape = self._tape
        fresh = {x.value.index: present(x.gap) for x in found if x.value.index not in self._shares}
        if not fresh:
            return
        self._score()
        wanted = [x for gap in fresh.values() for x in self._readings(gap)]
        *coarse, drawn = (
            x.reshape(len(fresh), 3, -1) for x in probed(tape, wanted, self._levels, _PATHS)
        )
        for node, (gaps, rises, opposed) in zip(fresh, drawn, strict=True):
            if opposed.any():
                self._opposed.add(node)
            crossed = _is_crossed(gaps, rises) and (tape.recipe.process.exact or not opposed.any())
            self._shares[node] = float(np.mean(gaps > 0)) if crossed else None
        for level, rows in zip(self._levels, coarse, strict=False):
            if not all(_is_crossed(gaps, rises, _MARGIN) for gaps, rises, _ in rows):
                self.min_base = max(self.min_base, level + 1)

    def _readings(self, gap: Value) -> list[Value]:
        """Return the gap, its slope in the drift, and whether it sets one state against another.

        Their slopes in the drift then cancel on some rare path. With exact steps, that path is
        away from the surface.
        """
        calculus = self._tape.calculus
        slopes = [slope for _, slope in adjoints(gap, PATH)]
        rising, falling = (
            sum(apply("less", 0.0, sign * x) for x in slopes) for sign in (1.0, -1.0)
        )
        return [gap, calculus.slope(gap, self._drift), rising * falling]

    def _delta(self, surface: Edge, size: Value) -> Value:
        """Return an expression that has the mean of size * delta(g)."""
        calculus, gap = self._tape.calculus, surface.gap
        assert gap is not None
        steepness = calculus.slope(gap, self._drift)
        # 1 / g_s on the surface. Away from it this fades, and stays bounded where g_s vanishes.
        inverse = apply("divide", steepness, steepness * steepness + _FADING * gap * gap + TINY)
        flux = apply("chain", size, inverse)
        share = self._shares[surface.value.index]
        if share is None or surfaces(flux):
            raise UnsuitedError("an edge meets another, or is not crossed by the drift")
        weight = self._score() * flux - calculus.slope(flux, self._drift)
        return apply("chain", surface.value - share, weight)

    def _size(self, value: Value, surface: Edge) -> Value:
        """Return the size of a value's discontinuity on a surface.

        A weight within the value must keep its fading, if the drift's effect vanishes somewhere.
        """
        fades = surface.value.index in self._opposed
        return size_on(self._tape.calculus, value, surface, comparisons_only=fades)

    def terms(self, value: Value, surface: Edge, wanted: int) -> Slopes:
        """Return what a surface adds to the derivatives of a value in the wanted directions."""
        calculus = self._tape.calculus
        size, speeds = self._size(value, surface), calculus.slopes(present(surface.gap), wanted)
        return {i: self._delta(surface, apply("chain", size, x)) for i, x in speeds.items()}

    def closing(self, value: Value, surface: Edge) -> Value:
        """Return a term of mean zero that cancels a discontinuity: the weight for J g delta(g)."""
        return self._delta(
            surface, apply("chain", self._size(value, surface), present(surface.gap))
        )
