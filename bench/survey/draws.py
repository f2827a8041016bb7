"""The random choices that all families of problems share."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import unbiasedmc as umc


class Case(NamedTuple):
    label: str
    build: Callable[[], Any]
    value: float
    uncertainty: float = 0.0  # of a value from a PDE


class Vanilla(NamedTuple):
    contract: Any
    function: Callable[[np.ndarray], np.ndarray]  # the same in plain NumPy


class Draw:
    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.maturity = self.spread(1 / 365, 30)

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def spread(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return math.exp(self.between(math.log(low), math.log(high)))

    def one_of(self, options: Sequence[Any]) -> Any:
        return options[self.rng.integers(len(options))]

    def moneyness(self) -> float:
        """In standard deviations. One strike in ten is more than two away."""
        return float(self.rng.normal(0, 1.2))

    def vanilla(self, strike: float, kinds: int = 4) -> Vanilla:
        return self.one_of(
            [
                Vanilla(umc.Put(strike), lambda x: np.maximum(strike - x, 0)),
                Vanilla(umc.Call(strike), lambda x: np.maximum(x - strike, 0)),
                Vanilla(umc.DigitalCall(strike), lambda x: 1.0 * (x > strike)),
                Vanilla(umc.DigitalPut(strike), lambda x: 1.0 * (x < strike)),
            ][:kinds]
        )

    def case(self, label: str, model: Callable[[], Any], contract: Any, *value: float) -> Case:
        return Case(
            f"{label}, {contract!r}, T={self.maturity:.3g}",
            lambda: umc.Expectation(model(), contract, maturity=self.maturity),
            *value,
        )
