"""Rare payoffs with known values, among them some that are made to fool a change of drift."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

import unbiasedmc as umc
from problems import GBM, OWN
from survey import laws

FORWARD = math.exp(0.05)


class Rare(NamedTuple):
    model: Any
    payoff: Any
    value: Any
    maturity: float = 1

    def build(self) -> umc.Expectation:
        return umc.Expectation(self.model, self.payoff, maturity=self.maturity)


def touch(level: float) -> float:
    return float(laws.touches(0.03, 0.04, np.log(level)))


def _put(strike: float) -> float:
    return float(laws.black(FORWARD, strike, 0.04) - FORWARD + strike)


def any_falls(assets: int, level: float) -> Rare:
    payoff: Callable[[Any], Any] = lambda x: np.min(x) < level  # noqa: E731
    value = 1 - ndtr(-math.log(level) / 0.2) ** assets
    return Rare(umc.GBM(np.ones(assets), 0.02, 0.2), payoff, value)


def _one(x: Any) -> Any:
    return 1 + 0 * x


_SPREAD = 0.04 * 253 * 505 / 6 / 252**2  # of the log of a daily geometric mean
_HESTON = 0.04, 1.5, 0.04, 0.3, -0.7
_STRIKES = np.array([1, 1.5, 2, 2.6])

RARE = {
    "touch": Rare(OWN, umc.Barrier(_one, 2.15, "up-in"), touch(2.15)),
    "touch in a billion": Rare(OWN, umc.Barrier(_one, 3.5, "up-in"), touch(3.5)),
    # No path that counts touches both.
    "either wall": Rare(OWN, umc.DoubleBarrier(_one, 0.48, 2.15, "in"), touch(0.48) + touch(2.15)),
    "far digital": Rare(OWN, umc.DigitalPut(0.45), ndtr((math.log(0.45) - 0.03) / 0.2)),
    "two wings": Rare(
        OWN,
        lambda x: np.maximum(x - 2.3, 0) + 3 * np.maximum(0.47 - x, 0),
        laws.black(FORWARD, 2.3, 0.04) + 3 * _put(0.47),
    ),
    "ladder": Rare(GBM, umc.Call(_STRIKES), laws.black(FORWARD, _STRIKES, 0.04)),
    "any of three": any_falls(3, 0.45),
    "daily Asian": Rare(
        GBM,
        umc.Asian(umc.Call(1.6), "geometric", 252),
        laws.black(math.exp(0.03 * 253 / 504 + _SPREAD / 2), 1.6, _SPREAD),
    ),
    "volatile forward start": Rare(
        umc.GBM(1, 0, 0.8),
        umc.OnDates(lambda x: np.maximum(x[1] - x[0], 0), [1, 4]),
        laws.black(1, 1, 1.92),
        maturity=4,
    ),
    "far Heston": Rare(
        umc.Heston(1, 0.05, *_HESTON),
        lambda x: np.maximum(x - 1.9, 0),
        laws.heston_call(FORWARD, 1.9, 1, *_HESTON),
    ),
}
