"""Options on the average of the path."""

import math
from collections.abc import Callable
from typing import Any

from unbiasedmc._checks import choice, whole
from unbiasedmc._sde.digital import Digital
from unbiasedmc._sde.milstein import Dynamics
from unbiasedmc._sde.payoffs import Custom, Payoff, Struck, inner_payoff
from unbiasedmc._sde.recipe import Clock, Draws, Recipe, Values
from unbiasedmc._trace.symbol import Value, apply

MAX_FIXINGS = 100_000


class Asian(Payoff):
    """A payoff on the average of X over [0, T].

    Parameters
    ----------
    payoff : Call, Put or function of the average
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
        return (_Fixings if self.fixings else _Integral)(dynamics, self, maturity)


class Averaging(Recipe):
    """What the schemes for an Asian share. The running total is the last entry of the state."""

    rate = 2.0

    def __init__(self, asian: Asian, maturity: float) -> None:
        if isinstance(asian.payoff, Digital) and not self.exact:
            raise ValueError(
                "a digital payoff on an average has no finite-variance scheme here: its jump "
                "cannot be smoothed by the last step. Use a narrow call spread"
            )
        self.payoff = asian.payoff._function()
        self.geometric = asian.mean == "geometric"
        self.dates = asian.fixings or 1
        self._divisor = asian.fixings or maturity

    def summand(self, x: Value) -> Value:
        """What is summed or integrated."""
        return apply("log", x) if self.geometric else x

    def value(self, state: Values) -> Values:
        mean = state[-1] * (1.0 / self._divisor)
        return self.payoff(apply("exp", mean) if self.geometric else mean)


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
