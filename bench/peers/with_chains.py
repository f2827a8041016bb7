"""Ordinary Markov chains: an adaptive random walk in vectorised NumPy, and emcee.

Each yields its estimate after ever more steps: the mean over the later half of them.
"""

import math
from collections.abc import Iterator

import numpy as np

from survey.posteriors import Model

_FIRST_CHECK, _CHECK_GROWTH = 16, 1.25


def _later_halves(means: Iterator[float]) -> Iterator[float]:
    seen, check = [], _FIRST_CHECK
    for mean in means:
        seen.append(mean)
        if len(seen) >= check:
            check *= _CHECK_GROWTH
            yield float(np.mean(seen[len(seen) // 2 :]))


def _walk(model: Model, chains: int, rng: np.random.Generator) -> Iterator[float]:
    """Yield the mean of f over adaptive random walks, at each step.

    They share one proposal, whose size follows the acceptance and whose shape follows the chains.
    The shape is learnt again at growing intervals. Chains that are then far behind are replaced.
    """
    x = model.start(chains, rng)
    logs, size = model.log_density(x), x.shape[1]
    factor, scale, due, kept = np.diag(x.std(axis=0) + 1e-12), 1 / math.sqrt(size), 8, []
    for step in range(1, 10**9):
        proposed = x + rng.standard_normal(x.shape) @ (scale * factor.T)
        there = model.log_density(proposed)
        moves = there + rng.standard_exponential(chains) > logs
        x, logs = np.where(moves[:, None], proposed, x), np.where(moves, there, logs)
        rate = np.count_nonzero(moves) / chains
        scale *= math.exp(min(2, 20 / math.sqrt(step)) * (rate - 0.234 - 0.2 / size))
        if step % 4 == 0:
            kept.append(x)
        if step == due:
            behind = logs < np.median(logs) - 10 - 2 * size
            copied = rng.choice(np.flatnonzero(~behind), behind.sum())
            points = np.vstack([own[~behind] for own in kept])
            x[behind], logs[behind] = x[copied], logs[copied]
            spread = np.atleast_2d(np.cov(points.T))
            new = np.linalg.cholesky(spread + np.diag(1e-12 * np.diag(spread) + 1e-300))
            scale = min(scale * np.exp(np.log(np.diag(factor) / np.diag(new)).mean()), 2.38)
            factor, due, kept = new, step + max(8, step // 8), []
        yield model.f(x).sum() / chains


def adaptive_walk(model: Model, chains: int, seed: int) -> Iterator[float]:
    return _later_halves(_walk(model, chains, np.random.default_rng(seed)))


def ensemble(model: Model, chains: int, seed: int) -> Iterator[float]:
    import emcee

    x = model.start(chains, np.random.default_rng(seed))
    sampler = emcee.EnsembleSampler(chains, x.shape[1], model.log_density, vectorize=True)
    state = emcee.State(x, random_state=np.random.RandomState(seed).get_state())
    steps = sampler.sample(state, iterations=None, store=False)
    return _later_halves(model.f(own.coords).mean() for own in steps)
