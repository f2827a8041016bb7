"""Put-call parity as a control variate, for a price whose right tail is too heavy to sample."""

import math
from typing import NamedTuple

import numpy as np

from unbiasedmc._sde.models.gbm import HEAVY_VARIANCE, Lognormal
from unbiasedmc._sde.models.milstein.dynamics import LinearDynamics
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.walk import Around, Leg, Noise, Walk
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.symbol import Value

# Where coefficients and payoffs are linear if they ever are, in multiples of the start. A power
# of two, so that dividing by it is exact.
_FAR = 2.0**100
_SAME_SLOPE = 1e-9
_WILD = 16.0  # stands for any larger variance of jumps, which may be infinite


class _State(NamedTuple):
    own: Leg
    rest: Value  # X less a martingale that has the same far tail


class Parity(Around):
    """Taking that martingale from a call leaves a put.

    Under Milstein's steps it takes X's own shocks and grows at the rate that X has far out, so
    its mean is zero on every level. Under exact ones it is X less its mean.
    """

    telescopes = True

    def __init__(self, walk: Walk, slopes: list[float], growth: float) -> None:
        super().__init__(walk)
        self.rate, self.exact, self.slopes = walk.rate, walk.exact, [[slope] for slope in slopes]
        rest = walk.process.x0[0] * (math.exp(growth) if walk.exact else 1)
        self.initial_state = _State(walk.initial_state, rest)

    def step(self, clock: Clock, state: _State, noise: Noise) -> _State:
        process, rest = self.process, state.rest
        if isinstance(process, Milstein):
            (x,), far = state.own.process, _FAR * process.x0[0]
            (drift,), (far_drift,) = (process.dynamics.drift(y, clock.middle) for y in (x, far))
            rest = rest + (drift - far_drift / far * (x - rest)) * clock.h
        return _State(self.walk.step(clock, state.own, noise), rest)

    def jump(self, clock: Clock, state: _State, mark: Mark) -> _State:
        own, rest = self.walk.jump(clock, state.own, mark), state.rest
        if isinstance(self.process, Milstein):
            rest = rest + self.process.leap(clock, state.own.process, mark)[0]
        return _State(own, rest)

    def controls(self, state: _State) -> Values:
        own = state.own.process
        (x,) = own if isinstance(self.process, Milstein) else self.process.observe(own)
        return [x - state.rest]


def _far_out(process: Milstein | Lognormal, maturity: float) -> tuple[float, float]:
    """The growth of the log of the mean, and the variance of the log, from a high price."""
    if isinstance(process, Lognormal):
        lengths, jumps = process.pieces.lengths, process.poisson
        growth, variance = jumps.moments if jumps else (0.0, 0.0)
        variance = float(process.sigma[0] ** 2 @ lengths) + min(variance, _WILD)
        return float(process.mu[0] @ lengths) + growth, variance
    dynamics, far = process.dynamics, _FAR * process.x0[0]

    if isinstance(dynamics, LinearDynamics):
        return dynamics.mu[0] * maturity, dynamics.sigma[0] ** 2 * maturity

    functions = dynamics.drift, dynamics.diffusion
    field = dynamics.far_field(lambda x: [function(*x)[0] for function in functions], maturity)
    rates, volatility = field.at(np.array([far])) / far
    return float(np.mean(rates)) * maturity, float(np.mean(volatility**2)) * maturity


def with_parity(walk: Walk, maturity: float) -> Recipe | None:
    """For a function of a scalar X(T) that is linear over the heavy part of the tail."""
    process, x0 = walk.process, walk.process.x0[0]
    untamed = isinstance(process, Milstein) and not process.dynamics.taming
    if not (isinstance(process, Milstein | Lognormal) and (untamed or process.exact) and x0 > 0):
        return None
    growth, variance = _far_out(process, maturity)
    # Two thirds of the mean of X lie below this point, and little of its variance.
    log_point = growth + (variance + math.sqrt(variance)) / 2
    if not (variance > HEAVY_VARIANCE and log_point < math.log(_FAR) - 2):
        return None
    x = x0 * np.array([math.exp(log_point), 2 * math.exp(log_point), _FAR, 2 * _FAR])
    with np.errstate(invalid="ignore"):
        near, _, far = (np.diff(walk.monitor.payoff.evaluate(x[None])) / np.diff(x)).T
        slopes = np.where(np.abs(near - far) < _SAME_SLOPE * np.abs(far), far, 0)
    return Parity(walk, slopes.tolist(), growth) if slopes.any() else None
