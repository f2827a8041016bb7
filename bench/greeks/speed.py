"""The cost of derivatives: beside the value alone, beside adjoints, and beside bumps."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import unbiasedmc as umc
import workloads
from greeks.known import Known
from greeks.models import FELLER, heston
from greeks.stocks import Terms, stock
from survey import laws
from timing import best_times, installed, one_core, target
from workloads import RATE, SIGMA, SPOT

_estimate = partial(umc.estimate, workers=1, progress=False)
_SEEDS = 10
_WIDE = 0.08  # a bump whose bias stands clear of the noise
_SOBOL_RATE = 1.6  # at which the peer's variance is taken to fall: that of its price


def _basket(spot: np.ndarray, sigma: np.ndarray) -> Any:
    stocks = umc.GBM(spot, RATE, sigma, 0.3 + 0.7 * np.eye(20))
    return umc.Expectation(stocks, lambda x: np.maximum(x.mean() - SPOT, 0), maturity=1)


def _asian(spot: float, sigma: float, rate: float, dividends: float, strike: float = SPOT) -> Any:
    contract = umc.Asian(umc.Call(strike), fixings=365)
    return umc.Expectation(
        umc.GBM(spot, rate - dividends, sigma), contract, maturity=1, discount_rate=rate
    )


def _asian_value(spot: float, sigma: float, rate: float, dividends: float) -> float:
    steps = Terms(spot, sigma, rate - dividends, 1).steps(365)
    return math.exp(-rate) * spot * laws.average_call(SPOT / spot, steps)


_DAILY = {"spot": SPOT, "sigma": SIGMA, "rate": RATE, "dividends": 0.0}


LEVELS = umc.LevelDistribution([1, 0.1]).with_geometric_tail(2**-1.5)


def jobs() -> list[tuple[str, Callable[..., Any], dict[str, Any], float, float]]:
    """Return each job's name, builder, parameters and copies, and the target for its cost."""
    call, own, monthly = stock("call"), stock("call", own=True), stock("barrier on dates")
    stochastic, five = heston(FELLER, moved=True), ("spot", "v0", "theta", "xi", "rho")
    fixed = {name: x for name, x in stochastic.at.items() if name not in five}
    stocks = {"spot": np.full(20, SPOT), "sigma": np.linspace(0.15, 0.35, 20)}
    barrier = {name: x for name, x in monthly.at.items() if name != "strike"}
    return [
        ("call", call.build, call.at, 1e7, 4),
        ("daily Asian", _asian, _DAILY | {"strike": SPOT}, 1e5, 4),
        ("monthly barrier", partial(monthly.build, strike=95), barrier, 1e6, 8),
        ("call on an SDE", own.build, own.at, 3e6, 8),
        (
            "Heston call",
            partial(stochastic.build, **fixed),
            {x: stochastic.at[x] for x in five},
            1e6,
            4,
        ),
        ("basket of 20, 40 derivatives", _basket, stocks, 1e6, 8),
    ]


def _same_copies() -> None:
    """Time the derivatives beside the value alone.

    Both take the same steps, from the same level, with the same distribution of levels.
    """
    for name, build, at, n, high in jobs():
        start = time.perf_counter()
        greeks = umc.Sensitivities(build, at)
        built, alone = time.perf_counter() - start, build(**at)
        if isinstance(alone.model, umc.GBM):
            terms = {"maturity": alone.maturity, "discount_rate": alone.discount_rate}
            alone = umc.Expectation(alone.model, alone.payoff, scheme="exact", **terms)
        run = partial(_estimate, n=n, distribution=LEVELS, rng=0)
        times = best_times({"alone": partial(run, alone), "greeks": partial(run, greeks)})
        label = f"{name}, {1e9 * times['alone'] / n:.3g} ns a copy alone, built in {built:.2g} s"
        target(label, times["greeks"] / times["alone"], high=high)


def _mean_run(run: Callable[[int], Any], exact: Any, seeds: int = _SEEDS) -> tuple[float, Any]:
    """Return the seconds, and the root mean square error of each output."""
    start = time.perf_counter()
    errors = [np.subtract(run(seed), exact) for seed in range(seeds)]
    return (time.perf_counter() - start) / seeds, np.sqrt(np.mean(np.square(errors), axis=0))


def _against_adjoints() -> None:
    """Time the Greeks of an Asian beside dal-python's adjoints.

    The peer has no seed, so its error is that of ten sizes. Building counts on both sides.
    """
    from peers import with_dal

    known = Known(_asian, _asian_value, _DAILY)
    exact = known.exact()
    ours, errors = _mean_run(lambda seed: _estimate(known.problem(), rng=seed).estimate, exact)
    theirs, missed = _mean_run(lambda k: with_dal.asian_greeks(2**9 * (k + 11)), exact)
    mine, peers = (float(np.max(x / np.abs(exact))) for x in (errors, missed))
    print(f"  daily Asian: {ours:.3g} s to {mine:.2g}, and dal {theirs:.3g} s to {peers:.2g}")
    target("speed over dal-python", theirs * (peers / mine) ** (2 / _SOBOL_RATE) / ours, low=5)


def _against_bumps(atol: float) -> None:
    """Time a delta beside central differences with the best bump, which users cannot know."""

    def delta(seed: int, tolerance: float = atol) -> float:
        greeks = umc.Sensitivities(workloads.note, {"first": 1.0})
        return float(_estimate(greeks, atol=[1, tolerance], rng=seed).estimate[1])

    def bumped(bump: float, n: int, seed: int) -> float:
        up, down = (
            _estimate(workloads.note(1 + x), n=n, sampling="qmc", rng=seed).estimate
            for x in (bump, -bump)
        )
        return float((up - down) / (2 * bump))

    exact = delta(30, atol / 4)
    ours, error = _mean_run(delta, exact, 30)
    bias = np.mean([bumped(_WIDE, 2**22, seed) for seed in range(2)]) - exact
    # The bias goes as the bump's square, and the variance as one over it. Then the quickest way
    # to an error gives the bias a fifth of its square.
    bump = _WIDE * math.sqrt(error / math.sqrt(5) / abs(bias))
    seconds, noise = _mean_run(partial(bumped, bump, 2**22), exact + bias * (bump / _WIDE) ** 2, 30)
    theirs = seconds * noise**2 / (0.8 * error**2)
    print(f"  autocallable's delta {exact:.5f}: {ours:.3g} s to {error:.2g}")
    print(f"  the best bump, {bump:.2g}: {seconds:.3g} s to {noise:.2g}, so {theirs:.3g} s to that")
    target("speed over central differences", theirs / ours, low=20)


def run() -> None:
    """Time sensitivities beside the value alone, dal-python's adjoints and central differences."""
    with one_core():
        _same_copies()
        if installed("dal"):
            _against_adjoints()
        _against_bumps(2e-4)
