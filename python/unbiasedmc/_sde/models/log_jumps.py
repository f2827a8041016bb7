"""The base of models whose log price jumps, and between jumps follows another model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.models.base import Model
from unbiasedmc._sde.models.intensity import Stepwise, has_jumps
from unbiasedmc._sde.parameters import Parameter, Pieces, at, combined, parameter
from unbiasedmc._sde.poisson.law import Mark, Moments, Poisson
from unbiasedmc._sde.process import Process
from unbiasedmc._trace.recording import trace
from unbiasedmc._trace.symbol import Value


class LogJumps(Model, ABC):
    """A model whose log price jumps.

    A subclass gives the law of one jump, in the parameters that it hands to `_define`.
    """

    intensity: Parameter

    @staticmethod
    @abstractmethod
    def _size(mark: Mark, *law: Value) -> Value:
        """Return what a jump adds to the log price."""

    @staticmethod
    @abstractmethod
    def _gain(power: float, *law: Floats) -> Floats:
        """Return E exp(power * size) - 1, which may be infinite."""

    def _define(
        self, between: Callable[[Parameter], Model], mu: Any, intensity: Any, **law: Parameter
    ) -> None:
        """Check and keep the parameters.

        `between` makes the model between jumps from its drift, which makes up for the mean jump.
        """
        mu, intensity = parameter("mu", mu), parameter("intensity", intensity, at_least=0)

        def drift(growth: Floats, rate: Floats, *own: Floats) -> Floats:
            with np.errstate(all="ignore"):
                found = growth - rate * self._gain(1, *own)
            if not np.isfinite(found).all():
                raise ValueError(f"{' and '.join(law)} give a mean jump that overflows")
            return found

        self._between = between(combined(drift, mu, intensity, *law.values()))
        self._law = list(law.values())
        given = {name: x for name, x in self._between._arguments.items() if x is not None}
        self._keep(**given | {"mu": mu}, intensity=intensity, **law)

    def _poisson(self, maturity: float) -> Poisson | None:
        if not has_jumps(intensity := Stepwise(self.intensity), maturity):
            return None
        pieces = Pieces(maturity, self.intensity, *self._law)
        masses = pieces.values(self.intensity) * pieces.lengths
        law = [pieces.values(given)[masses > 0] for given in self._law]
        with np.errstate(all="ignore"):
            first, second = (float(masses[masses > 0] @ self._gain(k, *law)) for k in (1, 2))

        def size(_: Value, t: Value, *mark: Value) -> Value:
            return self._size(Mark(*mark), *(at(given, t) for given in self._law))

        moments = Moments(first, second - 2 * first)
        return Poisson(intensity, trace("jump", size, *[()] * 4), moments=moments)

    def _exact(self, maturity: float) -> Process | None:
        process = self._between._exact(maturity)
        return process and process.with_jumps(self._poisson(maturity))

    def _milstein(self, maturity: float) -> Process | None:
        return None if self._poisson(maturity) else self._between._milstein(maturity)

    def _is_the_papers(self, maturity: float) -> bool:
        return not self._poisson(maturity) and self._between._is_the_papers(maturity)
