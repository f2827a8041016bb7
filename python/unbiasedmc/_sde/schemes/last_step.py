"""Cash-or-nothing options, smoothed by conditioning on the last step (Giles 2008)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import real
from unbiasedmc._sde.contracts.terminal import Struck
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.recipe import TINY, Clock, Draws, Recipe, Values
from unbiasedmc._trace.function import Function, trace
from unbiasedmc._trace.symbol import Value, apply


def chance_positive(mean: Value, deviation: Value) -> Value:
    """P(mean + deviation Z > 0), also where the deviation is zero."""
    smooth = apply("ndtr", apply("divide", mean, deviation + TINY))
    return apply("where", apply("equal", deviation, 0.0), apply("less", 0.0, mean), smooth)


def all_or_nothing(payoff: Function, cash: float) -> list[Values]:
    """The two outcomes of a digital."""
    return [[paid] * len(payoff.outputs) for paid in (0.0, cash)]


def _chance_quadratic_positive(a: Value, b: Value, c: Value) -> Value:
    """P(a + b Z + c Z^2 > 0), from roots in the form that does not cancel."""
    discriminant = b * b - 4.0 * a * c
    w = abs(b) + apply("sqrt", discriminant)
    far = np.sign(c) * apply("ndtr", -0.5 * w / abs(c))
    return apply("where", discriminant > 0, apply("ndtr", 2.0 * a / w) + far, a > 0)


class Digital(Struck):
    """Pays `cash` on one side of the strike."""

    cash: float

    def __init__(self, strike: ArrayLike, cash: float = 1) -> None:
        super().__init__(strike)
        self._keep(strike=self.strike, cash=real("cash", cash))

    def __call__(self, x: Any) -> Any:
        """The payoff at x, unsmoothed."""
        return np.where(self._side * (x - np.asarray(self.strike)) > 0, self.cash, 0.0)

    def _over_strikes(self, chance: Any, arity: int) -> Function:
        """Trace cash * chance(strike, *arguments), with an output for each strike."""

        def outputs(x: Any) -> Any:
            paid = [self.cash * chance(k, *x) for k in self._strikes]
            return paid if isinstance(self.strike, list) else paid[0]

        return trace("payoff", outputs, (arity,))

    def _milstein(self, dynamics: Dynamics, maturity: float) -> Recipe:  # noqa: ARG002
        self._require_scalar(dynamics)

        def chance(strike: float, a: Value, b: Value, c: Value) -> Value:
            if dynamics.absorbed and strike <= 0:
                alive = _chance_quadratic_positive(a, b, c)
                return 0.0 if self._side < 0 else alive if strike == 0 else 1.0
            return _chance_quadratic_positive(self._side * (a - strike), b, self._side * c)

        return _LastStep(dynamics, self._over_strikes(chance, 3), self.cash)


class DigitalCall(Digital):
    """Pays `cash` if X(T) > strike. An array of strikes gives an output for each."""

    _side = 1.0


class DigitalPut(Digital):
    """Pays `cash` if X(T) < strike. An array of strikes gives an output for each."""

    _side = -1.0


class _LastStep(Recipe):
    """The last Milstein step, a quadratic in its normal, is integrated out.

    Giles takes an Euler step there. Keeping the Milstein term leaves the rate at 1.5 but makes
    the differences much smaller. The state is X, then the coefficients of the latest step, then
    the same given that step's first half, which is what the coarser side of a difference knows.
    """

    rate = 1.5
    telescopes = False
    smoothed = True
    draws = Draws(brownian=1)

    def __init__(self, dynamics: Dynamics, payoff: Function, cash: float) -> None:
        self.dynamics, self.payoff, self._cash = dynamics, payoff, cash
        self.initial_state = [*dynamics.x0, *[0.0] * 6]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        terms = self.dynamics.quadratic(state[0], clock.t, clock.h)
        return [apply("milstein", noise[0], *terms), *terms, None, None, None]

    def coarse_step(self, clock: Clock, state: Values, noise: Values, *halves: Values) -> Values:
        x, a, b, c = self.step(clock, state, noise)[:4]
        z = halves[0][0]
        known = apply("milstein", math.sqrt(0.5) * z, a, b, c)
        return [x, a, b, c, known, math.sqrt(0.5) * b + c * z, 0.5 * c]

    def value(self, state: Values) -> Values:
        return self.payoff(*state[1:4])

    def outcomes(self, state: Values) -> list[Values]:  # noqa: ARG002
        return all_or_nothing(self.payoff, self._cash)

    def coarse_value(self, state: Values) -> Values:
        return self.payoff(*state[4:])
