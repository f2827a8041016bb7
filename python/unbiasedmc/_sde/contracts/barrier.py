"""Knock-out and knock-in options."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from unbiasedmc._checks import choice, real
from unbiasedmc._sde.contracts.base import Payoff, Shape, checked_on, traced, watched_function
from unbiasedmc._sde.contracts.knock import Corridor, Knock
from unbiasedmc._sde.contracts.terminal import Struck, inner_payoff
from unbiasedmc._sde.dates import Dates, optional_dates
from unbiasedmc._sde.monitor import Monitor, Setting


class _Switched(Payoff):
    payoff: Any
    kind: str
    monitoring: Dates | None
    on: Any

    def _for(self, shape: Shape) -> "_Switched":
        on = watched_function(self, self.on, shape)
        if isinstance(self.payoff, Struck):
            return self._with(on=on)
        return self._with(on=on, payoff=traced("payoff", self.payoff, shape))

    def _knock(self, setting: Setting, rebate: float = 0.0, **ends: float) -> Monitor:
        corridor = Corridor(monitoring=self.monitoring, on=self.on, **ends)
        knocks_in = self.kind.endswith("in")
        knock = Knock(self.payoff, corridor, setting, knocks_in=knocks_in, rebate=rebate)
        return knock.unless_decided()


class Barrier(_Switched):
    """A payoff at maturity that a barrier switches off or on.

    Parameters
    ----------
    payoff : Call, Put, DigitalCall, DigitalPut or function of X(T)
        A function sees the whole state, and the others see what `on` returns.
    level : float
        The barrier. Touching it counts as crossing it, at time 0 too.
    kind : {"down-out", "down-in", "up-out", "up-in"}
        The side from which the barrier is crossed, and whether that switches the payoff off or on.
    rebate : float
        What a knock-out pays when the barrier is hit, or a knock-in at maturity if it never is.
    monitoring : int or increasing array, optional
        Watch at time 0 and on these dates, and not all the time. A number stands for that many
        equally spaced ones, the last at maturity.
    on : function of the state, optional
        The one number that is watched. A vector state needs it.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> daily = umc.Barrier(umc.Call(100), 130, "up-out", monitoring=252)
    >>> one_touch = umc.Barrier(lambda x: 0, 130, "up-out", rebate=1)  # paid at the hit
    """

    level: float
    rebate: float

    def __init__(
        self,
        payoff: Callable[[Any], Any],
        level: float,
        kind: str = "down-out",
        *,
        rebate: float = 0,
        monitoring: ArrayLike | None = None,
        on: Callable[[Any], Any] | None = None,
    ) -> None:
        self._keep(
            payoff=inner_payoff(payoff, scalar=on is None),
            level=real("level", level),
            kind=choice("kind", kind, ("down-out", "down-in", "up-out", "up-in")),
        )
        self._keep_options(
            rebate=real("rebate", rebate),
            monitoring=optional_dates("monitoring", monitoring),
            on=checked_on(on),
        )
        self._is_in_paper = not self._options

    def _monitor(self, setting: Setting) -> Monitor:
        end = "low" if self.kind.startswith("down") else "high"
        return self._knock(setting, self.rebate, **{end: self.level})


def checked_ends(low: object, high: object) -> tuple[float, float]:
    """Return the two ends of a corridor, after checking them."""
    ends = real("low", low), real("high", high)
    if ends[0] >= ends[1]:
        raise ValueError(f"low must be less than high, but low is {low} and high is {high}")
    return ends


class DoubleBarrier(_Switched):
    """A payoff at maturity that either of two barriers switches off or on.

    Parameters
    ----------
    payoff : Call, Put, DigitalCall, DigitalPut or function of X(T)
        A function sees the whole state, and the others see what `on` returns.
    low, high : float
        The two barriers. Touching one counts as crossing it, at time 0 too.
    kind : {"out", "in"}
        Whether crossing a barrier switches the payoff off or on.
    monitoring, on : optional
        These are as for `Barrier`.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> double_no_touch = umc.DoubleBarrier(lambda x: 1, 80, 125)
    >>> problem = umc.Expectation(umc.GBM(100, 0, 0.2), double_no_touch, maturity=1)
    >>> round(umc.estimate(problem, rng=1).estimate, 1)
    0.5
    """

    low: float
    high: float

    def __init__(
        self,
        payoff: Callable[[Any], Any],
        low: float,
        high: float,
        kind: str = "out",
        *,
        monitoring: ArrayLike | None = None,
        on: Callable[[Any], Any] | None = None,
    ) -> None:
        low, high = checked_ends(low, high)
        self._keep(
            payoff=inner_payoff(payoff, scalar=on is None),
            low=low,
            high=high,
            kind=choice("kind", kind, ("out", "in")),
        )
        self._keep_options(monitoring=optional_dates("monitoring", monitoring), on=checked_on(on))

    def _monitor(self, setting: Setting) -> Monitor:
        return self._knock(setting, low=self.low, high=self.high)
