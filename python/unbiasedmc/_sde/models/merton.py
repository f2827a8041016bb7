"""Merton's jump diffusion."""

import numpy as np

from unbiasedmc._checks import Floats, real
from unbiasedmc._sde.models.gbm import GBM
from unbiasedmc._sde.models.log_jumps import LogJumps
from unbiasedmc._sde.parameters import Parameter, parameter
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._trace.symbol import Value


class NormalJumps(LogJumps):
    """Each jump adds a normal to the log price."""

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
    """Geometric Brownian motion whose logarithm jumps by normals, `intensity` times a year.

    `mu` is the growth of the mean, jumps included, so E X(t) = x0 exp(mu t). `jump_mean` and
    `jump_std` are those of the jump in log X. Each parameter but `x0` may be a `Piecewise`.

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
