"""A user's density, starts and outputs, as the core's chains call them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats
from unbiasedmc._core import NonFiniteError
from unbiasedmc._sequences.callback import returned, shared
from unbiasedmc._sequences.chain import states


@dataclass(frozen=True)
class Posterior:
    """The functions of `Posterior` in cpp/chains/posterior.hpp. Points are the rows of an array."""

    density: Callable[[Any], ArrayLike]
    drawn: Callable[[int, np.random.Generator], ArrayLike]
    outputs: Callable[[Any], Floats]
    shape: tuple[int, ...]  # of one point, as the user sees it
    is_charged: bool = True  # whether evaluations count against the budget here, or in a plan

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point."""
        return math.prod(self.shape)

    def _shaped(self, points: Floats) -> Any:
        return shared("x", points.reshape(len(points), *self.shape), len(points))

    def strict_log_density(self, points: Floats) -> Floats:
        """Return the log density, whose overflows far out are no cause for a warning."""
        with np.errstate(all="ignore"):
            logs = self.density(self._shaped(points))
        return returned("log_density(x)", logs, (len(points),), ())

    def log_density(self, points: Floats) -> Floats:
        """Return the log density, with NaN at each point where its arithmetic raises an error.

        The core then tells whether a chain could reach that point. If so, the error is raised.
        """
        spend(len(points) * self.is_charged)
        try:
            return self.strict_log_density(points)
        except (ArithmeticError, ValueError):  # as from math.exp, or from a singular matrix
            if len(points) == 1:
                return np.full(1, np.nan)
            return np.concatenate([self.log_density(half) for half in np.array_split(points, 2)])

    def f(self, points: Floats) -> Floats:
        """Return the user's outputs at these points."""
        return self.outputs(self._shaped(points))

    def start(self, n: int, seed: Sequence[int] | np.random.Generator) -> Floats:
        """Return n independent starts."""
        name = f"start(n={n}, rng)"
        points = states(name, self.drawn(n, np.random.default_rng(seed)), n)
        return returned(name, points, (n,), self.shape).reshape(n, -1)

    def _shown(self, point: ArrayLike) -> str:
        return np.array2string(np.reshape(point, self.shape), threshold=10, separator=", ")

    def refuse_start(self, point: ArrayLike) -> NoReturn:
        """Raise the error for a start at which the density is zero."""
        raise ValueError(
            f"start(n, rng) gave {self._shown(point)}, which is outside the support: log_density "
            "is -inf there"
        )

    def refuse_undefined(self, point: ArrayLike) -> NoReturn:
        """Raise the error for a point that a chain can reach, and that has no density."""
        self.strict_log_density(np.reshape(point, (1, -1)))
        raise NonFiniteError(
            f"log_density(x) gave NaN or +inf at x = {self._shown(point)}. Outside the support it "
            "must give -inf"
        )
