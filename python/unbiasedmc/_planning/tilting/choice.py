"""Whether to tilt, and how."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from unbiasedmc._checks import Floats, Integers
from unbiasedmc._core import NonFiniteError, Stream
from unbiasedmc._pilot.study import Study
from unbiasedmc._planning.tilting.mixture import Mixture, mixtures
from unbiasedmc._planning.tilting.search import USUAL_PATHS, Found, Search
from unbiasedmc._seeds import Key
from unbiasedmc._stats import Stats, effective_size, ratio
from unbiasedmc._tilt import MOST_NORMALS, Landscape, Tilt
from unbiasedmc._trust.derivatives import draws_to_resolve
from unbiasedmc._trust.rare import rarity

# An output with a larger kurtosis is rare, as is an event with a chance under its inverse.
_RARE = 40
# It is made for a job of at least this many times its own work, and this many units.
_LEAST_JOB, _LEAST_UNITS = 8, 16
# Or for any job as large as itself from this kurtosis on, where a plain error bar is often short.
_MISLEADING = 200
# A drift has at most this many pieces, and fewer if it would then have more numbers than this.
_PIECES, _NUMBERS = 8, 64
# A further shift must cut the variance by this factor. The search ends after so many have not.
_CLEARLY_BETTER, _IDLE_SHIFTS = 1.3, 2
_TRIAL_PATHS = 2048
_MOST_OUTPUTS = 12  # that get chains of their own, evenly spread. Each needs a dozen or so
# The variance must fall by this factor, to pay for the weights and for weaker Sobol' gains.
_LEAST_GAIN = 5


def _kurtoses(squares: Floats, fourths: Floats, draws: float) -> Floats:
    return ratio(draws, effective_size(squares, fourths), math.inf)


def _plain_draws(study: Study, rare: NDArray[np.bool_]) -> float:
    """About how many the rare outputs would take with no tilt, to see them or to bound them."""
    pilot, target = study.pilot, study.target
    if not target.has_tolerance:
        return math.inf
    tolerance = target.tolerance(pilot.estimate)[rare]
    variance = pilot.values.variance.max(axis=0)[rare]
    unseen = ratio(rarity(study).stakes[rare], tolerance, math.inf)
    return draws_to_resolve(study, float(np.max(ratio(variance, tolerance**2, math.inf) + unseen)))


def find_tilt(study: Study, key: Key) -> Tilt | None:
    """None unless one clearly helps. Its work is added to the study's."""
    hierarchy, values = study.hierarchy, study.pilot.values
    kurtoses = _kurtoses(values.m2.sum(axis=0), values.m4.sum(axis=0), values.size[:, 0].sum())
    kurtoses = np.maximum(kurtoses, ratio(1.0, hierarchy.masked_chances, math.inf))
    kurtoses[hierarchy.constant()] = 0
    suspects = kurtoses > _RARE
    if not suspects.any() or (landscape := hierarchy.landscape()) is None:
        return None
    cost = hierarchy.cost((landscape.level,))
    work = (USUAL_PATHS + _TRIAL_PATHS) * cost
    job = _plain_draws(study, suspects) * cost
    fits = len(landscape.ends) * landscape.rows <= MOST_NORMALS and study.work + work <= study.room
    long = max(_LEAST_JOB * work, _LEAST_UNITS * hierarchy.unit_work)
    if not fits or job < (work if kurtoses.max() > _MISLEADING else long):
        return None
    search = Search(landscape, Stream(key, 0, 0, 0))
    try:
        search.centre()
        return _Fit(study, search, key).tilt(suspects)
    except NonFiniteError:
        return None  # on a path far beyond those that the run will draw
    finally:
        study.other_work += (search.paths + _TRIAL_PATHS) * cost


def _pieces(landscape: Landscape) -> tuple[Floats, Floats]:
    """Their ends, and the time that each normal adds to each, by (piece, step, row)."""
    turns, lengths = np.flatnonzero(landscape.may_turn), landscape.lengths
    count = min(len(turns), _PIECES, max(_NUMBERS // lengths.shape[1], 1))
    lasts = turns[np.arange(1, count + 1) * len(turns) // count - 1]
    piece = np.searchsorted(lasts, np.arange(len(lengths)))
    return landscape.ends[lasts], (piece == np.arange(count)[:, None])[..., None] * lengths


def _means(values: Floats, owner: Integers, outputs: int) -> Floats:
    """Over the chains of each output, or 0 if it has none."""
    totals = np.bincount(owner, values.mean(axis=0), outputs).astype(float)
    return ratio(totals, np.bincount(owner, minlength=outputs).astype(float))


class _Fit:
    def __init__(self, study: Study, search: Search, key: Key) -> None:
        self._study, self._search, self._key = study, search, key
        self._landscape = search.landscape

    def tilt(self, suspects: NDArray[np.bool_]) -> Tilt | None:
        search, hierarchy = self._search, self._study.hierarchy
        gaps = search.plain - search.plain.mean(axis=1, keepdims=True)
        gaps = ratio(gaps, np.abs(gaps).max(axis=1, keepdims=True))
        kurtoses = _kurtoses(np.sum(gaps**2, axis=1), np.sum(gaps**4, axis=1), gaps.shape[1])
        rare = np.flatnonzero(suspects | ((kurtoses > _RARE) & ~hierarchy.constant()))
        rare = np.unique(rare[np.linspace(0, len(rare) - 1, _MOST_OUTPUTS).round().astype(int)])
        if (starts := search.starts(rare)) is None:
            return None
        ends, times = _pieces(self._landscape)
        totals, owner = times.sum(axis=1, keepdims=True), starts[1]
        fitted, tested = search.cooled(*starts, np.sqrt(times / totals))
        mixture, gains = self._best(fitted, tested, owner)
        swings = np.zeros(hierarchy.outputs)
        np.maximum.at(
            swings, owner, (tested.sizes * mixture.weights(tested.increments)).max(axis=0)
        )
        chains = np.bincount(owner, minlength=hierarchy.outputs)
        drifts = mixture.shifts / np.sqrt(totals.ravel())
        parts = ends, mixture.shares, drifts.ravel(), search.centres, swings
        return self._if_it_helps(Tilt(*(part.tolist() for part in parts)), gains, chains)

    def _best(self, fitted: Found, tested: Found, owner: Integers) -> tuple[Mixture, Floats]:
        """With the factor by which it cuts each output's second moment about its centre."""
        outputs, best, score = self._study.hierarchy.outputs, None, -math.inf
        plain, idle = _means(tested.sizes, owner, outputs), 0
        for mixture in mixtures(fitted.increments):
            weights = mixture.weights(tested.increments)
            gains = ratio(plain, _means(tested.sizes * weights, owner, outputs))
            own, idle = np.log(np.maximum(gains[np.unique(owner)], 1)).mean(), idle + 1
            if own > score + math.log(_CLEARLY_BETTER):
                best, score, idle = (mixture, gains), own, 0
            # While any chain is less likely than with no tilt, the last shift may be the one.
            if idle >= _IDLE_SHIFTS and weights.max() < 1:
                break
        assert best is not None
        return best

    def _if_it_helps(self, tilt: Tilt, gains: Floats, chains: Integers) -> Tilt | None:
        """Judged by fresh paths, for the output that is furthest from its target."""
        study, swings = self._study, np.array(tilt.swings)
        probe = [self._landscape.level], _TRIAL_PATHS
        (survey,) = study.engine.tilted(tilt).survey([probe], self._key, 1)
        trial = Stats.of(survey.values, len(swings))
        mean, variance = trial.mean[0], trial.variance[0]
        shift = mean - tilt.centres
        # At least the mean of |Y - centre|, by Hölder's inequality.
        square = variance + shift**2
        size = np.maximum(
            np.abs(shift), np.sqrt(square * effective_size(trial.m2, trial.m4)[0] / _TRIAL_PATHS)
        )
        # A chain stands for its share of that mean, which paths of its swing draw this seldom.
        chance = float(ratio(size, swings * chains, 1.0).min())
        plain = np.where(swings > 0, gains * square - shift**2, self._search.plain.var(axis=1))
        if not self._landscape.is_whole:  # so those gains are only a part's
            seen = study.pilot.values.variance.max(axis=0)
            plain = np.where(rarity(study).unresolved, plain, seen)
        scale = study.target.tolerance(mean) if study.target.has_tolerance else np.abs(mean)
        before, after = (
            ratio(np.sqrt(np.maximum(x, 0)), scale).max() ** 2 for x in (plain, variance)
        )
        if not before > _LEAST_GAIN * after:
            return None
        return replace(tilt, chance=min(chance, 1.0))
