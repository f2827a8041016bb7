"""The antithetic scheme, for noise that does not commute. It needs no Lévy areas."""

from typing import NamedTuple

from unbiasedmc._sde.schemes.walk import Around, Noise, PathState, Walk
from unbiasedmc._sde.state import Tree, Values, leaves
from unbiasedmc._sde.steps import Clock


class _State(NamedTuple):
    own: PathState
    twin: Tree


class Antithetic(Around):
    """A recipe in which each fine path has a twin with its increments swapped in pairs.

    The mean of the two is within O(h) of the coarse path (Giles and Szpruch 2014). The coarse level
    carries the twin, because it sees both increments of a pair.
    """

    rate = 1.5  # for a payoff with kinks; 2 for a smooth one
    extra_copies = 2

    def __init__(self, walk: Walk) -> None:
        super().__init__(walk)
        self.initial_state = _State(walk.initial_state, walk.initial_state)
        self.deterministic = walk.deterministic

    def step(self, clock: Clock, state: _State, noise: Noise) -> _State:
        return _State(self.walk.step(clock, state.own, noise), None)

    def coarse_step(self, clock: Clock, state: _State, noise: Noise, *halves: Noise) -> _State:
        twin = state.twin
        for half, swapped in zip(clock.halves(), reversed(halves), strict=True):
            twin = self.walk.step(half, twin, swapped)
        return _State(self.walk.step(clock, state.own, noise), twin)

    def difference(self, fine: _State, coarse: _State) -> Values:
        # The core watches a level's own path only. This passes on a NaN from the twin.
        broken = sum(x - x for x in leaves([coarse.twin.process, coarse.twin.broken]))
        outputs = zip(
            self.value(fine), self.walk.value(coarse.twin), self.value(coarse), strict=True
        )
        return [0.5 * (a + b) - c + broken for a, b, c in outputs]
