"""Nested problems whose inner samples go to the outer draws near a threshold."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import unbiasedmc as umc
from applications import normals
from checks import ESTIMATORS, assert_agrees
from survey import risks
from survey.draws import Draw

NOISE, LEVEL = 3.0, 1.5
CHANCE = stats.norm.sf(LEVEL)


def inner(x, m, rng):
    return x[:, None] + NOISE * rng.standard_normal((len(x), m))


def untraceable(g):
    return lambda x, means: g(x, np.array(means.tolist(), dtype=float))


def tail(x, means):
    return np.column_stack([means > LEVEL, np.maximum(means - LEVEL, 0), abs(means - 1) < 0.05])


def tail_means(level):
    deviation = np.sqrt(1 + NOISE**2 / 2.0**level)
    law = stats.norm(0, deviation)
    excess = deviation**2 * law.pdf(LEVEL) - LEVEL * law.sf(LEVEL)
    return np.array([law.sf(LEVEL), excess, law.cdf(1.05) - law.cdf(0.95)])


@pytest.mark.parametrize("g", [tail, untraceable(tail)])
def test_every_level_keeps_the_mean_of_all_its_samples(g):
    """A callback cannot show the narrow window, so its draws are often misjudged."""
    n = 100_000
    found = umc.diagnose(umc.Nested(normals, inner, g), levels=range(7, 11), n=n, rng=0)
    exact = np.diff([np.zeros(3), *map(tail_means, range(7, 11))], axis=0)
    assert np.all(abs(found.table["mean"] - exact) < 4 * np.sqrt(found.table["variance"] / n))
    assert found.table["cost"][-1] < 2**10 / 2


def test_skewed_samples_that_show_no_spread_cost_no_bias():
    """An inner sample is 1 with a chance of about 2%, so the first few are usually all 0."""
    problem = umc.Nested(
        lambda n, rng: 0.04 * rng.random(n),
        lambda x, m, rng: rng.random((len(x), m)) < x[:, None],
        lambda x, means: np.maximum(means - 0.03, 0),
    )
    assert_agrees(umc.estimate(problem, rtol=3e-2, rng=0), 0.01**2 / 2 / 0.04)


def counted_loss(outer=normals, unpack=lambda x: x, g=lambda x, loss: loss > LEVEL):
    counts = []

    def counting(x, m, rng):
        drawn = inner(unpack(x), m, rng)
        counts.append(drawn.size)
        return drawn

    return umc.Nested(outer, counting, g), counts


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_chance_of_a_loss_and_its_work(estimator):
    problem, counts = counted_loss()
    result = umc.estimate(problem, rtol=3e-2, allow_bias=True, estimator=estimator, rng=0)
    assert_agrees(result, CHANCE)
    last = result.base_level + result.distribution.max_level
    assert tail_means(last)[0] - CHANCE <= result.bias
    assert result.work + result.pilot_work == pytest.approx(sum(counts), rel=0.3)


def test_a_rare_loss_under_much_noise_gets_a_fine_base_level():
    """A pilot that stops before it has seen the mean picks level 3 or 5, at four times the work."""
    problem = risks.noisy_loss(4, lambda x, loss: loss > stats.norm.isf(0.01))
    for seed in range(2):
        result = umc.estimate(problem, rtol=8e-2, allow_bias=True, rng=seed)
        assert_agrees(result, 0.01)
        assert result.base_level > 6


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@dataclass(frozen=True)
class Scenario:
    loss: np.ndarray


class Opaque:
    def __init__(self, loss):
        self.loss = loss


def _cost_of_level_12(problem):
    return umc.diagnose(problem, levels=range(12, 13), n=16, rng=0).table["cost"][0]


@pytest.mark.parametrize(
    ("pack", "unpack", "saves"),
    [
        (lambda x: {"a": [x, np.ones((len(x), 3), int)]}, lambda x: x["a"][0], True),
        (lambda x: Pair(x, x > 0), lambda x: x.first, True),
        (Scenario, lambda x: x.loss, True),
        (Opaque, lambda x: x.loss, False),
        (lambda x: (x, len(x)), lambda x: x[0][: x[1]], False),
        (lambda x: (x, np.ones(2)), lambda x: x[0] * x[1].sum() / 2, False),
    ],
)
def test_outer_draws_are_parted_only_if_they_are_rows_of_arrays(pack, unpack, saves):
    problem, _ = counted_loss(
        lambda n, rng: pack(normals(n, rng)), unpack, lambda x, loss: np.maximum(loss - LEVEL, 0)
    )
    assert_agrees(umc.estimate(problem, rtol=4e-2, rng=0), tail_means(60)[1])
    assert (_cost_of_level_12(problem) < 2**11) == saves


def test_an_inner_that_relies_on_the_size_of_the_last_batch():
    last = {}

    def outer(n, rng):
        last["n"] = n
        return normals(n, rng)

    def stateful(x, m, rng):
        return x[:, None] + rng.standard_normal((last["n"], m))

    problem = umc.Nested(outer, stateful, lambda x, means: np.maximum(means, 0))
    assert_agrees(umc.estimate(problem, rtol=2e-2, rng=0), stats.norm.pdf(0))


def test_a_curved_g_takes_all_its_samples():
    assert _cost_of_level_12(umc.Nested(normals, inner, lambda x, means: means**2)) == 2**12 + 1


def test_a_threshold_that_depends_on_the_outer_draw():
    problem = umc.Nested(normals, inner, lambda x, means: means > LEVEL / 2 + x / 2)
    assert_agrees(umc.estimate(problem, rtol=3e-2, allow_bias=True, rng=0), CHANCE)


def test_a_comparison_that_makes_no_discontinuity_needs_no_bias():
    problem = umc.Nested(normals, inner, lambda x, m: np.where(m > LEVEL, m - LEVEL, 0))
    result = umc.estimate(problem, rtol=3e-2, allow_bias=True, rng=0)
    assert_agrees(result, tail_means(60)[1])
    assert result.bias == 0


@pytest.mark.parametrize("kind", [risks.shortfall, risks.option_book, risks.clear_choice])
def test_risks_as_people_write_them(kind):
    case = kind(Draw(1, 0))
    result = umc.estimate(case.build(), rtol=6e-2, allow_bias=case.allow_bias, rng=0)
    assert_agrees(result, case.value)
