"""Barriers on dates under Heston, by one-step survival on each date's normal."""

import math
from collections.abc import Sequence

from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.gate import Gate
from unbiasedmc._sde.schemes.gated import Gated
from unbiasedmc._sde.schemes.walk import Noise, Walk
from unbiasedmc._sde.state import Tree
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.symbol import Value


class _Lognormal(Gate):
    def __init__(self, walk: Walk, clock: Clock, start: Tree, noise: Noise) -> None:
        super().__init__(noise, ())
        self._centre, self._pushed = (
            walk.process.step(clock, start, noise.process._replace(normal=z)).log_price
            for z in (0.0, 1.0)
        )

    def _reach(self, level: float) -> tuple[Value, Value]:
        target = math.log(level) if level > 0 else -math.inf
        return target - self._centre, self._pushed - self._centre

    def _along(self, noise: Noise) -> Value:
        normal: Value = noise.process.normal
        return normal

    def _moved(self, noise: Noise, shift: Value) -> Noise:
        return noise._replace(process=noise.process._replace(normal=noise.process.normal + shift))


class HestonGated(Gated):
    """That normal spans the time between two dates at every level, so both sides are alike."""

    rate = 2.0
    extra_copies = 0
    telescopes = True
    coarse_step, coarse_value = Recipe.coarse_step, Recipe.coarse_value

    def __init__(self, walk: Walk) -> None:
        super().__init__(walk)
        self.initial_state = self.initial_state._replace(halved=None, halved_extras=None)

    def _gate(self, clock: Clock, start: Tree, noise: Noise, halves: Sequence[Noise]) -> Gate:  # noqa: ARG002
        return _Lognormal(self.walk, clock, start, noise)
