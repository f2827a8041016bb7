"""Whether to tilt, and how."""

import math
from dataclasses import replace

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats, Integers
from unbiasedmc._planning.tilting.mixture import Mixture, mixtures
from unbiasedmc._planning.tilting.search import USUAL_PATHS, Found, Search
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import Key
from unbiasedmc._stats import effective_size, ratio
from unbiasedmc._target import Target
from unbiasedmc._tilt import MOST_NORMALS, Landscape, Tilt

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


def find_tilt(engine: Engine, planner: _core.Planner, target: Target, key: Key) -> Tilt | None:
    """Return a change of drift if one clearly helps. The search's work is added to the pilot's."""
    rare = planner.rare_outputs(_RARE)
    if rare is None or (landscape := engine.hierarchy.landscape()) is None:
        return None
    cost = engine.cost([landscape.level])
    work = (USUAL_PATHS + _TRIAL_PATHS) * cost
    fits = len(landscape.ends) * landscape.rows <= MOST_NORMALS and work <= rare["room"]
    long = max(_LEAST_JOB * work, _LEAST_UNITS * engine.facts.unit_work)
    if not fits or rare["plain_draws"] * cost < (
        work if max(rare["kurtoses"]) > _MISLEADING else long
    ):
        return None
    search = Search(landscape, _core.Stream(key, 0, 0, 0))
    try:
        search.centre()
        return _Fit(engine, target, rare, search, key).tilt()
    except _core.NonFiniteError:
        return None  # on a path far beyond those that the run will draw
    finally:
        planner.add_work((search.paths + _TRIAL_PATHS) * cost)


def _usual_share(draws: Floats) -> Floats:
    """Return the share of the draws (columns) that each row's variance rests on."""
    gaps = draws - draws.mean(axis=1, keepdims=True)
    squares = ratio(gaps, np.abs(gaps).max(axis=1, keepdims=True)) ** 2
    return effective_size(squares.mean(axis=1), (squares**2).mean(axis=1))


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
    def __init__(
        self, engine: Engine, target: Target, rare: "_core.RareOutputs", search: Search, key: Key
    ) -> None:
        self._engine, self._target, self._rare = engine, target, rare
        self._search, self._landscape, self._key = search, search.landscape, key

    def tilt(self) -> Tilt | None:
        search, facts = self._search, self._engine.facts
        is_rare = (_usual_share(search.plain) * _RARE < 1) & np.logical_not(facts.constant)
        rare = np.flatnonzero(is_rare | (np.array(self._rare["kurtoses"]) > _RARE))
        rare = np.unique(rare[np.linspace(0, len(rare) - 1, _MOST_OUTPUTS).round().astype(int)])
        if (starts := search.starts(rare)) is None:
            return None
        ends, times = _pieces(self._landscape)
        totals, owner = times.sum(axis=1, keepdims=True), starts[1]
        fitted, tested = search.cooled(*starts, np.sqrt(times / totals))
        mixture, gains = self._best(fitted, tested, owner)
        swings = np.zeros(facts.outputs)
        np.maximum.at(
            swings, owner, (tested.sizes * mixture.weights(tested.increments)).max(axis=0)
        )
        chains = np.bincount(owner, minlength=facts.outputs)
        drifts = mixture.shifts / np.sqrt(totals.ravel())
        parts = ends, mixture.shares, drifts.ravel(), search.centres, swings
        return self._if_it_helps(Tilt(*(part.tolist() for part in parts)), gains, chains)

    def _best(self, fitted: Found, tested: Found, owner: Integers) -> tuple[Mixture, Floats]:
        """With the factor by which it cuts each output's second moment about its centre."""
        outputs, best, score = self._engine.facts.outputs, None, -math.inf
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
        swings, target = np.array(tilt.swings), self._target
        engine, level = self._engine.tilted(tilt), self._landscape.level
        job = {"estimator": "single", "levels": [level], "weights": [1], "key": self._key}
        stratum = 0, _TRIAL_PATHS, 0, engine.cost([level]) / engine.facts.unit_work
        trial = np.empty((_TRIAL_PATHS, len(swings)))
        _core.run_tasks(engine, job, [(1, 0, [stratum])], trial)
        mean, variance = trial.mean(axis=0), trial.var(axis=0, ddof=1)
        shift = mean - tilt.centres
        # At least the mean of |Y - centre|, by Hölder's inequality.
        square = variance + shift**2
        size = np.maximum(np.abs(shift), np.sqrt(square * _usual_share(trial.T)))
        # A chain stands for its share of that mean, which paths of its swing draw this seldom.
        chance = float(ratio(size, swings * chains, 1.0).min())
        plain = np.where(swings > 0, gains * square - shift**2, self._search.plain.var(axis=1))
        if not self._landscape.is_whole:  # so those gains are only a part's
            plain = np.where(self._rare["unresolved"], plain, self._rare["variances"])
        scale = target.tolerance(mean) if target.has_tolerance else np.abs(mean)
        before, after = (
            ratio(np.sqrt(np.maximum(x, 0)), scale).max() ** 2 for x in (plain, variance)
        )
        if not before > _LEAST_GAIN * after:
            return None
        return replace(tilt, chance=min(chance, 1.0))
