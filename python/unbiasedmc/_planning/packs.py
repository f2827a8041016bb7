"""How many draws of a deep level to make at once.

A lone path leaves the vector lanes idle, and takes about as long as 32 do. So a level that a round
seldom reaches is drawn k at a time, k times as seldom. Its work and the variance of its draws stay
the same, but the variance that comes from its mean grows k-fold.
"""

import math

from unbiasedmc._pilot.model import LevelModel

_LONE_PATH = 32
# Packs begin no sooner than where a level is this many times rarer than the first. Coarser levels
# have short paths, and too much of the variance for an error bar to do without them.
_RARITY = 64


def pack_size(model: LevelModel, copies: float) -> int:
    """The power of two with about the least product of a deep level's time and variance."""
    square, variance = model.square[-1], model.variance[-1]
    if not model.hierarchy.native or not square:
        return 1
    best = math.sqrt(_LONE_PATH * variance / max(square - variance, square / (_LONE_PATH + 1)))
    return 1 << round(math.log2(max(min(best, copies / _RARITY), 1)))
