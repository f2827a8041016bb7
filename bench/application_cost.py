"""The work of Metropolis, Nested and Horizon, against that of the plain methods."""

import math
from collections.abc import Callable

import numpy as np
from scipy import stats

import applications
import unbiasedmc as umc
from applications import POSTERIORS, Array, Posterior
from timing import check_value, target

RTOL = 1e-3
CHAINS, STEPS = 2000, 2000  # of the ordinary chains, each dozens of times as long as its memory
EVALUATIONS = 1e7  # of the density, for our own run
SIZES = 2.38 * 2 ** np.arange(-1, 1.1, 0.5)  # of their steps, around the best for a normal


def ordinary_chain(posterior: Posterior, size: float) -> Array:
    """Return the variance times the evaluations of a chain that starts in equilibrium.

    It knows the true covariance.
    """
    rng, dimension = np.random.default_rng(0), len(posterior.factor)
    x, total = posterior.exact(CHAINS, rng), 0.0
    density, steps = posterior.log_density(x), size / math.sqrt(dimension) * posterior.factor.T
    for _ in range(STEPS):
        proposed = x + rng.standard_normal(x.shape) @ steps
        there = posterior.log_density(proposed)
        moves = np.log(rng.random(CHAINS)) < there - density
        x, density = np.where(moves[:, None], proposed, x), np.where(moves, there, density)
        total = total + posterior.f(x) / STEPS
    means = np.reshape(total, (CHAINS, -1))
    error = means[:, 0].std() / math.sqrt(CHAINS)
    check_value("an ordinary chain", means[:, 0].mean(), error, np.ravel(posterior.value)[0])
    return STEPS * means.var(axis=0, ddof=1)


def metropolis(posterior: Posterior) -> float:
    """Return our variance over the best ordinary chain's, for the worst output.

    The pilot is counted.
    """
    sizes = []

    def counted(x: Array) -> Array:
        sizes.append(len(x))
        return posterior.log_density(x)

    problem = posterior._replace(log_density=counted).build()
    result = umc.estimate(problem, max_work=EVALUATIONS, rng=1)
    best = min((ordinary_chain(posterior, size) for size in SIZES), key=lambda v: np.log(v).sum())
    return float(np.max(result.standard_error**2 * sum(sizes) / best))


def plain_nested_work() -> float:
    """Return the least work of plain nesting for a root mean square error of RTOL.

    It follows from the exact bias and variance of each inner sample size.
    """
    m = np.arange(1, 10_000)
    deviation = np.sqrt(1 + 1 / m)
    mean = deviation * stats.norm.pdf(0)
    allowed = (RTOL * applications.OPTION_VALUE) ** 2 - (mean - applications.OPTION_VALUE) ** 2
    return float(np.min(((m + 1) * (deviation**2 / 2 - mean**2) / allowed)[allowed > 0]))


def plain_loss_work(noise: float, rtol: float) -> float:
    """Return the least work of plain nesting for the chance of a 1% loss."""
    m = np.arange(1, 10**6)
    chance = stats.norm.sf(applications.LOSS_LEVEL / np.sqrt(1 + noise**2 / m))
    allowed = (rtol * applications.LOSS_CHANCE) ** 2 - (chance - applications.LOSS_CHANCE) ** 2
    return float(np.min(((m + 1) * chance * (1 - chance) / allowed)[allowed > 0]))


def loss_work(noise: float, rtol: float, seeds: int = 10) -> float:
    """Return our mean work, by counting every sample that is asked for."""
    counts = []

    def outer(n: int, rng: np.random.Generator) -> Array:
        counts.append(n)
        return applications.normals(n, rng)

    def inner(x: Array, m: int, rng: np.random.Generator) -> Array:
        counts.append(len(x) * m)
        return applications.noisy(x, m, rng, noise)

    problem = umc.Nested(outer, inner, applications.is_large)
    results = [umc.estimate(problem, rtol=rtol, allow_bias=True, rng=seed) for seed in range(seeds)]
    for result in results:
        check_value("unbiasedmc", result.estimate, result.standard_error, applications.LOSS_CHANCE)
    seconds, said = np.mean([(own.elapsed, own.work + own.pilot_work) for own in results], axis=0)
    print(
        f"  noise {noise:g} takes {sum(counts) / seeds:.2g} samples, reported as {said:.2g}, "
        f"and {seconds:.2g} s"
    )
    return sum(counts) / seeds


def mean_work(build: Callable[[], object], value: float, rtol: float, seeds: int) -> float:
    results = [umc.estimate(build(), rtol=rtol, rng=seed) for seed in range(seeds)]
    for result in results:
        check_value("unbiasedmc", result.estimate, result.standard_error, value)
    seconds = np.mean([result.elapsed for result in results])
    work = float(np.mean([result.work + result.pilot_work for result in results]))
    print(f"  rtol={rtol:g} takes work of {work:.2g} and {seconds:.2g} s, over {seeds} seeds")
    return work


def run() -> None:
    """Compare the work of Metropolis, Nested and Horizon with that of the plain methods."""
    for name, posterior in POSTERIORS.items():
        target(f"{name}: variance over an ordinary chain's", metropolis(posterior()), high=3)
    work = mean_work(applications.OPTION, applications.OPTION_VALUE, RTOL, seeds=20)
    target("plain nested work over ours", plain_nested_work() / work, low=20)
    for noise in (2, 4, 8):
        ratio = plain_loss_work(noise, 2e-2) / loss_work(noise, 2e-2)
        target(f"a 1% loss at noise {noise}: plain nested work over ours", ratio, low=5)
    steps = 10_000
    queue, law = applications.daily_queue(steps), applications.queue_law(steps)
    plain = steps * (law @ np.arange(len(law)) ** 2 / queue.value**2 - 1)
    for rtol in (10 * RTOL, RTOL):
        work = mean_work(queue.build, queue.value, rtol, seeds=10)
        target(f"plain simulation's work over ours at {rtol:g}", plain / rtol**2 / work, low=30)
