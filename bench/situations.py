"""Early exercise and hazards beside their peers, and the error bars of those and their kin."""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import bonds
import early_exercise
import finite_differences
import first_passage
import point_processes
import unbiasedmc as umc
from error_bars import Study, study
from timing import best_times, check_value, installed, one_core, target

_SEEDS = 24  # give a root mean square error to about a seventh
_HAWKES = (1.0, 1.5, 2.5, 10.0), (0.5, 0.8, 1.2, 1.0), (2.0, 4.0, 5.0, 50.0)
_FIVE_ASSETS = """
import re, early_exercise, unbiasedmc as umc
result = umc.estimate(early_exercise.best_of(5, 100, dates=50), allow_bias=True, rng=0)
assert result.success
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def _measured(price: Callable[[int], float], value: float) -> tuple[float, float]:
    """Return the median time of a run, and its root mean square error."""
    times, errors = [], []
    for seed in range(1, 2 * _SEEDS, 2):
        start = time.perf_counter()
        errors.append(price(seed) - value)
        times.append(time.perf_counter() - start)
    return float(np.median(times)), float(np.sqrt(np.mean(np.square(errors))))


def _peers() -> dict[str, tuple[float, list[Callable[[int], float]]]]:
    """Return each one's target, and the settings of which its best counts."""
    regression = partial(finite_differences.longstaff_schwartz, (36, 0.06, 0.2), 40, 50)
    quantlib = [
        partial(
            regression,
            traits="pseudorandom",
            antitheticVariate=True,
            controlVariate=has_control,
            requiredSamples=2**14,
            nCalibrationSamples=2**12,
            polynomOrder=4,
        )
        for has_control in (False, True)
    ]
    peers = {"QuantLib": (5.0, quantlib)}
    if installed("dal"):
        from peers import with_dal

        sizes = (2**12, 2**15, 3), (2**14, 2**16, 4), (2**14, 2**18, 4), (2**16, 2**18, 5)
        peers["dal-python"] = 2.0, [partial(with_dal.bermudan_put, *own) for own in sizes]
    return peers


def _lower_bound() -> None:
    def ours(seed: int, *, with_gap: bool = False) -> float:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", umc.UnreliableWarning
            )  # with no gap, as peers have none
            problem = early_exercise.put(36, 0.2, 1)
            return float(umc.estimate(problem, allow_bias=with_gap, rng=seed, workers=1).estimate)

    value = early_exercise.put_value(36, 0.2, 1)
    (seconds, error), (whole, _) = (
        _measured(partial(ours, with_gap=x), value) for x in (False, True)
    )
    print(
        f"  ours: {seconds:.3f} s for an error of {error / value:.2g}, {whole:.3f} s with the gap"
    )
    for name, (least, settings) in _peers().items():
        # Its time is scaled to our error as if it had no bias, which flatters it.
        found = (_measured(price, value) for price in settings)
        theirs = min(own * (rougher / error) ** 2 for own, rougher in found)
        print(f"  {name}: {theirs:.2f} s, or {theirs / whole:.1f} times our time with the gap")
        target(f"speed of the lower bound over {name}", theirs / seconds, low=least)


def _gaps() -> None:
    problems = {("put", *x): partial(early_exercise.put, *x) for x in early_exercise.PUTS}
    problems |= {
        ("best of", *x): partial(early_exercise.best_of, *x) for x in early_exercise.MAX_CALLS
    }
    problems["Heston",] = lambda: early_exercise.heston_put()[0]
    gaps, times = [], []
    for name, build in problems.items():
        result = umc.estimate(build(), allow_bias=True, rng=0, workers=1)
        gap = 100 * result.bias / result.estimate
        print(f"  {name}: {result.estimate:.4f}, gap {gap:.3f}%, {result.elapsed:.2f} s")
        if name[:2] != ("best of", 5):
            gaps.append(gap)
            times.append(result.elapsed)
    target("largest gap on one or two assets, %", max(gaps), high=0.2)
    target("longest time on one or two assets, s", max(times), high=10)


def bermudans() -> None:
    """Measure the gaps on published problems, the speed beside two peers, and memory."""
    with one_core():
        _gaps()
        _lower_bound()
    if sys.platform == "linux":
        command = [sys.executable, "-c", _FIVE_ASSETS]
        peak = int(subprocess.check_output(command, cwd=Path(__file__).parent))
        target("peak memory for five assets and 50 dates, MB", peak * 1024 / 1e6, high=500)


def hawkes_count() -> None:
    """Time the mean count of a Hawkes process, beside a Numba loop that thins."""
    if not installed("numba"):
        return
    from peers import with_numba

    for terms in _HAWKES:
        exact, rng = point_processes.hawkes_moments(*terms)[0], with_numba.generator()

        def ours(terms: tuple[float, ...] = terms) -> umc.Result:
            model = point_processes.hawkes(*terms[:3])
            problem = umc.Expectation(model, lambda x: x[1], maturity=terms[3])
            return umc.estimate(problem, rtol=2e-4, rng=0, workers=1)

        paths = round(5e6 / (exact + 1))
        theirs = partial(with_numba.hawkes_count, paths, terms, rng)
        with one_core():
            result, (estimate, error) = ours(), theirs()
            times = best_times({"ours": ours, "theirs": theirs}, repeats=3)
        check_value("ours", result.estimate, result.standard_error, exact)
        check_value("Numba", estimate, error, exact)
        equal = times["theirs"] * (error / result.standard_error) ** 2
        print(f"  a mean count of {exact:.3g}: {times['ours']:.2f} s, and Numba {equal:.2f} s")
        target(f"speed over Numba at a count of {exact:.3g}", equal / times["ours"], low=2)


def _cases() -> dict[str, tuple[umc.Expectation, float, float]]:
    """Return problems with their values and tolerances."""
    stock, cash = umc.GBM(100, 0.05, 0.25), {73 / 365: 2.0, 255 / 365: 2.0}
    paying = umc.WithEvents(stock, list(cash), lambda x, t: np.maximum(x - 2, 0))
    rates, drifting = umc.CIR(0.03, 0.4, 0.05, 0.15), umc.SDE(0, lambda x, t: 0.7, lambda x, t: 1)
    neuron, terms = (0, 1, 0.8, 0.4), _HAWKES[0]
    upper = umc.AtExit(lambda t, side: t * (side > 0), -1, 1.5)
    return {
        "Bermudan put": (
            early_exercise.put(40, 0.2, 1),
            early_exercise.put_value(40, 0.2, 1),
            1e-3,
        ),
        "Bermudan max-call": (
            early_exercise.best_of(2, 100),
            early_exercise.best_of_two_value(100),
            1e-3,
        ),
        "barrier with dividends": (
            umc.Expectation(paying, umc.Barrier(umc.Call(100), 85), maturity=1, discount_rate=0.05),
            finite_differences.with_dividends(100, 0.05, 0.25, 100, cash, (85, "down-out")),
            2e-3,
        ),
        "bond call under CIR": (
            umc.Expectation(
                rates,
                lambda r: np.maximum(bonds.bond(rates, r, 3) - 0.87, 0),
                maturity=2,
                discount_rate=lambda x, t: x,
            ),
            bonds.bond_call(rates, 2, 5, 0.87),
            1e-3,
        ),
        "Hawkes count": (
            umc.Expectation(point_processes.hawkes(*terms[:3]), lambda x: x[1], maturity=terms[3]),
            point_processes.hawkes_moments(*terms)[0],
            1e-3,
        ),
        "time of an upper exit": (
            umc.Expectation(drifting, upper, maturity=np.inf),
            first_passage.drifting_exits(0.7, -1, 1.5)[3],
            3e-3,
        ),
        "Siegert's time": (
            umc.Expectation(umc.Vasicek(*neuron), umc.ExitTime(high=1), maturity=np.inf),
            first_passage.siegert(*neuron, 1),
            3e-3,
        ),
    }


def _study(name: str) -> Study:
    problem, value, rtol = _cases()[name]
    has_gap = name.startswith("Bermudan")
    return study(problem, value, 300 if has_gap else 1000, rtol=rtol, allow_bias=has_gap)


def coverage() -> None:
    """Measure coverage with early exercise, events, a short rate, a hazard and exits."""
    names = list(_cases())
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, found in zip(names, pool.map(_study, names), strict=True):
            high = None if name.startswith("Bermudan") else 97.5
            target(f"{name}: coverage, %", 100 * found.coverage, low=93.5, high=high)
            print(f"    success {found.success:.1%}, bias {found.bias:+.1f} of its own errors")
