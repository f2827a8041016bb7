"""Exact steps of the square-root process dV = kappa (theta - V) dt + xi sqrt(V) dW."""

from dataclasses import dataclass

from unbiasedmc._sde.recipe import Draws, Values
from unbiasedmc._trace.symbol import Value, apply

# Below this, xi moves no result by as much as rounding does, and 1 / xi^2 could overflow.
_NEGLIGIBLE_XI = 1e-40
# Leaves room for the factors that follow not to underflow either.
_LOG_FLOOR = -600.0


@dataclass(frozen=True)
class SquareRoot:
    """The noise of a step is the next V and its innovation, (V - E V) / xi.

    The innovation is computed apart from V, in a form that does not cancel as xi goes to zero.
    """

    kappa: float
    theta: float
    xi: float

    @property
    def is_random(self) -> bool:
        return self.xi > _NEGLIGIBLE_XI

    @property
    def degrees(self) -> float:
        """Of the noncentral chi-square law. Feller's condition is that there are at least 2."""
        return 4 * self.kappa * self.theta / self.xi**2 if self.is_random else float("inf")

    @property
    def _shape(self) -> float:
        """Of the central part, as a gamma law."""
        return (self.degrees - 1 if self.degrees >= 1 else self.degrees) / 2

    def draws(self, extra_normals: int) -> Draws:
        """What `advance` needs, after `extra_normals` rows that are left to the caller."""
        if not self.is_random:
            return Draws(normals=max(extra_normals, 1))
        mixture, boosted = self.degrees < 1, 0 < self._shape < 1
        shape = self._shape + boosted
        return Draws(0, extra_normals + 1 + mixture, mixture + boosted, shape)

    def _gamma(self, draws: Values) -> tuple[Value, Value]:
        """The gamma variate, and the same less its mean."""
        shape = self._shape
        if shape == 0:
            return 0.0, 0.0
        if shape >= 1:
            return apply("maximum", draws[-1] + shape, 0.0), draws[-1]
        # G(a) = G(a + 1) U^(1/a). For a small a that underflows, though V is not zero.
        shrink = apply("exp", apply("maximum", apply("log", draws[-2]) * (1 / shape), _LOG_FLOOR))
        gamma = apply("maximum", draws[-1] + (shape + 1), 0.0) * shrink
        return gamma, gamma - shape

    def _span(self, h: Value) -> Value:
        return apply("expm1", -self.kappa * h) / -self.kappa if self.kappa else h

    def mean(self, v: Value, h: Value) -> Value:
        """The mean of V after a time h."""
        return v * apply("exp", -self.kappa * h) + self.kappa * self.theta * self._span(h)

    def advance(self, v: Value, h: Value, draws: Values) -> list[Value]:
        """V(t + h) is c times a noncentral chi-square with noncentrality V e^(-kappa h) / c."""
        if not self.is_random:
            return [self.mean(v, h), 0.0]
        decayed, span = v * apply("exp", -self.kappa * h), self._span(h)
        c, c_over_xi = self.xi**2 / 4 * span, self.xi / 4 * span
        z = draws[0]
        gamma, centred = self._gamma(draws)
        if self.degrees >= 1:
            root = apply("sqrt", decayed)
            shifted = root + apply("sqrt", c) * z
            surprise = c_over_xi * (z * z - 1.0 + 2.0 * centred) + apply("sqrt", span) * root * z
            return [shifted * shifted + (2.0 * c) * gamma, surprise]
        # The law is a Poisson mixture. An exponential is the first arrival: if it comes too
        # late the count is zero, and otherwise two degrees of freedom are left to work with.
        arrival = -2.0 * apply("log", draws[2])
        rest = apply("maximum", decayed - c * arrival, 0.0)
        root, other = apply("sqrt", rest), draws[1] * draws[1]
        shifted = root + apply("sqrt", c) * z
        noncentral = apply("where", rest, shifted * shifted + c * other, 0.0)
        arrived = c_over_xi * (z * z + other - arrival) + apply("sqrt", span) * root * z
        surprise = apply("where", rest, arrived, decayed * (-1 / self.xi))
        return [noncentral + (2.0 * c) * gamma, surprise + (2.0 * c_over_xi) * centred]

    def merge(self, h: Value, first: Values, second: Values) -> list[Value]:
        """The noise of a step of length h, from that of its halves."""
        return [second[0], first[1] * apply("exp", -0.5 * self.kappa * h) + second[1]]

    def weight(self, h: Value) -> Value:
        """The trapezoid rule's h / 2, fitted to be exact on the mean path."""
        return apply("tanh", 0.5 * self.kappa * h) / self.kappa if self.kappa else 0.5 * h

    def integral(self, start: Value, end: Value, h: Value) -> Value:
        """The integral of V over a step. It is never negative."""
        weight = self.weight(h)
        return (start + end) * weight + self.theta * apply("maximum", h - 2.0 * weight, 0.0)
