"""Coupled chains, nested means and long horizons, under checkpoints and executors."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import unbiasedmc as umc
from applications import APPLICATIONS, NORMAL, OPTION, daily_queue, gibbs, noisy, normals
from checks import assert_agrees, bits
from error_bars import study


@pytest.mark.parametrize("name", APPLICATIONS)
def test_a_run_is_resumed_on_a_problem_built_afresh(name, tmp_path):
    build, value, rtol = APPLICATIONS[name]()
    first = umc.estimate(build(), rtol=2 * rtol, rng=0, checkpoint=tmp_path / "run")
    second = umc.resume(tmp_path / "run", build(), atol=first.standard_error / 2)
    assert_agrees(second, value)
    assert second.n > first.n


def test_a_checkpoint_outlives_the_tuning(tmp_path):
    """The second target gets other chains, with a longer window."""
    first = umc.estimate(NORMAL.build(), atol=0.1, rng=0, checkpoint=tmp_path / "run")
    second = umc.resume(tmp_path / "run", NORMAL.build(), atol=2e-3)
    assert_agrees(second, 1)
    assert second.work / second.n > 1.2 * first.work / first.n


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (NORMAL.build, NORMAL._replace(log_density=lambda x: -(x[:, 0] ** 2) / 2.01).build),
        (NORMAL.build, NORMAL._replace(f=lambda x: x[:, 0]).build),
        (gibbs, lambda: gibbs(0.91)),
        (OPTION, lambda: umc.Nested(normals, noisy, lambda x, means: abs(means))),
        (daily_queue(200).build, daily_queue(200 + 96).build),
    ],
)
def test_another_problem_is_refused(one, other, tmp_path):
    umc.estimate(one(), n=2000, rng=0, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="another problem"):
        umc.resume(tmp_path / "run", other())


def test_processes_give_the_same_bits():
    metropolis = umc.Metropolis(stats.norm.logpdf, normals, np.square)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        for problem in (metropolis, OPTION(), daily_queue(200).build()):
            there = umc.estimate(problem, rtol=2e-2, rng=0, executor=pool)
            assert bits(there) == bits(umc.estimate(problem, rtol=2e-2, rng=0))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Metropolis, normal", "nested option", "daily queue"])
def test_coverage(name):
    """A true 95% falls under 88% of 100 runs once in 700 times."""
    build, value, rtol = APPLICATIONS[name]()
    found = study(build(), value, 100, rtol=2 * rtol)
    assert found.coverage >= 0.88
    assert abs(found.bias) < 4
