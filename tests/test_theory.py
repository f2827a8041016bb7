"""The paper's formulas against simulation. A 4-sigma bound is a false alarm once in 16,000."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import zeta

import unbiasedmc as umc
from checks import CALL, CALL_VALUE, ESTIMATORS
from unbiasedmc import theory
from unbiasedmc.theory import Decay

# Y_l is a sum of independent normals. Level 1 adds little, so the hull pools it with level 2.
MEANS, VARIANCES = np.array([1, 0.05, -0.3, 0.1, 0.02]), np.array([1, 0.01, 0.5, 0.002, 0.02])
COSTS = 2.0 ** np.arange(5)
N = 400_000


def _sums(level, n, rng):
    steps = rng.normal(MEANS[: level + 1], np.sqrt(VARIANCES[: level + 1]), (n, level + 1))
    return steps.cumsum(axis=1)


SUMS = umc.Approximations(_sums, COSTS.__getitem__, max_level=4)
GAMMA = np.array(
    [VARIANCES.sum(), *(VARIANCES[i:].sum() + MEANS[i:].sum() ** 2 for i in range(1, 5)), 0]
)
TIMES = {"coupled": np.append(0, COSTS), "independent": np.append(0, COSTS.cumsum())}


def has_variance(copies, variance):
    squares = (copies - copies.mean()) ** 2
    return abs(squares.mean() - variance) < 4 * squares.std() / np.sqrt(len(copies))


@pytest.mark.parametrize("estimator", ["coupled", "independent"])
def test_variance_and_cost_where_the_hull_pools_levels(estimator):
    t = TIMES[estimator]
    q = umc.optimal_distribution(t, GAMMA)
    assert q.survival(1) == q.survival(2) < 1
    if estimator == "coupled":
        variance = theory.coupled_variance(q, GAMMA)
    else:
        variance = theory.independent_variance(q, VARIANCES, MEANS.cumsum() - MEANS.sum())
    copies = umc.sample(SUMS, N, estimator=estimator, distribution=q, rng=0)
    assert has_variance(copies, variance)
    assert not has_variance(copies, 1.05 * variance)
    result = umc.estimate(SUMS, n=N, estimator=estimator, distribution=q, rng=0)
    assert abs(result.estimate - MEANS.sum()) < 4 * result.standard_error
    cost = umc.work_variance(q, t, GAMMA) / variance
    spread = np.sqrt(q.pmf(range(5)) @ (t[1:] - cost) ** 2 / N)
    assert abs(result.work / N - cost) < 4 * spread


def test_theorem_2_1_with_correlated_differences():
    factors = np.array([0.5, 1.4, 0.9, 1.0])  # Y_l = factors[l] * X, with X ~ N(1, 1)
    problem = umc.Approximations(
        lambda level, n, rng: rng.normal(1, 1, (n, 1)) * factors[: level + 1], lambda i: 2**i, 3
    )
    gamma = np.append(1, 2 * (factors - 1) ** 2)
    q = umc.optimal_distribution([0, 1, 2, 4, 8], gamma)
    copies = umc.sample(problem, N, estimator="coupled", distribution=q, rng=0)
    assert has_variance(copies, theory.coupled_variance(q, gamma))


def test_proposition_3_1():
    assert theory.independent_gamma(MEANS, VARIANCES) == pytest.approx(GAMMA)


@pytest.mark.parametrize("estimator", ["coupled", "independent"])
def test_variance_and_cost_on_a_power_law_tail(estimator):
    """Var(Y_l - Y_(l-1)) = (l + 1)^-8 and each level costs 1, so the optimal q is (l + 1)^-4."""

    def step(level, n, rng):
        return rng.normal(0, (level + 1.0) ** -4, n)

    def sums(level, n, rng):
        return np.cumsum([step(i, n, rng) for i in range(level + 1)], axis=0).T

    def gamma(i):
        return zeta(8, i + 1)

    q = umc.optimal_distribution(lambda i: i, gamma, convex_from=0)
    assert theory.coupled_variance(q, gamma) == pytest.approx(zeta(4))
    assert theory.independent_variance(q, lambda i: (i + 1.0) ** -8, lambda i: 0) == pytest.approx(
        zeta(4)
    )
    problem = umc.Differences(step, lambda i: 1)
    if estimator == "coupled":
        problem = umc.Approximations(sums, lambda i: i + 1)
    assert has_variance(umc.sample(problem, N, estimator=estimator, distribution=q, rng=0), zeta(4))
    result = umc.estimate(problem, n=N, estimator=estimator, distribution=q, rng=0)
    assert abs(result.work / N - zeta(4)) < 4 * np.sqrt((2 * zeta(3) - zeta(4) - zeta(4) ** 2) / N)
    for factors in np.random.default_rng(0).lognormal(0, 0.2, (3, 40)):
        other = umc.LevelDistribution(
            np.minimum.accumulate(np.append(1, q.survival(range(1, 41)) * factors))
        )
        assert umc.work_variance(other.with_geometric_tail(0.9), lambda i: i, gamma) > zeta(4) ** 2
        head = [*range(42)], [*(gamma(np.arange(41)) - gamma(41)), 0]
        assert umc.work_variance(other, *head) > umc.work_variance(
            umc.optimal_distribution(*head), *head
        )


@pytest.mark.parametrize("t", TIMES.values())
def test_no_perturbed_q_does_better(t):
    best = umc.optimal_distribution(t, GAMMA)
    for factors in np.random.default_rng(0).lognormal(0, 0.05, (200, 4)):
        q = np.minimum.accumulate(np.append(1, best.survival(range(1, 5)) * factors))
        assert umc.work_variance(umc.LevelDistribution(q), t, GAMMA) > umc.work_variance(
            best, t, GAMMA
        )


def test_single_term():
    def work_variance(q):
        return q.pmf(range(5)) @ COSTS * theory.single_term_variance(q, MEANS, VARIANCES)

    best = theory.single_term_distribution(COSTS, MEANS, VARIANCES)
    copies = umc.sample(SUMS, N, estimator="single", distribution=best, rng=0)
    assert has_variance(copies, theory.single_term_variance(best, MEANS, VARIANCES))
    for factors in np.random.default_rng(0).lognormal(0, 0.05, (200, 5)):
        q = (best.pmf(range(5)) * factors)[::-1].cumsum()[::-1]
        assert work_variance(umc.LevelDistribution(q / q[0])) > work_variance(best)


def test_example_2_2():
    q, error = Decay(power=-2), Decay(power=-3)
    assert theory.coupled_is_square_integrable(q, error)
    assert theory.independent_is_square_integrable(q, Decay(0), error)
    assert not theory.meets_rhee_glynn_condition(q, error)


@pytest.mark.parametrize(
    ("q", "error", "paper", "rhee_glynn", "cost"),
    [
        (Decay(2**-1.5), Decay(0.25), True, True, True),
        (Decay(0.25), Decay(0.25), False, False, True),
        (Decay(0.25), Decay(0.25, -1), False, False, True),
        (Decay(0.25), Decay(0.25, -1.001), True, True, True),
        (Decay((2**-0.5) ** 2), Decay(0.5, -3), True, True, False),
        (Decay(0.5, -1.5), Decay(0.5, -3), True, True, True),
        (Decay(power=-3), Decay(power=-3), False, False, False),
        (Decay(0.999), Decay(power=-100), False, False, False),  # the first terms mislead
    ],
)
def test_verdicts_at_the_borders(q, error, paper, rhee_glynn, cost):
    assert theory.coupled_is_square_integrable(q, error) is paper
    assert theory.meets_rhee_glynn_condition(q, error) is rhee_glynn
    assert theory.has_finite_cost(q, level_cost=Decay(2)) is cost


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_copies_come_in_random_order(estimator):
    q = umc.LevelDistribution([1, 0.4]).with_geometric_tail(2**-1.5)
    copies = umc.sample(CALL, 10**5, estimator=estimator, distribution=q, rng=0)
    assert abs(copies.mean() - CALL_VALUE) < 4 * copies.std() / 10**2.5
    assert stats.ks_2samp(copies[:5000], copies[-5000:]).pvalue > 1e-4
    assert abs(np.corrcoef(copies[1:] < 0, copies[:-1] < 0)[0, 1]) < 4 / 10**2.5
