"""Bates's model."""

from unbiasedmc._sde.models.heston import Heston
from unbiasedmc._sde.models.merton import NormalJumps
from unbiasedmc._sde.parameters import Parameter


class Bates(NormalJumps):
    """Bates's model, which is `Heston` with the jumps of `Merton` in its price.

    Each parameter but `x0` and `v0` may be a `Piecewise`.

    Parameters
    ----------
    x0 : float
        The initial price.
    mu : float
        The growth rate of the mean, jumps included.
    v0, kappa, theta, xi, rho : float
        The variance's parameters, as for `Heston`.
    intensity, jump_mean, jump_std : float
        The jumps' parameters, as for `Merton`.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> model = umc.Bates(100, 0, 0.04, 1.5, 0.04, 0.5, -0.7, 0.5, -0.1, 0.15)
    >>> round(umc.estimate(umc.Expectation(model, umc.Call(100), maturity=1), rng=1).estimate)
    9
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
