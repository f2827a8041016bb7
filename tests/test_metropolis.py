"""Posterior means, by chains that a pilot fits to the density."""

import math

import numpy as np
import pytest
from scipy import special, stats

import unbiasedmc as umc
from applications import MIXTURE, NORMAL, POSTERIORS, normals
from checks import assert_agrees, bits
from survey import posteriors
from survey.draws import Draw
from unbiasedmc import _core
from unbiasedmc._sequences.coupled.posterior import Posterior

ONE_LEVEL = {"estimator": "coupled", "distribution": umc.LevelDistribution([1])}


def half_square(x):
    return -(x.reshape(len(x), -1) ** 2).sum(axis=1) / 2


def zeros(*shape):
    return lambda n, rng: np.zeros((n, *shape))


def spread(width, *shape):
    return lambda n, rng: rng.normal(0, width, (n, *shape))


def watched(log_density):
    """Return the same function, and a list that gets the size of each call."""
    sizes = []

    def counted(x):
        sizes.append(len(x))
        return log_density(x)

    return counted, sizes


@pytest.mark.parametrize("name", POSTERIORS)
def test_known_posteriors(name):
    posterior = POSTERIORS[name]()
    assert_agrees(umc.estimate(posterior.build(), n=1500, rng=0), posterior.value)


def test_the_mixture_has_the_published_value():
    assert MIXTURE.value == pytest.approx(0.42067, abs=5e-6)


SCALES = np.array([1e-6, 1, 1e5])
AWKWARD = {
    "scales": (lambda x: half_square((x - 3) / SCALES), zeros(3), lambda x: (x - 3) / SCALES, 0),
    "a far start": (lambda x: half_square(x - 1e6), zeros(), lambda x: x - 1e6, 0),
    "an edge": (lambda x: np.where(x >= 0, -x, -np.inf), zeros(), np.sqrt, np.sqrt(np.pi) / 2),
    "a narrow box": (
        lambda x: np.where((abs(x - 5) < 1e-6).all(axis=1), 0.0, -np.inf),
        lambda n, rng: np.full((n, 2), 5.0),
        lambda x: ((x[:, 0] - 5) * 1e6) ** 2,
        1 / 3,
    ),
    "a huge number for -inf": (
        lambda x: np.where((x > 0).all(axis=1), -x.sum(axis=1), -1e300),
        lambda n, rng: rng.random((n, 3)),
        lambda x: x[:, 0],
        1,
    ),
    "starts on such a plateau": (
        lambda x: np.where((x > 0).all(axis=1), -x.sum(axis=1) - 300, -1e10),
        lambda n, rng: rng.normal(1, 1, (n, 3)),
        lambda x: x[:, 0],
        1,
    ),
    "steps": (lambda x: -np.floor(abs(x)), zeros(), lambda x: abs(x) < 1, 1 - 1 / np.e),
    "a cusp": (lambda x: -abs(x).sum(axis=1), spread(9, 4), lambda x: abs(x[:, 0]), 1),
    "a tight ridge": (
        lambda x: half_square(x[:, 0]) + half_square((x[:, 1] - x[:, 0]) * 1e6),
        zeros(2),
        lambda x: x[:, 1] ** 2,
        1,
    ),
    "single precision": (lambda x: half_square(x).astype("f4") - 1e3, spread(9, 3), np.square, 1),
    "Cauchy's law": (lambda x: -np.log1p(x * x), zeros(), lambda x: abs(x) < 1, 0.5),
    "a ring": (
        lambda x: half_square((np.hypot(*x.T) - 10) * 2),
        spread(1, 2),
        lambda x: x[:, 0] > 5,
        np.arccos(5 / (radii := np.linspace(7, 13, 99)))
        @ special.softmax(np.log(radii) - 2 * (radii - 10) ** 2)
        / np.pi,
    ),
    "a spike on a slab": (
        lambda x: np.logaddexp(stats.norm.logpdf(x, 0, 3), stats.norm.logpdf(x, 1, 0.02)),
        spread(3),
        lambda x: x,
        0.5,
    ),
    "a narrow mode with a small basin": (
        lambda x: np.logaddexp(half_square(x), half_square((x - 8) * 10) + np.log(100)),
        spread(8, 2),
        lambda x: x[:, 0] > 4,
        0.5,
    ),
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


@pytest.mark.parametrize("kind", posteriors.MODELS)
def test_models_as_people_write_them(kind):
    model = kind(Draw(1, 1))
    result = umc.estimate(model.build(), atol=0.02 * model.deviation, rng=0)
    assert_agrees(result, model.mean)


def test_a_regression_on_the_year_takes_few_evaluations_in_few_calls():
    """An adaptive random walk needs some hundreds of thousands."""
    model = posteriors.trend(Draw(1, 1))
    log_density, sizes = watched(model.log_density)
    umc.estimate(
        model._replace(log_density=log_density).build(), atol=0.02 * model.deviation, rng=0
    )
    assert sum(sizes) < 80_000
    assert len(sizes) < 1000


@pytest.mark.slow
def test_a_funnel_is_not_diagnosed_as_unreliable():
    assert umc.diagnose(posteriors.funnel(Draw(1, 2)).build(), rng=0).finite


def test_all_the_orders_of_four_labels_are_found():
    centres = np.array([0.0, 10, 20, 30])
    problem = umc.Metropolis(
        lambda x: half_square(np.sort(x, axis=1) - centres), spread(30, 4), lambda x: x
    )
    assert_agrees(umc.estimate(problem, atol=0.1, rng=0), 15)
    assert "24 modes" in umc.diagnose(problem, n=100, rng=0).verdict


def test_more_modes_than_the_fit_has_room_for_are_unreliable():
    problem = umc.Metropolis(
        lambda x: half_square(abs(x) - 30), spread(30, 9), lambda x: (x > 0).all(axis=1) + x[:, 0]
    )
    with pytest.warns(umc.UnreliableWarning, match="order the labels"):
        umc.estimate(problem, atol=1, max_work=1e6, rng=0)


def far_mode(share, distance):
    def log_density(x):
        return np.logaddexp(half_square(x), half_square(x - distance) + np.log(share))

    return umc.Metropolis(log_density, spread(distance), lambda x: x)


def test_a_light_mode_that_moves_the_mean_is_visited():
    """A run that the main mode would call for has 2,500 draws, and would miss it."""
    result = umc.estimate(far_mode(2e-5, 1e4), atol=0.06, rng=0)
    assert_agrees(result, 0.2)


def test_one_that_no_run_could_visit_is_unreliable():
    with pytest.warns(umc.UnreliableWarning, match="too little mass"):
        umc.estimate(far_mode(1e-8, 1e8), atol=0.02, rng=0)


def test_a_deep_funnel_is_unreliable_and_says_what_to_try():
    model = posteriors.schools(Draw(1, 3), centred=True)
    with pytest.warns(umc.UnreliableWarning, match="stuck.*non-centred form"):
        umc.estimate(model.build(), atol=0.02 * model.deviation, max_work=5e5, rng=0)


def test_chains_that_never_move_have_not_met():
    problem = umc.Metropolis(lambda x: np.where(x == 0, 0, -np.inf), zeros(), np.cos)
    with pytest.warns(umc.UnreliableWarning, match="stuck"):
        umc.estimate(problem, max_work=1e5, rng=0)


def test_an_output_that_never_varies_is_not_taken_for_exact():
    problem = umc.Metropolis(half_square, zeros(), lambda x: 0.1 + (x > 7))
    with pytest.warns(umc.UnreliableWarning, match="did not vary"):
        umc.estimate(problem, n=1000, rng=0)


def test_the_tuning_follows_the_seed_and_the_job():
    problem = posteriors.banana(Draw(1, 1)).build()
    first, again, other = (umc.estimate(problem, atol=0.1, rng=seed) for seed in (0, 0, 1))
    assert bits(first) == bits(again)
    assert first.pilot_work != other.pilot_work
    long = umc.estimate(problem, atol=2e-3, rng=0)
    assert first.pilot_work < long.pilot_work < long.work


def test_a_hopeless_target_is_given_up_soon():
    result = umc.estimate(NORMAL.build(), atol=1e-9, rng=0)
    assert result.status == "budget"
    assert result.pilot_work < 1e7


def test_an_interrupted_run_carries_on_with_the_same_bits(tmp_path):
    def failing(x):
        if sum(sizes) > limit:
            raise KeyboardInterrupt
        return counted(x)

    counted, sizes = watched(NORMAL.log_density)
    problem, limit = NORMAL._replace(log_density=failing).build(), math.inf
    whole = umc.estimate(problem, atol=1e-3, rng=0)
    limit = 1.7 * sum(sizes)
    with pytest.raises(KeyboardInterrupt):
        umc.estimate(problem, atol=1e-3, rng=0, checkpoint=tmp_path / "run")
    limit = math.inf
    assert bits(umc.resume(tmp_path / "run", problem)) == bits(whole)


def test_a_budget_that_ends_the_tuning_early_says_so():
    problem = posteriors.funnel(Draw(1, 2)).build()
    with pytest.warns(umc.UnreliableWarning, match="budget ran out.*max_work"):
        assert umc.estimate(problem, max_work=2e4, rng=0).n > 0


def _student(share, centre, columns):
    return {"share": share, "freedom": 4, "centre": centre, "factor": {"columns": columns}}


POOR_FIT = [_student(0.7, [1, 0], [[1, 0.5], [0, 1]]), _student(0.3, [-2, 1], [[2, 0], [0, 0.7]])]
WALK = {"walk": _core.factor_of([[1.5, 1], [0, -1]])}


def _design(usual, rescue=None, stuck=np.inf):
    """Chances are given by kind: independence, five Crank-Nicolson steps, and two walks."""
    usual, rescue = ([own.get(kind, 0) for kind in range(8)] for own in (usual, rescue or usual))
    return WALK | {"fit": POOR_FIT, "usual": usual, "rescue": rescue, "stuck": stuck}


DESIGNS = {
    "a random walk": WALK,
    "independence": _design({0: 1}),
    "Crank-Nicolson": _design({1: 0.7, 2: 0.3}),
    "a choice by the place": _design({0: 0.7, 1: 0.1, 2: 0.1, 6: 0.1}, {2: 0.4, 6: 0.6}, stuck=2.5),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_each_kernel_and_its_coupling_are_exact(name):
    """From so short a lag, the means rest on the law of the follower as much as the leader's."""

    def moments(x):
        return np.column_stack([x, x * x, x[:, 0] * x[:, 1]])

    posterior = Posterior(half_square, lambda n, rng: rng.normal(2, 1, (n, 2)), moments, (2,))
    found = _core.chain_copies(posterior, DESIGNS[name], (3, 5, 10**5), 200_000, (1, 2))
    copies = np.reshape(found["values"], (-1, 5))
    assert not found["was_cut"]
    assert np.all(abs(copies.mean(axis=0) - [0, 0, 1, 1, 0]) < 4 * stats.sem(copies))
    assert stats.sem(copies).max() < 0.05


def test_the_reflection_coupling_is_maximal():
    starts = iter([[0, 0], [0.6, 0.8]])
    flat = Posterior(lambda x: 0 * x[:, 0], lambda n, rng: np.tile(next(starts), (n, 1)), abs, (2,))
    walk = {"walk": _core.factor_of([[1, 0], [0, 1]])}
    times = _core.chain_meetings(flat, walk, (1, 0, 1), 100_000, (1, 2))["times"]
    gaps = np.linalg.norm(np.random.default_rng(0).normal([0.6, 0.8], size=(10**6, 2)), axis=1)
    assert np.mean(np.equal(times, 1)) == pytest.approx(
        2 * special.ndtr(-gaps / 2).mean(), abs=0.0065
    )


def test_the_slowest_pairs_do_not_hold_up_a_batch_of_one():
    """These chains refuse nine steps in ten, and a few take far longer than the rest to meet."""
    log_density, sizes = watched(half_square)
    posterior = Posterior(log_density, spread(1, 2), abs, (2,))
    walk = {"walk": _core.factor_of([[9, 0], [0, 9]])}
    times = _core.chain_meetings(posterior, walk, (1, 0, 10**5), 20, (1, 2))["times"]
    assert len(sizes) < max(times) / 2


@pytest.mark.parametrize("scale", [1.5, [1, 2], [[1, 0], [1, 2]], [[1, 3], [-1, 2]]])
def test_a_given_scale_is_that_of_every_proposal(scale):
    moves = []

    def only_the_start(x):
        moves.append(x[x.any(axis=1)])
        return np.where(x.any(axis=1), -np.inf, 0)

    assert_agrees(
        umc.estimate(umc.Metropolis(half_square, zeros(2), np.square, scale), n=1000, rng=0), 1
    )
    umc.sample(umc.Metropolis(only_the_start, zeros(2), np.square, scale), 2000, rng=0, **ONE_LEVEL)
    factor = np.array(scale) if np.ndim(scale) == 2 else np.eye(2) * scale
    white = np.linalg.solve(factor, np.vstack(moves).T)
    assert np.cov(white) == pytest.approx(np.eye(2), abs=0.03)


@pytest.mark.slow
def test_chains_that_never_meet_are_not_cut_short_in_silence():
    problem = umc.Metropolis(
        lambda x: half_square(abs(x) - 50), lambda n, rng: rng.choice([-50, 50], n), np.sign, 1
    )
    with pytest.warns(umc.UnreliableWarning, match="had not met after 32,768 steps"):
        umc.estimate(problem, atol=1e-2, rng=0)
    with pytest.warns(umc.UnreliableWarning, match="cut short"):
        umc.estimate(problem, n=100, rng=0, **ONE_LEVEL)
    with pytest.warns(umc.UnreliableWarning, match="cut short"):
        umc.sample(problem, 10, rng=0, **ONE_LEVEL)
    assert np.isinf(umc.diagnose(problem, rng=0).meeting_times).any()


def test_a_formula_that_fails_only_where_there_is_no_mass():
    """Heavy tails propose a negative x, which a random walk from these starts never would."""
    problem = umc.Metropolis(lambda x: 9 * np.log(x) - x, lambda n, rng: 9 + rng.random(n), abs)
    assert_agrees(umc.estimate(problem, atol=0.02, rng=0), 10)


def _by_rows(x):
    return np.array([50 * math.log(own) - math.exp(own) for own in x])


def test_a_formula_that_raises_only_where_there_is_no_mass():
    grid = np.linspace(2, 6, 401)
    problem = umc.Metropolis(_by_rows, lambda n, rng: rng.uniform(0.1, 1, n), abs)
    assert_agrees(umc.estimate(problem, atol=2e-3, rng=0), grid @ special.softmax(_by_rows(grid)))


def _raises_in_reach(x):
    return np.array([-own * own + 0 * math.sqrt(3.5 - own) for own in x])


def test_work_counts_the_evaluations_of_the_density():
    counted, sizes = watched(NORMAL.log_density)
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
        ({"log_density": _raises_in_reach}, ValueError, "math domain|nonnegative"),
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
