"""The core's paths against plain NumPy on the same increments, and its moments."""

import numpy as np
import pytest

import unbiasedmc as umc
from checks import CALL, CALL_VALUE, ESTIMATORS, assert_agrees, surveys
from problems import PAPER_Q


def milstein(x0, a, b, slope, z, level, *knots):
    """On the intervals between 0 and the knots, with the coefficients read in mid-step."""
    times = np.interp(
        np.arange(len(knots) * 2**level + 1) / 2**level, range(len(knots) + 1), [0, *knots]
    )
    merged = z.reshape(len(times) - 1, -1, z.shape[-1])
    x = x0
    for t, h, parts in zip((times[1:] + times[:-1]) / 2, np.diff(times), merged, strict=True):
        dw = parts.sum(axis=0) * np.sqrt(h / len(parts))
        x = x + a(x, t) * h + b(x, t) * dw + 0.5 * b(x, t) * slope(x, t) * (dw**2 - h)
    return x


def replayed(model, payoff, levels, z):
    return umc.Expectation(model, payoff, maturity=2)._hierarchy.scheme().replay(levels, z)


@pytest.mark.parametrize("levels", [[0], [0, 1, 2, 3, 4, 5], [1, 4, 5]])
def test_gbm_follows_example_2_1(levels):
    z = np.random.default_rng(0).normal(size=(2 ** levels[-1], 1, 37))
    found = replayed(umc.GBM(1.5, 0.05, 0.3), lambda x: x, levels, z)[:, 0]
    terms = 1.5, lambda x, t: 0.05 * x, lambda x, t: 0.3 * x
    exact = [milstein(*terms, lambda x, t: 0.3, z, level, 2) for level in levels]
    euler = [milstein(*terms, lambda x, t: 0.0, z, level, 2) for level in levels]
    np.testing.assert_allclose(found, exact, rtol=1e-13)
    assert not np.allclose(found, euler, rtol=1e-4)


def test_a_traced_model_gets_its_derivative_on_an_uneven_grid():
    def drift(x, t):
        return np.sin(t) - x

    def diffusion(x, t):
        return (1 + t) * np.sqrt(np.maximum(x, 0))

    def slope(x, t):
        return np.where(x > 0, (1 + t) / 2 / np.sqrt(np.abs(x)), 0)

    model = umc.SDE(0.3, drift, diffusion, breaks=[0.1, 0.15, 1.3])
    knots = umc.Expectation(model, lambda x: x, maturity=2)._hierarchy._preview.grid.knots[1:]
    z = np.random.default_rng(0).normal(size=(4 * len(knots), 1, 64))
    found = replayed(model, lambda x: x, [0, 1, 2], z)[:, 0]
    expected = [milstein(0.3, drift, diffusion, slope, z, level, *knots) for level in (0, 1, 2)]
    assert np.min(expected) < 0
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_vector_model_takes_truncated_milstein_steps():
    def diffusion(x, t):
        return [[x[1], 0.2 * x[0]], [0.3, np.cos(x[0])]]

    z = np.random.default_rng(0).normal(size=(8, 2, 5))
    found = replayed(umc.SDE([1, 0.5], lambda x, t: -x, diffusion), lambda x: x, [3], z)[0]
    for path in range(5):
        x, h = np.array([1, 0.5]), 0.25
        for dw in z[:, :, path] * np.sqrt(h):
            b = np.array(diffusion(x, 0))
            slopes = np.array([[[0, 1], [0.2, 0]], [[0, 0], [-np.sin(x[0]), 0]]])
            second = np.einsum("ijl,lk,jk->i", slopes, b, np.outer(dw, dw) - h * np.eye(2))
            x = x - x * h + b @ dw + second / 2
        np.testing.assert_allclose(found[:, path], x, rtol=1e-12)


def test_pilot_estimates_match_numpy():
    """Each side has a relative error of about 1%."""
    z = np.random.default_rng(0).normal(size=(8, 1, 200_000))
    terms = 1, lambda x, t: 0.05 * x, lambda x, t: 0.2 * x, lambda x, t: 0.2
    y = np.array([np.exp(-0.05) * np.maximum(milstein(*terms, z, i, 1) - 1, 0) for i in range(4)])
    variances = np.diff(y, axis=0, prepend=0).var(axis=1)
    bar = [y[3].var(), *((y[i] - y[3]) ** 2 for i in range(3))]
    tilde = [variances[i:].sum() + (i > 0) * (y[i - 1] - y[3]).mean() ** 2 for i in range(4)]
    (survey,) = surveys(CALL._hierarchy, [(range(4), 200_000)])
    assert survey.eta_bar(0) == pytest.approx([*map(np.mean, bar), 0], rel=0.05)
    assert survey.eta_tilde(0) == pytest.approx([*tilde, 0], rel=0.05)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_merged_moments_are_those_of_the_copies(estimator):
    options = {"estimator": estimator, "distribution": PAPER_Q, "rng": 0}
    copies, result = umc.sample(CALL, 10**6, **options), umc.estimate(CALL, n=10**6, **options)
    assert result.estimate == pytest.approx(copies.mean(), rel=1e-12)
    assert result.standard_error == pytest.approx(copies.std(ddof=1) / 1000, rel=1e-10)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_tail_removes_a_bias_that_truncation_leaves(estimator):
    head = umc.LevelDistribution([1, 0.035])
    options = {"n": 2e7, "estimator": estimator, "rng": 0}
    assert_agrees(
        umc.estimate(CALL, distribution=head.with_geometric_tail(2**-1.5), **options), CALL_VALUE
    )
    truncated = umc.estimate(CALL, distribution=head, **options)
    assert CALL_VALUE - truncated.estimate > 10 * truncated.standard_error
    assert "truncated" in truncated.message


def test_work_counts_every_step():
    q = umc.LevelDistribution([1, 0.5, 0.25])
    for estimator, costs in [
        ("coupled", [2, 4, 8]),
        ("independent", [2, 6, 12]),
        ("single", [2, 6, 12]),
    ]:
        result = umc.estimate(
            CALL, n=1000, estimator=estimator, distribution=q, base_level=1, rng=0
        )
        assert result.work == result.levels["count"] @ costs


def test_the_coupled_sum_skips_pooled_levels():
    q = umc.LevelDistribution([1, 0.1, 0.1, 0.1]).with_geometric_tail(2**-1.5)
    result = umc.estimate(CALL, n=10**6, estimator="coupled", distribution=q, rng=0)
    assert result.levels["level"][:3].tolist() == [0, 3, 4]
    assert_agrees(result, CALL_VALUE)
