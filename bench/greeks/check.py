"""What the search for a derivative's blind spots adds to a job, building included."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import unbiasedmc as umc
from greeks import coverage, speed
from timing import best_times, one_core, target
from unbiasedmc._greeks.levels import Derivatives

_SEEDS = 3
_MOST_ADDED = 20  # per cent


def _compare(name: str, build: Callable[[], Any], **options: Any) -> None:
    def checked(seed: int) -> None:
        umc.estimate(build(), rng=seed, workers=1, progress=False, **options)

    def unchecked(seed: int) -> None:
        with mock.patch.multiple(
            Derivatives, blind_spots=mock.Mock(return_value=None), hides_discontinuity=False
        ):
            checked(seed)

    times: Counter[str] = Counter()
    for seed in range(_SEEDS):
        runs = {"checked": partial(checked, seed), "unchecked": partial(unchecked, seed)}
        times.update(best_times(runs))
    label = f"{name}, {times['unchecked'] / _SEEDS:.2g} s without it: per cent added"
    target(label, 100 * (times["checked"] / times["unchecked"] - 1), high=_MOST_ADDED)


def run() -> None:
    """Time the jobs of `greeks` and `greek-bars`, with and without the derivatives' check."""
    with one_core():
        for name, build, at, n, _ in speed.jobs():
            _compare(name, partial(umc.Sensitivities, build, at), n=n, distribution=speed.LEVELS)
        for name, (make, share) in coverage.PROBLEMS.items():
            known = make()
            _compare(name, known.problem, atol=share * np.abs(known.exact()))
