"""The Cox-Ingersoll-Ross model, by exact steps."""

import numpy as np

from unbiasedmc._checks import real
from unbiasedmc._sde.contracts.asian import Asian, Averaging
from unbiasedmc._sde.contracts.terminal import Custom, Payoff, Struck
from unbiasedmc._sde.models.sde import SDE, Model
from unbiasedmc._sde.models.square_root import SquareRoot
from unbiasedmc._sde.recipe import Clock, Recipe, Values
from unbiasedmc._sde.schemes.choice import Preview, of_exact_steps
from unbiasedmc._sde.schemes.last_step import Digital
from unbiasedmc._trace.function import Function


class CIR(Model):
    """dX = kappa (theta - X) dt + sigma sqrt(X) dW, with or without Feller's condition."""

    x0: float

    def __init__(self, x0: float, kappa: float, theta: float, sigma: float) -> None:
        named = {"x0": x0, "kappa": kappa, "theta": theta, "sigma": sigma}
        checked = {name: real(name, value, at_least=0) for name, value in named.items()}
        self._keep(**checked)
        self._process = SquareRoot(checked["kappa"], checked["theta"], checked["sigma"])

    def _is_deterministic(self) -> bool:
        return not self._process.is_random or self.x0 == self._process.degrees == 0

    def _preview(self, payoff: Payoff, maturity: float) -> Preview:
        process = self._process
        if isinstance(payoff, Struck | Custom):
            return of_exact_steps(_AtMaturity(process, self.x0, payoff._function()), maturity)
        stays_positive = process.degrees > 2 and self.x0 > 0
        if isinstance(payoff, Asian):
            defined = stays_positive or payoff.mean == "arithmetic"
            jumps = isinstance(payoff.payoff, Digital) and process.is_random
            if payoff.fixings or (defined and not jumps):
                return of_exact_steps(_Average(process, self.x0, payoff, maturity), maturity)
        if not stays_positive:
            raise ValueError(
                f"payoff {payoff!r} has no finite-variance scheme under CIR where X reaches zero. "
                "It needs x0 > 0 and Feller's condition, 2 kappa theta > sigma^2"
            )
        # Extremes and the smoothing of a jump need the Brownian path, which exact steps hide.
        stepped = SDE(
            self.x0,
            lambda x, _: process.kappa * (process.theta - x),
            lambda x, _: process.xi * np.sqrt(np.maximum(x, 0)),
        )
        return stepped._preview(payoff, maturity)


class _ExactSteps(Recipe):
    """The noise of a step is X at its end, so coarser levels keep every second value."""

    rate = 2.0

    def sample(self, process: SquareRoot, x0: float) -> None:
        self.process, self.draws, self.initial_noise = process, process.draws(0), [x0]

    def drive(self, clock: Clock, previous: Values, draws: Values) -> Values:
        return self.process.advance(previous[0], clock.h, draws)[:1]

    def merge(self, clock: Clock, first: Values, second: Values) -> Values:  # noqa: ARG002
        return second


class _AtMaturity(_ExactSteps):
    exact = True

    def __init__(self, process: SquareRoot, x0: float, payoff: Function) -> None:
        self.sample(process, x0)
        self.payoff, self.initial_state = payoff, [x0]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:  # noqa: ARG002
        return noise

    def value(self, state: Values) -> Values:
        return self.payoff(state[0])


class _Average(_ExactSteps, Averaging):
    def __init__(self, process: SquareRoot, x0: float, asian: Asian, maturity: float) -> None:
        self.sample(process, x0)
        self.exact, self.initial_state = asian.fixings is not None, [x0, 0.0]
        Averaging.__init__(self, asian, maturity)

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        start, end = state[0], noise[0]
        if self.exact:
            return [end, state[1] + self.summand(end)]
        if self.geometric:
            return [end, state[1] + (self.summand(start) + self.summand(end)) * (0.5 * clock.h)]
        return [end, state[1] + self.process.integral(start, end, clock.h)]
