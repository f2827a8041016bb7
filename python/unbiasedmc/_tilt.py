"""A change of drift that makes rare payoffs common, and what is needed to search for one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._checks import Floats

# A search keeps all the normals of its paths, so it is limited to this many for each.
MOST_NORMALS = 4096


@dataclass(frozen=True)
class Tilt:
    """The first four fields are those of the core's Tilt."""

    ends: list[float] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)
    drifts: list[float] = field(default_factory=list)
    centres: list[float] = field(default_factory=list)
    # For each output, the largest weighted change that the search met, or 0 if it made none,
    swings: list[float] = field(default_factory=list)
    # and about how often the least common of those is drawn.
    chance: float = 1.0


def usual_outputs(outputs: Floats) -> Floats:
    """Those of one central path (column), so that linear relations hold after weighting too."""
    gaps = np.abs(outputs - np.median(outputs, axis=1, keepdims=True))
    scales = gaps.mean(axis=1, keepdims=True)
    return np.asarray(outputs[:, np.sum(gaps / np.where(scales, scales, 1), axis=0).argmin()])


class Landscape(NamedTuple):
    """A coarse level's outputs, as a function of independent standard normals."""

    level: int
    outputs: Callable[[Floats], Floats]  # from (steps, rows, paths) to (outputs, paths)
    rows: int
    ends: Floats  # of the steps
    # The time that each normal stands for, by step and by leading row that a drift can shift.
    lengths: Floats
    may_turn: NDArray[np.bool_]  # whether a drift may change at the end of each step
    is_whole: bool = True  # or does it leave out the jumps?
