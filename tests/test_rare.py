"""An error bar claims no more than the fine levels have been looked at."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

import unbiasedmc as umc
from checks import assert_agrees
from error_bars import study
from hard import LADDER, never_touches, own, priced
from oracles import black
from problems import PAPER_Q
from survey import laws

STOCK = umc.GBM(100, 0.03, 0.35)
SEEDS = 60


@pytest.mark.slow
@pytest.mark.parametrize("wall", [30, 22])
def test_survival_near_one_is_covered(wall):
    """The bound is a false alarm once in 1,000."""
    problem = priced(STOCK, umc.Barrier(lambda x: 1.0, wall))()
    found = study(problem, never_touches(wall, 0.03, 0.35), SEEDS, rtol=3e-3)
    assert found.success == 1
    assert found.coverage * SEEDS >= stats.binom.ppf(1e-3, SEEDS, 0.935)


@pytest.mark.parametrize("options", [{}, {"n": 1e4}, {"base_level": 9}])
def test_a_barrier_on_a_constant_is_not_a_constant(options):
    result = umc.estimate(priced(STOCK, umc.Barrier(lambda x: 1.0, 15))(), rng=0, **options)
    assert result.standard_error > 0
    assert_agrees(result, never_touches(15, 0.03, 0.35))


def test_a_rare_knock_out_under_a_common_payoff():
    """One Milstein step cannot reach the barrier, where the put is worth most."""
    law = 0.03 - 0.35**2 / 2, 0.35**2, 0.0, math.log(0.32)
    exact = laws.surviving_mean(lambda y: np.maximum(100 - 100 * np.exp(y), 0), *law)
    found = study(priced(STOCK, umc.Barrier(umc.Put(100), 32))(), exact, SEEDS, rtol=3e-3)
    assert found.coverage * SEEDS >= stats.binom.ppf(1e-3, SEEDS, 0.935)


@pytest.mark.parametrize(
    ("model", "maturity"),
    [
        (umc.GBM(50, 0, 0.2), 1 / 365),
        (umc.SDE(50, lambda x, t: 0, lambda x, t: 0.2 * x), 1 / 12),
        (umc.Heston(50, 0, 0.04, 1, 0.04, 0, 0), 1 / 12),
    ],
)
@pytest.mark.parametrize("payoff", [umc.Call(LADDER), lambda x: np.maximum(x - LADDER, 0)])
def test_worthless_strikes_do_not_hold_up_a_ladder(model, maturity, payoff):
    result = umc.estimate(priced(model, payoff, maturity)(), atol=2e-3, rng=0)
    assert_agrees(result, black(50, LADDER, 0.04 * maturity))
    assert result.work + result.pilot_work < 3e7


def test_a_dead_output_is_bounded_on_its_own_scale():
    payoff = lambda x: [x, 1e6 * np.maximum(x - 3, 0)]  # noqa: E731
    problem = priced(umc.GBM(1, 0, 0.2), payoff)()
    result = umc.estimate(problem, atol=1e-3, max_work=1e7, sampling="stratified", rng=0)
    assert not result.success
    assert result.standard_error[1] > 1e6 * black(1, 3, 0.04)


@pytest.mark.parametrize(
    ("problem", "options", "exact"),
    [
        (
            own(100, lambda x, t: 0.04 * x, lambda x, t: 0, umc.Call(222.5), 20),
            {"rtol": 0.05},
            None,
        ),
        (priced(umc.GBM(100, 0.04, 1e-6), umc.Call(222.5), 20), {"atol": 1e-2}, None),
        (priced(umc.GBM(100, 0.04, 1e-6), umc.DigitalCall(222.5), 20), {"atol": 1e-2}, 1),
    ],
)
def test_a_payoff_that_only_fine_steps_reach(problem, options, exact):
    result = umc.estimate(problem(), rng=0, **options)
    assert_agrees(result, exact or 100 * math.exp(0.8) - 222.5)


def test_a_given_distribution_does_not_make_that_certain():
    problem = priced(umc.GBM(100, 0.04, 0), umc.Call(222), 20)()
    result = umc.estimate(problem, n=1e4, distribution=PAPER_Q, rng=0)
    assert abs(result.estimate - (100 * math.exp(0.8) - 222)) < 4 * result.standard_error


@pytest.mark.parametrize("sigma", [1e-4, 1.5e-3, 0.02, 3])
@pytest.mark.parametrize(
    "payoff",
    [
        umc.Barrier(umc.DigitalCall(100), 104, "up-out"),
        umc.Barrier(umc.DigitalPut(103.9), 104.1, "up-in"),
        umc.Barrier(umc.DigitalCall(104), 99.99),
        umc.Barrier(umc.Put(105), 104, "up-out"),
        umc.DigitalCall(104.05),
        umc.Lookback(lambda x, m: np.minimum(m - x, 50), "max"),
        umc.Asian(umc.DigitalCall(102)),
    ],
    ids=range(7),
)
def test_both_sides_of_a_level_agree_in_mean_at_extreme_volatility(payoff, sigma):
    found = umc.diagnose(priced(umc.GBM(100, 0.04, sigma), payoff)(), levels=6, n=5000, rng=0)
    assert found.consistent, found


@pytest.mark.parametrize("sigma", [1e-3, 3e-3, 1e-2, 0.1])
def test_a_quiet_digital_that_drifts_onto_its_barrier(sigma):
    """Level 0 of a Gaussian step has no bias, however sharp the bridge's chance of a touch is."""
    problem = own(
        0, lambda x, t: 0.04, lambda x, t: sigma, umc.Barrier(umc.DigitalCall(-1), 0.04, "up-out")
    )
    result = umc.estimate(problem(), atol=1e-4, rng=0)
    assert_agrees(result, 1 - laws.touches(0.04, sigma**2, 0.04))


def test_a_square_root_process_does_not_underflow_to_zero():
    """With a positive theta it is at zero with probability 0, however close it comes."""
    problem = priced(umc.CIR(0.001, 0.05, 0.01, 1), umc.DigitalCall(0), 30)()
    copies = umc.sample(
        problem, 1e4, estimator="single", distribution=umc.LevelDistribution([1]), rng=0
    )
    assert copies.min() == 1


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
@pytest.mark.parametrize("scheme", ["exact", "milstein"])
@pytest.mark.parametrize(("level", "prize"), [(2, 1e3), (2.6, 1e6)])
@pytest.mark.parametrize("options", [{"n": 1e3}, {"n": 1e5}, {"rtol": 1e-2, "max_work": 1e6}])
def test_a_rare_prize_on_top_of_a_common_payoff(scheme, level, prize, options):
    stock, chance = umc.GBM(1, 0, 0.2), stats.norm.sf((np.log(level) + 0.02) / 0.2)
    problem = umc.Expectation(stock, lambda x: x + prize * (x > level), maturity=1, scheme=scheme)
    result = umc.estimate(problem, rng=1, **options)
    gap = abs(result.estimate - 1 - prize * chance)
    assert result.status == "unreliable" or gap < 4 * result.standard_error


def _comeback(is_own, payoff, maturity):
    """A knock-in that pays only if the stock falls by a fifth and is soon back above its start."""
    stock = umc.SDE(100, lambda x, t: 0, lambda x, t: 0.27 * x) if is_own else umc.GBM(100, 0, 0.27)
    contract = umc.Barrier(payoff(102), 79, "down-in", monitoring=52)
    return umc.Expectation(stock, contract, maturity=maturity)


def _comeback_value(payoff, maturity):
    def paid(y):
        gain = 100 * np.exp(y) - 102
        return np.maximum(gain, 0) if payoff is umc.Call else 1.0 * (gain > 0)

    law, kink = 0.27**2 * maturity * np.array([-0.5, 1]), math.log(1.02)
    kept, _ = laws.on_dates(paid, kink, np.tile(law / 52, (52, 1)), (math.log(0.79), math.inf), 52)
    return laws.normal_mean(paid, *law, kink) - kept


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
def test_rounding_does_not_pass_for_the_variation_of_a_knock_in():
    """Most paths give the difference of two equal prices, which is about 1e-13."""
    problem, exact = _comeback(True, umc.Call, 0.1), _comeback_value(umc.Call, 0.1)
    for seed in range(12):
        result = umc.estimate(problem, atol=0.05 * exact, max_work=1e7, rng=seed)
        assert (
            result.status == "unreliable"
            or abs(result.estimate - exact) < 4 * result.standard_error
        )


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
@pytest.mark.parametrize("payoff", [umc.Call, umc.DigitalCall])
@pytest.mark.parametrize(("is_own", "allow_bias"), [(False, False), (False, True), (True, True)])
@pytest.mark.slow
def test_the_derivative_of_a_knock_in_that_no_path_has_met(payoff, is_own, allow_bias):
    problem = umc.Sensitivities(partial(_comeback, is_own, payoff), {"maturity": 0.15})
    exact = (_comeback_value(payoff, 0.151) - _comeback_value(payoff, 0.149)) / 0.002
    options = {"atol": [1, 0.05 * exact], "max_work": 1e7, "allow_bias": allow_bias}
    for seed in range(3):
        result = umc.estimate(problem, rng=seed, **options)
        gap = abs(result.estimate[1] - exact)
        assert result.status == "unreliable" or gap < 4 * result.standard_error[1]


@pytest.mark.parametrize(("strike", "level"), [(40, 105), (35, 115)])
def test_one_exact_step_needs_no_bound_on_a_rare_knock_out(strike, level):
    def build(spot):
        contract = umc.Barrier(umc.DigitalPut(strike), level, "up-out")
        return umc.Expectation(umc.GBM(spot, 0, 0.2), contract, maturity=1)

    def value(spot):
        kink, ends = math.log(strike / spot), (-3, math.log(level / spot))
        return laws.corridor_mean(lambda y: 1.0 * (y < kink), -0.02, 0.04, kink, ends)

    result = umc.estimate(umc.Sensitivities(build, {"spot": 100}), rtol=1e-3, max_work=1e6, rng=0)
    assert result.success
    exact = [value(100), (value(100.01) - value(99.99)) / 0.02]
    assert result.estimate == pytest.approx(exact, rel=4e-3)
