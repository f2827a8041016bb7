"""What draws of the differences show, level by level."""

from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats, Integers
from unbiasedmc._pilot.rates import FEWEST_POINTS, TRUSTED_SIZE, CostLaw, Rate, axis, fit_decay
from unbiasedmc._stats import Stats, effective_size, ratio, rises

# A mean square under these shares of the squared value and of its variance is only rounding.
_ROUNDING_OF_VALUE, _ROUNDING_OF_SPREAD = 1e-26, 1e-13
# A squared mean is shrunk by this many times its noise, so that noise seldom passes for a bias.
_SHRINKAGE = 2
# Kurtosis usually grows with the level. One that falls faster than this has missed large draws.
_KURTOSIS_KEPT = 0.7
# By Markov's inequality, chance seldom makes a mean square this many times its expectation.
SURPRISE = 30
# So many differences were due if they had not vanished. None comes up once in 150 times.
_DUE = 5


class Observed(NamedTuple):
    """The differences, level by level, with the outputs weighted and summed."""

    levels: Integers
    draws: Floats
    square: Floats  # E[difference^2]
    mean: Floats  # shrunk towards zero by its noise
    size: Floats  # the effective number of draws behind `square`; 0 if it is only rounding

    @classmethod
    def of(
        cls,
        differences: Stats,
        weights: Floats,
        value: Floats,
        spread: Floats,
        least: Floats | float = 0.0,
    ) -> "Observed":
        """`value` and `spread` are the mean and variance of each output's Y.

        No output's mean square counts as under `least`.
        """
        draws, raw2 = differences.size[:, 0], differences.raw2
        square = np.maximum(raw2, least * differences.size) @ weights / draws
        size = ratio((raw2 * effective_size(raw2, differences.raw4)) @ weights, raw2 @ weights)
        rounding = _ROUNDING_OF_VALUE * value**2 + _ROUNDING_OF_SPREAD * spread
        size[square <= rounding @ weights] = 0
        # A level with too few draws to meet what a coarser one met looks better known than it is.
        fading = _KURTOSIS_KEPT ** np.arange(len(size))
        kurtosis = np.maximum.accumulate(ratio(draws, size * fading)) * fading
        size = np.minimum(size, ratio(draws, kurtosis))
        noise = _SHRINKAGE * differences.variance / differences.size
        signal = np.maximum(differences.mean**2 - noise, 0)
        sign = np.where(differences.mean @ (weights * value) < 0, -1, 1)
        return cls(differences.levels, draws, square, sign * np.sqrt(signal @ weights), size)

    @property
    def peak(self) -> int:
        """The index of the last level at which differences grew. Only later ones tell the rate.

        That is the largest, or a later one that stands far above a level before it.
        """
        trusted = self.size >= TRUSTED_SIZE
        if not trusted.any():
            return 0
        least = np.minimum.accumulate(np.where(trusted, self.square, np.inf))
        grew = (self.square > SURPRISE * least) & (rises(self.square) > 0)
        # Levels up to 0 bring in dates, and only those after it cut the model's steps.
        first = np.count_nonzero(self.levels <= 0) if self.levels[-1] >= FEWEST_POINTS else 0
        grown = (grew & (self.size > 0)).nonzero()[0]
        return int(max(first, (self.square * trusted).argmax(), *grown))

    @property
    def is_rising(self) -> bool:
        """Whether too few levels follow the peak to show a decay."""
        return self.peak > max(len(self.levels) - FEWEST_POINTS, 0)

    def decay(self, *, geometric: bool) -> Rate | None:
        """The rate at which `square` falls."""
        x, peak = axis(self.levels, geometric=geometric), self.peak
        return fit_decay(x[peak:], self.square[peak:], self.size[peak:])

    def vanishes(self, law: CostLaw) -> bool:
        """Whether the finest differences are zero where a slow decay would have left some."""
        seen = np.flatnonzero(self.size > 0)
        if len(seen) == 0:
            return True
        last = np.flatnonzero(self.size >= TRUSTED_SIZE)[-1:]
        if len(last) == 0 or last[0] < self.peak:
            return False
        x = law.axis(self.levels)
        thinning = 2.0 ** (-law.needed(incremental=False) * (x - x[last]))
        expected = (self.size / self.draws)[last] * self.draws * thinning
        return bool(expected[seen[-1] + 1 :].sum() >= _DUE)
