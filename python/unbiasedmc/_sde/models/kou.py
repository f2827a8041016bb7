"""Kou's double exponential jump diffusion."""

import numpy as np

from unbiasedmc._checks import Floats, real
from unbiasedmc._sde.models.gbm import GBM
from unbiasedmc._sde.models.log_jumps import LogJumps
from unbiasedmc._sde.parameters import Parameter, parameter
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._trace.symbol import Value, apply


class Kou(LogJumps):
    """Kou's model, which is geometric Brownian motion whose logarithm jumps by exponentials.

    Each parameter but `x0` may be a `Piecewise`.

    Parameters
    ----------
    x0 : float
        The initial price.
    mu : float
        The growth rate of the mean, jumps included.
    sigma : float
        The volatility between jumps.
    intensity : float
        The expected number of jumps in a unit of time.
    p_up : float
        The chance that a jump is upwards.
    eta_up, eta_down : float
        The inverse of the mean size of a jump in log X, upwards and downwards. The price has a mean
        only if `eta_up` is above 1.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> model = umc.Kou(100, 0.05, 0.16, intensity=1, p_up=0.4, eta_up=10, eta_down=5)
    >>> problem = umc.Expectation(model, umc.Call(98), maturity=0.5, discount_rate=0.05)
    >>> round(umc.estimate(problem, rtol=1e-4, rng=1).estimate, 1)
    9.1
    """

    def __init__(
        self,
        x0: float,
        mu: Parameter,
        sigma: Parameter,
        intensity: Parameter,
        p_up: Parameter,
        eta_up: Parameter,
        eta_down: Parameter,
    ) -> None:
        x0, sigma = real("x0", x0, above=0), parameter("sigma", sigma, at_least=0)
        self._define(
            lambda drift: GBM(x0, drift, sigma),
            mu,
            intensity,
            p_up=parameter("p_up", p_up, at_least=0, at_most=1),
            eta_up=parameter("eta_up", eta_up, above=1),
            eta_down=parameter("eta_down", eta_down, above=0),
        )

    @staticmethod
    def _size(mark: Mark, *law: Value) -> Value:
        p_up, eta_up, eta_down = law
        fall, rise = (
            apply("log", apply("minimum", apply("divide", tail, chance), 1.0))
            for tail, chance in zip(mark, (1.0 - p_up, p_up), strict=True)
        )
        return fall / eta_down - rise / eta_up

    @staticmethod
    def _gain(power: float, *law: Floats) -> Floats:
        p_up, eta_up, eta_down = law
        up = np.where(p_up > 0, p_up / np.maximum(eta_up - power, 0), 0)
        return np.asarray(power * (up - (1 - p_up) / (eta_down + power)))
