"""One-step survival on exact Gaussian steps, for a barrier that is watched all the time."""

from collections.abc import Sequence

from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.schemes.gate import Gate
from unbiasedmc._sde.schemes.gated import Extras, Gated, State
from unbiasedmc._sde.schemes.walk import Noise, PathState, Walk
from unbiasedmc._sde.steps import Clock, Drawn
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import apply, present


class Surviving(Gated):
    """A recipe that draws every step given that it ends inside the barriers.

    The chance that its bridge survives then has no kink. An amount that depends on the time of a
    hit is exact too, by one random time in each step.
    """

    def __init__(self, walk: Walk) -> None:
        super().__init__(walk, throughout=True)
        self.draws = self.draws._replace(uniforms=int(self.monitor.timed))

    @property
    def initial_noise(self) -> Noise:
        return self.walk.initial_noise._replace(exponential=0.0 if self.monitor.timed else None)

    def drive(self, clock: Clock, previous: Noise, drawn: Drawn) -> Noise:
        own = -apply("log", drawn.uniforms[0]) if self.monitor.timed else None
        return self.walk.drive(clock, previous, drawn)._replace(exponential=own)

    def _inside(self, clock: Clock, path: PathState, noise: Noise) -> PathState:
        """Return the path after a step that ends inside. A hit is paid as at the step's end."""
        knock = self.monitor
        chance, given, _ = Gate(self.walk, clock, path.process, noise, ()).given(
            knock.low, knock.high
        )
        moved = self.walk.advance(clock, path._replace(monitor=knock.initial_state), given)
        alive = knock.kept(path.monitor, chance * moved.monitor.chance, clock.t + clock.h)
        return moved._replace(monitor=alive)

    def _advance(
        self, clock: Clock, path: PathState, extras: Extras, noise: Noise, halves: Sequence[Noise]
    ) -> tuple[PathState, Extras]:
        knock, moved = self.monitor, self._inside(clock, path, noise)
        if knock.timed:
            # By parts, the rest of what a hit pays is an integral over time.
            part = apply("exp", -present(noise.exponential)) * clock.h
            left = (
                path.monitor.chance
                - self._inside(clock._replace(h=part), path, noise).monitor.chance
            )
            amount = traced(lambda t: [knock.on_leaving(t[0])], 1)
            rate = amount.gradients([clock.t + part], 1)[1][0].get(0, 0.0)
            paid = moved.monitor.paid - left * (rate * clock.h)
            moved = moved._replace(monitor=moved.monitor._replace(paid=paid))
        return moved, super()._advance(clock, path, extras, noise, halves)[1]

    def jump(self, clock: Clock, state: State, mark: Mark) -> State:
        """Return the state after a jump. The next step notices one that leaves the corridor."""
        jumped = super().jump(clock, state, mark)
        return jumped._replace(own=jumped.own._replace(monitor=state.own.monitor))
