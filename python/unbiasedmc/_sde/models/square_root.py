"""Exact steps of the square-root process dV = kappa (theta - V) dt + xi sqrt(V) dW."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from unbiasedmc._sde.models.exact import reverting_integral, span
from unbiasedmc._sde.parameters import Parameter, Pieces
from unbiasedmc._sde.steps import Clock, Drawn, Draws
from unbiasedmc._trace.symbol import Value, apply

# Below this, xi moves no result by as much as rounding does, and 1 / xi^2 could overflow.
_NEGLIGIBLE_XI = 1e-40
# Leaves room for the factors that follow not to underflow either.
_LOG_FLOOR = -600.0
# The core needs a shape of 1 or more. This is no round number, lest typed parameters sit on it.
_SMALL_SHAPE = 1 + math.pi / 1000
# A step is a Poisson mixture if it has fewer degrees of freedom. Under 1 it has to be, and typed
# parameters often give exactly 1, where a derivative needs the same formula on both sides.
_FEW_DEGREES = 1 + math.pi / 1000


class Sampled(NamedTuple):
    """The noise of a step."""

    end: Value
    # (V - E V) / xi, computed apart from V in a form that does not cancel as xi goes to zero.
    surprise: Value


def _unfolded(clock: Clock, number: Value) -> Value:
    """Return a number as an expression, so that whatever is computed from it is one too.

    A bump moves each constant along its own tangent. Two half steps keep the law of a whole one
    only if no constant is a curved function of another.
    """
    return number * (clock.steps_per_date / clock.steps_per_date)


class SquareRoot:
    """The law of a square-root process, whose parameters have an entry for each piece of time."""

    def __init__(self, pieces: Pieces, kappa: Parameter, theta: Parameter, xi: Parameter) -> None:
        self.pieces = pieces
        self.kappa, self.theta, given = map(pieces.values, (kappa, theta, xi))
        self.is_random = bool(given.max() > _NEGLIGIBLE_XI)
        self.xi = np.maximum(given, _NEGLIGIBLE_XI)
        degrees = 4 * self.kappa * self.theta / self.xi**2  # of the noncentral chi-square law
        self.fewest_degrees = float(degrees[given > _NEGLIGIBLE_XI].min(initial=math.inf))
        self.meets_feller = self.fewest_degrees > 2
        self._mixture = bool(degrees.min() < _FEW_DEGREES)
        self._shape = (degrees - (not self._mixture)) / 2  # of the central part, as a gamma law
        self._small = self._shape < _SMALL_SHAPE
        self._boosted = (self._shape > 0) & self._small
        self.smoothness = 0 if self._mixture else 1  # of a step, in these parameters and the start

    def stays_at_zero(self, v0: float) -> bool:
        """Return whether V never moves from this start."""
        return v0 == 0 and not (self.kappa * self.theta).any()

    def draws(self, brownian: int = 0, dated: int = 0, normals: int = 0) -> Draws:
        """Return the draws that `advance` needs, after those that are left to the caller."""
        if not self.is_random:
            return Draws(max(brownian, int(not dated)), dated, normals)
        shapes = self.pieces.piecewise(self._shape + self._small)
        uniforms = self._mixture + bool(self._boosted.any())
        gamma = shapes if self._shape.any() else None
        return Draws(brownian + 1, dated, normals + self._mixture, uniforms, gamma)

    def _gamma(self, clock: Clock, drawn: Drawn) -> tuple[Value, Value]:
        """Return a step's gamma variate, and the same less its mean."""
        if drawn.gamma is None:
            return 0.0, 0.0
        now, small = partial(self.pieces.during, clock), self._small
        gamma = apply("maximum", drawn.gamma + now(self._shape + small), 0.0)
        if self._boosted.any():
            # G(a) = G(a + 1) U^(1/a). For a small a that underflows, though V is not zero.
            shape = _unfolded(clock, now(np.where(self._boosted, self._shape, 1)))
            inverse = now(self._boosted) * apply("exp", -apply("log", shape))
            power = apply("log", drawn.uniforms[-1]) * inverse
            gamma = gamma * apply("exp", apply("maximum", power, _LOG_FLOOR))
        gamma = gamma * now(self._shape > 0)
        return gamma, apply("where", now(small), gamma - now(self._shape), drawn.gamma)

    def advance(self, clock: Clock, v: Value, drawn: Drawn) -> Sampled:
        """Return V(t + h), which is c times a chi-square of noncentrality V e^(-kappa h) / c."""
        kappa, theta, xi = (self.pieces.during(clock, x) for x in (self.kappa, self.theta, self.xi))
        decayed, length = v * apply("exp", -kappa * clock.h), span(kappa, clock.h)
        if not self.is_random:
            return Sampled(decayed + kappa * theta * length, 0.0)
        xi = _unfolded(clock, xi)
        c, c_over_xi = xi * xi / 4 * length, xi / 4 * length
        z = drawn.brownian[-1]
        gamma, centred = self._gamma(clock, drawn)
        if not self._mixture:
            root = apply("sqrt", decayed)
            shifted = root + apply("sqrt", c) * z
            surprise = c_over_xi * (z * z - 1.0 + 2.0 * centred) + apply("sqrt", length) * root * z
            return Sampled(shifted * shifted + (2.0 * c) * gamma, surprise)
        # The law is a Poisson mixture. An exponential is the first arrival: if it comes too
        # late the count is zero, and otherwise two degrees of freedom are left to work with.
        arrival = -2.0 * apply("log", drawn.uniforms[0])
        rest = apply("maximum", decayed - c * arrival, 0.0)
        root, other = apply("sqrt", rest), drawn.normals[-1] * drawn.normals[-1]
        shifted = root + apply("sqrt", c) * z
        noncentral = apply("where", rest, shifted * shifted + c * other, 0.0)
        arrived = c_over_xi * (z * z + other - arrival) + apply("sqrt", length) * root * z
        surprise = apply("where", rest, arrived, decayed * (-1.0 / xi))
        return Sampled(noncentral + (2.0 * c) * gamma, surprise + (2.0 * c_over_xi) * centred)

    def merge(self, clock: Clock, first: Sampled, second: Sampled) -> Sampled:
        """Return the noise of a step, from that of its halves."""
        decay = apply("exp", -self.pieces.during(clock, self.kappa) * clock.halves()[1].h)
        return Sampled(second.end, first.surprise * decay + second.surprise)

    def integral(self, clock: Clock, start: Value, end: Value) -> Value:
        """Return the integral of V over a step. It is never negative."""
        kappa, theta = (self.pieces.during(clock, x) for x in (self.kappa, self.theta))
        return reverting_integral(kappa, theta, start + end, clock.h)

    def mean_integral(self, v0: float) -> float:
        """Return the mean of the integral of V over all the pieces."""
        total, v = 0.0, v0
        for kappa, theta, h in zip(self.kappa, self.theta, self.pieces.lengths, strict=True):
            total += theta * h + (v - theta) * span(kappa, h)
            v = theta + (v - theta) * math.exp(-kappa * h)
        return float(total)
