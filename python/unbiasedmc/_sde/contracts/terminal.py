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
    """A function of one number, with an output for each strike."""

    strike: float | list[float]
    _side: float  # 1 if it pays above the strike, -1 below
    _classic = True

    def __init__(self, strike: ArrayLike) -> None:
        strikes = reals("strike", strike, ndim=(0, 1))
        if strikes.size > MAX_OPERATIONS // 4:
            raise ValueError(
                f"strike has {strikes.size} entries; the limit is {MAX_OPERATIONS // 4}"
            )
        self._keep(strike=strikes.tolist())

    @abstractmethod
    def __call__(self, x: Any) -> Any:
        """The payoff at x, so that it can be used inside a function of your own."""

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
    """Pays a Struck on X(T), which a scheme may know a formula for."""

    def __init__(self, contract: Struck) -> None:
        super().__init__(contract._function())
        self.contract, self.cash = contract, contract._cash()


class Call(Struck):
    """max(X(T) - strike, 0). An array of strikes gives an output for each."""

    _side = 1.0

    def __call__(self, x: Any) -> Any:
        """The payoff at x."""
        return np.maximum(x - self._level, 0)


class Put(Struck):
    """max(strike - X(T), 0). An array of strikes gives an output for each."""

    _side = -1.0

    def __call__(self, x: Any) -> Any:
        """The payoff at x."""
        return np.maximum(self._level - x, 0)


class Digital(Struck):
    """Pays `cash` on one side of the strike."""

    cash: float

    def __init__(self, strike: ArrayLike, cash: float = 1) -> None:
        super().__init__(strike)
        self._keep(strike=self.strike, cash=real("cash", cash))

    def __call__(self, x: Any) -> Any:
        """The payoff at x, unsmoothed."""
        return np.where(self._side * (x - self._level) > 0, self.cash, 0.0)

    def _cash(self) -> Cash:
        return Cash(self._strikes, self._side, self.cash)


class DigitalCall(Digital):
    """Pays `cash` if X(T) > strike. An array of strikes gives an output for each."""

    _side = 1.0


class DigitalPut(Digital):
    """Pays `cash` if X(T) < strike. An array of strikes gives an output for each."""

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
    """For a monitor's `cash`."""
    return payoff._cash() if isinstance(payoff, Struck) else None
