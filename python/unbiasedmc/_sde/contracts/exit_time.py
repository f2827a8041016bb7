"""Contracts on the first exit from an interval: when it comes, and on which side."""

import copy
import math
from collections.abc import Callable
from typing import Any, TypeAlias

from unbiasedmc._checks import function as checked_function
from unbiasedmc._checks import real
from unbiasedmc._sde.contracts.barrier import checked_ends
from unbiasedmc._sde.contracts.base import Custom, Payoff, Shape, checked_on, watched_function
from unbiasedmc._sde.contracts.exit import Exit, Stopwatch
from unbiasedmc._sde.monitor import Monitor, Setting

Bound: TypeAlias = float | Callable[[Any], Any] | None


def _checked_bound(name: str, given: Any) -> float | Custom | None:
    if given is None or isinstance(given, Custom):
        return given
    if not callable(given):
        return real(name, given)
    bound = Custom(name, given, ())
    if (shape := bound._function().shape) != ():
        raise ValueError(f"{name} must return one number, not the shape {shape}")
    if not math.isfinite(start := bound._function()(0.0)[0]):
        raise ValueError(f"{name} must be finite, but it is {start} at t = 0")
    return bound


class _OnExit(Payoff):
    low: float | Custom | None
    high: float | Custom | None
    on: Any
    _is_endless = False

    def _keep_bounds(self, low: Bound, high: Bound, on: object, **others: Any) -> None:
        if low is None and high is None:
            raise ValueError("low or high must be given")
        bounds = _checked_bound("low", low), _checked_bound("high", high)
        if None not in bounds:
            checked_ends(*(x._function()(0.0)[0] if isinstance(x, Custom) else x for x in bounds))
        self._keep(**others, low=bounds[0], high=bounds[1])
        self._keep_options(on=checked_on(on))

    def _for(self, shape: Shape) -> "_OnExit":
        return self._with(on=watched_function(self, self.on, shape))

    def _endless(self) -> "_OnExit":
        same = copy.copy(self)
        same._is_endless = True
        return same

    def _exit(self, paid: Custom, setting: Setting) -> Monitor:
        monitor = Exit(paid, self.low, self.high, self.on, setting, is_endless=self._is_endless)
        return monitor.unless_decided()


class ExitTime(_OnExit):
    """The first time at which X is at or past `low` or `high`, or the maturity if that is sooner.

    The maturity may be infinite.

    Parameters
    ----------
    low, high : float or function of t
        The two bounds, of which one may be left out.
    on : function of the state, optional
        The one number that is watched. A vector state needs it.

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> brownian = umc.SDE(0, lambda x, t: 0, lambda x, t: 1)
    >>> problem = umc.Expectation(brownian, umc.ExitTime(-1, 1), maturity=np.inf)
    >>> round(umc.estimate(problem, rtol=1e-2, rng=1).estimate, 1)
    1.0
    """

    def __init__(
        self, low: Bound = None, high: Bound = None, *, on: Callable[[Any], Any] | None = None
    ) -> None:
        self._keep_bounds(low, high, on)

    def _monitor(self, setting: Setting) -> Monitor:
        if self._is_endless or isinstance(self.low, Custom) or isinstance(self.high, Custom):
            return self._exit(Custom("payoff", lambda t, _: t, (), ()), setting)
        return Stopwatch(self.low, self.high, self.on, setting).unless_decided()


class AtExit(_OnExit):
    """A function of when X is first at or past `low` or `high`, and of which one it is.

    The maturity may be infinite. Amounts are discounted from maturity, so put any discounting to
    the exit in the function.

    Parameters
    ----------
    function : function of (time, side)
        `side` is -1 at `low`, +1 at `high`, and 0 if the maturity comes first, which is then the
        time. It is traced once. If it returns a list, each entry is an output.
    low, high, on : optional
        These are as for `ExitTime`.

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> brownian = umc.SDE(0, lambda x, t: 0, lambda x, t: 1)
    >>> upwards = umc.AtExit(lambda time, side: side > 0, low=-1, high=3)
    >>> problem = umc.Expectation(brownian, upwards, maturity=np.inf)
    >>> round(umc.estimate(problem, rng=1).estimate, 2)
    0.25
    """

    function: Custom

    def __init__(
        self,
        function: Callable[[Any, Any], Any],
        low: Bound = None,
        high: Bound = None,
        *,
        on: Callable[[Any], Any] | None = None,
    ) -> None:
        if not isinstance(function, Custom):
            function = Custom("function", checked_function("function", function), (), ())  # type: ignore[assignment]
        self._keep_bounds(low, high, on, function=function)

    def _monitor(self, setting: Setting) -> Monitor:
        return self._exit(self.function, setting)
