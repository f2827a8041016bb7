"""Derivatives that hang on a few paths or none are right, or are no success.

These tests say what a user may rely on, and not which method provides it. A bound of 4 standard
errors is a false alarm once in 16,000 for each output.
"""

import json
import math
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import unbiasedmc as umc
from checks import assert_agrees, bits
from greeks.known import Known
from survey import edges, laws, trial
from unbiasedmc._greeks import smoothness, surfaces
from unbiasedmc._greeks.on_dates import unrolled

pytestmark = pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")

GAMMA = [("spot", "spot")]
Q = umc.LevelDistribution([1, 0.1]).with_geometric_tail(2**-1.5)
TARGETS = [{"rtol": 1e-2, "max_work": 3e6}, {"n": 1e4}, {"n": 1e4, "distribution": Q}]


def law(spot, sigma=0.3, time=1):
    return edges.Law(1.0, math.log(spot) - sigma**2 * time / 2, sigma**2 * time)


def stock(payoff, sigma=0.3):
    return lambda spot: umc.Expectation(umc.GBM(spot, 0, sigma), payoff, maturity=1)


def own(payoff):
    def build(spot):
        return umc.Expectation(
            umc.SDE(spot, lambda x, t: 0, lambda x, t: 0.3 * x), payoff, maturity=1
        )

    return build


def at_50(build, value, second=()):
    return Known(build, value, {"spot": 50.0}, second)


def sign(u):
    return u / np.abs(u)


def with_feature(name, model=stock, level=60, width=1e-4):
    feature, mean, order = edges.FEATURES[name]
    return at_50(
        model(lambda x: x + 5 * feature(x - level, width)),
        lambda spot: spot + 5 * mean(law(spot), level, width),
        GAMMA * (order - 1),
    )


def far(contract, factor, sigma=0.1, level=90):
    def value(spot):
        return factor * laws.touches(-(sigma**2) / 2, sigma**2, math.log(level / spot))

    return at_50(stock(contract, sigma), value)


def bang_bang(spot):
    """Brownian motion that is pulled towards 50 with a constant force."""
    model = umc.SDE(spot, lambda x, t: -sign(x - 50.001), lambda x, t: 1)
    return umc.Expectation(model, lambda x: x, maturity=4)


def exponential_jumps(spot):
    model = umc.SDE(
        spot, lambda x, t: 0, lambda x, t: 0, intensity=1, jump=lambda x, t, u: -np.log(u)
    )
    return umc.Expectation(model, lambda x: x + sign(x - 51), maturity=1)


def monthly_signs(spot):
    return sum(2 * law(spot, time=k / 12).above(60) - 1 for k in range(1, 13))


CASES = {name: partial(with_feature, name) for name in edges.FEATURES} | {
    "a ramp under an own SDE": partial(with_feature, "clip", own),
    "a sigmoid that one Milstein step cannot reach": partial(with_feature, "expit", own, 22),
    "a hidden discontinuity under an own SDE": partial(with_feature, "u / abs(u)", own),
    "a hidden discontinuity on top of a comparison": lambda: at_50(
        stock(lambda x: (x > 60) + sign(x - 60)), lambda spot: 3 * law(spot).above(60) - 1
    ),
    "a hidden kink on top of a maximum": lambda: at_50(
        stock(lambda x: np.maximum(x - 60, 0) + np.sqrt((x - 60) ** 2)),
        lambda spot: 3 * law(spot).call(60) - spot + 60,
        GAMMA,
    ),
    "a small hidden discontinuity among many known ones": lambda: at_50(
        stock(umc.OnDates(lambda x: np.sum(2 * (x > 60) - 1) + sign(x[-1] - 45) / 2, 12)),
        lambda spot: monthly_signs(spot) + law(spot).above(45) - 0.5,
    ),
    "a hidden discontinuity in what is averaged": lambda: at_50(
        stock(umc.Asian(lambda a: a, fixings=12, on=lambda x: x + 12 * sign(x - 60))),
        lambda spot: spot + monthly_signs(spot),
    ),
    "a hidden discontinuity where only Poisson jumps go": lambda: at_50(
        exponential_jumps,
        lambda spot: (
            spot
            + 2
            * sum(
                special.gammaincc(k, 51 - spot) / math.e / math.factorial(k) for k in range(1, 20)
            )
        ),
    ),
    "a far touch": partial(far, umc.Barrier(lambda x: 1, 90, "up-in"), 1),
    "a far no-touch": partial(far, umc.Barrier(lambda x: 1, 80, "up-out"), -1, level=80),
    "a far exit time": lambda: at_50(
        stock(umc.ExitTime(high=80), 0.1),
        lambda spot: (
            -laws.time_integral(lambda t: laws.touches(-t / 200, t / 100, math.log(80 / spot)), 1)
        ),
    ),
}


def is_wrong(known, **options):
    """Whether the highest derivative is a success that misses by over 4 standard errors."""
    try:
        result, exact = umc.estimate(known.problem(), rng=0, **options), known.exact(1e-3)[-1]
    except umc.NonFiniteError as error:
        return "a discontinuity or a kink" not in str(error)
    missed = abs(result.estimate[-1] - exact) - 1e-6 * abs(exact)
    return result.success and missed > 4 * result.standard_error[-1] + result.bias[-1]


@pytest.mark.parametrize("options", TARGETS, ids=["rtol", "n", "no pilot"])
@pytest.mark.parametrize("name", CASES)
def test_never_a_wrong_success(name, options):
    assert not is_wrong(CASES[name](), **options)


def test_a_hidden_discontinuity_in_the_drift():
    """The pull forgets the start, but along a path the slope in it is 1."""
    result = umc.estimate(umc.Sensitivities(bang_bang, {"spot": 50}), n=1e4, rng=0)
    assert not result.success or result.estimate[1] < 0.5


@pytest.mark.parametrize("name", ["a far touch", "a far no-touch"])
def test_a_far_barrier_is_answered(name):
    known = CASES[name]()
    result = umc.estimate(known.problem(), rtol=2e-2, rng=0)
    assert result.success
    assert abs(result.estimate[1] - known.exact(1e-3)[1]) < 4 * result.standard_error[1]


@pytest.mark.parametrize("name", ["clip", "expit"])
def test_a_run_to_a_tolerance_goes_on_until_it_has_met_the_ramp(name):
    known = with_feature(name, width=2e-3)
    assert_agrees(umc.estimate(known.problem(), rtol=2e-2, rng=0), known.exact())


@pytest.mark.parametrize(
    ("name", "cause"),
    [("sqrt(u**2)", "d2/dspot2 leaves out.*np.maximum"), ("clip", "d/dspot lies on.*narrow ramp")],
)
def test_the_message_names_the_derivative_and_the_cause(name, cause):
    with pytest.warns(umc.UnreliableWarning, match=cause):
        umc.estimate(with_feature(name).problem(), n=1e4, rng=0)


def test_a_far_hidden_discontinuity_that_gives_nan_is_named():
    greeks = umc.Sensitivities(stock(lambda x: sign(x - 120)), {"spot": 50}, GAMMA)
    with pytest.raises(umc.NonFiniteError, match=r"u / abs.*allow_bias"):
        umc.estimate(greeks, n=1e5, rng=0)


@pytest.mark.parametrize("level", [60, 120])
def test_a_hidden_discontinuity_that_gives_nan_is_answered_with_a_bias(level):
    paid = stock(lambda x: sign(x - level))
    known = at_50(paid, lambda spot: 2 * law(spot).above(level) - 1, GAMMA)
    assert_agrees(umc.estimate(known.problem(), rtol=2e-2, allow_bias=True, rng=0), known.exact())


@pytest.mark.parametrize(
    "known",
    [
        # A kink needs no weight for one derivative, however it is written.
        at_50(
            stock(lambda x: np.sqrt((x - 52) ** 2)), lambda spot: 2 * law(spot).call(52) - spot + 52
        ),
        at_50(stock(lambda x: 1 / x), lambda spot: math.exp(0.09) / spot),
        with_feature("u / abs(u)", level=1e4),
        with_feature("clip", width=2),
        at_50(
            stock(umc.Asian(lambda a: a + 1e-5 * np.clip((a - 60) / 1e-4, 0, 1), fixings=12)),
            lambda spot: spot,
        ),
    ],
    ids=["a delta", "smooth", "out of reach", "a wide ramp", "a narrow ramp of no account"],
)
def test_what_is_harmless_is_a_success(known):
    assert_agrees(umc.estimate(known.problem(), n=1e5, rng=0), known.exact())


def test_a_cusp_is_not_taken_for_a_discontinuity():
    greeks = umc.Sensitivities(stock(lambda x: np.maximum(x - 50, 0) ** 0.75), {"spot": 50})
    assert umc.estimate(greeks, n=1e5, rng=0).success


DIGITAL = at_50(stock(lambda x: x + (x > 60)), lambda spot: spot + law(spot).above(60))
TWO_DATES = at_50(
    stock(umc.OnDates(lambda x: x[1] + (x[0] > 60) * (x[1] / x[0] > 1), 2)),
    lambda spot: spot + law(spot, time=0.5).above(60) * law(1, time=0.5).above(1),
)
CALL = at_50(own(umc.Call(60)), lambda spot: law(spot).call(60), GAMMA)


@pytest.mark.parametrize(
    ("known", "owner", "name", "bug"),
    [
        (DIGITAL, smoothness, "DISCONTINUITIES", 0),
        (DIGITAL, surfaces, "DISCONTINUITIES", 0),
        (TWO_DATES, unrolled, "surfaces", lambda *_: []),
        (CALL, smoothness, "KINKS", 0),
    ],
    ids=["smoothness of a discontinuity", "surfaces", "surfaces on dates", "smoothness of a kink"],
)
def test_a_bug_in_the_reading_of_the_graph_is_caught(known, owner, name, bug, monkeypatch):
    assert_agrees(umc.estimate(known.problem(), n=1e6, rng=0), known.exact())
    monkeypatch.setattr(owner, name, bug)
    result = umc.estimate(known.problem(), n=1e6, rng=0)
    assert abs(result.estimate[-1] - known.exact()[-1]) > 6 * result.standard_error[-1]
    assert result.status == "unreliable"
    assert "leaves out" in result.message


def test_a_resumed_run_keeps_its_allowance(tmp_path):
    problem, path = with_feature("clip").problem(), tmp_path / "run.json"
    first = umc.estimate(problem, n=1e4, rng=0, checkpoint=path)
    assert bits(umc.resume(path, with_feature("clip").problem())) == bits(first)


@pytest.mark.slow
def test_a_slice_of_the_survey_of_edges():
    for index in range(40):
        _, _, options, case = trial.drawn(0, index, "edge")
        try:
            result = umc.estimate(
                case.build(), max_work=1e6, allow_bias=case.allow_bias, rng=index, **options
            )
        except (umc.NonFiniteError, ValueError):
            continue
        assert result.status == "unreliable" or abs(trial.judged(result, case)[0]) < trial.WRONG


@pytest.mark.parametrize("name", ["digital", "ramp"])
def test_format_2_opens_and_is_checked(name, tmp_path):
    """The release that wrote the ramp's file called it converged, with a wrong delta."""
    known, path = (
        {"digital": DIGITAL, "ramp": with_feature("clip", level=90, width=2e-3)}[name],
        tmp_path / "run",
    )
    shutil.copy(Path(__file__).with_name("fixtures") / f"checkpoint-2-delta-{name}.json", path)
    stored = json.loads(path.read_text())["state"]["totals"]
    opened = umc.resume(path, known.problem())
    assert (opened.n, opened.success) == (stored["n"], name == "digital")
    assert_agrees(umc.resume(path, known.problem(), rtol=5e-3), known.exact())


@pytest.mark.parametrize(
    ("payoff", "cause"),
    [
        (lambda x: sign(x - 60), "built from smooth operations"),
        (lambda x: special.expit((x - 60) / 1e-6), "too rare"),
    ],
)
def test_a_derivative_that_the_pilot_saw_as_zero_is_not_blamed_on_the_model(payoff, cause):
    def build(spot):
        return umc.Expectation(umc.Merton(spot, 0, 0.2, 1, -0.1, 0.15), payoff, maturity=1)

    assert cause in umc.estimate(umc.Sensitivities(build, {"spot": 50}), n=1e4, rng=0).message


def test_a_slope_that_is_all_rounding_does_not_hide_a_discontinuity():
    def payoff(x):
        return np.arctan(x - 21) + np.arctan(1 / (x - 21))  # π/2 with the sign of x - 21

    result = umc.estimate(
        umc.Sensitivities(stock(payoff), {"spot": 50}, second=GAMMA), n=1e4, rng=0
    )
    assert "d/dspot leaves out the share of a discontinuity" in result.message


@pytest.mark.parametrize(
    ("name", "strikes", "points"),
    [("u / abs(u)", 40, 2**14), ("clip", 40, 2**14), ("clip", 100, 2**9)],
    ids=["hidden discontinuities", "ramps", "more ramps than there is memory to follow"],
)
def test_a_ladder_of_edges_is_right_or_no_success(name, strikes, points, monkeypatch):
    monkeypatch.setattr("unbiasedmc._greeks.levels._MOST_POINTS", points)
    (feature, mean, _), levels = edges.FEATURES[name], np.linspace(35, 75, strikes)
    known = at_50(
        stock(lambda x: x + 3 * feature(x - levels, 1e-5)),
        lambda spot: np.array([spot + 3 * mean(law(spot), level, 1e-5) for level in levels]),
    )
    result = umc.estimate(known.problem(), atol=0.1, rng=0)
    errors = np.abs(result.estimate - np.ravel(known.exact()))
    assert not result.success or np.all(errors < trial.WRONG * result.standard_error)


def test_the_fewest_lines_still_move_each_of_two_factors(monkeypatch):
    monkeypatch.setattr("unbiasedmc._greeks.levels._MOST_LINES", 8)

    def build(spot):
        pair = umc.GBM([spot, 1], 0, 0.1, [[1, 0.9], [0.9, 1]])
        return umc.Expectation(pair, lambda x: x[0] / x[1] + sign(x[0] / x[1] - 57), maturity=1)

    assert not umc.estimate(umc.Sensitivities(build, {"spot": 50}), n=1e4, rng=0).success


def test_a_far_ramp_on_one_of_ten_stocks():
    def build(spot):
        stocks = umc.GBM([1] * 9 + [spot], 0, 0.2, 0.3 + 0.7 * np.eye(10))
        return umc.Expectation(
            stocks, lambda x: x.mean() + 5 * np.clip((x[-1] - 1.79) / 1e-7, 0, 1), maturity=1
        )

    known = Known(
        build, lambda spot: 0.9 + spot / 10 + 5 * law(spot, 0.2).above(1.79), {"spot": 1.0}
    )
    result = umc.estimate(known.problem(), n=1e5, rng=0)
    errors = np.abs(result.estimate - known.exact())
    assert not result.success or np.all(errors < 4 * result.standard_error)
