"""The Ornstein-Uhlenbeck process."""

from unbiasedmc._checks import real
from unbiasedmc._sde.models.exact import Piecemeal, end_weight, reverting_integral, span
from unbiasedmc._sde.models.sde import SDE
from unbiasedmc._sde.parameters import Parameter, Pieces, at, parameter
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock, Draws
from unbiasedmc._trace.symbol import Value, apply

# Below this kappa h, the integral's variance cancels to 1e-11 and its series is better than that.
_SHORT_STEP = 0.02


class Vasicek(SDE):
    """Vasicek's model, the Ornstein-Uhlenbeck process dX = kappa (theta - X) dt + sigma dW.

    Parameters
    ----------
    x0 : float
        The initial value.
    kappa, theta, sigma : float or Piecewise
        The speed of mean reversion, the long-run mean and the volatility.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> rate = umc.Vasicek(x0=0.03, kappa=0.4, theta=0.05, sigma=0.01)
    >>> bond = umc.Expectation(rate, lambda x: 1, maturity=5, discount_rate=lambda x, t: x)
    >>> round(umc.estimate(bond, rng=1).estimate, 2)
    0.81
    """

    def __init__(self, x0: float, kappa: Parameter, theta: Parameter, sigma: Parameter) -> None:
        x0, kappa = real("x0", x0), parameter("kappa", kappa, at_least=0)
        theta, sigma = parameter("theta", theta), parameter("sigma", sigma, at_least=0)
        super().__init__(
            x0, lambda x, t: at(kappa, t) * (at(theta, t) - x), lambda _, t: at(sigma, t)
        )
        self._keep(x0=x0, kappa=kappa, theta=theta, sigma=sigma)

    def _exact(self, maturity: float) -> "Gaussian":
        return Gaussian(maturity, *self._arguments.values())


class Gaussian(Piecemeal):
    """Exact steps of Vasicek's model.

    The noise is a step's innovation, standardised. That of its first half has decayed by the end.
    """

    draws = Draws(brownian=1)
    brownian = False
    integral_is_exact = True

    def __init__(self, maturity: float, x0: float, *parameters: Parameter) -> None:
        self.x0 = self.initial_state = [x0]
        self.pieces = Pieces(maturity, *parameters)
        self._kappa, self._theta, self._sigma = map(self.pieces.values, parameters)
        self.pull = float(self._kappa.max())
        self.bridge_is_exact, self.deterministic = self.pull == 0, not self._sigma.any()
        self.is_gaussian = bool(self._sigma.all())

    def _parameters(self, clock: Clock) -> Values:
        return [self.pieces.during(clock, x) for x in (self._kappa, self._theta, self._sigma)]

    def weights(self, clock: Clock) -> tuple[Value, Value]:
        kappa, (first, second) = self.pieces.during(clock, self._kappa), clock.halves()
        early, late = (apply("sqrt", span(2.0 * kappa, half.h)) for half in (first, second))
        early = early * apply("exp", -kappa * second.h)
        norm = apply("hypot", early, late)
        return early / norm, late / norm

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        (kappa, theta, _), (x,), (z,) = self._parameters(clock), state, noise
        mean = x * apply("exp", -kappa * clock.h) + kappa * theta * span(kappa, clock.h)
        return [mean + self.deviation(clock) * z]

    def deviation(self, clock: Clock) -> Value:
        kappa, _, sigma = self._parameters(clock)
        return sigma * apply("sqrt", span(2.0 * kappa, clock.h))

    def coordinates(self, state: Values) -> Values:
        return state

    def loadings(self, clock: Clock, state: Values, noise: Values, slopes: Values) -> Values:  # noqa: ARG002
        return [slopes[0] * (self.pieces.during(clock, self._sigma) * apply("sqrt", clock.h))]

    def integral(self, clock: Clock, start: Value, end: Value, area: Value) -> Value:
        (kappa, theta, sigma), h = self._parameters(clock), clock.h
        square = (kappa * h) * (kappa * h)
        series = h * h * h * (1 / 12 - square * (1 / 120 - square * (17 / 20160)))
        closed = apply("divide", h - 2.0 * end_weight(kappa, h), kappa * kappa)
        variance = apply("where", apply("less", kappa * h, _SHORT_STEP), series, closed)
        mean = reverting_integral(kappa, theta, start + end, h)
        return mean + sigma * apply("sqrt", variance) * area
