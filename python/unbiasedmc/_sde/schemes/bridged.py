"""Extremes and crossings, on a process that says where a step bends (Giles 2008)."""

from typing import NamedTuple

from unbiasedmc._sde.monitor import Reads
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.schemes.walk import Around, Noise, PathState, Walk
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock


class _State(NamedTuple):
    own: PathState
    halved: Tree  # the monitor again, as the coarser side of a difference sees it


class Bridged(Around):
    """A recipe whose coarser side bridges each half step to the fine path's midpoint.

    That brings its monitor close to the fine one without changing its mean.
    """

    def __init__(self, walk: Walk) -> None:
        super().__init__(walk)
        self.initial_state = _State(walk.initial_state, walk.monitor.initial_state)
        # An extreme has that rate up to a logarithm.
        best = 2.0 if walk.monitor.reads is Reads.EXTREME or walk.bridge_is_exact else 1.5
        self.rate = best if walk.follows else walk.rate

    def step(self, clock: Clock, state: _State, noise: Noise) -> _State:
        return _State(self.walk.step(clock, state.own, noise), None)

    def coarse_step(self, clock: Clock, state: _State, noise: Noise, *halves: Noise) -> _State:
        halved = self.walk.advance(clock, state.own._replace(monitor=state.halved), noise, halves)
        return _State(self.walk.step(clock, state.own, noise), halved.monitor)

    def jump(self, clock: Clock, state: _State, mark: Mark) -> Tree:
        halved = self.walk.jump(clock, state.own._replace(monitor=state.halved), mark)
        return super().jump(clock, state, mark)._replace(halved=halved.monitor)

    def unsettled(self, state: _State, *, coarse: bool) -> Values:
        monitors = [state.own.monitor, *[state.halved] * coarse]
        return [x for own in monitors for x in self.monitor.unsettled(own)]

    def coarse_value(self, state: _State) -> Values:
        return self.walk.value(state.own._replace(monitor=state.halved))
