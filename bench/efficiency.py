"""Work times variance beside Rhee and Glynn's figures, and what planning adds to the work."""

import numpy as np

import unbiasedmc as umc
from error_bars import study
from problems import PUBLISHED, RHEE_GLYNN
from timing import target

_ESTIMATORS = ("coupled", "independent", "single")


def _work_variance(name: str, estimator: str) -> float:
    """Return the mean work times the mean variance of a few runs."""
    runs = [
        umc.estimate(
            RHEE_GLYNN[name].problem, max_work=3e7, sampling="iid", estimator=estimator, rng=seed
        )
        for seed in range(8)
    ]
    return float(
        np.mean([run.work for run in runs]) * np.mean([run.standard_error**2 for run in runs])
    )


def independent_copies() -> None:
    """Measure work times variance with i.i.d. sampling."""
    found = {name: [_work_variance(name, e) for e in (*_ESTIMATORS, "auto")] for name in RHEE_GLYNN}
    print("  problem   coupled, independent, single, auto | published")
    for name, row in found.items():
        print(f"  {name:9} {', '.join(f'{x:.2g}' for x in row)} | {PUBLISHED[name]}")
    for name, row in found.items():
        target(f"{name}: auto over the best published", row[3] / min(PUBLISHED[name]), high=1.1)
    for i, estimator in enumerate(_ESTIMATORS):
        target(
            f"call, {estimator}: over the published",
            found["call"][i] / PUBLISHED["call"][i],
            high=1.1,
        )
    for name in ("CIR", "Vasicek"):
        target(f"{name}, independent", found[name][1], high=0.015)
    target("Heston, auto", found["Heston"][3], high=0.3)


def planning() -> None:
    """Measure total work to a tolerance, over what accurately known level variances call for."""
    share = 0.0
    for name, (problem, value) in RHEE_GLYNN.items():
        least = umc.diagnose(problem, n=10**5, rng=0).predictions["work_x_variance"].min()
        for work in (1e6, 3e7):
            atol = np.sqrt(least / work)
            runs = [
                umc.estimate(problem, atol=atol, sampling="iid", rng=seed)
                for seed in range(100 if work < 1e7 else 20)
            ]
            total = np.mean([run.work + run.pilot_work for run in runs])
            target(f"{name}, rtol {atol / value:.1e}: work over the least", total / work, high=1.5)
            share = max([share, *(run.pilot_work / run.work for run in runs if run.work > 1e7)])
    target("largest pilot share of a run past 1e7 steps", share, high=0.1)
    quick = [
        umc.estimate(RHEE_GLYNN["call"].problem, rtol=1e-2, rng=seed).elapsed for seed in range(21)
    ]
    target("call at rtol=1e-2: median ms", 1e3 * float(np.median(quick)), high=20)


def quasi_random() -> None:
    """Measure work, pilot included, times the squared error over many seeds, at rtol=1e-4."""
    for name, gain in {
        "Asian": 5,
        "lookback": 5,
        "digital": 5,
        "barrier": 5,
        "CIR": 1,
        "Vasicek": 1,
    }.items():
        found = study(*RHEE_GLYNN[name], 20 if name == "CIR" else 100, rtol=1e-4)
        product = found.work * found.rmse**2
        target(
            f"{name} ({product:.2g}): times below the best published",
            min(PUBLISHED[name]) / product,
            low=gain,
        )
