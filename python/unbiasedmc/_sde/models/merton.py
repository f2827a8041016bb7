"""Merton's jump diffusion."""

import numpy as np

from unbiasedmc._checks import Floats, real
from unbiasedmc._sde.models.gbm import GBM
from unbiasedmc._sde.models.log_jumps import LogJumps
from unbiasedmc._sde.parameters import Parameter, parameter
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._trace.symbol import Value


class NormalJumps(LogJumps):
    """A model in which each jump adds a normal to the log price."""

    @staticmethod
    def _checked(jump_mean: Parameter, jump_std: Parameter) -> dict[str, Parameter]:
        return {
            "jump_mean": parameter("jump_mean", jump_mean),
            "jump_std": parameter("jump_std", jump_std, at_least=0),
        }

    @staticmethod
    def _size(mark: Mark, *law: Value) -> Value:
        mean, deviation = law
        return mean + deviation * mark.normal()

    @staticmethod
    def _gain(power: float, *law: Floats) -> Floats:
        mean, deviation = law
        return np.expm1(power * mean + (power * deviation) ** 2 / 2)


class Merton(NormalJumps):
    """Merton's model, which is geometric Brownian motion whose logarithm jumps by normals.

    Each parameter but `x0` may be a `Piecewise`.

    Parameters
    ----------
    x0 : float
        The initial price.
    mu : float
        The growth rate of the mean, jumps included, so that E X(t) = x0 exp(mu t).
    sigma : float
        The volatility between jumps.
    intensity : float
        The expected number of jumps in a unit of time.
    jump_mean, jump_std : float
        The mean and the standard deviation of a jump in log X.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> model = umc.Merton(100, 0.05, 0.15, 0.1, -0.9, 0.45)
    >>> problem = umc.Expectation(model, umc.Call(100), maturity=0.25, discount_rate=0.05)
    >>> round(umc.estimate(problem, rtol=1e-4, rng=1).estimate, 2)
    4.39
    """

    def __init__(
        self,
        x0: float,
        mu: Parameter,
        sigma: Parameter,
        intensity: Parameter,
        jump_mean: Parameter,
        jump_std: Parameter,
    ) -> None:
        x0, sigma = real("x0", x0, above=0), parameter("sigma", sigma, at_least=0)
        law = self._checked(jump_mean, jump_std)
        self._define(lambda drift: GBM(x0, drift, sigma), mu, intensity, **law)
