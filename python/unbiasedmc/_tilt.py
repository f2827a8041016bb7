"""A change of drift that makes rare payoffs common."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tilt:
    """The core's FittedTilt, whose entries cpp/plan/tilting/choice.hpp explains."""

    ends: list[float]
    shares: list[float]
    drifts: list[float]
    centres: list[float]
    swings: list[float]
    chance: float = 1.0
