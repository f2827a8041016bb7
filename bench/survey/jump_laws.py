"""Values under jumps, from series, Fourier integrals and Laplace inversion, without the package."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from survey import laws

Exponent = Callable[[Any], Any]  # z -> log E exp(z Y)
# Abate and Whitt's Euler summation, which errs by about exp(-_SHIFT).
_SHIFT, _TERMS, _AVERAGED = 20.0, 60, 20


class Merton(NamedTuple):
    mu: float
    sigma: float
    intensity: float
    jump_mean: float
    jump_std: float

    def jumps(self, z: Any) -> Any:
        return self.intensity * np.expm1(z * self.jump_mean + (z * self.jump_std) ** 2 / 2)

    def mean_of(self, paid: laws.Curve, kink: float, time: float) -> float:
        """Return E paid(log return), by Merton's series."""
        tilted = self.intensity * time * max(1, math.exp(self.jump_mean + self.jump_std**2 / 2))
        counts = np.arange(round(tilted + 12 * math.sqrt(tilted)) + 20)
        terms = zip(counts, stats.poisson.pmf(counts, self.intensity * time), strict=True)
        mean, variance = drift(self) * time, self.sigma**2 * time
        return sum(
            p
            * laws.normal_mean(
                paid, mean + n * self.jump_mean, variance + n * self.jump_std**2, kink
            )
            for n, p in terms
        )


class Kou(NamedTuple):
    mu: float
    sigma: float
    intensity: float
    p_up: float
    eta_up: float
    eta_down: float

    def jumps(self, z: Any) -> Any:
        up, down = self.p_up / (self.eta_up - z), (1 - self.p_up) / (self.eta_down + z)
        return self.intensity * z * (up - down)

    def _roots(self, rate: complex) -> Any:
        """Return the roots of the exponent less this rate.

        They are sorted by their real parts, of which two are negative and two positive.
        """
        z = np.polynomial.Polynomial([0j, 1])
        up, down, p = self.eta_up - z, self.eta_down + z, self.p_up
        smooth = drift(self) * z + self.sigma**2 / 2 * z * z - rate
        return np.sort(
            (smooth * up * down + self.intensity * z * (p * down - (1 - p) * up)).roots()
        )

    def _passage(self, rate: complex, wall: float) -> tuple[complex, complex]:
        """Return E exp(-rate * time), for a touch of a wall and a jump over it (Kou and Wang)."""
        (*_, low, high), eta = self._roots(rate), self.eta_up
        near, far = np.exp(-wall * low) / (high - low), np.exp(-wall * high) / (high - low)
        return (eta - low) * near + (high - eta) * far, (eta - low) * (high - eta) / eta * (
            near - far
        )

    def touch(self, wall: float, time: float, discount: float = 0.0) -> float:
        """Return the value of one unit that is paid when the log return reaches a wall above."""
        return inverted(lambda s: sum(self._passage(s + discount, wall)) / s, time)

    def up_in_put(self, strike: float, wall: float, time: float, *, digital: bool = False) -> float:
        """Return an undiscounted up-and-in put on a price from 1.

        The strike's logarithm is under the wall.
        """

        def transform(rate: complex) -> complex:
            (touched, jumped), z = self._passage(rate, wall), self._roots(rate)[:2]
            up = self.p_up * self.eta_up / (self.eta_up - z) ** 2
            down = (1 - self.p_up) * self.eta_down / (self.eta_down + z) ** 2
            slope = drift(self) + self.sigma**2 * z + self.intensity * (up - down)
            puts = np.exp(z * (wall - math.log(strike))) / (z * slope)
            puts *= 1 if digital else strike / (1 - z)
            return np.sum(puts * (touched + jumped * self.eta_up / (self.eta_up - z)))

        return inverted(transform, time)


def drift(law: Merton | Kou) -> float:
    """Return the drift of the log price between jumps."""
    return float(law.mu - law.sigma**2 / 2 - law.jumps(1.0))


def exponent(law: Merton | Kou, time: float, fixings: int = 1) -> Exponent:
    """Return the exponent of the mean of the log returns to equally spaced fixings."""

    def total(z: Any) -> Any:
        own = np.multiply.outer(z, np.arange(1, fixings + 1) / fixings)
        return time * np.mean(drift(law) * own + (law.sigma * own) ** 2 / 2 + law.jumps(own), -1)

    return total


def bates(jumps: Merton, time: float, *heston: float) -> Exponent:
    """Return the exponent of Bates's model.

    `jumps` has no sigma, and the rest are v0, kappa, theta, xi and rho.
    """
    return lambda z: exponent(jumps, time)(z) + laws.heston_exponent(-1j * z, time, *heston)


def call(of: Exponent, strike: float) -> float:
    """Return the undiscounted call on exp(Y), by Lewis's integral."""

    def integrand(u: Any) -> Any:
        return np.exp(of(0.5 + 1j * u) - 1j * u * math.log(strike)).real / (u * u + 0.25)

    end = 8.0
    while (of(np.array(0.5 + 1j * end)) - of(np.array(0.5 + 0j))).real > -32 and end < 1e5:
        end *= 2
    area = laws.integral(integrand, [0, *np.geomspace(1, end, 24)], 32)
    return math.exp(of(np.array(1 + 1e-30j)).real) - math.sqrt(strike) / math.pi * area


def inverted(transform: Callable[[complex], complex], time: float) -> float:
    """Return the function of time with this Laplace transform."""
    k = np.arange(_TERMS + _AVERAGED + 1)
    terms = np.real([transform(s) for s in (_SHIFT + 2j * math.pi * k) / (2 * time)]) * (-1.0) ** k
    sums = (np.cumsum(terms) - terms[0] / 2)[_TERMS:]
    weights = special.comb(_AVERAGED, np.arange(_AVERAGED + 1)) / 2**_AVERAGED
    return float(math.exp(_SHIFT / 2) / time * weights @ sums)


def ruin(reserve: float, premium: float, intensity: float, claim: float, time: float) -> float:
    """Return the chance of ruin by this time, for Cramér and Lundberg's process.

    Its claims are exponential.
    """

    def transform(rate: complex) -> complex:
        r = np.sort(np.roots([premium, intensity + rate - premium / claim, -rate / claim]))[-1]
        return (1 - claim * r) * np.exp(-r * reserve) / rate

    return inverted(transform, time)


def spike_moments(
    x0: float, kappa: float, theta: float, sigma: float, intensity: float, spike: float, time: float
) -> list[float]:
    """Return the first three moments of an Ornstein-Uhlenbeck process with exponential spikes.

    `spike` is their mean.
    """
    spans = [-math.expm1(-k * kappa * time) / (k * kappa) for k in (1, 2, 3)]
    mean = x0 + (kappa * (theta - x0) + intensity * spike) * spans[0]
    variance = (sigma**2 + 2 * intensity * spike**2) * spans[1]
    skew = 6 * intensity * spike**3 * spans[2]
    return [mean, variance + mean**2, skew + 3 * mean * variance + mean**3]
