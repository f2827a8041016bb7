"""Heston's model: exact variance steps, and a log price that is normal given them."""

import math
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import real
from unbiasedmc._sde.chart import LOG
from unbiasedmc._sde.models.base import Model
from unbiasedmc._sde.models.exact import Piecemeal, end_weight
from unbiasedmc._sde.models.square_root import Sampled, SquareRoot
from unbiasedmc._sde.parameters import Parameter, Pieces, parameter
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import TINY, Clock, Drawn
from unbiasedmc._trace.symbol import Value, apply, present


class Heston(Model):
    """Heston's model, dX = mu X dt + sqrt(V) X dW with dV = kappa (theta - V) dt + xi sqrt(V) dB.

    Payoffs see the price X alone. Feller's condition is not needed.

    Parameters
    ----------
    x0 : float
        The initial price.
    mu : float or Piecewise
        The growth rate of the price.
    v0 : float
        The initial variance.
    kappa, theta, xi : float or Piecewise
        The variance's speed of mean reversion, its long-run mean and its volatility.
    rho : float or Piecewise
        The correlation of W and B.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> model = umc.Heston(x0=100, mu=0, v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
    >>> round(umc.estimate(umc.Expectation(model, umc.Call(100), maturity=1), rng=1).estimate, 1)
    7.0
    """

    def __init__(
        self,
        x0: float,
        mu: Parameter,
        v0: float,
        kappa: Parameter,
        theta: Parameter,
        xi: Parameter,
        rho: Parameter,
    ) -> None:
        named = {"kappa": kappa, "theta": theta, "xi": xi}
        self._keep(
            x0=real("x0", x0, above=0),
            mu=parameter("mu", mu),
            v0=real("v0", v0, at_least=0),
            **{name: parameter(name, value, at_least=0) for name, value in named.items()},
            rho=parameter("rho", rho, at_least=-1, at_most=1),
        )

    def _exact(self, maturity: float) -> Process:
        return OnDatesOnly(maturity, self)


class Move(NamedTuple):
    """The integral of V over a stretch, and the law of the log return given V."""

    integral: Value
    mean: Value
    variance: Value


class Price(NamedTuple):
    v: Value
    log_price: Value
    owed: Value | None  # the variance of the part of the log price that is yet to be drawn


class Noise(NamedTuple):
    variance: Sampled
    normal: Value
    weight: Tree = None  # of that normal, when two steps merge


class Conditional(Piecemeal):
    chart = LOG
    has_bend = brownian = False
    watched = 2

    def __init__(self, maturity: float, model: Heston) -> None:
        self._given = maturity, model
        x0, mu, self.v0, kappa, theta, xi, rho = model._arguments.values()
        self.x0, self.pieces = [x0], Pieces(maturity, mu, kappa, theta, xi, rho)
        self.law = SquareRoot(self.pieces, kappa, theta, xi)
        self.mu, self.rho = self.pieces.values(mu), self.pieces.values(rho) * self.law.is_random
        self.noise_smoothness, self.has_regular_noise = self.law.smoothness, self.law.meets_feller
        self.has_own_noise = bool(np.abs(self.rho).max() < 1)
        self.draws = self.law.draws(dated=1) if self.dated else self.law.draws(brownian=1)
        self.deterministic = self.law.stays_at_zero(self.v0)
        self.initial_state = Price(self.v0, math.log(x0), 0.0 if self.dated else None)

    def move(self, clock: Clock, v: Value, sampled: Sampled) -> Move:
        """Return the integral of V and the law of the log return over one step.

        The integral of sqrt(V) dB follows from V's equation. The trapezoid rule recovers the
        share 2 w / h of its variance, and the rest is added to the price's own noise.
        """
        mu, kappa, rho = (self.pieces.during(clock, x) for x in (self.mu, self.law.kappa, self.rho))
        weight, integral = end_weight(kappa, clock.h), self.law.integral(clock, v, sampled.end)
        leverage = rho * (1.0 + kappa * weight)
        share = apply("maximum", 1.0 - rho * rho * 2.0 * weight / clock.h, 0.0)
        mean = mu * clock.h + -0.5 * integral + leverage * sampled.surprise
        return Move(integral, mean, share * integral)

    def jump(self, clock: Clock, state: Price, mark: Mark) -> Price:
        (size,) = self.jump_size(clock, [state.log_price], mark)
        return state._replace(log_price=state.log_price + size)

    def coordinates(self, state: Price) -> Values:
        return [state.log_price]

    def hidden(self, state: Price) -> Values:
        return [state.v]

    def placed(self, state: Price, x: Values) -> Price:
        return state._replace(log_price=LOG.within(x[0]))

    def normals(self, noise: Noise) -> Values:
        return [noise.normal]

    def with_normals(self, noise: Noise, normals: Values) -> Noise:
        return noise._replace(normal=normals[0])

    def loadings(self, clock: Clock, state: Price, noise: Noise, slopes: Values) -> Values:
        return [slopes[0] * apply("sqrt", self.law.integral(clock, state.v, noise.variance.end))]


class OnDatesOnly(Conditional):
    """Heston's steps for a contract on dates.

    The price's own noise is drawn once a date, by a normal that all levels share.
    """

    dated = True
    # Zheng (2017), "Weak convergence rate of a time-discrete scheme for the Heston stochastic
    # volatility model".
    is_second_order = True

    def __init__(self, maturity: float, model: Heston) -> None:
        super().__init__(maturity, model)
        self.exact = self.deterministic or not self.law.is_random

    @property
    def initial_noise(self) -> Tree:
        return Noise(Sampled(self.v0, 0.0), 0.0)

    def drive(self, clock: Clock, previous: Noise, drawn: Drawn) -> Noise:
        return Noise(self.law.advance(clock, previous.variance.end, drawn), drawn.dated[0])

    def merge(self, clock: Clock, first: Noise, second: Noise) -> Noise:
        return Noise(self.law.merge(clock, first.variance, second.variance), second.normal)

    def step(self, clock: Clock, state: Price, noise: Noise) -> Price:
        move = self.move(clock, state.v, noise.variance)
        drifted, owed = state.log_price + move.mean, present(state.owed) + move.variance
        if clock.on_date:
            return Price(noise.variance.end, drifted + apply("sqrt", owed) * noise.normal, 0.0)
        return Price(noise.variance.end, drifted, owed)

    def between_dates(self) -> Process:
        return _EveryStep(*self._given).with_jumps(self.poisson)


class _EveryStep(Conditional):
    """Heston's steps for a contract that watches all the time.

    Two levels' prices part by the Lévy area of W and B, so the strong order is 1/2.
    """

    rate = 1.0
    exact = False

    def __init__(self, maturity: float, model: Heston) -> None:
        super().__init__(maturity, model)
        # With no correlation, the log price is a Brownian motion in the time that V measures.
        self.is_second_order = not self.rho.any()

    @property
    def initial_noise(self) -> Tree:
        return Noise(Sampled(self.v0, 0.0), 0.0, 0.0)

    def drive(self, clock: Clock, previous: Noise, drawn: Drawn) -> Noise:
        sampled = self.law.advance(clock, previous.variance.end, drawn)
        return Noise(sampled, drawn.brownian[0], previous.variance.end + sampled.end + TINY)

    def merge(self, clock: Clock, first: Noise, second: Noise) -> Noise:
        # The weights depend on V alone, so the result is a standard normal given V.
        weight = first.weight + second.weight
        normal = sum(apply("sqrt", half.weight / weight) * half.normal for half in (first, second))
        return Noise(self.law.merge(clock, first.variance, second.variance), normal, weight)

    def skew(self, clock: Clock) -> Value:
        return self.pieces.during(clock, self.rho * self.law.xi) * clock.h

    def step(self, clock: Clock, state: Price, noise: Noise) -> Price:
        move = self.move(clock, state.v, noise.variance)
        change = move.mean + apply("sqrt", move.variance) * noise.normal
        return Price(noise.variance.end, state.log_price + change, None)
