"""How many draws of a deep level to make at once.

A lone path leaves the vector lanes idle, and takes about as long as 32 do. So a level that a round
seldom reaches is drawn k at a time, k times as seldom. Its work and the variance of its draws stay
the same, but the variance that comes from its mean grows k-fold.
"""

import numpy as np

from unbiasedmc._pilot.model import LevelModel

_LARGEST = 32
# Packs begin no sooner than where a level is this many times rarer than the first. Coarser levels
# have short paths, and too much of the variance for an error bar to do without them.
_RARITY = 64


def pack_size(model: LevelModel, copies: float) -> int:
    """The largest power of two that at most doubles a deep level's variance."""
    if not model.hierarchy.native or not model.square[-1]:
        return 1
    harmless = model.square[-1] / max(model.mean[-1] ** 2, model.square[-1] / _LARGEST)
    return 1 << int(np.log2(max(min(harmless, copies / _RARITY), 1)))
