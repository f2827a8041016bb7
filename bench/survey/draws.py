"""The random choices that all families of problems share."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import unbiasedmc as umc
from survey import laws


class Case(NamedTuple):
    label: str
    build: Callable[[], Any]
    value: float
    uncertainty: float = 0.0  # of a value from a PDE
    allow_bias: bool = False
    options: dict[str, Any] | None = None  # its own target, if it has one
    has_gap: bool = False  # whether the estimate is a lower bound, by up to its bias


class Vanilla(NamedTuple):
    contract: Any
    function: Callable[[np.ndarray], np.ndarray]  # the same in plain NumPy


class Draw:
    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.maturity = self.spread(1 / 365, 30)

    def parameter(self, name: str, value: float, unit: float) -> float:  # noqa: ARG002
        """Return a number that a derivative may be taken in. A move of one unit is a large one."""
        return value

    def solved(self, solve: Callable[[], tuple[float, float]]) -> tuple[float, float]:
        """Return a value and its uncertainty, which take long to compute."""
        return solve()

    def between(self, low: float, high: float) -> float:
        value = float(self.rng.uniform(low, high))
        return self.parameter(f"between {low:g} and {high:g}", value, (high - low) / 2)

    def spread(self, low: float, high: float) -> float:
        """Draw a number whose logarithm is uniform."""
        value = math.exp(self.rng.uniform(math.log(low), math.log(high)))
        return self.parameter(f"from {low:.3g} to {high:.3g}", value, value)

    def one_of(self, options: Sequence[Any]) -> Any:
        return options[self.rng.integers(len(options))]

    def moneyness(self) -> float:
        """Draw a strike's distance in standard deviations. One in ten is more than two away."""
        return float(self.rng.normal(0, 1.2))

    def kink(self, centre: float, deviation: float) -> float:
        """Return a strike, or its logarithm, for a law with this centre and deviation."""
        return self.parameter("strike", centre + self.moneyness() * deviation, deviation)

    @staticmethod
    def vanillas(strike: float) -> list[Vanilla]:
        return [
            Vanilla(umc.Put(strike), lambda x: np.maximum(strike - x, 0)),
            Vanilla(umc.Call(strike), lambda x: np.maximum(x - strike, 0)),
            Vanilla(umc.DigitalCall(strike), lambda x: 1.0 * (x > strike)),
            Vanilla(umc.DigitalPut(strike), lambda x: 1.0 * (x < strike)),
        ]

    def vanilla(self, strike: float, kinds: int = 4) -> Vanilla:
        return self.one_of(self.vanillas(strike)[:kinds])

    def stock(self) -> tuple[str, Callable[[], Any], float, float]:
        """Draw GBM from 100, built in or a user's own, with its log return's mean and variance."""
        mu, sigma = self.between(-0.03, 0.08), self.spread(0.05, 0.8)
        terms, own = (lambda x, t: mu * x, lambda x, t: sigma * x), self.one_of([False, True])
        model = partial(umc.SDE, 100, *terms) if own else partial(umc.GBM, 100, mu, sigma)
        label = f"{'own ' * own}GBM({mu:.3g}, {sigma:.3g})"
        return label, model, (mu - sigma**2 / 2) * self.maturity, sigma**2 * self.maturity

    def lognormal(self, mean: float, variance: float, kinds: int = 4) -> tuple[Any, float]:
        """Draw a vanilla on a price from 100 whose log return has this law, and its value."""
        kink = self.kink(mean, math.sqrt(variance))
        contract, paid = self.vanilla(100 * math.exp(kink), kinds)
        return contract, laws.normal_mean(lambda y: paid(100 * np.exp(y)), mean, variance, kink)

    def case(
        self, label: str, model: Callable[[], Any], contract: Any, *value: float, **options: float
    ) -> Case:
        return Case(
            f"{label}, {contract!r}, T={self.maturity:.3g}",
            lambda: umc.Expectation(model(), contract, maturity=self.maturity, **options),
            *value,
        )
