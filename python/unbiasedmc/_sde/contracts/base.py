"""The base of all contracts, and the functions that users give them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from unbiasedmc._checks import function
from unbiasedmc._sde.described import Described
from unbiasedmc._sde.monitor import Monitor, Setting
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.guard import checked_trace
from unbiasedmc._trace.recording import limit_for

Shape = tuple[int, ...]


class Payoff(Described, ABC):
    """A contract on a path."""

    _is_in_paper = (
        False  # whether it is one of those that keep Milstein's steps on the paper's model
    )

    def _for(self, shape: Shape) -> "Payoff":
        """Return the same contract with its functions traced for a state of this shape."""
        watched_function(self, None, shape)
        return self

    def _endless(self) -> "Payoff":
        """Return the contract for an infinite maturity."""
        raise ValueError("maturity must be finite, except for ExitTime and AtExit, but it is inf")

    @abstractmethod
    def _monitor(self, setting: Setting) -> Monitor:
        """Return the monitor that follows a path. It is called on the result of `_for`."""


class Custom(Payoff):
    """A user's function, traced. As a contract, it is applied to X(T)."""

    _is_in_paper = True

    def __init__(
        self, name: str, callback: Callable[..., Any], *shapes: Shape, limit: int | None = None
    ) -> None:
        limit = limit or max(map(limit_for, shapes))
        self._shapes, self._traced = shapes, checked_trace(name, callback, *shapes, limit=limit)
        if len(self._traced.shape) > 1:
            raise ValueError(
                f"{name} must return a number or a flat list, not the shape {self._traced.shape}"
            )

    def __repr__(self) -> str:
        return "<function>"

    def _describe(self) -> Any:
        return self._traced

    def _function(self) -> Function:
        return self._traced

    def _for(self, shape: Shape) -> "Custom":
        return traced("payoff", self, shape)

    def _monitor(self, setting: Setting) -> Monitor:  # noqa: ARG002
        return Monitor(self._traced)


def traced(name: str, given: Any, *shapes: Shape, limit: int | None = None) -> Custom:
    """Return a user's function, traced for these shapes, unless another problem has traced it."""
    if not isinstance(given, Custom):
        return Custom(name, given, *shapes, limit=limit)
    if given._shapes != shapes:
        raise ValueError(
            f"{name} was traced for the shapes {given._shapes} in another problem, and this model "
            f"gives it {shapes}. Make a new contract for this model"
        )
    return given


def checked_on(on: object) -> Any:
    """Check an `on` argument, which is traced once the model is known."""
    return on if on is None else function("on", on)


def watched_function(contract: Payoff, on: Any, shape: Shape) -> Custom | None:
    """Return a contract's `on`, traced, or None. A vector state must have one."""
    if on is None:
        if shape != ():
            way_out = "Give on=, as in on=np.mean or on=lambda x: x[0], or use"
            raise ValueError(
                f"payoff {type(contract).__name__} needs a model with one state variable, and this "
                f"one has a vector state. {way_out if hasattr(contract, 'on') else 'Use'} a "
                "function that indexes it, such as lambda x: np.maximum(x[0] - x[1], 0)"
            )
        return None
    custom = traced("on", on, shape)
    if custom._traced.shape != ():
        raise ValueError(f"on must return one number, not the shape {custom._traced.shape}")
    return custom


def function_of(on: Custom | None) -> Function | None:
    """Return the traced function of an `on` argument, or None if there is none."""
    return None if on is None else on._function()
