"""Lagged chains that meet exactly, under a coupling of the user's own."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import unbiasedmc as umc
from applications import gibbs, normals
from checks import assert_agrees, bits
from unbiasedmc._sequences.coupled.meetings import Timing

ONE_LEVEL = {"estimator": "coupled", "distribution": umc.LevelDistribution([1])}


def zeros(*shape):
    return lambda n, rng: np.zeros((n, *shape))


def test_a_gibbs_sampler_that_works_in_place():
    assert_agrees(umc.estimate(gibbs(), rtol=5e-3, rng=0), 0.9)


def flips(chance):
    """From 0, a fair coin is tossed again with this chance. Both chains see the same toss."""

    def moved(x, u):
        return np.where(u < chance, u < chance / 2, x)

    def both(x, y, rng):
        u = rng.random(len(x))
        return moved(x, u), moved(y, u)

    return umc.CoupledChains(zeros(), lambda x, rng: moved(x, rng.random(len(x))), both, np.abs)


@pytest.mark.parametrize(("lag", "window"), [(1, 1), (1, 4), (3, 1), (3, 7), (4, 8), (5, 2)])
def test_the_correction_removes_the_bias_of_any_window(lag, window):
    """Without it the mean is under 0.3. A false alarm comes once in 16,000."""
    problem = flips(0.1)
    problem._hierarchy.timing = Timing(lag, window, 10**6)
    copies = umc.sample(problem, 100_000, rng=0, **ONE_LEVEL)
    assert abs(copies.mean() - 0.5) < 4 * stats.sem(copies) < 0.05


def test_the_distance_from_equilibrium_is_bounded_and_falls():
    found = umc.diagnose(flips(0.1), n=40_000, rng=0)
    steps, bound = found.meetings["steps"], found.meetings["distance"]
    true = 0.9**steps / 2
    plain = true > 0.02  # which 40,000 pairs give to 4%
    assert plain.sum() > 3
    assert bound[plain] == pytest.approx(true[plain], rel=0.15)
    assert found.meetings["apart"][0] == np.mean(found.meeting_times > 0)
    assert found.finite
    assert "half met within" in repr(found)
    assert "distance" in found._repr_html_()


def test_a_tail_that_looks_heavy_early_on_is_judged_where_it_settles():
    """Rates that spread over two decades give an index near 1 until the slowest is reached."""
    mixed = waits(lambda n, rng: rng.geometric(np.clip(rng.random(n), 0.01, 1)))
    assert umc.diagnose(mixed, n=100, rng=0).finite
    assert_agrees(umc.estimate(mixed, atol=2e-3, rng=0), 0.5)


def autoregression(x, rng):
    return 0.9 * x + rng.normal(size=len(x))


def _copies_x(x, y, rng):
    return (x := autoregression(x, rng)), x


def _snaps_when_near(x, y, rng):
    x, y = autoregression(x, rng), autoregression(y, rng)
    return x, np.where(abs(x - y) < 2, x, y)


@pytest.mark.parametrize("cheat", [_copies_x, _snaps_when_near])
def test_a_coupling_that_changes_a_law_is_unreliable(cheat):
    problem = umc.CoupledChains(normals, autoregression, cheat, np.square)
    with pytest.warns(umc.UnreliableWarning, match="does not move y as step does"):
        umc.estimate(problem, n=100, rng=0)


def waits(length):
    """Chains count down from a random length, and then toss a coin at each step."""

    def moved(x, u):
        return np.where(x > 1, x - 1, u < 0.5)

    def both(x, y, rng):
        u = rng.random(len(x))
        return moved(x, u), moved(y, u)

    return umc.CoupledChains(
        length, lambda x, rng: moved(x, rng.random(len(x))), both, lambda x: x == 1
    )


def test_a_heavy_tail_is_unreliable_and_a_long_light_one_is_not():
    heavy = waits(lambda n, rng: np.ceil(rng.random(n) ** (-1 / 1.8)))
    with pytest.warns(umc.UnreliableWarning, match="heavy tail, of index [12]"):
        umc.estimate(heavy, rng=0)
    assert umc.diagnose(heavy, n=100, rng=0).finite is False
    assert_agrees(umc.estimate(waits(lambda n, rng: rng.geometric(0.01, n)), rng=0), 0.5)


def test_a_pair_that_only_the_run_is_long_enough_to_draw_is_not_cut_short_in_silence(tmp_path):
    problem = waits(lambda n, rng: 1e9 * (rng.random(n) < 2e-5))
    problem._hierarchy.timing = Timing(8, 32, 1000)
    with pytest.warns(umc.UnreliableWarning, match="far longer than any in the pilot"):
        here = umc.estimate(problem, n=300_000, rng=0, checkpoint=tmp_path / "run")
    with pytest.warns(umc.UnreliableWarning, match="cut short"), ThreadPoolExecutor(2) as pool:
        there = umc.estimate(problem, n=300_000, rng=0, executor=pool)
    assert bits(here) == bits(there)
    assert here.n == 300_000
    with pytest.warns(umc.UnreliableWarning, match="cut short"):
        umc.resume(tmp_path / "run", problem, n=300_001)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"start": lambda n, rng: np.full(n, np.nan)}, ValueError, r"start\(n=\d+, rng\)"),
        ({"step": lambda x, rng: x[:, None]}, ValueError, r"^step\(x, rng\)"),
        ({"step": lambda x, rng: x * np.nan}, umc.NonFiniteError, r"^step\(x, rng\)"),
        ({"coupled_step": lambda x, y, rng: x}, ValueError, "coupled_step.*a pair"),
        ({"coupled_step": lambda x, y, rng: (x, y[1:])}, ValueError, "coupled_step.*shape"),
    ],
)
def test_errors_of_coupled_chains(change, error, message):
    parts = {"start": normals, "step": autoregression, "coupled_step": _copies_x, "f": np.abs}
    with pytest.raises(error, match=message):
        umc.estimate(umc.CoupledChains(**parts | change), rng=0)
