"""The base of all payoffs, and those that are a plain function of X(T)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import reals
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.models.sde import Described
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.antithetic import Antithetic, Terminal
from unbiasedmc._trace.function import MAX_OPERATIONS, Function, trace
from unbiasedmc._trace.guard import checked_trace


class Payoff(Described, ABC):
    """A contract on a path."""

    @abstractmethod
    def _milstein(self, dynamics: Dynamics, maturity: float) -> Recipe:
        """The scheme for a model that is stepped by Milstein's method."""

    def _require_scalar(self, dynamics: Dynamics) -> None:
        if dynamics.shape != ():
            raise ValueError(
                f"payoff {type(self).__name__} needs a model with one state variable, and this "
                "one has a vector state. Use a function of X(T) that indexes it, such as "
                "lambda x: np.maximum(x[0] - x[1], 0)"
            )


class Struck(Payoff):
    """A function of one number, with an output for each strike."""

    strike: float | list[float]
    _side: float  # 1 if it pays above the strike, -1 below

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

    def _function(self) -> Function:
        return trace("payoff", self, ())

    def _milstein(self, dynamics: Dynamics, maturity: float) -> Recipe:  # noqa: ARG002
        self._require_scalar(dynamics)
        return Terminal(dynamics, self._function())


class Call(Struck):
    """max(X(T) - strike, 0). An array of strikes gives an output for each."""

    _side = 1.0

    def __call__(self, x: Any) -> Any:
        """The payoff at x."""
        return np.maximum(x - np.asarray(self.strike), 0)


class Put(Struck):
    """max(strike - X(T), 0). An array of strikes gives an output for each."""

    _side = -1.0

    def __call__(self, x: Any) -> Any:
        """The payoff at x."""
        return np.maximum(np.asarray(self.strike) - x, 0)


class Custom(Payoff):
    """A user's function, traced."""

    def __init__(self, name: str, callback: Callable[..., Any], *shapes: tuple[int, ...]) -> None:
        self._traced = checked_trace(name, callback, *shapes)
        if len(self._traced.shape) > 1:
            raise ValueError(
                f"{name} must return a number or a flat list, not the shape {self._traced.shape}"
            )

    def __repr__(self) -> str:
        return "<function>"

    def _describe(self) -> list[Any]:
        return self._traced.describe()

    def _function(self) -> Function:
        return self._traced

    def _milstein(self, dynamics: Dynamics, maturity: float) -> Recipe:  # noqa: ARG002
        return (Terminal if dynamics.commutes() else Antithetic)(dynamics, self._traced)


def inner_payoff(payoff: object) -> Struck | Custom:
    """Check the payoff that a path contract wraps."""
    if isinstance(payoff, Struck):
        return payoff
    if isinstance(payoff, Payoff):
        raise ValueError(  # noqa: TRY004 (a pairing, like the others that are refused)
            f"payoff must be a function of one number: {type(payoff).__name__} cannot be wrapped "
            "in another path contract"
        )
    return Custom("payoff", payoff, ())  # type: ignore[arg-type]
