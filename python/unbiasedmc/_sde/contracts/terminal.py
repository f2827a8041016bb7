"""Calls, puts and digitals. By themselves they are paid on X(T)."""

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, function, real, reals
from unbiasedmc._sde.contracts.base import Custom, Payoff
from unbiasedmc._sde.monitor import Cash, Monitor, Setting
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.recording import MAX_OPERATIONS, trace


class Struck(Payoff):
    """A payoff that is a function of one number and a strike, with an output for each strike."""

    strike: float | list[float]
    _side: float  # 1 if it pays above the strike, -1 below
    _is_in_paper = True

    def __init__(self, strike: ArrayLike) -> None:
        strikes = reals("strike", strike, ndim=(0, 1))
        if strikes.size > MAX_OPERATIONS // 4:
            raise ValueError(
                f"strike has {strikes.size} entries; the limit is {MAX_OPERATIONS // 4}"
            )
        self._keep(strike=strikes.tolist())

    @abstractmethod
    def __call__(self, x: Any) -> Any:
        """Return the payoff at x, so that it can be used inside a function of your own."""

    @property
    def _strikes(self) -> list[float]:
        return self.strike if isinstance(self.strike, list) else [self.strike]

    @property
    def _level(self) -> np.float64 | Floats:
        """The strikes as NumPy takes them. One alone is a scalar, which is traced sooner."""
        return np.asarray(self.strike, dtype=np.float64)[()]

    def _function(self) -> Function:
        if type(self).__module__ != __name__:  # a subclass may pay by more than its arguments
            return trace("payoff", self, ())
        arguments = (tuple(x) if isinstance(x, list) else x for x in self._arguments.values())
        return _traced(type(self), *arguments)

    def _cash(self) -> Cash | None:
        return None

    def _monitor(self, setting: Setting) -> Monitor:  # noqa: ARG002
        return Final(self)


@lru_cache(maxsize=1)  # Sensitivities builds the same contract at every nearby point
def _traced(kind: Callable[..., Struck], *arguments: object) -> Function:
    return trace("payoff", kind(*arguments), ())


class Final(Monitor):
    """The monitor of a call, a put or a digital on X(T), for which a scheme may know a formula."""

    def __init__(self, contract: Struck) -> None:
        super().__init__(contract._function())
        self.contract, self.cash = contract, contract._cash()


class Call(Struck):
    """A call, which pays max(X(T) - strike, 0).

    Parameters
    ----------
    strike : float or array
        An array of up to 2,500 strikes gives an output for each.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> call = umc.Call([90, 100, 110])
    >>> call(105).tolist()  # it can be called, inside a payoff of your own too
    [15.0, 5.0, 0.0]
    """

    _side = 1.0

    def __call__(self, x: Any) -> Any:
        """Return the payoff at x."""
        return np.maximum(x - self._level, 0)


class Put(Struck):
    """A put, which pays max(strike - X(T), 0).

    Parameters
    ----------
    strike : float or array
        An array of up to 2,500 strikes gives an output for each.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> problem = umc.Expectation(umc.GBM(100, 0, 0.2), umc.Put(100), maturity=1)
    >>> round(umc.estimate(problem, rng=1).estimate, 1)
    8.0
    """

    _side = -1.0

    def __call__(self, x: Any) -> Any:
        """Return the payoff at x."""
        return np.maximum(self._level - x, 0)


class Digital(Struck):
    """A payoff of `cash` on one side of the strike."""

    cash: float

    def __init__(self, strike: ArrayLike, cash: float = 1) -> None:
        super().__init__(strike)
        self._keep(strike=self.strike, cash=real("cash", cash))

    def __call__(self, x: Any) -> Any:
        """Return the payoff at x, unsmoothed."""
        return np.where(self._side * (x - self._level) > 0, self.cash, 0.0)

    def _cash(self) -> Cash:
        return Cash(self._strikes, self._side, self.cash)


class DigitalCall(Digital):
    """A cash-or-nothing call, which pays `cash` if X(T) > strike.

    Parameters
    ----------
    strike : float or array
        An array of up to 2,500 strikes gives an output for each.
    cash : float
        The amount that is paid.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> problem = umc.Expectation(umc.GBM(100, 0, 0.2), umc.DigitalCall(100), maturity=1)
    >>> round(umc.estimate(problem, rng=1).estimate, 2)
    0.46
    """

    _side = 1.0


class DigitalPut(Digital):
    """A cash-or-nothing put, which pays `cash` if X(T) < strike.

    Parameters
    ----------
    strike : float or array
        An array of up to 2,500 strikes gives an output for each.
    cash : float
        The amount that is paid.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> problem = umc.Expectation(umc.GBM(100, 0, 0.2), umc.DigitalPut(100, cash=10), maturity=1)
    >>> round(umc.estimate(problem, rng=1).estimate, 1)
    5.4
    """

    _side = -1.0


def inner_payoff(payoff: Any, *, scalar: bool = True) -> Any:
    """Check the payoff that a path contract wraps. A function of one number is traced at once."""
    if isinstance(payoff, Struck):
        return payoff
    if isinstance(payoff, Payoff):
        raise ValueError(  # noqa: TRY004 (the type that programs already catch)
            f"payoff must be a function of one number: {type(payoff).__name__} cannot be wrapped "
            "in another path contract. Write the two together with OnDates"
        )
    return Custom("payoff", payoff, ()) if scalar else function("payoff", payoff)


def cash_of(payoff: object) -> Cash | None:
    """Return the terms of a digital payoff, or None for any other."""
    return payoff._cash() if isinstance(payoff, Struck) else None
