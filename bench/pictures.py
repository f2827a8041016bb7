"""Redraws the pictures of the manual: python bench/pictures.py"""

from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt

import unbiasedmc as umc
from problems import RHEE_GLYNN
from time_to_error import measure, ours
from timing import installed, one_core
from unbiasedmc import plot

_DOCS = Path(__file__).parent.parent / "docs"


def error_against_time() -> None:
    curves = {
        "the paper's coupled sum, i.i.d.": [
            ours("Asian", 24, atol=atol, estimator="coupled", sampling="iid")
            for atol in (3e-4, 1e-4, 3e-5, 1e-5)
        ],
        "stratified": [
            ours("Asian", 24, atol=atol, sampling="stratified") for atol in (3e-4, 1e-4, 3e-5, 1e-5)
        ],
        "QMC": [
            ours("Asian", 24, atol=atol, sampling="qmc") for atol in (3e-5, 1e-5, 3e-6, 1e-6, 5e-7)
        ],
    }
    if installed("qmcpy"):
        from peers.with_qmcpy import asian

        for name, quasi, errors in [
            ("CubMLMC", False, (1e-3, 3e-4, 1e-4)),
            ("CubMLQMC", True, (3e-4, 1e-4, 2e-5)),
        ]:
            curves[f"QMCPy {name}"] = [
                measure([(partial(asian, rmse, quasi=quasi), 20)], RHEE_GLYNN["Asian"].value, 1)[0]
                for rmse in errors
            ]
    figure, axes = plt.subplots(figsize=(7, 4.6), layout="constrained")
    for name, points in curves.items():
        axes.loglog(*zip(*points, strict=True), "s--" if "QMCPy" in name else "o-", label=name)
    axes.set(xlabel="seconds on one core", ylabel="RMSE over seeds", title="Continuous Asian call")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(_DOCS / "error-against-time.png", dpi=100)


def method() -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    t, gamma = range(7), [20, 22, 14, 5, 4, 1, 0]
    plot.hull(t, gamma, ax=left)
    plot.distribution(umc.optimal_distribution(t, gamma), ax=right)
    figure.savefig(_DOCS / "hull.png", dpi=100)
    umc.diagnose(RHEE_GLYNN["CIR"].problem, n=10**5, rng=1).plot().savefig(
        _DOCS / "diagnosis.png", dpi=90
    )


if __name__ == "__main__":
    method()
    with one_core():
        error_against_time()
