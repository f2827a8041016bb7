"""Stationary means whose steps run in the core, and those that must stay callbacks."""

import numpy as np
import pytest

import unbiasedmc as umc
from applications import normals
from checks import assert_agrees
from survey import risks
from survey.draws import Draw


def watched(step, noise, x0, f):
    """Return the problem, and a list that gets the size of each call of its step on numbers."""
    sizes = []

    def counted(x, u):
        if type(x) is np.ndarray:
            sizes.append(len(x))
        return step(x, u)

    return umc.Equilibrium(counted, noise, x0, f), sizes


def coins(n, rng):
    return {"arrives": rng.random(n) < 0.3, "leaves": rng.random(n) < 0.5}


LENGTHS = np.arange(200.0)
TRACED = {
    "whole numbers that f takes as indices": (
        lambda x, u: np.maximum(x + u["arrives"] - u["leaves"], 0),
        coins,
        0,
        lambda x: LENGTHS[x],
        0.75,
    ),
    "a start that is whole, and steps that are not": (
        lambda x, u: x / 2 + u,
        normals,
        7,
        np.square,
        4 / 3,
    ),
    "a vector": (
        lambda x, u: np.column_stack([x[:, 1], 0.5 * x[:, 0] + u]),
        normals,
        lambda n, rng: rng.normal(9, 1, (n, 2)),
        lambda x: x[:, 0] ** 2,
        4 / 3,
    ),
    "a flag": (lambda x, u: np.where(u["arrives"], u["leaves"], x), coins, True, lambda x: ~x, 0.5),
}


@pytest.mark.parametrize("name", TRACED)
def test_a_step_that_can_be_traced_is_hardly_called(name):
    *parts, value = TRACED[name]
    problem, sizes = watched(*parts)
    result = umc.estimate(problem, rtol=5e-3, rng=0)
    assert_agrees(result, value)
    assert sum(sizes) < result.work / 50


KEPT = {
    "a test of the type": (lambda x, u: x / 2 + u * (1 if type(x) is np.ndarray else 9), 4 / 3),
    "single precision": (lambda x, u: (x / 2 + u).astype("f4"), 4 / 3),
    "a loop over the chains": (
        lambda x, u: np.array([float(a) / 2 + b for a, b in zip(x, u, strict=True)]),
        4 / 3,
    ),
}


@pytest.mark.parametrize("name", KEPT)
def test_any_other_stays_a_callback(name):
    step, value = KEPT[name]
    problem, sizes = watched(step, normals, 0.0, np.square)
    result = umc.estimate(problem, rtol=2e-2, rng=0)
    assert_agrees(result, value)
    assert sum(sizes) > result.work / 2


def test_antithetic_noise_is_not_spread_over_the_steps():
    """A step that undid the one before would make this variance far too small."""

    def mirrored(n, rng):
        half = rng.standard_normal((n + 1) // 2)
        return np.concatenate([half, -half])[:n]

    problem, sizes = watched(lambda x, u: 0.8 * x + u, mirrored, 0.0, np.square)
    result = umc.estimate(problem, rtol=1e-2, rng=0)
    assert result.estimate == pytest.approx(1 / 0.36, abs=4 * np.sqrt(2) * result.standard_error)
    assert sum(sizes) > result.work / 2


def test_randomness_of_its_own_is_not_frozen_by_a_trace():
    own = np.random.default_rng(0)
    problem = umc.Equilibrium(lambda x, u: x / 2 + u + own.normal(size=len(x)), normals, 0.0, abs)
    with pytest.warns(umc.UnreliableWarning, match="draw together"):
        umc.estimate(problem, rtol=2e-2, max_work=1e6, rng=0)


def test_the_core_gives_the_levels_that_numpy_does():
    """The chain is deterministic, and rises from 0 to 1 by a hundredth of the way at each step."""
    problem = umc.Equilibrium(
        lambda x, u: x + u * (1 - x), lambda n, rng: np.full(n, 0.01), 0.0, abs
    )
    means = umc.diagnose(problem, levels=11, n=1500, rng=0).table["mean"]
    assert np.cumsum(means) == pytest.approx(1 - 0.99 ** (2 ** np.arange(12)), rel=1e-12)


def test_a_nan_in_the_core_names_the_step():
    problem = umc.Equilibrium(lambda x, u: np.sqrt(x / 2 + u + 3.5), normals, 1.0, abs)
    with pytest.raises(umc.NonFiniteError, match=r"step\(x, u\)"):
        umc.estimate(problem, n=1e7, rng=0)


@pytest.mark.parametrize(
    "kind", [risks.busy_queue, risks.queue_tail, risks.slow_service, risks.persistent_variance]
)
def test_slow_chains(kind):
    case = kind(Draw(1, 2))
    assert_agrees(umc.estimate(case.build(), rtol=4 * case.options["rtol"], rng=0), case.value)


def test_deep_levels_of_a_callback_are_not_run_one_chain_at_a_time():
    def step(wait, u):
        return np.maximum(np.frombuffer(wait.tobytes()) + u, 0)

    def noise(n, rng):
        return rng.exponential(1, n) - rng.exponential(1 / 0.8, n)

    problem, sizes = watched(step, noise, 0.0, abs)
    assert_agrees(umc.estimate(problem, rtol=2e-2, rng=0), 4)
    assert np.mean(np.less(sizes, 4)) < 0.05
