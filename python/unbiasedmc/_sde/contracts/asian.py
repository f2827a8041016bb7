"""Options on the average of the path."""

import math
from collections.abc import Callable
from typing import Any

from unbiasedmc._checks import choice, whole
from unbiasedmc._sde.contracts.terminal import Custom, Payoff, Struck, inner_payoff
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.recipe import Clock, Draws, Recipe, Values
from unbiasedmc._sde.schemes.last_step import Digital, chance_positive
from unbiasedmc._trace.symbol import Value, apply

MAX_FIXINGS = 100_000


class Asian(Payoff):
    """A payoff on the average of X over [0, T].

    Parameters
    ----------
    payoff : Call, Put, DigitalCall, DigitalPut or function of the average
    mean : {"arithmetic", "geometric"}
    fixings : int, optional
        Average over this many equally spaced dates, the last at maturity, and not continuously.
    """

    payoff: Struck | Custom
    mean: str
    fixings: int | None

    def __init__(
        self, payoff: Callable[[Any], Any], mean: str = "arithmetic", fixings: int | None = None
    ) -> None:
        self._keep(
            payoff=inner_payoff(payoff),
            mean=choice("mean", mean, ("arithmetic", "geometric")),
            fixings=None if fixings is None else whole("fixings", fixings, at_most=MAX_FIXINGS),
        )

    def _milstein(self, dynamics: Dynamics, maturity: float) -> Recipe:
        self._require_scalar(dynamics)
        if self.mean == "geometric" and dynamics.x0[0] <= 0:
            raise ValueError(f"a geometric mean needs a positive x0, not {dynamics.x0[0]}")
        plain = (_Fixings if self.fixings else _Integral)(dynamics, self, maturity)
        if not isinstance(self.payoff, Digital):
            return plain
        if dynamics.diffusion(*dynamics.x0, 0.0) == [0] and not dynamics.is_deterministic():
            raise ValueError(
                "a digital payoff on an average has no finite-variance scheme here if the "
                "diffusion starts at zero, as the first step smooths its jump. Use a narrow call "
                "spread"
            )
        return _FirstStep(plain, self.payoff)


class Averaging(Recipe):
    """What the schemes for an Asian share. The running total is the last entry of the state."""

    rate = 2.0

    def __init__(self, asian: Asian, maturity: float) -> None:
        self.payoff = asian.payoff._function()
        self.geometric = asian.mean == "geometric"
        self.dates = asian.fixings or 1
        self._divisor = asian.fixings or maturity

    def summand(self, x: Value) -> Value:
        """What is summed or integrated."""
        return apply("log", x) if self.geometric else x

    def average(self, state: Values) -> Value:
        """At maturity."""
        mean = state[-1] * (1.0 / self._divisor)
        return apply("exp", mean) if self.geometric else mean

    def value(self, state: Values) -> Values:
        return self.payoff(self.average(state))


def on_date(clock: Clock, then: Value, otherwise: Value) -> Value:
    """One value on the steps that end at a date, and another on the rest."""
    return apply("where", clock.steps_to_date, otherwise, then)


class _Fixings(Averaging):
    draws = Draws(brownian=1)

    def __init__(self, dynamics: Dynamics, asian: Asian, maturity: float) -> None:
        super().__init__(asian, maturity)
        self.dynamics = dynamics
        self.initial_state = [*dynamics.x0, 0.0]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        x = self.dynamics.scalar_step(state[0], clock.t, clock.h, noise[0]).end
        return [x, on_date(clock, state[1] + self.summand(self.dynamics.observed(x)), state[1])]


class _Integral(_Fixings):
    """The trapezoid rule plus the area under each step's Brownian bridge (Giles 2008).

    The second noise is that area, standardised: its variance is h^3 / 12.
    """

    draws = Draws(brownian=1, normals=1)

    def merge(self, clock: Clock, first: Values, second: Values) -> Values:
        area = (first[1] + second[1]) * 8**-0.5 + (first[0] - second[0]) * math.sqrt(3 / 8)
        return [*super().merge(clock, first[:1], second[:1]), area]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        x, end, _, b = self.dynamics.scalar_step(state[0], clock.t, clock.h, noise[0])
        if self.geometric:
            b = apply("chain", b, 1.0 / x)
        ends = self.summand(self.dynamics.observed(x)) + self.summand(self.dynamics.observed(end))
        area = b * (clock.h * apply("sqrt", clock.h / 12.0)) * noise[1]
        return [end, state[1] + ends * (0.5 * clock.h) + area]


class _FirstStep(Recipe):
    """A digital on the average, with the first step's normal integrated out.

    The last step barely moves an average, but the first moves all of it, and linearly to O(h).
    Two paths, with that normal at 0 and at 1, give the line. The state is both of theirs, then
    the normal of that step's second half, which the coarser side of a difference knows.
    """

    rate = 1.5
    telescopes = False
    smoothed = True
    copies = 2

    def __init__(self, plain: Averaging, digital: Digital) -> None:
        self._plain, self._digital, self._size = plain, digital, len(plain.initial_state)
        self.payoff, self.draws, self.dates = plain.payoff, plain.draws, plain.dates
        self.initial_state = [*plain.initial_state, *plain.initial_state, 0.0]

    def _paths(self, state: Values) -> tuple[Values, Values]:
        return state[: self._size], state[self._size : -1]

    def merge(self, clock: Clock, first: Values, second: Values) -> Values:
        return self._plain.merge(clock, first, second)

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        still = [apply("where", clock.t, z, 0.0) for z in noise]
        pushed = [apply("where", clock.t, noise[0], 1.0), *still[1:]]
        low, high = self._paths(state)
        return [*self._plain.step(clock, low, still), *self._plain.step(clock, high, pushed), None]

    def coarse_step(self, clock: Clock, state: Values, noise: Values, *halves: Values) -> Values:
        known = apply("where", clock.t, state[-1], halves[1][0])
        return [*self.step(clock, state, noise)[:-1], known]

    def _paid(self, state: Values, shift: Value, spread: float) -> Values:
        """Given that the first normal has this mean and deviation."""
        low, high = map(self._plain.average, self._paths(state))
        mean, deviation = low + (high - low) * shift, abs(high - low) * spread
        digital = self._digital
        return [
            digital.cash * chance_positive(digital._side * (mean - strike), deviation)
            for strike in digital._strikes
        ]

    def value(self, state: Values) -> Values:
        return self._paid(state, 0.0, 1.0)

    def coarse_value(self, state: Values) -> Values:
        return self._paid(state, math.sqrt(0.5) * state[-1], math.sqrt(0.5))
