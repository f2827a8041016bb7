"""Heston's log price, which is normal given the variance, and payoffs on it at maturity."""

import math
from typing import TYPE_CHECKING

from unbiasedmc._sde.contracts.terminal import Call, Custom, Struck
from unbiasedmc._sde.recipe import Clock, Recipe, Values
from unbiasedmc._sde.schemes.last_step import Digital, chance_positive
from unbiasedmc._trace.symbol import Value, apply

if TYPE_CHECKING:
    from unbiasedmc._sde.models.heston import Heston


class Conditional(Recipe):
    """The noise is that of the variance, then any normal that all levels share."""

    rate = 2.0
    watched = 3

    def sample(self, model: "Heston", normals: int = 1) -> None:
        self.model, self.process, self._normals = model, model._process, normals
        self.rho = model.rho if self.process.is_random else 0.0
        self.draws = self.process.draws(normals)
        self.initial_noise = [model.v0, 0.0, *[0.0] * normals]

    def drive(self, clock: Clock, previous: Values, draws: Values) -> Values:
        own, rest = draws[: self._normals], draws[self._normals :]
        return [*self.process.advance(previous[0], clock.h, rest), *own]

    def merge(self, clock: Clock, first: Values, second: Values) -> Values:
        return [*self.process.merge(clock.h, first, second), *second[2:]]

    def log_move(self, v: Value, h: Value, noise: Values) -> tuple[Value, Value, Value]:
        """A step's integrated variance, and the mean and variance of its log return given V.

        The integral of sqrt(V) dB follows from V's equation. The trapezoid rule recovers the
        share 2 w / h of its variance, and the rest is added to the price's own noise.
        """
        weight = self.process.weight(h)
        integral = self.process.integral(v, noise[0], h)
        leverage = self.rho * (1.0 + self.process.kappa * weight)
        share = apply("maximum", 1.0 - self.rho**2 * 2.0 * weight / h, 0.0)
        return integral, self.model.mu * h + -0.5 * integral + leverage * noise[1], share * integral


class AtMaturity(Conditional):
    """The state is V, the mean and variance of the log return, and the normal."""

    def __init__(self, model: "Heston", payoff: Struck | Custom) -> None:
        self.sample(model)
        self.payoff = payoff._function()
        self.initial_state = [model.v0, 0.0, 0.0, 0.0]
        self.exact = not self.process.is_random

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        _, mean, variance = self.log_move(state[0], clock.h, noise)
        return [noise[0], state[1] + mean, state[2] + variance, noise[2]]

    def value(self, state: Values) -> Values:
        return self.payoff(
            self.model.x0 * apply("exp", state[1] + apply("sqrt", state[2]) * state[3])
        )


class Black(Conditional):
    """Calls, puts and digitals, with the price's own normal integrated out by Black's formula.

    The state is V, the mean and variance of the log return, and the integral of V.
    """

    smoothed = True

    def __init__(self, model: "Heston", contract: Struck, maturity: float) -> None:
        self.sample(model, normals=0)
        self._contract, self._maturity = contract, maturity
        self.payoff = contract._function()
        self.initial_state = [model.v0, 0.0, 0.0, 0.0]
        self.exact = not self.process.is_random
        # With no strike, a call is the forward, which moves only through the correlation.
        still = self.rho == 0 or not isinstance(contract, Call)
        self.deterministic = [self.exact or (still and k <= 0) for k in contract._strikes]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        integral, mean, variance = self.log_move(state[0], clock.h, noise)
        return [noise[0], state[1] + mean, state[2] + variance, state[3] + integral]

    def value(self, state: Values) -> Values:
        contract, x0 = self._contract, self.model.x0
        deviation, forward = apply("sqrt", state[2]), x0 * apply("exp", state[1] + 0.5 * state[2])

        def price(strike: float) -> Value:
            side = contract._side

            def chance(shift: Value) -> Value:
                if strike <= 0:
                    return float(side > 0)
                return chance_positive(side * (state[1] + shift + math.log(x0 / strike)), deviation)

            if isinstance(contract, Digital):
                return contract.cash * chance(0.0)
            return side * (forward * chance(state[2]) - strike * chance(0.0))

        return [price(strike) for strike in contract._strikes]

    def controls(self, state: Values) -> Values:
        """The integral of V less its mean, the log return's martingale part, and its square."""
        if not self.model._varies(self._maturity):
            return []
        v0, maturity = self.model.v0, self._maturity
        expected = self.process.integral(v0, self.process.mean(v0, maturity), maturity)
        martingale = state[1] + 0.5 * state[3] - self.model.mu * maturity
        return [state[3] - expected, martingale, martingale * martingale + state[2] - state[3]]
