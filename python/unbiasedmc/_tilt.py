"""A change of drift that makes rare payoffs common."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tilt:
    """Holds the drifts that the core has fitted. cpp/plan/tilting/choice.hpp has the details."""

    ends: list[float]
    shares: list[float]
    drifts: list[float]
    centres: list[float]
    swings: list[float]
    chance: float = 1.0
