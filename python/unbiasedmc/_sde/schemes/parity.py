"""Put-call parity as a control variate, for a price whose right tail is too heavy to sample."""

import math

import numpy as np

from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.models.milstein.growth import READING_TIMES
from unbiasedmc._sde.recipe import Clock, Recipe, Values
from unbiasedmc._sde.schemes.antithetic import Terminal
from unbiasedmc._trace.reading import evaluator
from unbiasedmc._trace.symbol import Value

# From this variance of the log price, its kurtosis passes 100 and a sample's variance misleads.
_HEAVY = 1.0
# Where coefficients and payoffs are linear if they ever are, in multiples of the start. A power
# of two, so that dividing by it is exact.
_FAR = 2.0**100
_SAME_SLOPE = 1e-9


class _Parity(Terminal):
    """The state is X, and X less a martingale that has the same far tail.

    The martingale takes X's own shocks and grows at the rate that X has far out, so its mean is
    zero on every level. Taking it from a call leaves a put.
    """

    def __init__(self, plain: Terminal, slopes: list[float]) -> None:
        super().__init__(plain.dynamics, plain.payoff)
        self.initial_state = self.dynamics.x0 * 2
        self.slopes = [[slope] for slope in slopes]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        x, rest = state
        t, far = clock.t + 0.5 * clock.h, _FAR * self.dynamics.x0[0]
        (drift,), (far_drift,) = self.dynamics.drift(x, t), self.dynamics.drift(far, t)
        moved = rest + (drift - far_drift / far * (x - rest)) * clock.h
        return [*super().step(clock, [x], noise), moved]

    def value(self, state: Values) -> Values:
        return super().value(state[:1])

    def controls(self, state: Values) -> Values:
        return [state[0] - state[1]]


def with_parity(recipe: Recipe, dynamics: Dynamics, maturity: float) -> Recipe:
    """The recipe, with the control if its payoff is linear over the heavy part of the tail."""
    x0 = dynamics.x0[0]
    if type(recipe) is not Terminal or dynamics.shape or dynamics.taming or x0 <= 0:
        return recipe

    def far_rates(t: Value) -> Values:
        return [f(_FAR * x0, t)[0] / (_FAR * x0) for f in (dynamics.drift, dynamics.diffusion)]

    growth, volatility = evaluator(far_rates, 1)(maturity * READING_TIMES[None])
    variance = float(np.mean(volatility**2)) * maturity
    # Two thirds of the mean of X lie below this point, and little of its variance.
    log_point = float(np.mean(growth)) * maturity + (variance + math.sqrt(variance)) / 2
    if not (variance > _HEAVY and log_point < math.log(_FAR) - 2):
        return recipe
    x = x0 * np.array([math.exp(log_point), 2 * math.exp(log_point), _FAR, 2 * _FAR])
    with np.errstate(invalid="ignore"):
        near, _, far = (np.diff(evaluator(recipe.payoff, 1)(x[None])) / np.diff(x)).T
        slopes = np.where(np.abs(near - far) < _SAME_SLOPE * np.abs(far), far, 0)
    return _Parity(recipe, slopes.tolist()) if slopes.any() else recipe
