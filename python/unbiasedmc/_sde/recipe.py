"""How a model and a payoff are stepped through time, written on symbols."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value

Values = Sequence[Value]

# Keeps a variance that is exactly zero from giving 0 / 0.
TINY = 1e-300


class Clock(NamedTuple):
    """The scalars of one step, in the order of the core's parameters."""

    h: Value
    steps_per_date: Value
    t: Value
    steps_to_date: Value  # 0 on the step that ends at a date


class Draws(NamedTuple):
    """What a step draws: standardised Brownian increments, normals, uniforms and a gamma."""

    brownian: int = 0
    normals: int = 0
    uniforms: int = 0
    gamma_shape: float = 0.0

    @property
    def rows(self) -> int:
        """How many numbers that is."""
        return self.brownian + self.normals + self.uniforms + (self.gamma_shape > 0)


class Recipe(ABC):
    """A scheme for the core. An entry of None in a returned state is left unwritten.

    `coarse_step` and `difference` need overriding only if the coarser side of a difference is
    more than the approximation of that level. It must then keep that approximation's mean.
    """

    payoff: Function
    draws: Draws
    initial_state: Values
    rate: float  # the beta in Var(Y_l - Y_(l-1)) ~ 2^(-beta l), for a Lipschitz payoff
    initial_noise: Values | None = None  # None if the draws are the noise, and `drive` is unused
    watched = 1  # leading entries of the state that must stay finite
    dates = 1  # equally spaced, the last at maturity
    refine_dates = False
    exact = False  # whether level 0 has no bias
    deterministic: bool | list[bool] = False  # outputs that the scheme leaves no randomness
    telescopes = True
    smoothed = False  # whether `payoff` has a jump that the scheme integrates out
    copies = 1  # paths that `step` moves together
    has_twin = False  # whether `coarse_step` also runs a second fine path
    slopes: list[list[float]] | None = None  # of each output on the controls, unless fitted
    revised = False  # whether its levels differ from those that format 1 checkpoints hold

    def drive(self, clock: Clock, previous: Values, draws: Values) -> Values:  # noqa: ARG002
        """The noise of a step on the finest level."""
        return draws

    def merge(self, clock: Clock, first: Values, second: Values) -> Values:  # noqa: ARG002
        """The noise of a step, from that of its halves."""
        return [(a + b) * math.sqrt(0.5) for a, b in zip(first, second, strict=True)]

    @abstractmethod
    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        """The next state."""

    def coarse_step(self, clock: Clock, state: Values, noise: Values, *halves: Values) -> Values:  # noqa: ARG002
        """The next state of a level that has a finer one above it."""
        return self.step(clock, state, noise)

    @abstractmethod
    def value(self, state: Values) -> Values:
        """The undiscounted outputs."""

    def controls(self, state: Values) -> Values:  # noqa: ARG002
        """Control variates: functions of the state whose mean tends to zero with the step."""
        return []

    def survival(self, state: Values) -> Value | None:  # noqa: ARG002
        """The chance that no event has switched the payoff so far, if any can."""
        return None

    def outcomes(self, state: Values) -> list[Values]:
        """The outputs under each way that an event along the path could have gone."""
        return [self.value(state)]

    def constants(self) -> list[bool]:
        """Whether each output is the same on all paths, however they move."""
        return [value is not None for value in self.payoff.constants()]

    def coarse_value(self, state: Values) -> Values:
        """The outputs as the coarser side of a difference."""
        return self.value(state)

    def difference(self, fine: Values, coarse: Values) -> Values:
        """The undiscounted difference between two levels."""
        return [a - b for a, b in zip(self.value(fine), self.coarse_value(coarse), strict=True)]
