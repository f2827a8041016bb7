"""What a run of a derivative could miss, as the core's search along lines of paths found it."""

import math
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import MAX_COUNT, Floats

# A run's own variance speaks for the values that it can expect to draw this many times,
_MET = 20
# and for any up to this many times as far from the mean. That leaves out every ordinary tail.
_BEYOND = 2


class BlindSpots(NamedTuple):
    """Holds what the line search found on one level, whose paths can go wherever the model's can.

    An octave is a range of distances from the mean whose upper end is twice its lower one.
    """

    level: int
    # For each output, a bound on the share of it that lies at jumps which were not accounted for.
    lost: Floats
    # The law of each output's distance from its mean, by octave (rows) and output (columns).
    lower_end: Floats
    chance: Floats
    distance: Floats  # the octave's part of the mean distance
    variance: Floats  # and its part of the variance

    def _reach(self, draws: float) -> Floats:
        """Return the largest distance that so many draws meet often enough to allow for it."""
        further = self.chance[::-1].cumsum(axis=0)[::-1]
        return np.asarray(np.max(self.lower_end * (further * draws >= _MET), axis=0))

    def squared_error(
        self, draws: float, base_draws: float = 0.0, largest: Floats | float = math.inf
    ) -> Floats:
        """Return the mean squared error from values that so many draws on `level` seldom meet.

        A run that expects less than one such value misses their share of the mean. Otherwise they
        add their variance. Its draws on a coarser base level count too, but those may not be able
        to go as far, so only up to the `largest` distance that they can have met.
        """
        reach = np.maximum(self._reach(draws), np.minimum(self._reach(base_draws), largest))
        rare = self.lower_end > _BEYOND * reach
        missed, variance = (np.sum(x, axis=0, where=rare) for x in (self.distance, self.variance))
        return np.asarray(np.minimum(missed**2, variance / max(draws, 1)))

    def draws_for(self, error: Floats, draws: float) -> float:
        """Return how many draws, from `draws` up, bring `squared_error` within `error` squared."""
        while draws < MAX_COUNT and np.any(self.squared_error(draws) > error**2):
            draws *= 2
        return draws
