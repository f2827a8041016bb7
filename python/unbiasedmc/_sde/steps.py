"""What the core needs in order to step anything through time, written on symbols."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple, cast

from unbiasedmc._sde.poisson.law import Poisson
from unbiasedmc._sde.state import Layout, Tree, Values, mapped
from unbiasedmc._trace.piecewise import Piecewise
from unbiasedmc._trace.symbol import Value, apply, is_constant

# Keeps a variance that is exactly zero from giving 0 / 0.
TINY = 1e-300


class Clock(NamedTuple):
    """The length and the time of one step, with what else is the same for all paths."""

    h: Value
    steps_per_date: Value
    t: Value
    on_date: bool = False  # whether it ends on a date, or at maturity
    # As the core's Joint. Only a level below 0 has other values.
    share: Value = 0.5  # of its first half
    seen: Value = 1.0  # the share of its area's variance that lies in the points of level 0
    seen_first: Value = 1.0

    @property
    def middle(self) -> Value:
        """The time at which coefficients are read.

        It is never a break, where t < c and t <= c differ.
        """
        return self.t + 0.5 * self.h

    @property
    def roots(self) -> tuple[Value, Value]:
        """The weights of the two halves' Brownian increments in the step's, all standardised."""
        return apply("sqrt", self.share), apply("sqrt", 1.0 - self.share)

    def halves(self) -> tuple["Clock", "Clock"]:
        """Return the two steps of the next finer level."""
        first = self._replace(h=self.share * self.h, on_date=False)
        return first, self._replace(h=(1.0 - self.share) * self.h, t=self.t + first.h)


class Drawn(NamedTuple):
    """The random numbers of one step."""

    brownian: Values
    dated: Values
    normals: Values
    uniforms: Values
    gamma: Value | None  # less its mean


class Draws(NamedTuple):
    """How many random numbers of each kind a step draws.

    The first two kinds get the best quasi-random coordinates.
    """

    brownian: int = 0  # standardised increments
    dated: int = 0  # normals that mean nothing unless the step ends on a date
    normals: int = 0
    uniforms: int = 0
    gamma_shape: Piecewise | None = None  # at least 1
    importance: tuple[float, ...] = ()  # of each Brownian motion, unless they are alike

    def zeros(self) -> Drawn:
        """Return zeros in place of each of the random numbers."""
        gamma = None if self.gamma_shape is None else 0.0
        counts = self.brownian, self.dated, self.normals, self.uniforms
        brownian, dated, normals, uniforms = ([0.0] * count for count in counts)
        return Drawn(brownian, dated, normals, uniforms, gamma)


class Fault(NamedTuple):
    """A row of the state that must end as zero. Any other value stands for "{}" in the message."""

    row: int
    message: str


def dot(pairs: Iterable[tuple[Value, Value]]) -> Value:
    """Return the sum of products, with no operation spent on a known zero."""
    return sum((a * b for a, b in pairs if not (is_constant(a, 0) or is_constant(b, 0))), 0.0)


class Steps(ABC):
    """A state and the noise that moves it. By default the noise is Brownian increments."""

    draws: Draws
    initial_state: Tree
    dated = False  # whether `step` reads `clock.on_date`
    watched = 0  # leading values of the state that must end finite
    refine_dates = False  # whether level l cuts each interval into 2^(l - l // 2) dates
    dates_everywhere = False  # whether every point of the grid, and every jump, counts as a date
    poisson: Poisson | None = None
    faults: tuple[Fault, ...] = ()

    @property
    def guide(self) -> "Steps":
        """The steps of the path that decides on jumps under a hazard."""
        return self

    @property
    def initial_noise(self) -> Tree:
        """The noise that gives all others their shape, and is `previous` to the first step."""
        return self.draws.zeros().brownian

    def drive(self, clock: Clock, previous: Tree, drawn: Drawn) -> Tree:  # noqa: ARG002
        """Return the noise of a step on the finest level."""
        return drawn.brownian

    def weights(self, clock: Clock) -> tuple[Value, Value]:
        """Return the weights of the two halves' normals in the step's. Their squares add to 1."""
        return clock.roots

    def merge(self, clock: Clock, first: Tree, second: Tree) -> Tree:
        """Return a step's noise from that of `clock.halves()`, with the law that `drive` gives."""
        early, late = self.weights(clock)
        return mapped(lambda a, b: early * a + late * b, first, second)

    @abstractmethod
    def step(self, clock: Clock, state: Tree, noise: Tree) -> Tree:
        """Return the next state."""

    def unsettled(self, state: Tree, *, coarse: bool) -> Values:  # noqa: ARG002
        """Return entries of the state which, once all are zero, mean that a path may stop.

        `coarse` says whether the level has a finer one above it. With no entries, none stops early.
        """
        return []

    def jump(self, clock: Clock, state: Tree, mark: Tree) -> Tree:
        """Return the state after a jump at the end of a step, given a `Mark` or a `Candidate`."""
        raise NotImplementedError

    def span(self, clock: Clock, state: Tree, noise: Tree) -> Tree:
        """Return the next state on a level below 0, where a step passes over several dates."""
        return self.step(clock, state, noise)


def unsettled_rows(steps: Steps) -> list[list[int]]:
    """Return the numbers of the `unsettled` rows, on the finest level and on the others."""
    layout = Layout(steps.initial_state)
    numbered = layout.named(range(layout.size))
    return [cast("list[int]", steps.unsettled(numbered, coarse=coarse)) for coarse in (False, True)]
