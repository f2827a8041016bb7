"""What a model says of its jumps."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.poisson.channels import Channels
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value, apply

# A uniform in double precision stays this far inside (0, 1), and so does the u that a user sees.
EDGE = 2.0**-53


class Mark(NamedTuple):
    """The uniform that gives a jump its size, held from both ends to keep each tail's digits."""

    below: Value  # u
    above: Value  # 1 - u

    @classmethod
    def of(cls, packed: Value) -> "Mark":
        """Return the mark that the core has packed into one number, which is -u or 1 - u."""
        is_low = apply("less", packed, 0.0)
        return cls(
            apply("where", is_low, -packed, 1.0 - packed),
            apply("where", is_low, 1.0 + packed, packed),
        )

    def normal(self) -> Value:
        """Return the standard normal with this quantile."""
        return apply("copysign", apply("ndtri", apply("minimum", *self)), self.below - self.above)


class Candidate(NamedTuple):
    """A possible jump under a hazard, as the guide offers it to every level."""

    channel: Value = 0.0
    place: Value = 0.5  # of its mark within that channel, from 0 to 1
    density: Value = 1.0  # with which those two were drawn
    mass: Value = 1.0  # the expected number of candidates in the wait for this one
    # The chance that it had of being accepted if it was, and otherwise that chance less 1.
    chance: Value = 0.5
    surprise: Value = 0.0  # 1 less the `mass` that the next one would have, which has the mean 0


class Hazard(NamedTuple):
    """A rate of jumps that depends on the state, and what trial paths have shown of it."""

    function: Function  # of X and t
    channels: Channels
    least: float  # the guide jumps at this rate wherever its own is lower
    usual: float = 1.0  # the mean number of candidates on a path
    centres: Sequence[float] = ()  # the usual outputs, about which paths are weighted
    states: Floats | None = None  # that some paths reached, as columns


class Cells(NamedTuple):
    """Stretches of time, and the expected number of jumps in each."""

    knots: Floats
    masses: Floats


class Intensity(ABC):
    """The rate of jumps, as a function of time."""

    @abstractmethod
    def __call__(self, t: Value) -> Value:
        """Return the intensity at a time, which may be a symbol."""

    @abstractmethod
    def cells(self, horizon: float) -> Cells:
        """Return stretches of time from 0 to the horizon, with the jumps that each one expects."""

    def total(self, horizon: float) -> float:
        """Return the expected number of jumps up to the horizon."""
        return float(self.cells(horizon).masses.sum())


class Moments(NamedTuple):
    """What jumps in a log price add by maturity."""

    growth: float = 0.0  # to the logarithm of E X
    variance: float = 0.0  # to that of E X^2 / (E X)^2. It may be infinite


class Poisson(NamedTuple):
    """Jumps at the times of a Poisson process, with independent marks."""

    intensity: Intensity
    size: Function  # of (state, t, mark), which is added to the state in the process's own terms
    thresholds: Floats = np.zeros(0)  # the values of u at which that changes its formula
    breaks: Floats = np.zeros(0)  # and the times at which it, or the intensity, does
    moments: Moments = Moments()
    bends: Floats = np.zeros(0)  # the times at which either has a kink
    # With this, `intensity` is only the least rate at which candidates come.
    hazard: Hazard | None = None
