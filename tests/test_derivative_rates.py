"""The table of docs/sensitivities.md: each pairing is exact, has its rate, or is biased."""

from functools import partial

import numpy as np
import pytest

import unbiasedmc as umc
from checks import table_of
from pairings import MAKERS, pairing, with_fixed_policy

QUICK = {("scalar SDE", "At maturity"), ("vector SDE", "Smooth"), ("Heston", "Barrier")}
LEVELS = 7


def build(model, payoff, x0=1, s=1):
    if payoff != "Smooth":
        return pairing(model, payoff, x0, s)
    return umc.Expectation(MAKERS[model](x0, s), lambda x: np.sin(np.prod(x)), maturity=1)


def verdict(*arguments):
    problem = with_fixed_policy(umc.Sensitivities(*arguments))
    facts = problem._hierarchy.facts
    return "exact" if facts.max_level == 0 else f"{facts.rate:g}" if facts.rate else "bias", problem


def measured_rate(problem, n=1e4):
    """The least among the outputs. A discontinuity that levels seldom straddle makes it noisy."""
    # Jumps add steps, so the same fineness comes a level sooner.
    q = umc.LevelDistribution([1] * (LEVELS - bool(problem._hierarchy._recipe.poisson)))
    result = umc.estimate(
        problem,
        n=n,
        estimator="independent",
        distribution=q,
        base_level=problem._hierarchy.facts.min_base,
        rng=0,
    )
    variances = result.levels["variance"][2:]
    return -np.polyfit(range(len(variances)), np.log2(variances + 1e-300), 1)[0].max()


def documented():
    for payoff, row in table_of("sensitivities.md").items():
        for model in list(row)[1:]:
            marks = () if (model, payoff) in QUICK else pytest.mark.slow
            yield pytest.param(model, payoff, row[model], marks=marks)


@pytest.mark.parametrize(("model", "payoff", "entry"), list(documented()))
def test_each_entry(model, payoff, entry):
    own = partial(build, model, payoff)
    first, problem = verdict(own, {"x0": 1, "s": 1})
    second, with_gamma = verdict(own, {"x0": 1}, [("x0", "x0")])
    assert entry == first + " Γ" * (second != "bias")
    for found, each in ((first, problem), (second, with_gamma)):
        if found[0].isdigit():
            # Within half the gap to the rate 1, where no distribution would do.
            # Two levels very seldom differ on a decision to exercise.
            assert (
                measured_rate(each, 4e5 if payoff == "Bermudan" else 1e4) > (1 + float(found)) / 2
            )
    if first == "bias":
        with pytest.warns(umc.UnreliableWarning, match="allow_bias"):
            umc.estimate(problem, n=100, rng=0)


@pytest.mark.slow
def test_a_struck_lookback_keeps_its_rate_in_the_drift_and_the_strike():
    def lookback(pull, strike):
        model = umc.SDE(1, lambda x, t: pull * (1 - x), lambda x, t: 0.2 * x)
        return umc.Expectation(model, umc.Lookback(umc.Call(strike), "max"), maturity=1)

    problem = umc.Sensitivities(lookback, {"pull": 0.5, "strike": 1.25})
    options = {"estimator": "independent", "distribution": umc.LevelDistribution([1] * 8)}
    result = umc.estimate(problem, n=5e4, base_level=2, rng=0, **options)
    _, by_pull, by_strike = np.log2(result.levels["variance"][1:].T)
    # A weight of order 1/2 shows only on the finest levels, which seldom straddle the strike.
    assert (by_pull[-3] - by_pull[-1]) / 2 > 1.25
    assert (by_strike[0] - by_strike[-1]) / 6 > 1.25
