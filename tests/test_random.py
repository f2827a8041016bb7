"""Generators against NumPy's and SciPy's. Each p-value bound is a false alarm once in 10,000."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.stats import qmc

import unbiasedmc as umc
from checks import reaching
from unbiasedmc import _core
from unbiasedmc._sampling.sobol import DIMENSIONS, sobol

KEY = (1, 2)


def test_philox_known_answers():
    # From the test vectors of Random123 (Salmon et al. 2011).
    assert _core.philox((0, 0), [0] * 4) == [
        0x16554D9ECA36314C,
        0xDB20FE9D672D0FDC,
        0xD7E772CEE186176B,
        0x7E68B68AEC7BA23B,
    ]
    # NumPy advances the counter before it draws.
    assert (
        _core.philox(KEY, [4, 5, 6, 7])
        == np.random.Philox(key=KEY, counter=[3, 5, 6, 7]).random_raw(4).tolist()
    )


def test_each_lane_is_numpys_sfc64():
    words = _core.Stream(KEY, 3, 4, 5).bits(8000).reshape(-1, 8)
    for lane in range(8):
        generator = np.random.SFC64()
        state = np.array([*_core.philox(KEY, [lane, 5, 4, 3])[:3], 1], dtype=np.uint64)
        generator.state = generator.state | {"state": {"state": state}}
        np.testing.assert_array_equal(words[:, lane], generator.random_raw(1000))


def test_normals_in_the_body_and_the_tails():
    stream, tails, counts = _core.Stream(KEY, 0, 0, 0), [], 0
    for _ in range(50):
        z = stream.normals(10**6)
        tails.append(z[np.abs(z) > 3.5])
        counts += np.histogram(z, bins=2000, range=(-3.5, 3.5))[0]
    tail = np.concatenate(tails)
    chances = np.append(np.diff(special.ndtr(np.linspace(-3.5, 3.5, 2001))), 2 * special.ndtr(-3.5))
    assert stats.chisquare(np.append(counts, len(tail)), 5e7 * chances).pvalue > 1e-4
    assert stats.binomtest(int(np.sum(tail > 0)), len(tail)).pvalue > 1e-4
    for edge in (3.5, 4.2):
        beyond = np.abs(tail)[np.abs(tail) > edge]
        assert stats.kstest(beyond, stats.truncnorm(edge, np.inf).cdf).pvalue > 1e-4
    assert np.mean(z == z.astype(np.float32)) < 1e-5


@pytest.mark.parametrize("lag", [1, 8, 64, 1024])
def test_normals_are_uncorrelated(lag):
    z = _core.Stream(KEY, 0, 0, 0).normals(4 * 10**6)
    other = _core.Stream(KEY, 0, 0, 1).normals(4 * 10**6)
    for a, b in [(z[lag:], z[:-lag]), (z[lag:] ** 2, z[:-lag] ** 2), (z, other)]:
        assert abs(np.corrcoef(a, b)[0, 1]) < 4 / 2000


@pytest.mark.parametrize("shape", [1, 1.3, 6, 1e4, 1e30])
def test_gammas(shape):
    drawn = _core.Stream(KEY, 0, 0, 0).centred_gammas(shape, 500_000)
    law = stats.gamma(shape, loc=-shape) if shape < 1e9 else stats.norm(scale=shape**0.5)
    assert stats.kstest(drawn, law.cdf).pvalue > 1e-4


def test_inverse_normal_is_exact_past_8_sigma():
    small = np.geomspace(2.0**-53, 0.49, 5000)
    u = np.concatenate([small, 1 - small, np.linspace(0.01, 0.99, 5000)])
    z = _core.inverse_normal(u)
    np.testing.assert_allclose(z, special.ndtri(u), rtol=2e-15)
    assert z.min() < -8.2 < 8.2 < z.max()


def test_inverse_normal_has_no_seam():
    u = np.concatenate([np.linspace(1e-5, 1 - 1e-5, 100_001), np.geomspace(4e-4, 6e-4, 1001)])
    np.testing.assert_allclose(_core.inverse_normal(u), special.ndtri(u), rtol=3e-15, atol=1e-17)


@pytest.mark.parametrize(
    ("op", "x"),
    [
        ("exp", np.linspace(-708, 708, 200_001)),
        ("exp", np.linspace(-1, 1, 200_001)),
        ("log", np.geomspace(3e-308, 1e308, 200_001)),
        ("log", np.linspace(0.5, 2, 200_001)),
    ],
)
def test_the_short_cuts_are_good_to_the_last_places(op, x):
    program = _core.Program([("input", (0, 0), 0.0), (op, (0,), 0.0)], [1], [])
    np.testing.assert_array_max_ulp(program.evaluate(x[None], 0)[0], getattr(np, op)(x), 2)


def test_normals_for_one_group_of_lanes_are_normal_and_fresh():
    stream = _core.Stream(KEY, 0, 0, 0)
    z = np.concatenate([stream.normals(8) for _ in range(5000)])
    assert len(np.unique(z)) == len(z)
    assert stats.kstest(z, "norm").pvalue > 1e-4


def test_sobol_points_are_scipys():
    expected = qmc.Sobol(DIMENSIONS, scramble=False, bits=32).random_base2(14)
    for dimension in range(DIMENSIONS):
        digits = sobol().digits(dimension, 2**14)[:, None] >> np.arange(32) & 1
        np.testing.assert_array_equal(digits @ 0.5 ** np.arange(1, 33), expected[:, dimension])


def test_scrambling_keeps_the_net_and_makes_each_point_uniform():
    x, y = (sobol().scrambled(dimension, 1024, KEY) for dimension in (0, 1))
    for k in range(11):
        cells = np.floor(x * 2**k) * 2 ** (10 - k) + np.floor(y * 2 ** (10 - k))
        assert len(np.unique(cells)) == 1024
    points = np.array([sobol().scrambled(3, 8, (seed, 0)) for seed in range(5000)])
    assert 0 < points.min() < points.max() < 1
    for column in (0, 5):
        assert stats.kstest(points[:, column], "uniform").pvalue > 1e-4


def _counts(sampling, n, rounds):
    q = umc.LevelDistribution([1, 0.03]).with_geometric_tail(2**-1.5)
    plan = {"estimator": "coupled", "sampling": sampling, "distribution": q}
    return q.survival(range(40)), reaching(plan, n, rounds)


@pytest.mark.parametrize(("n", "levels"), [(50, [1, 4]), (10**10, [1, 10, 20, 23])])
def test_level_counts_are_binomial(n, levels):
    q, counts = _counts("iid", n, 3000)
    jitter = np.random.default_rng(0).random(3000)
    for level in levels:
        law = stats.binom(n, q[level])
        uniform = law.cdf(counts[:, level]) - jitter * law.pmf(counts[:, level])
        assert stats.kstest(uniform, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(("trials", "chance"), [(1, 0.3), (2, 0.5), (7, 0.9), (10**15, 2e-15)])
def test_small_binomials_have_the_right_chances(trials, chance):
    stream = _core.Stream(KEY, 0, 0, 0)
    counts = np.bincount([stream.binomial(trials, chance) for _ in range(20_000)], minlength=9)[:9]
    expected = 20_000 * stats.binom.pmf(range(9), trials, chance)
    assert np.all(np.abs(counts - expected) <= 4 * np.sqrt(expected) + (expected > 0))
    assert [stream.binomial(trials, sure) for sure in (0, 1)] == [0, trials]


def test_stratified_counts_are_rounded_without_bias():
    q, counts = _counts("stratified", 1000, 3000)
    assert np.all(np.abs(counts - 1000 * q) < 1)
    fraction = 1000 * q[1:8] % 1
    assert np.all(
        np.abs(counts.mean(axis=0) - 1000 * q)[1:8]
        <= 4 * np.sqrt(fraction * (1 - fraction) / 3000) + 1e-9
    )
