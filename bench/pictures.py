"""Redraws the pictures of the manual."""

from pathlib import Path

import matplotlib.pyplot as plt

import early_exercise
import unbiasedmc as umc
from applications import MIXTURE
from problems import RHEE_GLYNN
from unbiasedmc import plot

_DOCS = Path(__file__).parent.parent / "docs"


def method() -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    t, gamma = range(7), [20, 22, 14, 5, 4, 1, 0]
    plot.hull(t, gamma, ax=left)
    plot.distribution(umc.optimal_distribution(t, gamma), ax=right)
    figure.savefig(_DOCS / "hull.png", dpi=100)
    umc.diagnose(RHEE_GLYNN["CIR"].problem, n=10**5, rng=1).plot().savefig(
        _DOCS / "diagnosis.png", dpi=90
    )
    umc.diagnose(MIXTURE.build(), rng=1).plot().savefig(_DOCS / "meetings.png", dpi=90)


def boundary() -> None:
    figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
    plot.exercise(early_exercise.put(36, 0.2, 1), rng=1, ax=axes)
    figure.savefig(_DOCS / "exercise.png", dpi=100)


if __name__ == "__main__":
    method()
    boundary()
