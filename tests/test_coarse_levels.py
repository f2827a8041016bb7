"""Levels below 0, which step over an average's dates."""

import json

import numpy as np
import pytest

import unbiasedmc as umc
from checks import ESTIMATORS, SAMPLINGS, assert_agrees, surveys
from oracles import black, geometric_asian
from problems import GBM, OWN
from survey import laws

UNEVEN = np.sort(np.random.default_rng(0).uniform(0.01, 1, 37))


def asian(model, fixings=252, payoff=None, scheme="auto", **options):
    contract = umc.Asian(payoff or umc.Call(1), fixings=fixings, **options)
    return umc.Expectation(model, contract, maturity=1, scheme=scheme)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_every_estimator_steps_over_dates(estimator, sampling):
    problem = asian(OWN, 45, mean="geometric")
    result = umc.estimate(problem, rtol=2e-3, estimator=estimator, sampling=sampling, rng=0)
    assert_agrees(result, geometric_asian(1, 0.05, 0.2, 1, 45))
    assert result.base_level < 0


@pytest.mark.parametrize("scheme", ["milstein", "exact"])
def test_uneven_dates_and_breaks_against_quadrature(scheme):
    sigma = umc.Piecewise([0.3, 0.31], [0.2, 1.5, 0.1])
    times = np.append(0, UNEVEN)
    gained = np.diff(np.interp(times, [0, 0.3, 0.31, 1], np.cumsum([0, 0.012, 0.0225, 0.0069])))
    value = laws.average_call(1, np.column_stack([0.05 * np.diff(times) - gained / 2, gained]))
    result = umc.estimate(asian(umc.GBM(1, 0.05, sigma), UNEVEN, scheme=scheme), rtol=2e-4, rng=0)
    assert_agrees(result, value)
    assert result.base_level < 0


@pytest.mark.parametrize(
    "problem",
    [
        asian(GBM, UNEVEN),
        asian(umc.Vasicek(1, 3, 1, 0.5), UNEVEN),
        asian(umc.CIR(1, 3, 1, 0.5), UNEVEN),
        asian(umc.GBM([1, 1], 0, [0.2, 0.4], [[1, 0.5], [0.5, 1]]), UNEVEN, on=np.mean),
    ],
    ids=["GBM", "Vasicek", "CIR", "basket"],
)
def test_a_level_has_the_same_law_drawn_or_merged(problem):
    """A wrong weight in a merge would bias every difference. 5 sigma, on about 40 figures."""
    hierarchy, n = problem._hierarchy, 100_000
    levels = range(hierarchy.facts.lowest_level, 1)
    *alone, merged = surveys(hierarchy, [*(([i], n) for i in levels), (levels, n)])
    _, means, squares, *_ = merged.values.arrays()[1][..., 0]
    for i, survey in enumerate(alone):
        _, mean, m2, _, m4 = survey.values.arrays()[1].ravel()
        assert abs(mean - means[i]) < 5 * np.sqrt(2 * m2) / n
        assert abs(m2 - squares[i]) < 5 * np.sqrt(2 * m4)


def test_a_merged_area_is_the_area():
    """It is that of the points of level 0, with nothing of the areas that are drawn there."""
    walk = umc.SDE(0, lambda x, t: 0, lambda x, t: 1)
    h, (z, area) = np.diff(UNEVEN, prepend=0), np.random.default_rng(1).normal(size=(2, 37, 5))
    hierarchy = asian(walk, UNEVEN, lambda a: a)._hierarchy
    found = hierarchy.scheme().replay(
        [hierarchy.facts.lowest_level, 0], np.stack([z, area], axis=1)
    )
    path = np.cumsum(np.sqrt(h)[:, None] * z, axis=0)
    end, place = UNEVEN[-1], UNEVEN / UNEVEN[-1]
    trapezoids = h @ (path - np.sqrt(h)[:, None] * z / 2)
    # The regression of the dates' mean on the area between the trapezoids and the chord.
    slope = 6 * np.mean(place * (1 - place)) / (1 - np.sum((h / end) ** 3))
    bulge = slope * (trapezoids / end - path[-1] / 2)
    np.testing.assert_allclose(
        found[:, 0], [place.mean() * path[-1] + bulge, path.mean(axis=0)], rtol=1e-6
    )


def test_the_work_does_not_grow_with_the_fixings():
    runs = [umc.estimate(asian(GBM, n), n=1e5, rng=0) for n in (25, 25_000)]
    assert max(result.work + result.pilot_work for result in runs) < 1e6


def test_base_level_0_is_still_a_step_for_each_date():
    one_level = umc.LevelDistribution([1])
    assert umc.estimate(asian(GBM), n=100, distribution=one_level, rng=0).work == 25_200
    assert umc.estimate(asian(GBM), n=100, base_level=0, rng=0).levels["level"][0] == 0
    with pytest.raises(ValueError, match=r"base_level.*-8"):
        umc.estimate(asian(GBM), base_level=-9)


def test_a_results_plan_can_be_passed_back():
    problem = asian(GBM, mean="geometric")
    plan = umc.estimate(problem, n=1e4, rng=0)
    names = "estimator", "distribution", "base_level"
    copies = umc.sample(problem, 1e5, rng=1, **{name: getattr(plan, name) for name in names})
    assert abs(copies.mean() - geometric_asian(1, 0.05, 0.2, 1, 252)) < 4 * copies.std() / 1e5**0.5


def test_no_step_passes_over_an_event_of_the_model():
    event = umc.SDE(1, lambda x, t: 0, lambda x, t: x * np.where(abs(t - 0.5) < 0.001, 8.0, 0.0))
    result = umc.estimate(asian(event, 101), rtol=2e-3, rng=0)
    assert_agrees(result, 51 / 101 * black(1, 1, 0.128))


@pytest.mark.parametrize("seed", range(3))
def test_a_long_wait_for_the_first_date(seed):
    """Its step is the same on all the levels up to 0, whose differences are tiny."""
    dates = np.linspace(0.95, 1, 200)
    h = np.diff(dates, prepend=0)
    wild = umc.SDE(1, lambda x, t: 0.05 * x, lambda x, t: 0.5 * x)
    value = laws.average_call(1, np.column_stack([-0.075 * h, 0.25 * h]))
    assert_agrees(umc.estimate(asian(wild, dates), rtol=1e-3, rng=seed), value)


def test_stiff_steps_are_not_joined():
    stiff = umc.SDE(1, lambda x, t: -60 * x, lambda x, t: 1)
    value = np.exp(-60 * np.arange(1, 253) / 252).mean()
    assert_agrees(umc.estimate(asian(stiff, payoff=lambda a: a), rtol=2e-3, rng=0), value)


@pytest.mark.parametrize(("margin", "restarts"), [(0, 0), (2, 1)], ids=["pilot", "run"])
def test_nan_that_only_a_long_step_meets_is_no_error(margin, restarts, tmp_path):
    """An average of squares is positive, but a parabola through them need not be."""
    walk, path = umc.SDE(1, lambda x, t: 0, lambda x, t: 1), tmp_path / "run.json"
    problem = asian(walk, 16, lambda a: np.sqrt(a + margin) ** 2, on=np.square)
    result = umc.estimate(problem, n=3e6, rng=0, checkpoint=path)
    assert_agrees(result, 1 + 17 / 32 + margin)
    assert result.base_level >= 0
    assert json.loads(path.read_text())["state"]["restarts"] == restarts


def test_nan_that_the_path_meets_still_is():
    with pytest.raises(umc.NonFiniteError):
        umc.estimate(asian(GBM, payoff=lambda a: np.sqrt(1.3 - a)), n=1e5, rng=0)


def test_repeated_and_early_dates():
    dates = np.append(np.linspace(0.2, 0.5, 31), 0.5 + 1e-14)
    value = np.exp(0.05 * dates).mean()
    assert_agrees(umc.estimate(asian(GBM, dates, lambda a: a), rtol=1e-6, rng=0), value)
