"""Bates's model."""

from unbiasedmc._sde.models.heston import Heston
from unbiasedmc._sde.models.merton import NormalJumps
from unbiasedmc._sde.parameters import Parameter


class Bates(NormalJumps):
    """`Heston`, with the jumps of `Merton` in its price.

    `mu` is the growth of the mean, jumps included. Each parameter but `x0` and `v0` may be a
    `Piecewise`.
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
        intensity: Parameter,
        jump_mean: Parameter,
        jump_std: Parameter,
    ) -> None:
        law = self._checked(jump_mean, jump_std)
        self._define(
            lambda drift: Heston(x0, drift, v0, kappa, theta, xi, rho), mu, intensity, **law
        )
