"""Bad input gets a ValueError or TypeError that names the argument."""

from math import inf, nan

import numpy as np
import pytest

import unbiasedmc as umc
from checks import CALL, DIGITS
from problems import GBM, PAPER_Q
from unbiasedmc import theory


def one(*_):
    return 1


def run(**options):
    return umc.estimate(CALL, **options)


def priced(payoff, model=GBM, **options):
    return umc.Expectation(model, payoff, maturity=1, **options)


TWO = umc.GBM([1, 1], 0, 0.2)
CASES = [
    ("x0", lambda: umc.GBM(nan, 0, 1)),
    ("x0", lambda: umc.GBM("1", 0, 1)),
    ("mu", lambda: umc.GBM(1, inf, 1)),
    ("sigma", lambda: umc.GBM(1, 0, -0.2)),
    ("sigma", lambda: umc.GBM([1, 1], 0, [1, 1, 1])),
    ("correlation", lambda: umc.GBM([1, 1], 0, 1, [[1, 1.1], [1.1, 1]])),
    ("correlation", lambda: umc.GBM([1, 1], 0, 1, [[1, 0.1], [0.2, 1]])),
    ("correlation", lambda: umc.GBM([1, 1], 0, 1, [[1]])),
    ("kappa", lambda: umc.CIR(1, -1, 1, 1)),
    ("beta", lambda: umc.CEV(1, 0, 1, 0)),
    ("rho", lambda: umc.Heston(1, 0, 1, 1, 1, 1, 1.01)),
    ("drift", lambda: umc.SDE(1, 0.05, one)),
    ("drift", lambda: umc.SDE(1, lambda x: x, one)),
    ("drift", lambda: umc.SDE([1, 1], one, one)),
    ("diffusion", lambda: umc.SDE([1, 1], lambda x, t: x, lambda x, t: [1, 1, 1])),
    ("strike", lambda: umc.Call(nan)),
    ("strike", lambda: umc.Put([])),
    ("times", lambda: umc.Piecewise([2, 1], [1, 2, 3])),
    ("values", lambda: umc.Piecewise([1], [1, 2, 3])),
    ("values", lambda: umc.Piecewise([1], [1, inf])),
    ("breaks", lambda: umc.SDE(1, np.add, np.add, breaks=[-1])),
    ("breaks", lambda: umc.SDE(1, np.add, np.add, breaks=[inf])),
    ("breaks", lambda: umc.SDE(1, np.add, np.add, breaks=np.arange(2e5))),
    ("cash", lambda: umc.DigitalCall(1, cash=inf)),
    ("mean", lambda: umc.Asian(one, mean="harmonic")),
    ("fixings", lambda: umc.Asian(one, fixings=0)),
    ("fixings", lambda: umc.Asian(one, fixings=[0.5, 0.2])),
    ("fixings", lambda: umc.Asian(one, fixings=0.5)),
    ("fixings", lambda: priced(umc.Asian(one, fixings=[0.5, 1.001]))),
    ("times", lambda: umc.OnDates(one, [0.5, 0.5])),
    ("times", lambda: umc.OnDates(one, [0, 1])),
    ("times", lambda: umc.OnDates(one, [])),
    ("times", lambda: umc.OnDates(one, [0.5, nan])),
    ("times", lambda: umc.OnDates(one, "monthly")),
    ("times", lambda: umc.OnDates(one, True)),
    ("times", lambda: umc.OnDates(one, 10**6)),
    ("times", lambda: umc.OnDates(one, range(1, 10**12))),
    ("times", lambda: priced(umc.OnDates(one, [2]))),
    ("times", lambda: priced(umc.OnDates(one, [1e-17, 1]))),
    ("times", lambda: priced(umc.OnDates(one, 60_000), TWO)),
    ("function", lambda: umc.OnDates(3, 2)),
    ("function", lambda: priced(umc.OnDates(lambda x: x, 2), TWO)),
    ("function", lambda: priced(priced(umc.OnDates(np.sum, 2)).payoff, TWO)),
    ("monitoring", lambda: umc.Barrier(one, 1, monitoring=[[0.5]])),
    ("monitoring", lambda: priced(umc.Barrier(one, 2, monitoring=[3]))),
    ("monitoring", lambda: priced(umc.Lookback(one, monitoring=[3]))),
    ("rebate", lambda: umc.Barrier(one, 1, rebate=nan)),
    ("low", lambda: umc.DoubleBarrier(one, 2, 2)),
    ("low", lambda: umc.ExitTime(2, 1)),
    ("low", umc.ExitTime),
    ("high", lambda: umc.ExitTime(high=inf)),
    ("kind", lambda: umc.DoubleBarrier(one, 1, 2, "up-out")),
    ("on", lambda: umc.Asian(one, on=0)),
    ("on", lambda: priced(umc.Asian(one), TWO)),
    ("on", lambda: priced(umc.ExitTime(0, on=lambda x: x), TWO)),
    ("on", lambda: priced(umc.ExitTime(0, on=lambda x: np.log(-x)))),
    ("sigma", lambda: umc.GBM(1, 0, umc.Piecewise([1], [0.2, -0.1]))),
    ("sigma", lambda: umc.GBM([1, 1], 0, [umc.Piecewise([1], [0.2]), "0.1"])),
    ("rho", lambda: umc.Heston(1, 0, 1, 1, 1, 1, umc.Piecewise([1], [0, 2]))),
    ("v0", lambda: umc.Heston(1, 0, umc.Piecewise([1], [0, 2]), 1, 1, 1, 0)),
    ("scheme", lambda: priced(one, scheme="euler")),
    ("scheme", lambda: priced(one, umc.CEV(1, 0, 1, 0.5), scheme="exact")),
    ("scheme", lambda: priced(one, umc.Heston(1, 0, 1, 1, 1, 1, 0), scheme="milstein")),
    ("allow_bias", lambda: run(allow_bias="no")),
    ("kind", lambda: umc.Barrier(one, 1, kind="down-and-out")),
    ("payoff", lambda: umc.Barrier(umc.Asian(one), 1)),
    ("extreme", lambda: umc.Lookback(one, extreme="low")),
    ("model", lambda: umc.Expectation(umc.Call(1), GBM, maturity=1)),
    ("maturity", lambda: umc.Expectation(GBM, one, maturity=0)),
    ("discount_rate", lambda: umc.Expectation(GBM, one, maturity=1, discount_rate=nan)),
    ("problem", lambda: umc.estimate(GBM)),
    ("n", lambda: run(n=0)),
    ("n", lambda: run(n=2.5)),
    ("n", lambda: run(n=True)),
    ("n", lambda: run(n=1e30)),
    ("atol", lambda: run(atol=-1)),
    ("atol", lambda: run(atol=0)),
    ("rtol", lambda: run(rtol=nan)),
    ("max_work", lambda: run(max_work=0)),
    ("max_time", lambda: run(max_time="1")),
    ("estimator", lambda: run(estimator="couple")),
    (
        "estimator",
        lambda: umc.estimate(
            umc.Differences(lambda i, n, rng: rng.random(n), one), estimator="coupled"
        ),
    ),
    ("sampling", lambda: run(sampling="sobol")),
    ("samplng", lambda: run(samplng="iid")),
    ("distribution", lambda: run(distribution=[1, 0.5])),
    (
        "distribution",
        lambda: run(n=9, estimator="single", distribution=umc.LevelDistribution([1, 1])),
    ),
    ("distribution", lambda: run(n=1e6, distribution=PAPER_Q.with_geometric_tail(0.99))),
    ("base_level", lambda: run(base_level=-1)),
    ("base_level", lambda: run(base_level=60)),
    ("rng", lambda: run(rng=1.5)),
    ("rng", lambda: run(rng=-1)),
    ("rng", lambda: run(rng="1.2e+38")),
    ("workers", lambda: run(workers=0)),
    ("executor", lambda: run(executor=2)),
    ("checkpoint", lambda: run(checkpoint=3)),
    ("progress", lambda: run(progress="yes")),
    ("confidence_level", lambda: run(n=1e4, rng=0).confidence_interval(95)),
    ("t", lambda: umc.lower_hull([0, 2, 1], [3, 2, 1])),
    ("t", lambda: umc.optimal_distribution([1, 2], [1, 0])),
    ("gamma", lambda: umc.optimal_distribution([0, 1, 2], [1, 0, 0])),
    ("gamma", lambda: umc.optimal_distribution([0, 1], [2, 1])),
    ("gamma", lambda: umc.lower_hull([0, 1], [nan, 0])),
    ("convex_from", lambda: umc.optimal_distribution(one, one)),
    ("distribution", lambda: umc.work_variance(umc.LevelDistribution([1]), [0, 1, 2], [2, 1, 0])),
    ("q", lambda: umc.LevelDistribution([1, 0.1, 0.2])),
    ("q", lambda: umc.LevelDistribution([0.5])),
    ("ratio", lambda: PAPER_Q.with_geometric_tail(1)),
    ("i", lambda: PAPER_Q.survival(0.5)),
    ("estimator", lambda: umc.sample(CALL, 9, estimator="auto", distribution=PAPER_Q)),
    ("n", lambda: umc.sample(CALL, 1e12, estimator="single", distribution=PAPER_Q)),
    ("levels", lambda: umc.diagnose(DIGITS, levels=-1)),
    ("max_level", lambda: umc.Differences(one, one, max_level=1.5)),
    ("cost", lambda: umc.estimate(umc.Differences(lambda i, n, rng: rng.random(n), lambda i: 0))),
    ("x0", lambda: umc.Equilibrium(one, one, nan, one)),
    ("g", lambda: umc.FunctionOfMean(2, one)),
    ("max_n", lambda: umc.table1(max_n=10)),
    ("q", lambda: theory.has_finite_cost(theory.Decay(2), theory.Decay(2))),
    ("variances", lambda: theory.independent_gamma([1], [-1])),
]


@pytest.mark.parametrize(("name", "call"), CASES, ids=[name for name, _ in CASES])
def test_the_error_names_the_argument(name, call):
    with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b"):
        call()


def test_models_cannot_be_changed_after_they_are_traced():
    with pytest.raises(AttributeError, match="make a new GBM"):
        GBM.sigma = 0.3
