"""Integers that differ from path to path: as indices, and in types too narrow to hold them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import unbiasedmc as umc
from checks import assert_agrees
from oracles import black
from unbiasedmc._trace.recording import trace

COUPONS = np.array([1.5, 2.5, 4.0, 7.0])
# Few distinct values, so that ties are common.
POINTS = np.random.default_rng(0).integers(-2, 4, (4, 400)) / 2


def assert_traced_alike(function, points=POINTS):
    traced = trace("function", function, (len(points),))
    expected = np.array([np.ravel(function(x.copy())) for x in points.T], float).T
    np.testing.assert_allclose(traced.evaluate(points), expected, atol=1e-12)


def drop_the_best(x):
    x[x.argmax()] = 0
    return x


def swap_the_ends(x):
    low, high = np.argmin(x), np.argmax(x)
    x[low], x[high] = x[high], x[low]
    return x


def himalaya(x):
    table, total = np.outer(x, [1, -1, 0.5]), 0
    for date in range(3):
        best = table[:, date].argmax()
        total = total + table[best, date]
        table[best, :] = -np.inf
    return total


def through_a_view(x):
    table = np.outer(x, [1.0, 2.0])
    row = table[np.argmin(x)]
    row += 10
    return table


def into_a_plain_array(x):
    weights = np.ones(4)
    weights[np.argmax(x)] = 0
    return weights @ x


def after_the_first_hit(x):
    x[np.argmax(x > 0) + 1 :] = 0
    return x


@pytest.mark.parametrize(
    "function",
    [
        np.argmax,
        lambda x: [x.argmin(), np.argmax(x > 0), np.argmin(x > 0), x[0].argmax()],
        lambda x: x.reshape(2, 2).argmax(0) + x.reshape(2, 2).argmin(axis=-1),
        lambda x: x[np.argmax(x) - 1],
        lambda x: x[[np.argmax(x), 0, np.argmin(x)]],
        lambda x: x.reshape(2, 2)[np.argmax(x[:2]), np.argmin(x[2:])],
        lambda x: x[(x > 0).sum() - 1],
        lambda x: np.take(x, x.argmin()),
        lambda x: np.where((x > 0).any(), COUPONS[np.argmax(x > 0)], x[-1]),
        lambda x: list(COUPONS)[x.argmin()] * COUPONS[x.argmax()],
        lambda x: np.exp(-0.1 * COUPONS)[int(x.argmax())],
        lambda x: x[: np.argmax(x > 0) + 1].mean(),
        lambda x: np.delete(x, np.argmax(x)),
        lambda x: x[np.arange(4) != np.argmax(x)].sum(),
        lambda x: x[0] if np.argmax(x) == 2 else x[1],
        lambda x: sum(COUPONS[i] for i in range(np.argmax(x))),
        drop_the_best,
        swap_the_ends,
        himalaya,
        through_a_view,
        into_a_plain_array,
        after_the_first_hit,
    ],
)
def test_indices_go_as_in_numpy(function):
    assert_traced_alike(function)


def test_the_first_nan_is_both_the_largest_and_the_smallest():
    points = np.where(POINTS > 1, np.nan, np.where(POINTS < -0.5, -np.inf, POINTS))
    assert_traced_alike(lambda x: [np.argmax(x), np.argmin(x)], points)


def basket(payoff, size=3):
    return umc.Expectation(umc.GBM(np.ones(size), 0, 0.2), payoff, maturity=1)


def test_the_price_of_dropping_the_best_of_two():
    worst = 1 - black(1, 1, 2 * 0.2**2)  # Margrabe's formula
    assert_agrees(umc.estimate(basket(lambda x: drop_the_best(x).sum(), 2), rng=0), worst)


def test_the_first_date_that_knocks_out_sets_the_coupon():
    def payoff(x):
        return np.where((x > 1).any(), COUPONS[np.argmax(x > 1)], 0)

    # The logarithm is a symmetric walk, which stays below 0 for n steps with chance C(2n, n) / 4^n.
    alive = special.comb(2 * np.arange(5), np.arange(5)) / 4 ** np.arange(5)
    note = umc.Expectation(umc.GBM(1, 0.02, 0.2), umc.OnDates(payoff, 4), maturity=1)
    assert_agrees(umc.estimate(note, rng=0), -np.diff(alive) @ COUPONS)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x: x[np.argmax(x) + 1],
        lambda x: COUPONS[np.argmax(x) + 2],
        lambda x: x.__setitem__(np.argmax(x) + 1, 0) or x[0],
    ],
)
def test_an_index_that_leaves_its_range_on_some_paths_is_an_error(payoff):
    with pytest.raises(umc.NonFiniteError, match="no index"):
        umc.estimate(basket(payoff), rng=0)


def test_too_many_cases_are_refused():
    with pytest.raises(TypeError, match="more than 4,096 combinations"):
        basket(lambda x: np.ones((70, 70))[x.argmax(), x.argmin()], 70)


def of_a_stock(payoff):
    return umc.estimate(umc.Expectation(umc.GBM(100, 0, 0.2), payoff, maturity=1), rng=0)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x: (x // 8).astype(np.uint8) ** 2,
        lambda x: (x // 8).astype(np.uint8) ** 2 > 100,
        lambda x: x.astype(np.int8),
        lambda x: (x > 100).astype(np.int8) * 100 * 2,
        lambda x: (x > 100).astype(np.uint64) - (x > 90).astype(np.uint64),
        lambda x: np.diff(np.stack([x > 90, x > 100]).astype(np.uint8)),
        lambda x: np.stack([x // 8] * 2).astype(np.uint8) @ np.array([9, 9], np.uint8),
        lambda x: np.stack([x // 2] * 2).sum(dtype=np.int8),
        lambda x: np.stack([x // 2] * 2).astype(np.int8).cumsum(dtype=np.int8),
        lambda x: (x > 100) * np.uint8(200) + np.uint8(100),
        lambda x: (x**5).astype(np.int32),
        lambda x: -(x > 100).astype(np.uint8),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow|invalid value")
def test_a_narrow_integer_that_numpy_would_wrap_is_never_an_answer(payoff):
    with pytest.raises((umc.NonFiniteError, TypeError), match="narrow integer"):
        of_a_stock(payoff)


def test_a_narrow_integer_that_stays_in_range_is_exact():
    narrow = of_a_stock(lambda x: (x // 8).astype(np.int16) ** 2)
    wide = of_a_stock(lambda x: (x // 8) ** 2)
    assert abs(narrow.estimate - wide.estimate) < 4 * np.sqrt(2) * wide.standard_error
    assert narrow.success


@pytest.mark.parametrize(
    "function",
    [
        lambda x: ((x > 0).astype(np.uint8) * 200).sum(),
        lambda x: (x > 0).astype(np.int8) * np.array([100, 200, 300, -400]),
        lambda x: (x > 0).astype(np.int8) @ np.array([100, 200, 300, -400]),
        lambda x: (x > 0).astype(np.uint8) - (x < 0).astype(np.int8),
        lambda x: np.hstack([(x > 0).astype(np.uint8), [-1, 1000]]),
        lambda x: np.where(x > 0, np.uint8(7), np.arange(4) - 300),
        lambda x: (x > 0).astype(np.uint8) * 1000.0,
    ],
)
def test_a_narrow_integer_is_widened_where_numpy_widens_it(function):
    assert_traced_alike(function)


def test_a_view_of_one_entry_that_a_path_picks_is_a_copy_and_cannot_be_written_through():
    def paid(x):
        best = x[..., np.argmax(x)]  # with the dots, NumPy gives a view
        best += 1
        return x.sum()

    with pytest.raises(TypeError, match="changed in place"):
        umc.Expectation(umc.GBM([1, 1], 0, 0.2), paid, maturity=1)


def test_format_2_carries_on_with_narrow_integers(tmp_path):
    path = shutil.copy(Path(__file__).parent / "fixtures" / "checkpoint-2-narrow.json", tmp_path)
    stored = json.loads(Path(path).read_text())["state"]["totals"]
    model = umc.GBM(1, 0, 0.2)
    problem = umc.Expectation(model, lambda x: (x > 1).astype(np.int8) * 3 * (x - 1), maturity=1)
    assert umc.resume(path, problem).n == stored["n"]
    assert_agrees(umc.resume(path, problem, rtol=1e-4), 3 * black(1, 1, 0.2**2))
