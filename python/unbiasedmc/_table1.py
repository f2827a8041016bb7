"""Table 1 of Kahalé, "Optimal unbiased estimators via convex hulls" (section 5)."""

import math
from functools import partial
from typing import Any

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import real
from unbiasedmc._levels.hull import optimal_distribution
from unbiasedmc._planning.plan import Options
from unbiasedmc._report.progress import progress_bar
from unbiasedmc._report.result import Result
from unbiasedmc._run.driver import Driver
from unbiasedmc._run.state import State
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._sde.contracts.terminal import Call
from unbiasedmc._sde.expectation import Expectation
from unbiasedmc._sde.models.gbm import GBM
from unbiasedmc._seeds import RNG, Keys, seed_from
from unbiasedmc._table import Table
from unbiasedmc._target import Target

_EXACT = 0.10450583572185577  # Black and Scholes
_M = 13
_PILOT_PATHS = 10_000
_TAIL = 2**-1.5
_Z90 = 1.6448536269514722

# The paper's price, Std, Work and Work x Std^2. They are shown, and never used.
_PUBLISHED = {
    ("coupled", 10**4): (0.1063, 1.7e-3, 1.108e4, 0.030),
    ("coupled", 10**6): (0.10445, 1.6e-4, 1.124e6, 0.029),
    ("coupled", 10**8): (0.104505, 1.6e-5, 1.125e8, 0.031),
    ("coupled", 10**10): (0.1045066, 1.7e-6, 1.126e10, 0.031),
    ("independent", 10**4): (0.1042, 1.6e-3, 1.201e4, 0.029),
    ("independent", 10**6): (0.10458, 1.5e-4, 1.191e6, 0.028),
    ("independent", 10**8): (0.104521, 1.5e-5, 1.191e8, 0.028),
    ("independent", 10**10): (0.1045064, 1.5e-6, 1.192e10, 0.031),
}


class Table1(Table):
    """The rows of Table 1. `seed` replays them."""

    seed: int

    def _cells(self) -> list[list[str]]:
        header = ["Estimator", "n", "Price", "Std", "Work", "Work x Std^2", "z"]
        header += ["Paper: price", "Std", "Work", "Work x Std^2"]
        return [header, *map(_formatted, self)]

    def __repr__(self) -> str:
        return (
            f"{super().__repr__()}\n\n"
            f"z is the distance from the exact price, {_EXACT:.9f}, in Std.\n"
            "Work has its 90% interval, and counts the steps on each path's finest grid only.\n"
            f"Seed: {self.seed}"
        )


def _formatted(row: dict[str, Any]) -> list[str]:
    digits = round(math.log10(row["n"]))
    return [
        row["estimator"],
        f"1e{digits}",
        f"{row['price']:.{digits // 2 + 2}f}",
        f"{row['std']:.1e}",
        f"{row['work']:.3e} ± {row['work_halfwidth']:.1e}",
        f"{row['work_x_variance']:.3f}",
        f"{row['z']:+.2f}",
        str(row["paper_price"]),
        f"{row['paper_std']:.1e}",
        f"{row['paper_work']:.3e}",
        f"{row['paper_work_x_variance']:.3f}",
    ]


def _row(result: Result) -> dict[str, Any]:
    """Return a row of the table.

    The paper's Work is 2^N for the coupled sum, and the sum of 2^i up to N for the other.
    """
    steps = 2.0 ** result.levels["level"]
    steps = steps if result.estimator == "coupled" else np.cumsum(steps)
    ending = -np.diff(result.levels["count"], append=0)
    work = float(ending @ steps)
    variance = float(ending @ (steps - work / result.n) ** 2) / (result.n - 1)
    names = "paper_price", "paper_std", "paper_work", "paper_work_x_variance"
    return {
        "estimator": result.estimator,
        "n": result.n,
        "price": result.estimate,
        "std": result.standard_error,
        "work": round(work),
        "work_halfwidth": _Z90 * math.sqrt(result.n * variance),
        "work_x_variance": work * result.standard_error**2,
        "z": (result.estimate - _EXACT) / result.standard_error,
        **dict(zip(names, _PUBLISHED[result.estimator, result.n], strict=True)),
    }


def table1(*, max_n: float = 10**10, rng: RNG = None, workers: int = -1) -> Table1:
    """Reproduce Table 1 of Kahalé, "Optimal unbiased estimators via convex hulls".

    The result is a list of rows, which also has `to_json`, `to_csv`, `to_markdown` and `to_latex`.

    Parameters
    ----------
    max_n : int
        Leave out the rows with more copies than this, which is at least 10,000.
    rng, workers : optional
        These are as for `estimate`.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> [(row["estimator"], row["n"]) for row in umc.table1(max_n=1e4, rng=1)]
    [('coupled', 10000), ('independent', 10000)]
    """
    largest = real("max_n", max_n, at_least=10**4)
    cases = [case for case in _PUBLISHED if case[1] <= largest]
    call = Expectation(GBM(x0=1, mu=0.05, sigma=0.2), Call(1), maturity=1, discount_rate=0.05)
    engine = Engine(call._hierarchy, workers)
    table = Table1()
    table.seed = seed_from(rng)
    seeds = dict(
        zip(_PUBLISHED, np.random.SeedSequence(table.seed).spawn(len(_PUBLISHED)), strict=True)
    )

    (pilot,) = _core.run_probes(
        engine, [(range(_M + 1), _PILOT_PATHS, 0)], Keys.of(table.seed).pilot, 0
    )
    t = 2.0 ** np.arange(_M + 2) - 1
    gamma = {"coupled": pilot.eta_bar(0), "independent": pilot.eta_tilde(0)}
    total = sum(n for _, n in cases)
    with progress_bar(None) as bar:

        def watch(before: int, n: int, fraction: float, error: float) -> None:
            if bar:
                bar((before + fraction * n) / total, error)

        for estimator, n in cases:
            q = optimal_distribution(t, gamma[estimator]).with_geometric_tail(_TAIL)
            state = State(seed_from(seeds[estimator, n]), Options(estimator, "iid", q), Target(n))
            watcher = partial(watch, sum(row["n"] for row in table), n)
            table.append(_row(Driver(engine, state, watcher=watcher).run()))
    return table
