"""Moments and costs of every level: the pilot's, smoothed, and extrapolated beyond it."""

import copy

import numpy as np

from unbiasedmc._checks import Floats, Integers
from unbiasedmc._pilot.observed import Observed
from unbiasedmc._pilot.pilot import Pilot
from unbiasedmc._pilot.rates import FEWEST_POINTS, SAFE_SURPLUS, TRUSTED_SIZE
from unbiasedmc._stats import LEAST, Stats, effective_size, ratio

# The model runs this many levels past the pilot, or under a power law to a multiple of its depth.
_BEYOND, _BEYOND_IF_SLOW, _TIMES_IF_SLOW = 12, 64, 4
# Differences add up in step if their mean has this share of their mean square, or if they have
# this correlation.
_BIASED, _CORRELATED = 0.05, 0.15
# An unknown rate is planned for within these multiples of the least that is needed: faster would
# starve the tail if the fit is wrong. The last is for power laws.
_SLOWEST, _FASTEST, _FASTEST_POWER = 1.2, 3, 10
# A declared rate has these standard errors, and is never planned below this.
_PRIOR_IF_PROVEN, _PRIOR, _SLOWEST_DECLARED = 0.15, 0.3, 1.3
# The level before counts for this many draws,
_PRIOR_DRAWS = 10
# but a level that rests on k draws is at most 1 + this / k times what they show,
_UNDERSTATED = 20
# unless they all missed the large ones. That has the chance exp(-k), or exp(-this k) if the
# kurtosis has grown. Without it, one unlucky level would starve all those after it.
_DUE_SHARE = 0.5
# A change in Y's variance, or a difference's variance, is small below this share of it.
_SMALL = 0.25
_BY_LEVEL = (
    *("levels", "term_cost", "value_cost", "square", "mean", "variance", "value_variance"),
    *("value_kurtosis", "kurtosis", "correlation"),
)


class LevelModel:
    """Arrays over `levels`, with the outputs weighted and summed. Index 0 is the lowest level.

    An error here costs efficiency only: whatever the model, every level can be drawn.
    """

    def __init__(self, pilot: Pilot, weights: Floats, *, truncated: bool = False) -> None:
        self.hierarchy, self.law, self.weights = pilot.hierarchy, pilot.law, weights
        self.max_level = pilot.hierarchy.max_level
        self.observed = seen = pilot.observed(weights)
        self.top = int(seen.levels[-1]) if len(seen.levels) else pilot.lowest
        last = (
            self.top + _BEYOND
            if self.law.geometric
            else _TIMES_IF_SLOW * self.top + _BEYOND_IF_SLOW
        )
        if self.max_level is not None:
            # A chain's last level is drawn often, however far off, so a plan must know its cost.
            last = self.max_level if self.hierarchy.contracts else min(last, self.max_level)
        self.levels = np.arange(pilot.lowest, last + 1)
        self._x = self.law.axis(self.levels)
        self.term_cost = np.array(
            [self.hierarchy.term_cost(i, pilot.lowest) for i in self.levels.tolist()]
        )
        self.value_cost = self.term_cost[:1]
        if self.hierarchy.nested:
            self.value_cost = np.array([self.hierarchy.cost((i,)) for i in self.levels.tolist()])

        self.fit = seen.decay(geometric=self.law.geometric)
        fitted = self._slow_decay() if truncated else self._planning_decay()
        met = self.hierarchy.contracts and not (seen.size[-1:].any() or seen.is_rising)
        self.has_died_out = met or seen.vanishes(self.law)
        # A fit to the levels before that understates the rate after it.
        self.decay = (self.hierarchy.rate or fitted) if self.has_died_out else fitted
        self.square = self._squares(seen, fitted)
        self.mean = self._mean_shares(seen) * np.sqrt(self.square)
        self.variance = np.maximum(self.square - self.mean**2, 0)
        sizes = effective_size(pilot.values.m2, pilot.values.m4)
        self.value_variance = self._value_variances(pilot, sizes.max(axis=1))
        self.value_kurtosis, self.kurtosis = self._kurtoses(pilot.values, sizes, seen)
        self.value_mean = float(np.sqrt(pilot.estimate**2 @ weights))
        self.correlation = self._correlations(pilot)
        # Under a power law, differences that add up in step lose one power in their sum.
        self.biased = bool(self.mean[-1] ** 2 > _BIASED * self.square[-1])
        self.coherent = self.biased or bool(self.correlation[-1] > _CORRELATED)
        self.needed = self.law.needed(incremental=self.hierarchy.nested and not self.coherent)
        shares = ratio(pilot.differences.raw2, (pilot.differences.raw2 @ weights)[:, None])
        self.shares = ratio(seen.size @ shares, float(seen.size.sum()))

    def until(self, last: int) -> "LevelModel":
        """The model of a run that stops at this level."""
        cut = copy.copy(self)
        for name in _BY_LEVEL:
            setattr(cut, name, getattr(self, name)[: last - int(self.levels[0]) + 1])
        cut.max_level, cut.top = last, min(self.top, last)
        return cut

    def square_at(self, levels: Integers) -> Floats:
        """E[difference^2] at levels past the pilot's."""
        top = self.top - int(self.levels[0])
        return np.asarray(
            self.square[top] * 2.0 ** (-self.decay * (self.law.axis(levels) - self._x[top]))
        )

    def _slow_decay(self) -> float:
        """The fitted rate, for levels that are known to fall too slowly for an endless tail."""
        needed = self.law.needed(incremental=self.hierarchy.nested)
        most = min(self.hierarchy.rate or needed, needed)
        return most if self.fit is None else float(np.clip(self.fit.value, most / 2, most))

    def _planning_decay(self) -> float:
        """The fitted rate, drawn towards what the scheme declares and kept in a safe range."""
        declared, needed = self.hierarchy.rate, self.law.needed(incremental=self.hierarchy.nested)
        too_slow = self.fit and self.fit.value + 2 * self.fit.error < SAFE_SURPLUS * needed
        if too_slow or (declared and self.law.geometric and declared <= needed):
            return 2 * needed  # no tail gives a finite variance, so take one that is cheap
        if declared is None:
            value = 2 * needed if self.fit is None else self.fit.value - self.fit.error
            fastest = _FASTEST if self.law.geometric else _FASTEST_POWER
            return float(np.clip(value, _SLOWEST * needed, fastest * needed))
        if self.fit is None:
            return declared
        prior = _PRIOR_IF_PROVEN if self.hierarchy.rate_is_proven else _PRIOR
        trust = prior**2 / (prior**2 + self.fit.error**2)
        return float(
            np.clip(declared + trust * (self.fit.value - declared), _SLOWEST_DECLARED, declared)
        )

    def _squares(self, seen: Observed, fitted: float) -> Floats:
        """A level with few effective draws leans on the one before, carried on at the rate."""
        present = np.flatnonzero(seen.size > 0)
        if len(present) == 0:
            return np.zeros(len(self.levels))
        x, smoothed = self.law.axis(seen.levels), seen.square.copy()
        smoothed[: present[0]] = smoothed[present[0]]
        for i in range(present[0] + 1, len(x)):
            decay = fitted if i <= present[-1] + 1 else self.decay
            guess = smoothed[i - 1] * 2.0 ** (-decay * (x[i] - x[i - 1]))
            if seen.size[i] > 0:
                most = seen.square[i] * (1 + _UNDERSTATED / seen.size[i])
                guess = min(guess, max(most, guess * np.exp(-_DUE_SHARE * seen.size[i])))
            trust = seen.size[i] / (seen.size[i] + _PRIOR_DRAWS)
            smoothed[i] = trust * seen.square[i] + (1 - trust) * guess
        logs = np.interp(self._x, x, np.log2(np.maximum(smoothed, LEAST)))
        return np.asarray(2.0 ** (logs - self.decay * np.maximum(self._x - x[-1], 0)))

    def _mean_shares(self, seen: Observed) -> Floats:
        """The mean of each difference as a share of its root mean square."""
        known = np.flatnonzero(seen.size >= TRUSTED_SIZE)
        if len(known) == 0:
            return np.zeros(len(self.levels))
        shares = np.clip(seen.mean[known] / np.sqrt(seen.square[known]), -1, 1)
        shares[-1] = np.average(shares[-FEWEST_POINTS:], weights=seen.draws[known][-FEWEST_POINTS:])
        return np.asarray(np.interp(self.levels, seen.levels[known], shares))

    def _value_variances(self, pilot: Pilot, sizes: Floats) -> Floats:
        """Var(Y_l). Neighbours on the same draws give their ratio far better than either alone."""
        own, below = pilot.values.variance @ self.weights, pilot.below.variance @ self.weights
        steps = pilot.differences.variance @ self.weights
        variances = own.copy()
        for i in range(1, len(own)):
            # Finer levels have fewer draws, and can miss an event that the one below has shown.
            if own[i] == 0 or (sizes[i] < TRUSTED_SIZE and below[i] < _SMALL * variances[i - 1]):
                variances[i] = max(variances[i - 1], own[i])
            elif steps[i - 1] < _SMALL * below[i]:
                variances[i] = variances[i - 1] * own[i] / below[i]
        return np.asarray(np.interp(self.levels, pilot.values.levels, variances))

    def _kurtoses(self, values: Stats, sizes: Floats, seen: Observed) -> tuple[Floats, Floats]:
        """Of Y, for the output that has most, and of the differences."""
        own = ratio(values.size, sizes).max(axis=1)
        # Few draws understate it, so no difference is taken to have less than a coarser one.
        steps = np.maximum.accumulate(np.append(0, ratio(seen.draws, seen.size)))
        return (
            np.interp(self.levels, values.levels, own),
            np.interp(self.levels, np.append(self.levels[0], seen.levels), steps),
        )

    def _correlations(self, pilot: Pilot) -> Floats:
        """The typical correlation of each term with the finer ones."""
        if pilot.chain is None:
            return np.zeros(len(self.levels))
        values, steps, rest = (
            Stats.of(table, self.hierarchy.outputs).variance @ self.weights
            for table in (pilot.chain.values, pilot.chain.differences, pilot.chain.remainders)
        )
        own = np.append(values[0], steps)
        deviation = np.sqrt(own)
        covariance = (rest[:-1] - rest[1:] - own[:-1]) / 2
        measured = np.clip(ratio(covariance, (deviation * later(deviation))[:-1]), -1, 1)
        fine = max(float(np.mean(measured[len(measured) // 2 :])), 0.0)
        return np.append(measured, np.full(len(self.levels) - len(measured), fine))


def later(values: Floats) -> Floats:
    """The sum of the entries after each one."""
    sums = np.zeros(len(values))
    sums[:-1] = values[:0:-1].cumsum()[::-1]
    return sums
