"""Nested expectations."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import unbiasedmc as umc
from applications import OPTION, OPTION_VALUE, information_gain, noisy, normals, positive_part
from checks import ESTIMATORS, assert_agrees
from survey import risks
from survey.draws import Draw


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_kink(estimator):
    assert_agrees(umc.estimate(OPTION(), rtol=4e-3, estimator=estimator, rng=0), OPTION_VALUE)


@pytest.mark.parametrize("gain", [0.5, 2])
def test_the_information_gain_of_a_linear_design(gain):
    case = information_gain(gain)
    assert_agrees(umc.estimate(case.build(), rtol=1e-2, rng=0), case.value)


def test_the_value_of_partial_information_with_several_outputs():
    """Two actions pay X + Y and 0.5 - X + Y', and X is learnt. The best is 1/4 + |X - 1/4|."""

    def payoffs(x, m, rng):
        return np.column_stack([x, 0.5 - x])[:, None] + rng.normal(size=(len(x), m, 2))

    problem = umc.Nested(normals, payoffs, lambda x, m: np.column_stack([m.max(1), x * m[:, 0]]))
    value = 0.25 + stats.foldnorm.mean(0.25)
    assert_agrees(umc.estimate(problem, atol=3e-3, rng=0), [value, 1])


@pytest.mark.parametrize(
    ("g", "rate"), [(lambda x, m: m**2, 2), (positive_part, 1.5), (lambda x, m: m > 0, 0.5)]
)
def test_antithetic_rates(g, rate):
    found = umc.diagnose(umc.Nested(normals, noisy, g), levels=8, n=20_000, rng=0)
    assert found.rates["variance"].value == pytest.approx(rate, abs=0.2)
    assert found.consistent


def test_a_discontinuity_needs_allow_bias():
    problem = umc.Nested(normals, noisy, lambda x, means: means > 1)
    with pytest.warns(umc.UnreliableWarning, match="allow_bias.*discontinuity in g"):
        assert umc.estimate(problem, rtol=2e-2, rng=0).status == "unreliable"
    result = umc.estimate(problem, rtol=2e-2, allow_bias=True, rng=0)
    assert_agrees(result, stats.norm.sf(1))
    size = 2 ** (result.base_level + result.distribution.max_level)
    assert stats.norm.sf(1 / np.sqrt(1 + 1 / size)) - stats.norm.sf(1) <= result.bias


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
@pytest.mark.parametrize("seed", range(6))
def test_no_bias_is_called_small_while_noise_still_hides_the_discontinuity(seed):
    """The means of the differences stay level up to a hundred inner samples."""
    problem = umc.Nested(
        normals, lambda x, m, rng: 10 * noisy(x / 10, m, rng), lambda x, means: means > -0.25
    )
    result = umc.estimate(problem, rtol=2e-2, allow_bias=True, max_work=1e7, rng=seed)
    assert abs(result.estimate - stats.norm.cdf(0.25)) < result.bias + 4 * result.standard_error


@pytest.mark.parametrize(("columns", "level", "n"), [(1, 23, 1), (2000, 12, 2), (2000, 0, 10_000)])
def test_memory_stays_bounded(columns, level, n):
    """All the samples at once would take 64 MB, 128 MB and 160 MB."""
    problem = umc.Nested(
        normals, lambda x, m, rng: rng.random((len(x), m, columns)), lambda x, means: means[:, 0]
    )
    tracemalloc.start()
    q = umc.LevelDistribution([1])
    copies = umc.sample(problem, n, estimator="coupled", distribution=q, base_level=level, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(copies.mean() - 0.5) < 4 * (12 * n * 2**level) ** -0.5
    assert peak < 40e6


def log_of_two():
    return umc.Nested(lambda n, rng: np.full(n, 2.0), noisy, lambda x, means: np.log(means))


def test_the_pilot_finds_a_base_level_at_which_g_is_defined():
    result = umc.estimate(log_of_two(), rng=0)
    assert_agrees(result, np.log(2))
    assert result.base_level > 1
    sharp = risks.sharp_likelihood(Draw(1, 2))
    assert_agrees(umc.estimate(sharp.build(), rtol=2e-2, rng=0), sharp.value)
    noisy_mean = umc.FunctionOfMean(np.log, lambda n, rng: rng.normal(2, 5, n))
    assert_agrees(umc.estimate(noisy_mean, atol=2e-3, rng=0), np.log(2))


def test_a_base_level_that_was_given_is_kept_and_its_error_names_a_better_one():
    with pytest.raises(umc.NonFiniteError, match=r"g\(x, means\).*Try base_level=\d"):
        umc.estimate(log_of_two(), base_level=0, rng=0)
    assert_agrees(umc.estimate(log_of_two(), base_level=5, rng=0), np.log(2))


def test_a_sample_that_only_the_run_meets_starts_it_again(tmp_path):
    """One outer draw in 100,000 needs dozens of samples, and counts as much as all the others."""
    problem = umc.Nested(
        lambda n, rng: rng.random(n) < 1e-5,
        lambda x, m, rng: rng.random((len(x), m)) < np.where(x, 0.3, 1)[:, None],
        lambda x, means: np.where(means > 0, 1e5 * x, np.nan) + 1,
    )
    result = umc.estimate(problem, n=3e6, rng=0, checkpoint=tmp_path / "run")
    assert_agrees(result, 2)
    assert result.base_level > 2


def test_the_error_that_names_a_base_level_comes_back_from_another_process():
    with pytest.raises(umc.NonFiniteError) as caught:
        umc.estimate(log_of_two(), base_level=0, rng=0)
    copied = pickle.loads(pickle.dumps(caught.value))
    assert (copied.base_level, str(copied)) == (caught.value.base_level, str(caught.value))


def test_a_nan_that_more_samples_do_not_cure_is_an_error():
    problem = umc.Nested(normals, noisy, lambda x, means: np.where(x > 3, np.nan, means))
    with pytest.raises(umc.NonFiniteError, match=r"at level 0: g\(x, means\) must be defined"):
        umc.estimate(problem, rng=0)


@pytest.mark.parametrize("gap", [0.3, 0.03])
def test_a_kink_near_the_mean(gap):
    problem = umc.FunctionOfMean(np.abs, lambda n, rng: rng.normal(gap, 1, n))
    assert_agrees(umc.estimate(problem, atol=1e-3, rng=0), gap)


def test_a_discontinuity_at_the_mean_is_still_unreliable():
    with pytest.warns(umc.UnreliableWarning, match="no kink or discontinuity at the mean"):
        umc.estimate(umc.FunctionOfMean(np.sign, normals), atol=1e-2, max_work=2e7, rng=0)


def _in_place(x, m, rng):
    x += 1
    return noisy(x, m, rng)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"outer": lambda n, rng: np.zeros(n + 1)}, ValueError, r"outer\(n=\d+, rng\)"),
        ({"inner": lambda x, m, rng: noisy(x, m, rng).T}, ValueError, r"inner\(x, m=1, rng\)"),
        ({"inner": lambda x, m, rng: noisy(x, 1, rng)}, ValueError, r"inner\(x, m=2, rng\)"),
        ({"inner": lambda x, m, rng: noisy(x, m, rng) * np.nan}, umc.NonFiniteError, "inner"),
        ({"inner": _in_place}, ValueError, "read-only"),
        ({"g": lambda x, means: means.max()}, ValueError, r"g\(x, means\)"),
        ({"g": 3}, TypeError, "g must be a function"),
    ],
)
def test_errors_name_the_function(change, error, message):
    parts = {"outer": normals, "inner": noisy, "g": positive_part} | change
    with pytest.raises(error, match=message):
        umc.estimate(umc.Nested(**parts), rng=0)
