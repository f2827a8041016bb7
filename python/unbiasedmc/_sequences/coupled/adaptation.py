"""A proposal for a random walk, learnt from a crowd of chains."""

import math
from dataclasses import replace

import numpy as np

from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats
from unbiasedmc._sequences.coupled.random_walk import RandomWalk, accepted

# A covariance needs so many chains for each dimension, and a call is no quicker with fewer in all.
_CHAINS_EACH, _FEWEST_CHAINS = 16, 256
# On a normal target, the best step is this over the root of the dimension, in standard deviations.
# This share of such steps is accepted, and a chain forgets its place in a few for each dimension.
_BEST_STEP, _BEST_ACCEPTANCE = 2.38, 0.234
_STEPS_EACH, _FEWEST_STEPS = 8, 32  # of a stage
# The crowd has settled when no variance changes by more than this factor in a stage, which noise
# alone seldom does, and its median log density rises by less than this share of their spread.
_STEADY, _RISE, _MOST_STAGES = 2.5, 0.25, 40
_ONE_DEVIATION = 0.16, 0.5, 0.84  # quantiles, which stragglers do not move
_LAST_STAGE = 3  # times as long, for the covariance that is kept
_RIDGE = 1e-2  # of the squared step, for directions in which the crowd has yet to spread
_SIZES_AN_OCTAVE, _LARGEST_SIZE = 2, 2.0  # that are tried at the end, against the best for a normal
_RUNAWAY = 1e100  # far short of where squares overflow


class Crowd:
    """Chains that share one proposal, which is shaped by their spread."""

    def __init__(self, walk: RandomWalk, rng: np.random.Generator) -> None:
        self.walk, self._rng, self._dimension = walk, rng, len(walk.factor)
        self.x = walk.start(max(_FEWEST_CHAINS, _CHAINS_EACH * self._dimension), rng)
        self.work = float(len(self.x))
        self._steps = max(_FEWEST_STEPS, _STEPS_EACH * self._dimension)
        self._size = 1.0  # of a step, against the walk's, at which enough are accepted

    def _step(self, sizes: Floats) -> tuple[Floats, Floats]:
        """Each chain's chance of moving, and its squared move if it did."""
        x, rng = self.x, self._rng
        spend(len(x))
        normals = sizes[:, None] * rng.standard_normal((len(x), self._dimension))
        proposed = self.walk.propose(x, normals)
        self.x = accepted(x, proposed, rng.standard_exponential(len(x)))
        self.work += len(x)
        if np.abs(self.x[:, :-1]).max() > _RUNAWAY:
            raise ValueError(
                f"log_density lets chains run off past {_RUNAWAY:g}, so it is not that of a "
                "probability distribution. Check its sign, and that the prior is proper"
            )
        return np.exp(np.minimum(proposed[:, -1] - x[:, -1], 0)), (normals**2).sum(axis=1)

    def _stage(self, steps: int) -> bool:
        """Move, and reshape the proposal. True if the crowd has settled."""
        before, spread = self.x[:, -1], np.zeros_like(self.walk.factor)
        for step in range(steps):
            # Between far modes, short steps find the shape of each and long ones cross over.
            chances, _ = self._step(np.full(len(self.x), 1.0 if step % 2 else self._size))
            if step % 2 == 0:
                self._size *= math.exp(2 * (chances.mean() - _BEST_ACCEPTANCE))
            if step >= steps // 2:
                points = self.x[:, :-1] - self.x[:, :-1].mean(axis=0)
                whitened = np.dot(points, self.walk.inverse.T)
                spread += whitened.T @ whitened / len(points) / (steps - steps // 2)
        variances, axes = np.linalg.eigh(spread * _BEST_STEP**2 / self._dimension)
        variances = np.maximum(variances, 0) + _RIDGE * self._size**2 / self._dimension
        self.walk = replace(self.walk, factor=self.walk.factor @ (axes * np.sqrt(variances)))
        self._size = min(self._size / math.exp(np.log(variances).mean() / 2), 1.0)
        low, middle, high = np.quantile(self.x[:, -1], _ONE_DEVIATION)
        rising = middle - np.median(before) > _RISE * (high - low) / 2
        return not rising and bool(np.all(np.abs(np.log(variances)) < math.log(_STEADY)))

    def _furthest_size(self) -> float:
        """The size of step with the largest mean squared move."""
        octaves = math.log2(2 * _LARGEST_SIZE / self._size)
        sizes = np.geomspace(self._size / 2, _LARGEST_SIZE, int(_SIZES_AN_OCTAVE * octaves) + 1)
        moved = np.zeros(len(sizes))
        for _ in range(self._steps):
            picks = self._rng.permutation(len(self.x)) % len(sizes)
            chances, squares = self._step(sizes[picks])
            moved += np.bincount(picks, chances * squares, len(sizes))
        return float(sizes[np.argmax(moved / np.bincount(picks, minlength=len(sizes)).clip(1))])

    def adapt(self) -> RandomWalk:
        """A poor outcome costs only time, since any fixed proposal has the same equilibrium."""
        for _ in range(_MOST_STAGES):
            if self._stage(self._steps):
                break
        self._stage(_LAST_STAGE * self._steps)
        return replace(self.walk, factor=self.walk.factor * self._furthest_size())
