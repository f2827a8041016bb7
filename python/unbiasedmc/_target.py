"""When a run should stop."""

from collections.abc import Sized
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from unbiasedmc._checks import Floats, real, reals, require_all, whole
from unbiasedmc._hierarchy import Hierarchy

DEFAULT_RTOL = 1e-3

Tolerance: TypeAlias = float | list[float]  # for all the outputs, or for each


def _tolerance(name: str, value: object, hierarchy: Hierarchy) -> Tolerance | None:
    if not (isinstance(value, Sized) and np.ndim(value) > 0):  # type: ignore[arg-type]
        return None if value is None else real(name, value, at_least=0)
    each = reals(name, value)
    require_all(name, each, each >= 0, "not be negative")
    # A callback is called to count its outputs, so that waits until it is needed.
    if len(each) != (outputs := hierarchy.facts.outputs):
        raise ValueError(f"{name} has {len(each)} entries, but the problem has {outputs} outputs")
    return list(each.tolist()) if each.any() else 0.0


@dataclass(frozen=True)
class Target:
    """The stopping arguments of `estimate`, checked."""

    n: int | None = None
    atol: Tolerance | None = None
    rtol: Tolerance | None = None
    max_work: float | None = None
    max_time: float | None = None

    @classmethod
    def given(
        cls,
        hierarchy: Hierarchy,
        n: object,
        atol: object,
        rtol: object,
        max_work: object,
        max_time: object,
    ) -> "Target":
        """Return the target for these arguments, after checking them. All of them may be None."""
        target = cls(
            None if n is None else whole("n", n),
            _tolerance("atol", atol, hierarchy),
            _tolerance("rtol", rtol, hierarchy),
            None if max_work is None else real("max_work", max_work, above=0),
            None if max_time is None else real("max_time", max_time, above=0),
        )
        if (target.atol, target.rtol) != (None, None):
            given = target.tolerance(np.ones(1)) > 0
            if not given.all():
                which = f" for each output, and neither is for output {given.argmin()}"
                raise ValueError("atol or rtol must be greater than 0" + which * bool(given.any()))
        return target

    def or_default(self) -> "Target":
        """Return this target, or a relative tolerance if it is empty."""
        return Target(rtol=DEFAULT_RTOL) if self == Target() else self

    def updated(self, new: "Target") -> "Target":
        """Return this target with the changes that `resume` was given.

        A new accuracy replaces all of n, atol and rtol, and each new budget replaces its own.
        """
        accuracy = new if new.n or new.has_tolerance else self
        return replace(
            accuracy, max_work=new.max_work or self.max_work, max_time=new.max_time or self.max_time
        )

    @property
    def has_tolerance(self) -> bool:
        """Whether the standard error has a bound."""
        return bool(self.atol or self.rtol)

    def tolerance(self, estimate: Floats) -> Floats:
        """Return the largest standard error that is allowed for these estimates."""
        return np.asarray(np.abs(estimate) * (self.rtol or 0.0) + (self.atol or 0.0))

    def first_tolerance(self, estimate: float) -> float:
        """Return the largest standard error that is allowed for the first output."""
        return float(self.tolerance(np.array([estimate]))[0])
