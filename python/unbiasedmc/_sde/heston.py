"""Heston's model: exact variance steps, and a log price that is normal given them."""

import math

from unbiasedmc._checks import real
from unbiasedmc._sde.asian import Asian, Averaging, on_date
from unbiasedmc._sde.digital import Digital, chance_positive
from unbiasedmc._sde.models import Model
from unbiasedmc._sde.payoffs import Call, Custom, Payoff, Put, Struck
from unbiasedmc._sde.recipe import TINY, Clock, Recipe, Values
from unbiasedmc._sde.square_root import SquareRoot
from unbiasedmc._trace.symbol import Value, apply


class Heston(Model):
    """dX = mu X dt + sqrt(V) X dW and dV = kappa (theta - V) dt + xi sqrt(V) dB.

    W and B have correlation `rho`, and V starts at `v0`. Feller's condition is not needed.
    Payoffs see the price X.
    """

    x0: float
    mu: float
    v0: float
    rho: float

    def __init__(
        self, x0: float, mu: float, v0: float, kappa: float, theta: float, xi: float, rho: float
    ) -> None:
        named = {"v0": v0, "kappa": kappa, "theta": theta, "xi": xi}
        checked = {name: real(name, value, at_least=0) for name, value in named.items()}
        self._keep(
            x0=real("x0", x0, above=0),
            mu=real("mu", mu),
            **checked,
            rho=real("rho", rho, at_least=-1, at_most=1),
        )
        self._process = SquareRoot(checked["kappa"], checked["theta"], checked["xi"])

    def _is_deterministic(self) -> bool:
        return self.v0 == self._process.kappa * self._process.theta == 0

    def _varies(self, maturity: float) -> bool:
        """Whether V moves enough for an error bar to stay above rounding once it is controlled."""
        process = self._process
        return process.xi**2 * maturity > 0.01 * max(self.v0, process.theta) > 0

    def _recipe(self, payoff: Payoff, maturity: float) -> Recipe:
        if isinstance(payoff, Digital):
            if abs(self.rho) == 1 and self._process.is_random:
                raise ValueError(
                    "a digital payoff has no finite-variance scheme under Heston at |rho| = 1: "
                    "the price has no noise of its own to smooth the jump. Use a narrow call spread"
                )
            return _Black(self, payoff, maturity)
        if isinstance(payoff, Call | Put) and self._varies(maturity):
            return _Black(self, payoff, maturity)
        if isinstance(payoff, Struck | Custom):
            return _AtMaturity(self, payoff)
        if isinstance(payoff, Asian):
            return (_Fixings if payoff.fixings else _Integral)(self, payoff, maturity)
        raise ValueError(
            f"payoff {type(payoff).__name__} has no finite-variance scheme under Heston: the "
            "price's extreme between steps depends on Lévy areas, so level variances would fall "
            "no faster than costs grow"
        )


class _Conditional(Recipe):
    """The noise is that of the variance, then any normal that all levels share."""

    rate = 2.0
    watched = 3

    def sample(self, model: Heston, normals: int = 1) -> None:
        self.model, self.process, self._normals = model, model._process, normals
        self.rho = model.rho if self.process.is_random else 0.0
        self.draws = self.process.draws(normals)
        self.initial_noise = [model.v0, 0.0, *[0.0] * normals]

    def drive(self, clock: Clock, previous: Values, draws: Values) -> Values:
        own, rest = draws[: self._normals], draws[self._normals :]
        return [*self.process.advance(previous[0], clock.h, rest), *own]

    def merge(self, clock: Clock, first: Values, second: Values) -> Values:
        return [*self.process.merge(clock.h, first, second), *second[2:]]

    def log_move(self, v: Value, h: Value, noise: Values) -> tuple[Value, Value, Value]:
        """A step's integrated variance, and the mean and variance of its log return given V.

        The integral of sqrt(V) dB follows from V's equation. The trapezoid rule recovers the
        share 2 w / h of its variance, and the rest is added to the price's own noise.
        """
        weight = self.process.weight(h)
        integral = self.process.integral(v, noise[0], h)
        leverage = self.rho * (1.0 + self.process.kappa * weight)
        share = apply("maximum", 1.0 - self.rho**2 * 2.0 * weight / h, 0.0)
        return integral, self.model.mu * h + -0.5 * integral + leverage * noise[1], share * integral


class _AtMaturity(_Conditional):
    """The state is V, the mean and variance of the log return, and the normal."""

    def __init__(self, model: Heston, payoff: Struck | Custom) -> None:
        self.sample(model)
        self.payoff = payoff._function()
        self.initial_state = [model.v0, 0.0, 0.0, 0.0]
        self.exact = not self.process.is_random

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        _, mean, variance = self.log_move(state[0], clock.h, noise)
        return [noise[0], state[1] + mean, state[2] + variance, noise[2]]

    def value(self, state: Values) -> Values:
        return self.payoff(
            self.model.x0 * apply("exp", state[1] + apply("sqrt", state[2]) * state[3])
        )


class _Black(_Conditional):
    """Calls, puts and digitals, with the price's own normal integrated out by Black's formula.

    The state is V, the mean and variance of the log return, and the integral of V.
    """

    def __init__(self, model: Heston, contract: Struck, maturity: float) -> None:
        self.sample(model, normals=0)
        self._contract, self._maturity = contract, maturity
        # It gives the outputs their shape only. A digital's own would be searched for its jump.
        self.payoff = Call(contract.strike)._function()
        self.initial_state = [model.v0, 0.0, 0.0, 0.0]
        self.exact = not self.process.is_random
        # With no strike, a call is the forward, which moves only through the correlation.
        still = self.rho == 0 or not isinstance(contract, Call)
        self.deterministic = [self.exact or (still and k <= 0) for k in contract._strikes]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        integral, mean, variance = self.log_move(state[0], clock.h, noise)
        return [noise[0], state[1] + mean, state[2] + variance, state[3] + integral]

    def value(self, state: Values) -> Values:
        contract, x0 = self._contract, self.model.x0
        deviation, forward = apply("sqrt", state[2]), x0 * apply("exp", state[1] + 0.5 * state[2])

        def price(strike: float) -> Value:
            side = contract._side

            def chance(shift: Value) -> Value:
                if strike <= 0:
                    return float(side > 0)
                return chance_positive(side * (state[1] + shift + math.log(x0 / strike)), deviation)

            if isinstance(contract, Digital):
                return contract.cash * chance(0.0)
            return side * (forward * chance(state[2]) - strike * chance(0.0))

        return [price(strike) for strike in contract._strikes]

    def controls(self, state: Values) -> Values:
        """The integral of V less its mean, the log return's martingale part, and its square."""
        if not self.model._varies(self._maturity):
            return []
        v0, maturity = self.model.v0, self._maturity
        expected = self.process.integral(v0, self.process.mean(v0, maturity), maturity)
        martingale = state[1] + 0.5 * state[3] - self.model.mu * maturity
        return [state[3] - expected, martingale, martingale * martingale + state[2] - state[3]]


class _Fixings(_Conditional, Averaging):
    """The state is V, the log price, the variance owed since the last date, and the total."""

    def __init__(self, model: Heston, asian: Asian, maturity: float) -> None:
        self.sample(model)
        self.exact = not self.process.is_random
        Averaging.__init__(self, asian, maturity)
        self.initial_state = [model.v0, math.log(model.x0), 0.0, 0.0]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        _, mean, variance = self.log_move(state[0], clock.h, noise)
        drifted, owed = state[1] + mean, state[2] + variance
        x = drifted + apply("sqrt", owed) * noise[2]
        total = state[3] + (x if self.geometric else apply("exp", x))
        kept = ((x, drifted), (0.0, owed), (total, state[3]))
        return [noise[0], *(on_date(clock, *pair) for pair in kept)]


def _extend(sums: Values, piece: Values, h: Value) -> list[Value]:
    """Append a stretch of length h to the integrals of r^0, r^1, ..., r being the time left."""
    shifted = [sums[0], sums[1] + h * sums[0]]
    if len(sums) == 3:
        shifted.append(sums[2] + h * (sums[1] + shifted[1]))
    return [a + b for a, b in zip(shifted, piece, strict=True)]


def _cholesky(covariance: Values) -> tuple[Value, Value, Value]:
    first = apply("sqrt", covariance[0] + TINY)
    mixed = covariance[1] / first
    return first, mixed, apply("sqrt", apply("maximum", covariance[2] - mixed * mixed, TINY))


class _Integral(_Conditional, Averaging):
    """A continuous average, from the log price's increment and integral over each interval.

    Given V the two are jointly normal. The finest level draws them with weights close to V,
    and each level standardises that pair and rescales it by its own covariance. Rescaling once
    a step would leave a variance of order h, so the arithmetic mean uses about 2^(l/2)
    intervals, and the geometric mean, which is linear in the log price, just one.

    The noise is that of V, the pair and its covariance. The state is V, the log price, the
    interval's sums (integrated variance, mean, covariance, pair, its covariance) and the total.
    """

    def __init__(self, model: Heston, asian: Asian, maturity: float) -> None:
        self.sample(model, normals=2)
        Averaging.__init__(self, asian, maturity)
        self.initial_noise = [model.v0, *[0.0] * 6]
        self.initial_state = [model.v0, math.log(model.x0), *[0.0] * 12]
        self.refine_dates = not self.geometric
        self.rate = 2.0 if self.geometric else 1.5
        # Keeps the pair's covariance regular while V rests at zero.
        self._floor = 0.01 * (max(model.v0, self.process.theta) or 1.0) / maturity

    def drive(self, clock: Clock, previous: Values, draws: Values) -> Values:
        h = clock.h
        v, surprise = self.process.advance(previous[0], h, draws[2:])
        weight = self.process.integral(previous[0], v, h) + self._floor * h * h
        root = apply("sqrt", weight)
        pair = root * draws[0], root * (draws[0] * (0.5 * h) + draws[1] * (12**-0.5 * h))
        return [v, surprise, *pair, weight, weight * (0.5 * h), weight * (h * h / 3.0)]

    def merge(self, clock: Clock, first: Values, second: Values) -> Values:
        return [
            *self.process.merge(clock.h, first, second),
            *_extend(first[2:4], second[2:4], 0.5 * clock.h),
            *_extend(first[4:], second[4:], 0.5 * clock.h),
        ]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        h, length = clock.h, clock.h * clock.steps_per_date
        integral, move, variance = self.log_move(state[0], h, noise)
        spread = variance * (0.25 * h * h) + integral * (h * h / 12.0)
        integrated = state[2] + integral
        mean = _extend(state[3:5], (move, move * (0.5 * h)), h)
        covariance = _extend(state[5:8], (variance, variance * (0.5 * h), spread), h)
        pair, drawn = _extend(state[8:10], noise[2:4], h), _extend(state[10:13], noise[4:], h)

        source, target = _cholesky(drawn), _cholesky(covariance)
        z1 = pair[0] / source[0]
        z2 = (pair[1] - source[1] * z1) / source[2]
        increment = mean[0] + target[0] * z1
        average = state[1] + (mean[1] + target[1] * z1 + target[2] * z2) * (1.0 / length)
        if not self.geometric:
            # The second-order term, from the expected variance of the log price over time.
            average = apply("exp", average) * (1.0 + (increment * increment + integrated) / 24.0)
        return [
            noise[0],
            on_date(clock, state[1] + increment, state[1]),
            *(on_date(clock, 0.0, x) for x in (integrated, *mean, *covariance, *pair, *drawn)),
            on_date(clock, state[-1] + length * average, state[-1]),
        ]
