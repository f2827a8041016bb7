"""Quasi-random noise for every kind of draw, and deep levels in packs."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import unbiasedmc as umc
from checks import assert_agrees, reaching
from oracles import heston_call, heston_geometric_asian
from problems import GBM, RHEE_GLYNN
from survey import laws
from unbiasedmc import _core
from unbiasedmc._sampling.engine import Engine

ORDINARY, PAST_FELLER = (0.04, 1.5, 0.04, 0.3, -0.7), (0.04, 0.5, 0.04, 1, -0.9)


def priced(model, payoff):
    return umc.Expectation(model, payoff, maturity=1)


def replicates(problem, levels, points, count, quasi=True):
    """The mean of the last term in each."""
    job = "single", levels, np.ones(len(levels)), (1, 2), len(levels) * quasi
    tasks = [(i, 0, [(len(levels) - 1, points, 0, 1e-4)]) for i in range(count)]
    tallies = _core.run_tasks(Engine(problem._hierarchy), job, tasks)
    return np.array([terms.arrays()[1][1, 0] for _, terms in tallies])


@pytest.mark.parametrize("parameters", [ORDINARY, PAST_FELLER, (0.04, 3, 0.09, 0.2, 0.5)])
def test_heston_and_cir(parameters):
    heston = umc.Heston(1, 0.05, *parameters)
    asian = heston_geometric_asian(1, 0.05, *parameters, 1, 5) * math.exp(0.05)
    for problem, value in [
        (priced(heston, umc.Call(1)), heston_call(1, 0.05, *parameters, 1)),
        (priced(heston, umc.Asian(umc.Call(1), "geometric", 5)), asian),
        (
            priced(umc.CIR(*parameters[:4]), umc.Asian(lambda a: np.exp(-a))),
            laws.cir_bond(*parameters[:4], 1),
        ),
    ]:
        assert_agrees(umc.estimate(problem, atol=5e-5, sampling="qmc", rng=0), value)


@pytest.mark.parametrize("levels", [[0], [-1, 0], [-3, -2], [0, 1]])
def test_the_normals_of_a_bridge_are_independent(levels):
    """One point of each of many scramblings has the law of a pseudo-random draw."""
    walk = umc.SDE(0, lambda x, t: 0, lambda x, t: 1 + 0.3 * np.sin(x))
    problem = priced(walk, umc.Asian(lambda a: a * a, fixings=75))
    quasi, pseudo = (replicates(problem, levels, 1, 4000, q)[:, 0] for q in (True, False))

    assert stats.ks_2samp(quasi, pseudo).pvalue > 1e-4


def test_each_normal_has_unit_variance_and_no_partner():
    walk = umc.Vasicek(0, 0, 0, math.sqrt(101))
    pairs = [(0, 0), (50, 50), (100, 100), (0, 1), (49, 50), (99, 100), (3, 70)]

    def products(x):
        z = np.diff(x, prepend=0)
        return [z[i] * z[j] for i, j in pairs]

    result = umc.estimate(priced(walk, umc.OnDates(products, 101)), n=2e4, sampling="qmc", rng=0)
    assert_agrees(result, [float(i == j) for i, j in pairs])


@pytest.mark.parametrize(
    ("problem", "levels", "least"),
    [
        (priced(umc.Heston(1, 0, *ORDINARY), umc.Asian(umc.Call(1), fixings=12)), [0], 25),
        (priced(umc.Heston(1, 0, *ORDINARY), umc.Asian(umc.Call(1), fixings=12)), [2], 25),
        (priced(umc.CIR(*ORDINARY[:4]), umc.Asian(umc.Call(0.04))), [3, 4], 6),
        (
            priced(
                umc.GBM(np.ones(40), 0, 0.2, 0.5 + 0.5 * np.eye(40)),
                umc.Asian(umc.Call(1), fixings=12, on=np.mean),
            ),
            [0],
            50,
        ),
    ],
    ids=["Heston", "its dates on a fine level", "a difference", "40 assets on 12 dates"],
)
def test_the_coordinates_go_where_the_variance_is(problem, levels, least):
    """Each bound is about half the usual gain, and the ratio of variances is good to 25%."""
    quasi, pseudo = (replicates(problem, levels, 512, 64, q).var() for q in (True, False))
    assert pseudo > least * quasi


def test_packs_are_whole_and_unbiased():
    q = umc.LevelDistribution([1, 0.3]).with_geometric_tail(0.35)
    plan = {"estimator": "independent", "sampling": "stratified", "distribution": q, "pack": 16}
    reached = reaching(plan, 1000, 4000)
    assert set(reached[:, 4:].ravel()) == {0, 16}
    expected = 1000 * q.survival(range(9))
    assert np.all(np.abs(reached.mean(axis=0)[:9] - expected) <= 4 * np.sqrt(16 * expected / 4000))


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["stratified", "qmc"])
@pytest.mark.parametrize("name", ["call", "Heston"])
def test_runs_with_packs_are_covered(name, sampling):
    """Of 300 honest intervals, under 270 cover once in 5,000 times."""
    problem, value = RHEE_GLYNN[name]
    rtol = 1e-3 if (name, sampling) == ("call", "stratified") else 1e-4
    runs = (umc.estimate(problem, rtol=rtol, sampling=sampling, rng=seed) for seed in range(300))
    assert sum(low <= value <= high for low, high in (r.confidence_interval() for r in runs)) >= 270


def test_a_loose_target_is_not_met_by_thousands_of_tiny_replicates(tmp_path):
    paths, heston = [tmp_path / f"{seed}.json" for seed in range(20)], RHEE_GLYNN["Heston"].problem
    for seed, path in enumerate(paths):
        umc.estimate(heston, rtol=1e-2, sampling="qmc", rng=seed, checkpoint=path)
    assert np.mean([json.loads(x.read_text())["state"]["totals"]["rounds"] for x in paths]) < 100


def test_a_problem_of_one_level_does_not_overshoot():
    """Its error bar needs 33 replicates, so they must be sized for that."""
    problem = priced(GBM, umc.Barrier(umc.Call(1), 1.3, "up-out", monitoring=24))
    runs = [umc.estimate(problem, atol=5e-5, rng=seed) for seed in range(8)]
    assert {result.sampling for result in runs} == {"qmc"}
    assert np.mean([result.standard_error for result in runs]) > 0.8 * 5e-5
