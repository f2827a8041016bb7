"""Stochastic gradient descent on a function of a mean, with and without the bias of a batch.

An investor picks the holding h that minimises the entropic risk log E exp(-h R) of a return R. Its
gradient, -E[R exp(-h R)] / E[exp(-h R)], is a ratio of means, so a batch's own ratio is biased.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

import unbiasedmc as umc

MEAN, DEVIATION = 0.5, 1.0  # so the best holding is MEAN / DEVIATION**2
STEPS, BATCHES, BATCH = 2000, 64, 4
rng = np.random.default_rng(1)


def terms(holding: float, n: int, rng: np.random.Generator) -> np.ndarray:
    returns = rng.normal(MEAN, DEVIATION, n)
    weights = np.exp(-holding * returns)
    return np.column_stack([-returns * weights, weights])


def ratio(means: np.ndarray) -> np.ndarray:
    return means[:, 0] / means[:, 1]


def plug_in(holding: float) -> float:
    batches = terms(holding, BATCHES * BATCH, rng).reshape(BATCHES, BATCH, 2)
    return ratio(batches.mean(axis=1)).mean()


# One pilot finds a level distribution. It is unbiased at any holding, and efficient near this one.
plan = umc.estimate(umc.FunctionOfMean(ratio, partial(terms, 1.0)), n=10_000, rng=rng)


def unbiased(holding: float) -> float:
    gradient = umc.FunctionOfMean(ratio, partial(terms, holding))
    options = {"estimator": plan.estimator, "distribution": plan.distribution}
    return umc.sample(gradient, BATCHES, base_level=plan.base_level, rng=rng, **options).mean()


def descend(gradient: Callable[[float], float]) -> float:
    holding = 0.0
    for step in range(STEPS):
        holding -= gradient(holding) / (step + 2)
    return holding


holdings = {"unbiased": descend(unbiased), "plug-in": descend(plug_in)}

print(f"best holding {MEAN / DEVIATION**2:.3f}")
for name, holding in holdings.items():
    print(f"{name:12} {holding:.3f}")
