"""Options that may be exercised on any of some dates."""

import copy
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from unbiasedmc._checks import function
from unbiasedmc._policy import Policy
from unbiasedmc._sde.contracts.base import Custom, Payoff, Shape, traced
from unbiasedmc._sde.contracts.basis import Basis, standardised
from unbiasedmc._sde.contracts.terminal import Struck, inner_payoff
from unbiasedmc._sde.dates import Dates, Schedule, checked_dates, count
from unbiasedmc._sde.monitor import Monitor, Point, Setting
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.symbol import Value, apply

# The fit keeps every variable on every date. With more, too few paths would fit in its 128 MB.
MAX_VALUES = 2**14
MAX_FEATURES = 256  # the fit's time grows as their square


class Bermudan(Payoff):
    """The right to be paid `payoff(X)` at once, on one of some dates or never.

    `estimate` needs `allow_bias=True`. It fits a policy for exercise, and values that on fresh
    paths, which gives a lower bound. `Result.bias` bounds the gap to the optimum.

    Parameters
    ----------
    payoff : Call, Put, DigitalCall, DigitalPut or function of the state
        What exercise pays, which must be one number.
    times : int or increasing array
        A number of equally spaced dates, the last at maturity, or times in (0, maturity].
    features : function of the state, optional
        Returns the regressors, to which a constant and the payoff are added. They need no scaling.
        By default they are low powers of the state and the payoff.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> put = umc.Bermudan(umc.Put(40), times=50)
    >>> problem = umc.Expectation(umc.GBM(36, 0.06, 0.2), put, maturity=1, discount_rate=0.06)
    >>> round(umc.estimate(problem, rtol=2e-3, allow_bias=True, rng=1).estimate, 1)
    4.5
    """

    payoff: Any
    times: Dates
    features: Any
    _policy = Policy()

    def __init__(
        self,
        payoff: Callable[[Any], Any],
        times: ArrayLike,
        *,
        features: Callable[[Any], Any] | None = None,
    ) -> None:
        given = payoff if isinstance(payoff, Custom) else inner_payoff(payoff, scalar=False)
        self._keep(payoff=given, times=checked_dates("times", times))
        is_ready = features is None or isinstance(features, Custom)
        self._keep_options(features=features if is_ready else function("features", features))

    def _for(self, shape: Shape) -> "Bermudan":
        if (values := count(self.times) * math.prod(shape)) > MAX_VALUES:
            raise ValueError(
                f"times has {count(self.times):,} dates, which come to {values:,} values of the "
                f"state, and the limit is {MAX_VALUES:,}"
            )
        given = self.payoff
        payoff = given if isinstance(given, Struck) else traced("payoff", given, shape)
        payoff._for(shape)
        if (found := payoff._function().shape) != ():
            raise ValueError(
                f"payoff must return one number, not the shape {found}, since each option has a "
                "policy of its own"
            )
        features = self.features and traced("features", self.features, shape)
        if features and (size := len(features._function().outputs)) > MAX_FEATURES:
            raise ValueError(f"features returns {size:,} values, and the limit is {MAX_FEATURES}")
        return self._with(payoff=payoff, features=features)

    def _following(self, policy: Policy) -> "Bermudan":
        """Return the contract with this policy, which is no part of its description."""
        same = copy.copy(self)
        same._policy = policy
        return same

    def _monitor(self, setting: Setting) -> Monitor:
        return Holder(self, setting)


class Held(NamedTuple):
    holds: Value  # 1 until it is exercised
    paid: Value  # as an amount at maturity, or discounted along the path under a short rate


class Holder(Monitor):
    """The monitor of a Bermudan option, which follows the contract's policy."""

    initial_state = Held(1.0, 0.0)
    needs_maturity = False
    is_discontinuous = stops = True

    def __init__(self, contract: Bermudan, setting: Setting) -> None:
        super().__init__(Custom("payoff", lambda paid: paid, ())._function())
        self.reward, self.discount = contract.payoff._function(), setting.discount
        self._features = contract.features and contract.features._function()
        # This many of the leading `variables` get no powers.
        self.linear = 1 + len(self._features.outputs) if self._features else 0
        self.policy, self._is_struck = contract._policy, isinstance(contract.payoff, Struck)
        self.dates = Schedule.of("times", contract.times, setting.maturity).times

    def waiting(self) -> "Holder":
        """Return the monitor of a holder who waits for the last date."""
        same = copy.copy(self)
        same.policy = Policy()
        return same

    def hedge_variables(self, x: Values, hidden: Values) -> Values:
        """Return the variables that a hedge is regressed on, over all paths."""
        return [*x, *hidden, *self.reward(*x)]

    def variables(self, x: Values, hidden: Values) -> Values:
        """Return the variables that the gain from waiting is regressed on, where exercise pays."""
        if self._features:
            return [*self.reward(*x), *self._features(*x), *hidden]
        # Where a call or a put pays, it says no more than the state does.
        return [*x, *hidden] if self._is_struck else self.hedge_variables(x, hidden)

    def gain(self, x: Values, hidden: Values, t: Value) -> Value:
        """Return what the policy expects to gain by holding on, on the date t."""
        dates, fits, variables = self.dates, self.policy.gain, self.variables(x, hidden)
        if fits is None:
            return apply("less", t, float(dates[-2:].mean())) if len(dates) > 1 else 0.0
        basis = Basis(len(variables), self.linear, fits.most_terms)
        return basis.fitted(fits, variables, dates, t)[0]

    def waits(self, x: Values, hidden: Values, t: Value) -> Value:
        """Return 1 if the policy holds on, or 0. A payoff that is NaN is taken, to be reported."""
        (reward,), gain = self.reward(*x), self.gain(x, hidden, t)
        return apply("either", apply("less_equal", reward, 0.0), apply("less", 0.0, gain))

    def remoteness(self, x: Values, hidden: Values, t: Value) -> Value:
        """Return by how many deviations a state is from those that the policy was fitted to."""
        fits, variables = self.policy.gain, self.variables(x, hidden)
        z = standardised(fits, variables, self.dates, t) if fits else []
        sizes: Values = [0.0, *map(abs, z)]
        return reduce(partial(apply, "maximum"), sizes)

    def on_date(self, state: Held, point: Point) -> Held:
        (reward,), waits = self.reward(*point.x), self.waits(point.x, point.hidden, point.t)
        amount = reward * (self.discount.growth(point.t) * point.discount)
        paid = apply("where", apply("less", waits, state.holds), amount, state.paid)
        return Held(state.holds * waits, paid)

    def unsettled(self, state: Held) -> Values:
        return [state.holds]

    def arguments(self, state: Held, x: Values) -> Values:  # noqa: ARG002
        return [state.paid]

    def discounted(self, state: Held, x: Values, factor: Value) -> Values:  # noqa: ARG002
        return [state.paid]

    def constants(self) -> list[bool]:
        (fixed,) = self.reward.constants()
        return [fixed is not None and (fixed <= 0 or not self.discount.short_rate)]
