"""The Cox-Ingersoll-Ross model."""

import numpy as np

from unbiasedmc._checks import real
from unbiasedmc._sde.chart import ROOT
from unbiasedmc._sde.models.base import Model
from unbiasedmc._sde.models.exact import Piecemeal
from unbiasedmc._sde.models.sde import SDE
from unbiasedmc._sde.models.square_root import SquareRoot
from unbiasedmc._sde.parameters import Parameter, Pieces, at, parameter
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock, Drawn
from unbiasedmc._trace.symbol import Value, apply


class CIR(Model):
    """The Cox-Ingersoll-Ross model, dX = kappa (theta - X) dt + sigma sqrt(X) dW.

    Its steps are exact, with or without Feller's condition.

    Parameters
    ----------
    x0 : float
        The initial value, which is not negative.
    kappa, theta, sigma : float or Piecewise
        The speed of mean reversion, the long-run mean and the volatility. None is negative.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> rate = umc.CIR(x0=0.03, kappa=0.5, theta=0.05, sigma=0.3)
    >>> bond = umc.Expectation(rate, lambda x: 1, maturity=5, discount_rate=lambda x, t: x)
    >>> round(umc.estimate(bond, rtol=1e-4, rng=1).estimate, 2)
    0.82
    """

    def __init__(self, x0: float, kappa: Parameter, theta: Parameter, sigma: Parameter) -> None:
        named = {"kappa": kappa, "theta": theta, "sigma": sigma}
        self._keep(
            x0=real("x0", x0, at_least=0),
            **{name: parameter(name, value, at_least=0) for name, value in named.items()},
        )

    def _exact(self, maturity: float) -> "_ChiSquare":
        return _ChiSquare(maturity, *self._arguments.values())

    def _milstein(self, maturity: float) -> Process:
        x0, kappa, theta, sigma = self._arguments.values()
        stepped = SDE(
            x0,
            lambda x, t: at(kappa, t) * (at(theta, t) - x),
            lambda x, t: at(sigma, t) * np.sqrt(np.maximum(x, 0)),
        )
        process = stepped._milstein(maturity)
        process.deterministic = self._exact(maturity).deterministic
        return process

    def _suits_milstein(self, maturity: float) -> bool:
        # With fewer degrees of freedom, steps overshoot zero and the strong order is under 1/2.
        return self._exact(maturity).law.fewest_degrees > 1


class _ChiSquare(Piecemeal):
    """Exact steps of CIR.

    The noise of a step is X at its end, so coarser levels keep every second value.
    """

    has_bend = brownian = False
    noise_is_state = True

    def __init__(self, maturity: float, x0: float, *parameters: Parameter) -> None:
        self.pieces = Pieces(maturity, *parameters)
        law = self.law = SquareRoot(self.pieces, *parameters)
        self.x0 = self.initial_state = [x0]
        self.draws, self.watched, self.pull = law.draws(), 1, float(law.kappa.max())
        self.chart = ROOT._replace(reaches_lowest=x0 == 0 or not law.meets_feller)
        self.noise_smoothness, self.has_regular_noise = law.smoothness, law.meets_feller
        self.weak_rate = None if self.chart.reaches_lowest else 1.0
        self.deterministic = not law.is_random or law.stays_at_zero(x0)

    @property
    def initial_noise(self) -> Values:
        return self.x0

    def drive(self, clock: Clock, previous: Values, drawn: Drawn) -> Values:
        return [self.law.advance(clock, previous[0], drawn).end]

    def merge(self, clock: Clock, first: Values, second: Values) -> Values:  # noqa: ARG002
        return second

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:  # noqa: ARG002
        return noise

    def coordinates(self, state: Values) -> Values:
        return [ROOT.to(x) for x in state]

    def observe(self, state: Values) -> Values:
        return state

    def placed(self, state: Values, x: Values) -> Values:  # noqa: ARG002
        return [apply("maximum", x[0], 0.0)]

    def loadings(self, clock: Clock, state: Values, noise: Values, slopes: Values) -> Values:  # noqa: ARG002
        return [slopes[0] * (self.pieces.during(clock, self.law.xi / 2) * apply("sqrt", clock.h))]

    def integral(self, clock: Clock, start: Value, end: Value, area: Value) -> Value:  # noqa: ARG002
        return self.law.integral(clock, start, end)
