"""Lagged chains that meet exactly."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import unbiasedmc as umc
from applications import MIXTURE, NORMAL, POSTERIORS, gibbs, normals
from checks import assert_agrees, bits
from unbiasedmc._sequences.coupled import meetings
from unbiasedmc._sequences.coupled.coupled_chains import marginal_defect
from unbiasedmc._sequences.coupled.lagged import Timing
from unbiasedmc._sequences.coupled.random_walk import RandomWalk

ONE_LEVEL = {"estimator": "coupled", "distribution": umc.LevelDistribution([1])}


def half_square(x):
    return -(x.reshape(len(x), -1) ** 2).sum(axis=1) / 2


def zeros(*shape):
    return lambda n, rng: np.zeros((n, *shape))


@pytest.mark.parametrize("name", POSTERIORS)
def test_known_posteriors(name):
    posterior = POSTERIORS[name]()
    assert_agrees(umc.estimate(posterior.build(), n=1500, rng=0), posterior.value)


def test_the_mixture_has_the_published_value():
    assert MIXTURE.value == pytest.approx(0.42067, abs=5e-6)


def test_a_gibbs_sampler_that_works_in_place():
    assert_agrees(umc.estimate(gibbs(), rtol=5e-3, rng=0), 0.9)


SCALES = np.array([1e-6, 1, 1e5])
AWKWARD = {
    "scales": (lambda x: half_square((x - 3) / SCALES), zeros(3), lambda x: (x - 3) / SCALES, 0),
    "a far start": (lambda x: half_square(x - 1e6), zeros(), lambda x: x - 1e6, 0),
    "an edge": (lambda x: np.where(x >= 0, -x, -np.inf), zeros(), np.sqrt, np.sqrt(np.pi) / 2),
    "a matrix": (half_square, zeros(2, 2), lambda x: x[:, 1] ** 2, 1),
    "far and uneven modes": (
        lambda x: np.logaddexp(half_square(x - 20), half_square(x + 20) + 1),
        lambda n, rng: rng.normal(0, 30, n),
        lambda x: x > 0,
        1 / (1 + np.e),
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_the_pilot_tunes_awkward_targets(name):
    *parts, value = AWKWARD[name]
    result = umc.estimate(umc.Metropolis(*parts), atol=1e-2, rng=0)
    assert_agrees(result, value)
    assert result.work + result.pilot_work < 3e6


@pytest.mark.parametrize("scale", [1.5, [1, 2], [[1, 0], [1, 2]]])
def test_a_given_scale_is_kept(scale):
    problem = umc.Metropolis(half_square, zeros(2), np.square, scale)
    assert_agrees(umc.estimate(problem, n=1000, rng=0), 1)
    factor = problem._hierarchy.tuned.kernel.factor
    assert np.array_equal(factor, scale if np.ndim(scale) == 2 else np.eye(2) * scale)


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


def test_the_reflection_coupling_is_maximal_and_keeps_both_laws():
    factor, rng = np.array([[1.0, 0], [2, 0.5]]), np.random.default_rng(0)
    flat = RandomWalk(lambda x: 0 * x[:, 0], zeros(2), (2,), factor)
    x = flat.start(100_000, rng)
    gap = np.array([0.6, 0.8])
    x, y = flat.coupled_step(x, x + np.append(factor @ gap, 0), rng)
    assert np.mean(np.all(x == y, axis=1)) == pytest.approx(2 * stats.norm.cdf(-0.5), abs=0.0065)
    white = y[:, :2] @ flat.inverse.T - gap
    assert all(stats.kstest(white @ v, "norm").pvalue > 1e-4 for v in ([1, 0], [0, 1], gap))
    walk = RandomWalk(half_square, lambda n, rng: rng.normal(size=(n, 2)), (2,), factor)
    assert marginal_defect(walk, rng) is None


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
    heavy = waits(lambda n, rng: np.ceil(rng.random(n) ** (-1 / 1.5)))
    with pytest.warns(umc.UnreliableWarning, match="heavy tail, of index 1"):
        umc.estimate(heavy, rng=0)
    assert umc.diagnose(heavy, n=100, rng=0).finite is False
    assert_agrees(umc.estimate(waits(lambda n, rng: rng.geometric(0.01, n)), rng=0), 0.5)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(meetings, "PATIENCE", 1000)
    monkeypatch.setattr("unbiasedmc._sequences.coupled.lagged.PATIENCE", 1000)


@pytest.mark.usefixtures("impatient")
def test_chains_that_never_meet_are_not_cut_short_in_silence():
    problem = umc.Metropolis(
        lambda x: half_square(abs(x) - 50), lambda n, rng: rng.choice([-50, 50], n), np.sign, 1
    )
    with pytest.warns(umc.UnreliableWarning, match="had not met after 1,000 steps"):
        umc.estimate(problem, atol=1e-2, rng=0)
    with pytest.warns(umc.UnreliableWarning, match="cut short"):
        umc.estimate(problem, n=100, rng=0, **ONE_LEVEL)
    with pytest.warns(umc.UnreliableWarning, match="cut short"):
        umc.sample(problem, 10, rng=0, **ONE_LEVEL)
    assert np.isinf(umc.diagnose(problem, rng=0).meeting_times).any()


@pytest.mark.usefixtures("impatient")
def test_nor_is_a_pair_that_only_the_run_is_long_enough_to_draw(tmp_path):
    problem = waits(lambda n, rng: 1e9 * (rng.random(n) < 2e-5))
    assert problem._hierarchy.examine().defect is None
    with pytest.warns(umc.UnreliableWarning, match="far longer than any in the pilot"):
        here = umc.estimate(problem, n=300_000, rng=0, checkpoint=tmp_path / "run")
    with pytest.warns(umc.UnreliableWarning, match="cut short"), ThreadPoolExecutor(2) as pool:
        there = umc.estimate(problem, n=300_000, rng=0, executor=pool)
    assert bits(here) == bits(there)
    assert here.n == 300_000
    with pytest.warns(umc.UnreliableWarning, match="cut short"):
        umc.resume(tmp_path / "run", problem, n=300_001)


def test_work_counts_the_evaluations_of_the_density():
    sizes = []

    def counted(x):
        sizes.append(len(x))
        return NORMAL.log_density(x)

    result = umc.estimate(NORMAL._replace(log_density=counted).build(), n=5000, rng=0)
    assert result.work + result.pilot_work == pytest.approx(sum(sizes), rel=0.05)


def _in_place(x):
    x -= 1
    return half_square(x)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"log_density": lambda x: np.where(x > 3, np.nan, -x * x)}, umc.NonFiniteError, "^log_d"),
        ({"log_density": lambda x: np.where(x > 3, np.inf, -x * x)}, umc.NonFiniteError, "^log_d"),
        ({"log_density": lambda x: -(x**2).sum()}, ValueError, r"log_density\(x\) must return"),
        ({"log_density": lambda x: -(x[:, None] ** 2)}, ValueError, r"log_density\(x\) must"),
        ({"log_density": lambda x: np.where(x > 0, -x, -np.inf)}, ValueError, "start.*support"),
        ({"log_density": np.square}, ValueError, "log_density lets chains run off"),
        ({"log_density": _in_place}, ValueError, "read-only"),
        ({"start": lambda n, rng: 0.0}, ValueError, r"start\(n=2, rng\)"),
        ({"start": lambda n, rng: np.zeros(2)}, ValueError, r"start\(n=\d+, rng\)"),
        ({"start": zeros(10**5)}, ValueError, "start must give points of 1 to 200"),
        ({"start": [0.0]}, TypeError, "start must be a function"),
        ({"f": lambda x: x.mean()}, ValueError, r"f\(x\)"),
        ({"f": lambda x: np.where(x > 3, np.nan, x)}, umc.NonFiniteError, r"f\(x\)"),
        ({"scale": 0}, ValueError, "scale must be positive"),
        ({"scale": [1, 2]}, ValueError, r"scale must be a number, or have the shape \(1,\)"),
        ({"scale": [[0]]}, ValueError, "scale must be an invertible"),
    ],
)
def test_errors_of_metropolis(change, error, message):
    parts = {"log_density": half_square, "start": normals, "f": np.square} | change
    with pytest.raises(error, match=message):
        umc.estimate(umc.Metropolis(**parts), rng=0)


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
