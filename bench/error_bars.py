"""Coverage and bias of runs to a tolerance, over many seeds."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np

import hard
import unbiasedmc as umc
from applications import APPLICATIONS, LOSS_CHANCE, is_large, noisy, normals
from biased import BIASED, MISLEADING
from desk_jobs import JOBS as DESK
from jump_cases import JUMPING
from problems import HELD_OUT, RHEE_GLYNN, Case
from rare import RARE
from survey import posteriors
from survey.draws import Draw
from timing import target
from workloads import WORKLOADS

# For each problem a loose rtol, a tight one, and one at which QMC takes as long as that.
TOLERANCES = {
    "call": (1e-2, 1e-3, 1e-4),
    "Asian": (1e-2, 1e-3, 2e-4),
    "lookback": (1e-2, 1e-3, 1e-4),
    "digital": (1e-3, 1e-4, 1e-4),
    "barrier": (1e-2, 1e-3, 3e-4),
    "CIR": (5e-2, 5e-3, 2e-3),
    "Vasicek": (2e-2, 2e-3, 3e-4),
    "Heston": (1e-2, 3e-4, 3e-4),
}
HELD_OUT_TOLERANCES = {
    "far call": 1e-2,
    "wild call": 2e-2,
    "up-and-out": 1e-2,
    "Asian digital": 2e-3,
    "CEV": 5e-4,
    "Lévy area": 1e-3,
    "CIR bond": 5e-3,
    "wild Heston": 1e-2,
    "chain": 2e-2,
    "log of mean": 3e-3,
    "power law": 1e-2,
}
_CASES = RHEE_GLYNN | HELD_OUT | {name: case for name, (case, _) in BIASED.items()}
# The problems that take each short cut, with an rtol at which they do.
SHORT_CUTS = {
    **{name: 2e-2 for name, case in RARE.items() if np.ndim(case.value) == 0},
    "Asian, 252 fixings": 2e-4,
    "Asian, 2,520 fixings": 2e-4,
    "Heston Asian": 2e-3,
    "Heston call, one year": 1e-4,
    "Heston call, ten years": 2e-3,
    "daily barrier": 6e-3,
    "autocallable": 3e-4,
}


class Study(NamedTuple):
    coverage: float  # of the 95% intervals of the runs that succeeded
    success: float
    bias: float  # of the mean estimate, in its own standard errors
    rmse: float
    work: float  # the mean, pilot included
    spread: float  # the 99th percentile of that work, over its median
    width: float  # of the mean interval, over one that would hold 95% of the true errors


def study(problem: Any, value: float, seeds: int, **options: Any) -> Study:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", umc.UnreliableWarning)
        runs = [umc.estimate(problem, rng=seed, workers=1, **options) for seed in range(seeds)]
    intervals = [run.confidence_interval(0.95) for run in runs if run.success]
    errors = np.array([run.estimate - value for run in runs])
    work = [run.work + run.pilot_work for run in runs]
    return Study(
        coverage=float(np.mean([low <= value <= high for low, high in intervals])),
        success=len(intervals) / seeds,
        bias=float(errors.mean() / errors.std(ddof=1) * np.sqrt(seeds)),
        rmse=float(np.sqrt(np.mean(errors**2))),
        work=float(np.mean(work)),
        spread=float(np.quantile(work, 0.99) / np.median(work)),
        width=float(np.mean(np.diff(intervals)) / 2 / np.quantile(np.abs(errors), 0.95)),
    )


@cache
def _case(name: str) -> Case:
    if name in _CASES:
        return _CASES[name]
    known = RARE | JUMPING | WORKLOADS | DESK | MISLEADING
    unbuilt = known.get(name) or APPLICATIONS[name]()
    return Case(unbuilt.build(), unbuilt.value)


def _cell(name: str, sampling: str, rtol: float, seeds: int) -> Study:
    options = {"rtol": rtol, "sampling": sampling, "allow_bias": name in BIASED | DESK | MISLEADING}
    # One huge weighted draw can call for a thousandfold run. That counts as no success.
    return study(*_case(name), seeds, max_work=2e8 if name in RARE else None, **options)


def run(seeds: int = 2000) -> None:
    """Measure coverage over 2,000 seeds, for every sampling mode."""
    cells = [
        (name, sampling, rtol, seeds)
        for sampling in ("iid", "stratified", "qmc", "auto")
        for name, (loose, tight, tighter) in TOLERANCES.items()
        for rtol in (loose, tighter if sampling in ("qmc", "auto") else tight)
    ]
    _report(cells)


def held_out(seeds: int = 2000) -> None:
    """Measure coverage of the default on problems that nothing was tuned on."""
    _report([(name, "auto", rtol, seeds) for name, rtol in HELD_OUT_TOLERANCES.items()])


def short_cuts(seeds: int = 1000) -> None:
    """Measure coverage with drifts, levels below 0 and QMC for Heston."""
    _report([(name, "auto", rtol, seeds) for name, rtol in SHORT_CUTS.items()])


def with_jumps(seeds: int = 1000) -> None:
    """Measure coverage on models with jumps, rare crashes among them."""
    _report([(name, "auto", case.rtol, seeds) for name, case in JUMPING.items()])


def applications(seeds: int = 1000) -> None:
    """Measure coverage of coupled chains, nested means and long horizons."""
    _report([(name, "auto", case().rtol, seeds) for name, case in APPLICATIONS.items()])


def _unequal_modes(x: np.ndarray) -> np.ndarray:
    """Return the log density of two unequal modes.

    A fifth of the mass is at -10 with a deviation of 0.5, and the rest at 10 with one of 2.
    """
    return np.logaddexp(np.log(0.2 / 0.5) - 2 * (x + 10) ** 2, np.log(0.8 / 2) - (x - 10) ** 2 / 8)


def _inference_cell(name: str, seeds: int) -> Study:
    if name == "a 1% loss":
        problem = umc.Nested(normals, partial(noisy, noise=2), is_large)
        return study(problem, LOSS_CHANCE, seeds, rtol=4e-2, allow_bias=True)
    if name == "two unequal modes":
        problem = umc.Metropolis(_unequal_modes, lambda n, rng: rng.normal(0, 15, n), np.positive)
        return study(problem, 6, seeds, atol=0.16)
    model = getattr(posteriors, name)(Draw(2, 0))
    return study(model.build(), model.mean, seeds, atol=0.02 * model.deviation)


def inference(seeds: int = 500) -> None:
    """Measure coverage on real posteriors and a loss, each seed with its own tuning."""
    names = ["a 1% loss", "regression", "trend", "banana", "funnel", "schools", "two unequal modes"]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, found in zip(
            names, pool.map(partial(_inference_cell, seeds=seeds), names), strict=True
        ):
            print(
                f"  {name}: {found.success:.1%} succeed, bias {found.bias:.1f}, "
                f"p99 of work {found.spread:.1f} medians"
            )
            target(f"{name}: coverage, %", 100 * found.coverage, low=93.5, high=97.5)


def with_bias(seeds: int = 500) -> None:
    """Measure coverage with allow_bias=True, on problems that mislead too."""
    tolerances = {name: rtol for name, (_, rtol) in BIASED.items()}
    tolerances |= {name: job.rtol for name, job in MISLEADING.items()}
    # Twice their own tolerances take a quarter of the time. The note under GBM has no bias.
    tolerances |= {name: 2 * job.rtol for name, job in DESK.items() if "GBM" not in name}
    studies = _table([(name, "auto", rtol, seeds) for name, rtol in tolerances.items()])
    target("lowest coverage, %", 100 * min(s.coverage for s in studies), low=93.5)
    target("lowest success, %", 100 * min(s.success for s in studies), low=95)
    target("widest interval, over what the errors need", max(s.width for s in studies), high=3)
    target("largest p99 of work over its median", max(s.spread for s in studies), high=5)


def _hard_case(name: str, seeds: int) -> tuple[float, float]:
    """Return the share of successes, and the coverage of the output that has least."""
    build, options, value = hard.CASES[name]
    problem = build()
    runs = [umc.estimate(problem, rng=seed, workers=1, **options) for seed in range(seeds)]
    low, high = np.swapaxes([run.confidence_interval(0.95) for run in runs], 0, 1)
    covered = np.mean((low <= value) & (value <= high), axis=0)
    return float(np.mean([run.success for run in runs])), float(np.min(covered))


def hard_cases(seeds: int = 100) -> None:
    """Measure coverage on named problems that mislead a plain estimator."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found = list(pool.map(partial(_hard_case, seeds=seeds), hard.CASES))
    for name, (success, coverage) in zip(hard.CASES, found, strict=True):
        print(f"  {name:32} success {success:4.0%}, coverage {coverage:4.0%}")
    target("lowest success, %", 100 * min(success for success, _ in found), low=100)
    target("lowest coverage, %", 100 * min(coverage for _, coverage in found), low=90)


def _table(cells: list[tuple[str, str, float, int]]) -> list[Study]:
    studies, columns = (
        [],
        "rtol  coverage  success   bias  RMSE/tolerance     work  p99/median  width",
    )
    print(f"  sampling    {'problem':28} {columns}")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for (name, sampling, rtol, _), found in zip(
            cells, pool.map(_cell, *zip(*cells, strict=True)), strict=True
        ):
            relative = found.rmse / rtol / _case(name).value
            print(
                f"  {sampling:11} {name:26} {rtol:6g} {found.coverage:9.2%} {found.success:8.2%} "
                f"{found.bias:+6.2f} {relative:15.2f} {found.work:8.2g} {found.spread:11.1f} "
                f"{found.width:6.2f}",
                flush=True,
            )
            studies.append(found)
    return studies


def _report(cells: list[tuple[str, str, float, int]]) -> None:
    studies = _table(cells)
    target("lowest coverage, %", 100 * min(s.coverage for s in studies), low=93.5)
    target("highest coverage, %", 100 * max(s.coverage for s in studies), high=97.5)
    target("lowest success, %", 100 * min(s.success for s in studies), low=98)
    target("largest bias, in standard errors", max(abs(s.bias) for s in studies), high=4)
    target(
        "largest 99th percentile of work, over its median", max(s.spread for s in studies), high=10
    )
