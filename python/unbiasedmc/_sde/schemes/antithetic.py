"""Schemes for a function of X(T)."""

from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.recipe import Clock, Draws, Recipe, Values
from unbiasedmc._trace.function import Function


class Terminal(Recipe):
    """Milstein's scheme, which has strong order 1 where the noise commutes."""

    rate = 2.0

    def __init__(self, dynamics: Dynamics, payoff: Function) -> None:
        self.dynamics, self.payoff = dynamics, payoff
        self.draws = Draws(brownian=dynamics.noises)
        self.initial_state = dynamics.x0
        self.size = len(dynamics.x0)
        self.watched = self.size * dynamics.may_break

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        return self.dynamics.step(state, clock.t, clock.h, self.dynamics.correlated(noise))

    def value(self, state: Values) -> Values:
        return self.payoff(*map(self.dynamics.observed, state))


class Antithetic(Terminal):
    """Giles and Szpruch (2014): each fine path has a twin with its increments swapped in pairs.

    Their mean is within O(h) of the coarse path without any Lévy area. The coarse level carries
    the twin, in the second half of its state, because it sees both increments of a pair.
    """

    rate = 1.5  # for a payoff with kinks; 2 for a smooth one
    telescopes = False
    has_twin = True

    def __init__(self, dynamics: Dynamics, payoff: Function) -> None:
        super().__init__(dynamics, payoff)
        self.initial_state = dynamics.x0 * 2

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        return [*super().step(clock, state[: self.size], noise), *[None] * self.size]

    def coarse_step(self, clock: Clock, state: Values, noise: Values, *halves: Values) -> Values:
        half = clock.h * 0.5
        twin = super().step(clock._replace(h=half), state[self.size :], halves[1])
        twin = super().step(clock._replace(h=half, t=clock.t + half), twin, halves[0])
        return [*super().step(clock, state[: self.size], noise), *twin]

    def value(self, state: Values) -> Values:
        return super().value(state[: self.size])

    def difference(self, fine: Values, coarse: Values) -> Values:
        twin = coarse[self.size :]
        # The core watches the first half of a state only. This passes on a NaN from the twin.
        broken = sum(x - x for x in twin)
        outputs = zip(self.value(fine), self.value(twin), self.value(coarse), strict=True)
        return [0.5 * (a + b) - c + broken for a, b, c in outputs]
