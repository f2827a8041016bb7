"""First passages whose laws are known."""

import numpy as np
from scipy.integrate import quad
from scipy.special import erfcx, ndtr


def drifting_exits(drift: float, low: float, high: float) -> list[float]:
    """Return the chance of each exit of W + drift t, low first, and then E[time; that exit]."""
    width = high - low

    def by_side(drift: float, distance: float) -> tuple[float, float]:
        """Return the chance and E[time; exit] for the bound that the drift points to.

        That bound is at this distance from the other one.
        """
        chance = np.expm1(-2 * drift * distance) / np.expm1(-2 * drift * width)
        mean = (width / np.tanh(drift * width) - distance / np.tanh(drift * distance)) / drift
        return chance, chance * mean

    return list(np.transpose([by_side(-drift, high), by_side(drift, -low)]).ravel())


def siegert(x0: float, kappa: float, theta: float, sigma: float, level: float) -> float:
    """Return the mean time that an Ornstein-Uhlenbeck process takes to rise to a level."""
    ends = ((x - theta) * np.sqrt(kappa) / sigma for x in (x0, level))
    return float(np.sqrt(np.pi) / kappa * quad(lambda u: erfcx(-u), *ends, epsabs=1e-13)[0])


def crossed_by(t: float, level: float, slope: float) -> float:
    """Return the chance that a Brownian motion meets the line level + slope s by the time t."""
    near, far = (-level - slope * t) / np.sqrt(t), (slope * t - level) / np.sqrt(t)
    return float(ndtr(near) + np.exp(-2 * level * slope) * ndtr(far))
