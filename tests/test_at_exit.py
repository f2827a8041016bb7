"""AtExit, bounds that move, and an infinite maturity, against closed forms."""

import numpy as np
import pytest

import unbiasedmc as umc
from checks import assert_agrees
from first_passage import crossed_by, drifting_exits, siegert

BROWNIAN = umc.Vasicek(0, 0, 0, 1)


def drifting(drift):
    return umc.SDE(0, lambda x, t: drift, lambda x, t: 1)


def by_side(time, side):
    return [side < 0, side > 0, time * (side < 0), time * (side > 0)]


def estimated(model, contract, maturity=np.inf, **options):
    problem = umc.Expectation(model, contract, maturity=maturity)
    return umc.estimate(problem, **{"rtol": 2e-3, "rng": 0} | options)


@pytest.mark.parametrize(("drift", "low", "high"), [(0.7, -1, 1.5), (-0.2, -0.05, 2), (2, -1, 1)])
def test_the_chance_and_the_mean_time_of_each_exit(drift, low, high):
    result = estimated(drifting(drift), umc.AtExit(by_side, low, high), rtol=5e-3)
    assert_agrees(result, drifting_exits(drift, low, high))


def test_the_same_for_the_logarithm_of_a_price():
    result = estimated(umc.GBM(1, 1.2, 1), umc.AtExit(by_side, np.exp(-1), np.exp(1.5)), rtol=5e-3)
    assert_agrees(result, drifting_exits(0.7, -1, 1.5))


def test_a_rare_side():
    """It has a chance of 6e-6."""
    result = estimated(drifting(6), umc.AtExit(lambda time, side: side < 0, -1, 1), rtol=0.1)
    assert_agrees(result, drifting_exits(6, -1, 1)[0])


@pytest.mark.parametrize("unit", [1, 1e-5, 1e6])
@pytest.mark.parametrize("is_own", [False, True])
def test_siegerts_time_in_any_unit(unit, is_own):
    terms = 0, 1 / unit, 0.8, 0.4 / np.sqrt(unit)
    own = umc.SDE(0, lambda x, t: (0.8 - x) / unit, lambda x, t: terms[-1])
    result = estimated(own if is_own else umc.Vasicek(*terms), umc.ExitTime(high=1))
    assert_agrees(result, siegert(*terms, 1))


def test_a_laplace_transform_and_a_distribution_function():
    paid = umc.AtExit(lambda t, side: [np.exp(-t), t < 0.3, t < 1.7], high=1)
    expected = [np.exp(1 - np.sqrt(3)), *(crossed_by(t, 1, -1) for t in (0.3, 1.7))]
    assert_agrees(estimated(drifting(1), paid), expected)


def test_the_side_is_zero_at_maturity():
    paid = umc.AtExit(lambda t, side: [side == 0, t * (side == 0), side], high=1)
    stays = 1 - crossed_by(2, 1, 0)
    assert_agrees(estimated(BROWNIAN, paid, 2), [stays, 2 * stays, 1 - stays])


@pytest.mark.parametrize("side", [-1, 1])
def test_one_bound_that_moves(side):
    bound = {"low" if side < 0 else "high": lambda t: side * (1 + 0.5 * t)}
    result = estimated(BROWNIAN, umc.AtExit(lambda t, side: side, **bound), 3)
    assert_agrees(result, side * crossed_by(3, 1, 0.5))


def test_two_bounds_that_move_are_a_drift():
    moving = umc.AtExit(by_side, lambda t: -1 - 0.7 * t, lambda t: 1.5 - 0.7 * t)
    assert_agrees(estimated(BROWNIAN, moving, rtol=5e-3), drifting_exits(0.7, -1, 1.5))


@pytest.mark.parametrize(
    "bound",
    [lambda t: 1 - t / 2, lambda t: np.exp(-t) + 0.1, lambda t: 1 + 0.5 * np.sin(9 * t)],
)
def test_bounds_that_collapse_or_curve(bound):
    """W^2 - t is a martingale, and so is exp(W - t / 2)."""

    def martingales(t, side):
        return [bound(t) ** 2 - t + 1, np.exp(side * bound(t) - t / 2)]

    assert_agrees(estimated(BROWNIAN, umc.AtExit(martingales, lambda t: -bound(t), bound)), 1)


def test_a_bound_that_steps_inwards_takes_its_paths_at_once():
    deadline = umc.Piecewise([0.7], [50, -50])
    result = estimated(BROWNIAN, umc.ExitTime(high=deadline), rtol=1e-4)
    assert_agrees(result, 0.7)


@pytest.mark.parametrize("moves", [False, True])
def test_two_halves_keep_the_mean_of_their_step(moves):
    """On steps that are as long as the corridor is wide."""
    paid = umc.AtExit(by_side, -0.3, (lambda t: 1 - 0.6 * t) if moves else 1)
    problem = umc.Expectation(drifting(0.5), paid, maturity=1)
    assert umc.diagnose(problem, levels=3, n=1e6, rng=0).consistent


@pytest.mark.slow
def test_jumps_leave_on_their_own_side():
    """A walk on the integers is ruined as a gambler is."""
    walk = umc.SDE(
        0, lambda x, t: 0, lambda x, t: 0, intensity=2, jump=lambda x, t, u: np.sign(u - 0.5)
    )
    result = estimated(walk, umc.AtExit(lambda t, side: [side > 0, t], -2, 3), rtol=1e-2)
    assert_agrees(result, [2 / 5, 3])


def test_a_start_outside_is_paid_at_once():
    result = estimated(BROWNIAN, umc.AtExit(lambda t, side: [t + 1, side], high=lambda t: t))
    assert result.estimate.tolist() == [1, 1]
    assert estimated(BROWNIAN, umc.AtExit(lambda t, side: side, low=0.5, high=1)).estimate == -1


@pytest.mark.parametrize(
    ("model", "contract"),
    [
        (BROWNIAN, umc.ExitTime(high=1)),
        (drifting(-0.1), umc.ExitTime(high=1)),
        (umc.Vasicek(0, 1, 0, 0.1), umc.ExitTime(high=1)),
        (umc.GBM(1, 0, 0.2), umc.ExitTime(low=0)),
        (umc.Merton(1, 0.1, 0.2, 1, 0, 0.1), umc.ExitTime(low=0.5)),
        (BROWNIAN, umc.ExitTime(lambda t: -1 - t, lambda t: 1 + t)),
    ],
)
def test_with_no_finite_mean_the_run_says_so(model, contract):
    with pytest.warns(umc.UnreliableWarning, match="no finite mean"):
        result = estimated(model, contract, max_time=5)
    assert not result.success


def test_a_path_that_outlasts_the_horizon_is_never_cut_off(monkeypatch):
    monkeypatch.setattr("unbiasedmc._sde.horizon._MARGIN", 1.01)
    monkeypatch.setattr("unbiasedmc._sde.horizon._PATHS", (8,))
    with pytest.raises(umc.NonFiniteError, match="too long a tail"):
        estimated(drifting(0.5), umc.ExitTime(high=1))


@pytest.mark.slow
def test_derivatives_in_the_drift_and_a_bound():
    def build(drift, high):
        paid = umc.AtExit(lambda t, side: [side > 0, t], -1, high)
        return umc.Expectation(drifting(drift), paid, maturity=np.inf)

    def value(drift, high):
        _, chance, early, late = drifting_exits(drift, -1, high)
        return np.array([chance, early + late])

    at = np.array([0.7, 1.5])
    slopes = [(value(*at + step) - value(*at - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    greeks = umc.Sensitivities(build, {"drift": 0.7, "high": 1.5})
    result = umc.estimate(greeks, atol=1e-2, allow_bias=True, rng=0)
    assert_agrees(result, np.ravel([value(*at), *slopes]))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: umc.AtExit(lambda t, side: t), ValueError, "low or high must be given"),
        (lambda: umc.AtExit(lambda t: t, 0), TypeError, "function"),
        (lambda: umc.AtExit(1, 0), TypeError, "function must be a function"),
        (lambda: umc.ExitTime(lambda t: [t, t]), ValueError, "low must return one number"),
        (lambda: umc.ExitTime(high=lambda t: 1 / t), ValueError, "high must be finite"),
        (lambda: umc.ExitTime(lambda t: 2 + t, 1), ValueError, "low must be less than high"),
        (lambda: estimated(BROWNIAN, umc.Call(0)), ValueError, "maturity must be finite"),
        (
            lambda: umc.Expectation(
                BROWNIAN, umc.ExitTime(-1, 1), maturity=np.inf, discount_rate=1
            ),
            ValueError,
            "discount_rate must be 0",
        ),
        (
            lambda: estimated(umc.WithEvents(BROWNIAN, 3, lambda x, t: x), umc.ExitTime(-1, 1)),
            ValueError,
            "times must be a list",
        ),
    ],
)
def test_bad_arguments(make, error, message):
    with pytest.raises(error, match=message):
        make()
