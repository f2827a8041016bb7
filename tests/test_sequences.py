"""Problems whose draws come from NumPy callbacks."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import expit, zeta

import unbiasedmc as umc
from checks import DIGITS, ESTIMATORS, assert_agrees, queue


def halving(level, n, rng):
    return rng.normal(0.5**level, 0.5**level, n)


@pytest.mark.parametrize("sampling", ["iid", "stratified"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_linear_cost_and_geometric_error(estimator, sampling):
    assert_agrees(
        umc.estimate(DIGITS, atol=5e-4, estimator=estimator, sampling=sampling, rng=0), 0.5
    )


@pytest.mark.parametrize("estimator", ["independent", "single"])
def test_geometric_cost_and_error(estimator):
    problem = umc.Differences(halving, lambda level: 2**level)
    assert_agrees(umc.estimate(problem, atol=3e-3, estimator=estimator, rng=0), 2)


def test_a_power_law_tail_is_fitted():
    problem = umc.Differences(
        lambda i, n, rng: rng.normal(1, 1, n) / (i + 1) ** 2.5, lambda i: i + 1
    )
    result = umc.estimate(problem, atol=2e-3, rng=0)
    assert_agrees(result, zeta(2.5))
    power = np.log2(result.distribution.survival(2000) / result.distribution.survival(1000))
    assert power == pytest.approx(-3, abs=0.3)


@pytest.mark.parametrize("last", [0, 3, 2000])
def test_max_level_gives_the_truncated_mean(last):
    problem = umc.Differences(
        lambda i, n, rng: rng.normal(1, 1, n) / (i + 1) ** 1.5, lambda i: 1, last
    )
    result = umc.estimate(problem, atol=2e-2, rng=0)
    assert_agrees(result, np.sum(np.arange(1, last + 2) ** -1.5))
    assert result.distribution.max_level == last


def test_several_outputs():
    problem = umc.Differences(
        lambda i, n, rng: halving(i, n, rng)[:, None] * [1, -100], lambda i: 2**i
    )
    assert_agrees(umc.estimate(problem, rtol=3e-3, rng=0), [2, -200])


def test_callbacks_run_on_the_calling_thread_in_bounded_batches():
    seen = set()

    def sample(level, n, rng):
        seen.add((threading.get_ident(), n <= 2**16))
        return halving(level, n, rng)

    umc.estimate(umc.Differences(sample, lambda level: 2**level), n=1e6, workers=4, rng=0)
    assert seen == {(threading.get_ident(), True)}


def test_a_callbacks_own_exception_passes_through():
    def sample(level, n, rng):
        if level == 3:
            raise KeyError("no such mesh")
        return halving(level, n, rng)

    with pytest.raises(KeyError, match="no such mesh"):
        umc.estimate(umc.Differences(sample, lambda level: 2**level), n=1e4, rng=0)


def test_a_wrong_shape_is_told_the_right_one():
    with pytest.raises(ValueError, match=r"shape \(5, 1\) or \(5, 1, k\), not \(5,\)"):
        umc.estimate(umc.Approximations(halving, lambda level: 2**level))


def test_a_nan_names_its_level():
    problem = umc.Differences(
        lambda i, n, rng: halving(i, n, rng) * (np.nan if i == 4 else 1), lambda i: 2**i
    )
    with pytest.raises(umc.NonFiniteError, match="level 4"):
        umc.estimate(problem, rng=0)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_equilibrium_of_a_contracting_chain(estimator):
    chain = umc.Equilibrium(
        lambda x, u: x / 2 + u,
        lambda n, rng: rng.integers(2, size=n),
        0.0,
        lambda x: np.stack([x, np.minimum(1, x), x**2], axis=1),
    )
    assert_agrees(umc.estimate(chain, atol=3e-3, estimator=estimator, rng=0), [1, 3 / 4, 4 / 3])


def test_mm1_waiting_time():
    assert_agrees(umc.estimate(queue(), atol=5e-3, rng=0), 1)


def test_a_chain_that_has_mixed_gets_a_light_tail():
    """A deep level is a long loop in Python, however few chains it has."""
    for seed in range(6):
        q = umc.estimate(queue(), rtol=5e-2, rng=seed).distribution
        assert q.survival(31) / q.survival(30) == pytest.approx(0.25)


def test_a_chain_that_does_not_contract_is_unreliable():
    walk = umc.Equilibrium(np.add, lambda n, rng: rng.normal(size=n), 0.0, np.abs)
    with pytest.warns(umc.UnreliableWarning, match="^(?!.*Digital).*draw together"):
        assert not umc.estimate(walk, rng=0).success


def two_speeds(slow):
    """The stationary mean is 1, and it all comes from a factor that moves by `slow` a step."""
    return umc.Equilibrium(
        lambda x, z: x * [0.3, 1 - slow] + np.outer(z, [1, 0]) + [0, slow],
        lambda n, rng: rng.normal(size=n),
        [0.0, 0.0],
        lambda x: x.sum(axis=1),
    )


def test_a_slow_factor_beside_a_fast_one():
    assert_agrees(umc.estimate(two_speeds(5e-3), atol=2e-2, rng=0), 1)
    with pytest.warns(umc.UnreliableWarning, match="have not begun to converge"):
        result = umc.estimate(two_speeds(1e-6), n=1e4, rng=0)
    assert result.work + result.pilot_work < 2e7 * 8  # a traced step gets eight times the patience


def gibbs(gap, x0):
    """An even mixture of N(-gap, 1) and N(gap, 1): draw the mode given x, then x given the mode."""
    return umc.Equilibrium(
        lambda x, u: np.where(u[0] < expit(2 * gap * x), gap, -gap) + u[1],
        lambda n, rng: (rng.random(n), rng.normal(size=n)),
        x0,
        lambda x: x > 0,
    )


def dispersed(n, rng):
    return rng.uniform(-2, 10, n)


def test_two_modes_are_found_or_owned_up_to():
    for x0 in (2.5, dispersed):
        assert_agrees(umc.estimate(gibbs(2.5, x0), atol=2e-2, rng=0), 0.5)
    with pytest.warns(umc.UnreliableWarning, match="separate modes"):
        umc.estimate(gibbs(8, dispersed), atol=2e-2, max_work=3e6, rng=0)


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_mode_that_is_left_once_in_thousands_of_steps_is_noticed(seed):
    result = umc.estimate(gibbs(3.7, 3.7), atol=5e-2, max_work=3e6, rng=seed)
    assert result.status == "unreliable"


@pytest.mark.parametrize("x0", [lambda n, rng: 0.0, lambda n, rng: np.full(n, np.nan)])
def test_bad_starts_are_named(x0):
    with pytest.raises(ValueError, match=r"x0\(n=5, rng\) must return"):
        umc.estimate(gibbs(1, x0))


def test_scouts_find_a_late_term_and_cost_little():
    def late(size):
        return umc.Differences(
            lambda i, n, rng: rng.uniform(0, 2, n) * (8.0**-i + size * (i == 8)), lambda i: 2**i
        )

    assert_agrees(umc.estimate(late(0.5), rtol=1e-2, rng=0), 8 / 7 + 0.5)
    assert umc.estimate(late(0), rtol=1e-2, rng=0).pilot_work < 1e4


def test_a_level_that_only_a_scout_reaches_may_fail():
    meshes = [32.0**-level for level in range(8)]
    problem = umc.Differences(lambda i, n, rng: rng.random(n) * meshes[i], lambda i: 2**i)
    assert_agrees(umc.estimate(problem, rtol=2e-2, rng=0), 16 / 31)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_function_of_a_mean(estimator):
    quotient = umc.FunctionOfMean(
        lambda m: m[:, 0] / m[:, 1], lambda n, rng: rng.uniform(0.5, [1.5, 3.5], (n, 2))
    )
    result = umc.estimate(quotient, atol=1e-3, estimator=estimator, rng=0)
    assert_agrees(result, 0.5)
    plug_in = np.log(7) / 3
    assert plug_in - result.estimate > 100 * result.standard_error


def rare(draw):
    return umc.Differences(lambda i, n, rng: (draw(n, rng) < 1e-12) / 4**i, lambda i: 2**i)


@pytest.mark.parametrize(
    "draw",
    [
        lambda n, rng: np.random.random(n),  # noqa: NPY002
        lambda n, rng: rng.spawn(1)[0].random(n),
    ],
    ids=["global", "spawned"],
)
def test_a_callback_that_leaves_rng_alone_is_not_taken_for_deterministic(draw):
    with pytest.warns(umc.UnreliableWarning, match="did not vary"):
        umc.estimate(rare(draw), n=1e3, rng=0)


def test_a_deterministic_series_may_have_no_error():
    result = umc.estimate(umc.Differences(lambda i, n, rng: np.ones(n), lambda i: 1, 0), rng=0)
    assert (result.estimate, result.standard_error, result.success) == (1, 0, True)


def test_a_callback_that_seeds_itself_is_refused():
    problem = umc.Differences(
        lambda i, n, rng: halving(i, n, np.random.default_rng(1)), lambda i: 2**i
    )
    with pytest.raises(ValueError, match="same draws whatever rng"):
        umc.estimate(problem, rng=0)


def test_a_generator_of_the_users_own_serves_in_one_process_only():
    """Each worker would get a copy of it, and repeat the others' draws."""
    own = np.random.default_rng(0)
    problem = umc.Differences(lambda i, n, rng: halving(i, n, own), lambda i: 2**i)
    assert_agrees(umc.estimate(problem, atol=1e-2, rng=0), 2)
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="executor needs"):
        umc.estimate(problem, executor=pool)
