"""Kou's double exponential jump diffusion."""

import numpy as np

from unbiasedmc._checks import Floats, real
from unbiasedmc._sde.models.gbm import GBM
from unbiasedmc._sde.models.log_jumps import LogJumps
from unbiasedmc._sde.parameters import Parameter, parameter
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._trace.symbol import Value, apply


class Kou(LogJumps):
    """Geometric Brownian motion whose logarithm jumps by exponentials, `intensity` times a year.

    With the chance `p_up` a jump is upwards and has the mean 1 / `eta_up`. Otherwise it is
    downwards, and has the mean 1 / `eta_down`. `mu` is the growth of the mean, jumps included,
    which needs `eta_up` > 1. Each parameter but `x0` may be a `Piecewise`.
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
