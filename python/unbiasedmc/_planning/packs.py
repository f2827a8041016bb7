"""How many draws of a deep level to make at once.

A lone path leaves the vector lanes idle, and takes about as long as 32 do. So a level that a round
seldom reaches is drawn k at a time, k times as seldom. Its work and the variance of its draws stay
the same, but the variance that comes from its mean grows k-fold.
"""

import math

from unbiasedmc._checks import Floats
from unbiasedmc._planning.candidates import Terms
from unbiasedmc._stats import ratio

_LONE_PATH = 32
# A run to a tolerance dilutes a rare pack that upsets its error bar, and so loses that level's
# mean. The loss, in standard errors, is about the share of the variance that lies in the first
# level which the whole run may miss, to the power 3/2. At this share that is a hundredth.
_MISSABLE_SHARE = 0.05


def pack_size(terms: Terms, draws: Floats, variance: float) -> int:
    """The power of two with about the least product of a deep level's time and variance.

    The run is expected to make so many draws of each term, and to end with this variance.
    """
    noise, square = terms.variances[-1], terms.means[-1] ** 2
    if not terms.model.hierarchy.native or not noise:
        return 1
    best = math.sqrt(_LONE_PATH * noise / max(square, noise / _LONE_PATH))
    pack = 1 << round(math.log2(max(best, 1)))
    while pack > 1:
        shares = ratio(terms.variances + pack * terms.means**2, draws * variance)
        if draws[0] >= pack and shares[draws < pack].max(initial=0) <= _MISSABLE_SHARE:
            break
        pack //= 2
    return pack
