"""The time that Metropolis takes to a true error, beside ordinary chains'."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

import applications
import unbiasedmc as umc
from peers import with_chains
from survey import posteriors
from survey.draws import Draw
from survey.posteriors import Model
from timing import installed, one_core, target

SHARE = 0.02  # of the posterior's standard deviation, which is the tolerance
SEEDS, PEER_SEEDS = 40, 12
CROWDS = 64, 512  # a peer gets the better of these numbers of chains
LONGEST = 8  # a peer is stopped when it has taken this many times our time, and a tenth of a second

Peer = Callable[[Model, int, int], Iterator[float]]


def _textbook(name: str, posterior: applications.Posterior) -> Model:
    def first(x: np.ndarray) -> np.ndarray:
        return posterior.f(x).reshape(len(x), -1)[:, 0]

    deviation = first(posterior.exact(10**5, np.random.default_rng(0))).std()
    return Model(
        name, posterior.log_density, posterior.start, first, np.ravel(posterior.value)[0], deviation
    )


def models() -> dict[str, Model]:
    found = {name: _textbook(name, own()) for name, own in applications.POSTERIORS.items()}
    kinds = "trend logistic counts schools rates autoregression saturation "
    kinds += "proportions modes banana funnel"
    return found | {name: getattr(posteriors, name)(Draw(2, 0)) for name in kinds.split()}


def ours(model: Model) -> tuple[float, float]:
    """Return the mean time and the root mean square error, with a fresh problem for each seed."""
    start = time.perf_counter()
    results = [
        umc.estimate(model.build(), atol=SHARE * model.deviation, rng=seed) for seed in range(SEEDS)
    ]
    seconds = (time.perf_counter() - start) / SEEDS
    return seconds, math.sqrt(np.mean([(result.estimate - model.mean) ** 2 for result in results]))


def time_to(peer: Peer, model: Model, chains: int, error: float, longest: float) -> float:
    """Return the time after which a peer first has this true error, or inf if that is too long.

    The peer is spared the work of telling when to stop, since it is stopped by the known value.
    """
    runs, seconds = [peer(model, chains, seed) for seed in range(PEER_SEEDS)], 0.0
    while seconds < longest:
        start = time.perf_counter()
        with np.errstate(all="ignore"):
            estimates = np.array([next(run) for run in runs])
        seconds += (time.perf_counter() - start) / PEER_SEEDS
        if np.mean((estimates - model.mean) ** 2) <= error**2:
            return seconds
    return math.inf


def run() -> None:
    """Time Metropolis against an adaptive random walk and emcee, at equal true error."""
    peers = {"adaptive walk": with_chains.adaptive_walk}
    peers |= {"emcee": with_chains.ensemble} if installed("emcee") else {}
    ratios: dict[str, list[float]] = {name: [] for name in peers}
    print(f"  {'seconds':28}{'error':>7}{'ours':>8}" + "".join(f"{name:>15}" for name in peers))
    for label, model in models().items():
        with one_core():
            seconds, error = ours(model)
            longest, row = max(LONGEST * seconds, 0.1), ""
            for name, peer in peers.items():
                best = longest
                for chains in CROWDS:
                    best = min(best, time_to(peer, model, chains, error, best))
                ratios[name].append(seconds / best)
                row += f"{'over ' * (best == longest) + format(best, '.3f'):>15}"
        print(f"  {label:28}{error / model.deviation:7.1%}{seconds:8.3f}{row}", flush=True)
    # A peer that was stopped counts as if it had finished then, so these are upper bounds.
    for name, own in ratios.items():
        target(f"our time over {name}'s, median", float(np.median(own)), high=1.5)
        target(f"our time over {name}'s, worst", max(own), high=5)
