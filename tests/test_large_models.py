"""Models with up to 512 variables and Brownian motions."""

import numpy as np
import pytest

import large
import unbiasedmc as umc
from checks import assert_agrees


@pytest.mark.parametrize(
    ("make", "size"),
    [
        (large.reverting, 512),
        (large.tamed, 200),
        (large.basket, 100),
        pytest.param(large.basket, 512, marks=pytest.mark.slow),
        pytest.param(large.market_model, 120, marks=pytest.mark.slow),
    ],
)
def test_known_values(make, size):
    problem, value = make(size)
    assert_agrees(umc.estimate(problem, rtol=2e-3, rng=0), value)


def test_one_stiff_or_explosive_variable_among_many_is_found():
    speeds, powers = np.ones(300), np.zeros(300)
    speeds[217], powers[101] = 900, 1
    stiff = umc.SDE(np.ones(300), lambda x, t: -speeds * x, lambda x, t: 0.1 * x)
    assert umc.estimate(umc.Expectation(stiff, np.mean, maturity=1), n=20, rng=0).base_level >= 10
    wild = umc.SDE(np.ones(300), lambda x, t: powers * x * x, lambda x, t: 0.1 * x)
    with pytest.warns(umc.UnreliableWarning, match="explode"):
        umc.estimate(umc.Expectation(wild, lambda x: np.tanh(x[101]), maturity=2), n=20, rng=0)


def test_one_more_is_refused_before_anything_is_traced():
    with pytest.raises(ValueError, match="x0 has 513 state variables, and the limit is 512"):
        umc.SDE(np.ones(513), pytest.fail, pytest.fail)
    with pytest.raises(ValueError, match="x0 has 513 state variables"):
        umc.GBM(np.ones(513), 0, 0.2)
    with pytest.raises(ValueError, match="diffusion has 513 columns, and the limit is 512"):
        umc.SDE([1, 1], lambda x, t: x, lambda x, t: np.ones((2, 513)))
