"""Checkpoints: a resumed run is the unbroken one, and no failure costs the file."""

import errno
import json
import os
import shutil
import signal
import time
import tracemalloc
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import format_2
import statements
import unbiasedmc as umc
from checks import (
    CALL,
    CALL_VALUE,
    DIGITS,
    SAMPLINGS,
    assert_agrees,
    bits,
    output_of,
    python,
    queue,
)
from hard import CASES, own
from jump_cases import JUMPING
from oracles import barrier, black, digital_barrier, geometric_asian, heston_call, slope
from problems import RHEE_GLYNN, discounted
from survey.jumping import spiky
from unbiasedmc._run.fingerprint import fingerprint, same_problem
from unbiasedmc._sampling.engine import Engine, Grain

FIXTURES = Path(__file__).with_name("fixtures")
RUNS = {"iid": {"n": 6e7}, "stratified": {"atol": 2e-5}, "qmc": {"atol": 8e-7}}

LOCAL = umc.SDE(
    [1, 0],
    lambda x, t: [np.interp(t, [0, 1], [0, 0.1]) * x[0], -(np.clip(x[1], -1, 1) ** 3) / 2],
    lambda x, t: [np.where(x[0] > 1, 0.2, 0.2 * np.sqrt(abs(x[0]))), np.exp(np.sin(x[1]))],
    [[1, 0.5], [0.5, 1]],
)
# Stored checkpoints depend on these fingerprints, so no entry may change.
KINDS = {name: case.problem for name, case in RHEE_GLYNN.items()} | {
    "exact CIR": discounted(umc.DigitalPut([1, 2], cash=3), umc.CIR(1, 1, 1, 0.5)),
    "CEV": discounted(umc.Asian(umc.Put(1), "geometric", 4), umc.CEV(1, 0, 0.3, 0.5)),
    "basket": discounted(np.mean, umc.GBM([1, 2], 0, 0.2, [[1, 0.5], [0.5, 1]])),
    "fixed lookback": discounted(umc.Lookback(umc.Call(1), "max")),
    "vector SDE": discounted(lambda x: [x @ x, np.log1p(np.max(x) ** 2)], LOCAL),
    "Approximations": DIGITS,
    "Differences": umc.Differences(lambda i, n, rng: rng.random((n, 2)) / 8**i, lambda i: 8**i, 4),
    "Equilibrium": queue(),
    "FunctionOfMean": umc.FunctionOfMean(np.log, lambda n, rng: 1 + rng.random(n)),
}

# Short rounds and a write after each, so that a signal can land anywhere, in a write too.
CHILD = """
import json, unbiasedmc as umc
from hard import CASES, own
from oracles import black
from problems import RHEE_GLYNN
from unbiasedmc._run import checkpoint
from unbiasedmc._sampling import engine
checkpoint.SECONDS_BETWEEN_WRITES = 0
engine.Engine.grain = engine.Grain(round=4, call=4)
try:
    umc.estimate(RHEE_GLYNN["call"].problem, checkpoint=sys.argv[1], **json.loads(sys.argv[2]))
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.fixture
def saved(path):
    umc.estimate(CALL, n=1e4, rng=0, checkpoint=path)
    return path


def stored_draws(path):
    return json.loads(path.read_text())["state"]["totals"]["n"]


@pytest.mark.slow
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_killed_run_resumes_to_the_same_bits(sampling, tmp_path, monkeypatch):
    monkeypatch.setattr(Engine, "grain", Grain(round=4))
    options = RUNS[sampling] | {"sampling": sampling, "rng": 0, "workers": 1}
    unbroken = umc.estimate(CALL, **options)
    reached = set()
    for i, share in enumerate(np.random.default_rng(0).random(8)):
        path = tmp_path / f"{i}.json"
        with python(CHILD, path, json.dumps(options)) as child:
            # The first round may take longer than the rest, so every second signal waits for it.
            while not path.exists() or (i % 2 and not stored_draws(path)):
                assert child.poll() is None
                time.sleep(0.001)
            time.sleep(share * unbroken.elapsed)
            child.send_signal(signal.SIGKILL if i else signal.SIGINT)
        reached.add(stored_draws(path))
        assert bits(umc.resume(path, CALL)) == bits(unbroken)
    assert reached - {0, unbroken.n}, "no signal arrived in the middle of a run"


@pytest.mark.parametrize(
    ("problem", "value", "sampling"),
    [
        *((CALL, CALL_VALUE, s) for s in SAMPLINGS),
        (DIGITS, 0.5, "iid"),
        (JUMPING["Bates call"].build(), JUMPING["Bates call"].value, "auto"),
    ],
)
def test_resuming_to_a_tighter_target(problem, value, sampling, path):
    first = umc.estimate(problem, rtol=3e-3, sampling=sampling, rng=0, checkpoint=path)
    assert bits(umc.resume(path, problem)) == bits(first)
    second = umc.resume(path, problem, rtol=1e-3)
    assert_agrees(second, value)
    assert second.standard_error <= 1e-3 * second.estimate
    assert (second.pilot_work, second.seed) == (first.pilot_work, first.seed)
    assert bits(umc.resume(path, problem)) == bits(second)


def test_no_random_number_is_used_twice(path):
    drawn = []

    def sample(level, n, rng):
        u = rng.random(n)
        # The seed 0 is replayed on purpose before a run, and is no part of its estimate.
        if rng.bit_generator.seed_seq.entropy != 0:
            drawn.append(u)
        return u * 0.5**level

    problem = umc.Differences(sample, lambda level: 2**level)
    umc.estimate(problem, n=1e4, rng=0, checkpoint=path)
    umc.resume(path, problem, n=2e4)
    assert umc.resume(path, problem, n=3e4).n == 3e4
    assert len(np.unique(np.concatenate(drawn))) == sum(map(len, drawn))


def test_a_run_that_met_its_budget_carries_on(path):
    assert umc.estimate(CALL, n=1e6, max_work=1e5, rng=0, checkpoint=path).status == "budget"
    assert umc.resume(path, CALL, max_work=1e8).n == 1e6


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_format_1_opens_whole(sampling, path):
    shutil.copy(FIXTURES / f"checkpoint-1-{sampling}.json", path)
    stored = json.loads(path.read_text())["state"]["totals"]
    assert umc.resume(path, CALL).n == stored["n"]
    assert_agrees(umc.resume(path, CALL, rtol=5e-4), CALL_VALUE)


# Files that format 1 wrote for problems whose levels have changed since, and whether they are
# unreliable or wrong.
REVISED = {
    "event": ("one volatile day", False),
    "ramp": ("a late ramp", False),
    "pieces": ("three pieces", True),
    "stiff": ("fast mean reversion", True),
    "tamed": ("a cubic drift", False),
    "parity": ("a long, volatile call", True),
    "barrier": ("a quiet digital under a barrier", True),
}


def stored_copy(name, path):
    shutil.copy(FIXTURES / f"checkpoint-1-{name}.json", path)
    return json.loads(path.read_text())["state"]["totals"]


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
@pytest.mark.parametrize("name", REVISED)
def test_format_1_carries_on_where_the_levels_have_changed(name, path):
    stored, (case, false) = stored_copy(name, path), REVISED[name]
    problem, value = CASES[case][0](), CASES[case][2]
    opened = umc.resume(path, problem)
    assert opened.n >= stored["n"]
    assert not opened.success or abs(opened.estimate - value) < 4 * opened.standard_error
    assert ("failed a check" in opened.message or not opened.success) == false

    finer = umc.resume(path, problem, rtol=8e-3)
    assert_agrees(finer, value)
    assert finer.standard_error <= 8e-3 * finer.estimate
    assert finer.n > stored["n"]
    assert bits(umc.resume(path, problem)) == bits(finer)
    assert json.loads(path.read_text())["state"]["earlier"]["totals"] == stored


@pytest.mark.parametrize(
    ("name", "model", "payoff", "value"),
    [
        (
            "apart",
            umc.SDE(0, lambda x, t: (t < 0.25) + (t >= 0.75), lambda x, t: 1),
            lambda x: x,
            0.5,
        ),
        # Format 1 added the conditions as numbers, and stored 2.
        ("overlapping", umc.GBM([1, 1], 0, 0.2), lambda x: x[0] * ((x[0] > -9) + (x[1] > -9)), 1),
        (
            "basket",
            umc.GBM(np.ones(4), 0, 0.2, 0.5 + 0.5 * np.eye(4)),
            lambda x: x.mean() ** 2,
            (np.exp(0.04) + 3 * np.exp(0.02)) / 4,
        ),
    ],
)
def test_format_1_carries_on_where_the_program_has_changed(name, model, payoff, value, path):
    stored, problem = stored_copy(name, path), umc.Expectation(model, payoff, maturity=1)
    finer = umc.resume(path, problem, rtol=1e-3)
    assert finer.n >= stored["n"]
    assert_agrees(finer, value)
    assert bits(umc.resume(path, problem)) == bits(finer)


VASICEK, HESTON = umc.Vasicek(0.04, 1, 0.06, 0.02), (1, 0, 0.04, 2, 0.04, 0.3, -0.5)
_END = stats.norm(0.06 - 0.02 / np.e, 0.02 * np.sqrt((1 - np.e**-2) / 2))
_AREA = 0.06 - 0.02 * (1 - 1 / np.e), 0.02**2 * (2 / np.e - 0.5 - 0.5 / np.e**2)
# Problems that format 1 ran on Milstein's steps, with other controls, or left unreliable.
NEW_SCHEMES = {
    "vasicek": (VASICEK, np.square, 1, _END.moment(2)),
    "bond": (VASICEK, umc.Asian(lambda a: np.exp(-a)), 1, np.exp(_AREA[1] / 2 - _AREA[0])),
    "touch": (
        umc.Vasicek(0, 0, 0, 1),
        umc.Barrier(lambda x: 1.0, 1, "up-in"),
        1,
        2 * stats.norm.sf(1),
    ),
    "volatile": (umc.GBM(1, 0, 0.8), umc.Put(1), 4, black(1, 1, 2.56)),
    "jump": (umc.GBM(1, 0, 0.2), lambda x: 1.0 * (x > 1), 1, stats.norm.sf(0.1)),
    "heston-jump": (umc.Heston(*HESTON), lambda x: 1.0 * (x > 1), 1, None),
    "heston-call": (umc.Heston(*HESTON), umc.Call(1), 1, heston_call(*HESTON, 1)),
}


@pytest.mark.filterwarnings("ignore::unbiasedmc.UnreliableWarning")
@pytest.mark.parametrize("name", NEW_SCHEMES)
def test_format_1_carries_on_under_another_scheme(name, path):
    stored, (model, payoff, maturity, value) = stored_copy(name, path), NEW_SCHEMES[name]
    value = value or slope(lambda strike: heston_call(*HESTON, strike), 1)
    problem = umc.Expectation(model, payoff, maturity=maturity)
    assert umc.resume(path, problem).n >= stored["n"]
    finer = umc.resume(path, problem, rtol={"bond": 5e-6, "heston-call": 5e-4}.get(name, 3e-3))
    assert_agrees(finer, value)
    assert finer.n > stored["n"]
    assert json.loads(path.read_text())["state"]["earlier"]["totals"] == stored


def _daily(strike):
    return umc.GBM(1, 0.05, 0.2), umc.Asian(umc.Call(strike), "geometric", 252)


@pytest.mark.parametrize(
    ("name", "model", "payoff", "value"),
    [
        ("daily", *_daily(1), geometric_asian(1, 0.05, 0.2, 1, 252)),
        ("heston-asian", umc.Heston(*HESTON), umc.Asian(lambda a: a, fixings=4), 1),
        ("cir", umc.CIR(0.04, 2, 0.04, 0.3), umc.Asian(lambda a: a), 0.04),
    ],
)
def test_format_1_keeps_its_plan_where_only_the_draws_have_changed(
    name, model, payoff, value, path
):
    stored, problem = stored_copy(name, path), umc.Expectation(model, payoff, maturity=1)
    opened = umc.resume(path, problem)
    assert opened.n == stored["n"]
    assert_agrees(umc.resume(path, problem, atol=opened.standard_error / 3), value)
    assert json.loads(path.read_text())["state"]["earlier"] is None


def test_format_2_keeps_its_drifts_and_its_coarse_levels(path):
    shutil.copy(FIXTURES / "checkpoint-2-tilted.json", path)
    result = umc.resume(path, umc.Expectation(*_daily(1.5), maturity=1), rtol=3e-3)
    assert_agrees(result, geometric_asian(1, 0.05, 0.2, 1.5, 252))
    assert "importance sampling" in result.message
    assert result.base_level < 0


def test_format_1_keeps_its_plan_under_the_scheme_that_wrote_it(path):
    stored_copy("vasicek", path)
    problem = umc.Expectation(VASICEK, np.square, maturity=1, scheme="milstein")
    result = umc.resume(path, problem, n=1e5)
    assert_agrees(result, _END.moment(2))
    assert (result.base_level, json.loads(path.read_text())["state"]["earlier"]) == (2, None)
    with pytest.raises(ValueError, match="written with scheme='milstein'"):
        umc.resume(path, umc.Expectation(VASICEK, np.square, maturity=1))


def test_new_arguments_make_another_problem():
    def knocked(**options):
        return discounted(umc.Barrier(umc.Call(1), 0.9, **options))

    problems = [
        knocked(),
        knocked(rebate=2),
        knocked(monitoring=2),
        knocked(monitoring=[0.4, 1]),
        knocked(on=np.square),
        knocked(on=np.sqrt),
        *(discounted(umc.OnDates(f, 2)) for f in (np.min, np.max)),
        *(discounted(np.sqrt, umc.GBM(1, 0, umc.Piecewise([t], [1, 2]))) for t in (0.3, 0.4)),
        *(discounted(np.sqrt, umc.Merton(1, 0, 1, rate, 0, 1)) for rate in (1, 2)),
        discounted(np.abs, umc.SDE(1, lambda x, t: 1 * (1 - x), lambda x, t: 1)),
        *(
            discounted(np.abs, spiky(1, 1, 1, 1, rate, spike))
            for rate in (1, 2, np.exp, np.cos, umc.Piecewise([0.5], [1, 2]))
            for spike in (1, 2)
        ),
    ]
    assert len({fingerprint(p._hierarchy)["definition"] for p in problems}) == len(problems)


@pytest.mark.parametrize(("name", "other"), list(pairwise([*format_2.KINDS, "note"])))
def test_format_2_carries_on_every_kind_of_problem_and_refuses_another(name, other, path):
    shutil.copy(format_2.file_of(name), path)
    with pytest.raises(ValueError, match="another problem"):
        umc.resume(path, format_2.KINDS[other]())
    problem, stored = format_2.KINDS[name](), json.loads(path.read_text())["state"]["totals"]
    opened = umc.resume(path, problem)
    assert (opened.n, opened.success) == (stored["n"], True)
    finer = umc.resume(path, problem, atol=np.max(opened.standard_error) / 1.5, rtol=0)
    assert finer.n > opened.n
    allowed = 4 * opened.standard_error + opened.bias + 1e-12
    assert np.all(np.abs(finer.estimate - opened.estimate) <= allowed)


@pytest.mark.parametrize("name", format_2.SIMPLIFIED)
def test_format_2_carries_on_where_a_simpler_payoff_gets_another_method(name, path):
    shutil.copy(format_2.file_of(name), path)
    problem, stored = format_2.SIMPLIFIED[name](), json.loads(path.read_text())["state"]["totals"]
    opened = umc.resume(path, problem)
    assert (opened.n, opened.success) == (stored["n"], True)
    finer = umc.resume(path, problem, rtol=2e-3)
    forward = np.exp(-0.02 * 53 / 104 + 0.02 * 53 * 105 / (6 * 52**2))  # of the geometric mean
    value = partial(black, strike=1, variance=0.04 * 53 * 105 / (6 * 52**2))
    assert_agrees(finer, [value(forward), -slope(lambda spot: value(spot * forward), 1)])
    assert json.loads(path.read_text())["state"]["earlier"]["totals"] == stored
    assert bits(umc.resume(path, problem)) == bits(finer)


@pytest.mark.parametrize("name", format_2.DESK)
def test_format_2_stays_on_its_own_levels_where_a_bias_is_allowed(name, path):
    shutil.copy(format_2.file_of(name), path)
    problem, stored = format_2.DESK[name](), json.loads(path.read_text())["state"]["totals"]
    opened = umc.resume(path, problem)
    assert (opened.n, opened.success) == (stored["n"], True)
    fresh = umc.estimate(problem, rtol=4e-3, allow_bias=True, rng=1)
    assert fresh.bias > 0
    finer = umc.resume(path, problem, atol=opened.standard_error / 1.5, rtol=0)
    assert_agrees(finer, fresh.estimate)
    assert not json.loads(path.read_text())["state"]["is_truncated"]


@pytest.mark.parametrize("name", format_2.CONDITIONED | format_2.SURVIVING)
def test_format_2_keeps_its_plan_where_one_normal_is_conditioned_on(name, path):
    shutil.copy(format_2.file_of(name), path)
    problem = (format_2.CONDITIONED | format_2.SURVIVING)[name]()
    opened = umc.resume(path, problem)
    finer = umc.resume(path, problem, atol=opened.standard_error / 3, rtol=0)
    assert_agrees(opened, finer.estimate)
    assert finer.n > opened.n
    assert json.loads(path.read_text())["state"]["earlier"] is None


@pytest.mark.parametrize("name", format_2.BIASED_GREEKS)
def test_format_2_keeps_the_rounds_and_the_bias_of_greeks_whose_method_has_gone(name, path):
    shutil.copy(format_2.file_of(name), path)
    problem = format_2.BIASED_GREEKS[name]()
    stored = json.loads(path.read_text())["state"]["totals"]
    opened = umc.resume(path, problem)
    assert (opened.n, opened.success) == (stored["n"], True)
    assert np.all(opened.bias > 0)
    finer = umc.resume(path, problem, atol=2e-3)
    assert_agrees(opened, finer.estimate)
    assert finer.success
    assert np.all((finer.bias > 0) & (finer.bias < finer.standard_error))
    assert json.loads(path.read_text())["state"]["earlier"]["totals"] == stored


def test_format_2_carries_on_with_weights_on_the_steps_that_it_had(path):
    shutil.copy(format_2.file_of("CIR digital delta"), path)
    problem = format_2.NEAR_ZERO["CIR digital delta"]()
    opened = umc.resume(path, problem)
    assert (opened.n, opened.success) == (20_000, True)
    finer = umc.resume(path, problem, rtol=5e-3)
    assert_agrees(opened, finer.estimate)
    assert finer.n > opened.n


def test_format_2_keeps_the_rounds_of_weights_that_had_no_variance(path):
    shutil.copy(format_2.file_of("CIR digital delta nearer zero"), path)
    stored = json.loads(path.read_text())["state"]["totals"]
    with pytest.warns(umc.UnreliableWarning):  # as it was in that commit
        opened = umc.resume(path, format_2.NEAR_ZERO["CIR digital delta nearer zero"]())
    assert opened.n == stored["n"]
    assert json.loads(path.read_text())["state"]["earlier"]["totals"] == stored


def test_format_2_keeps_the_rounds_of_a_reflected_digital_apart(path):
    shutil.copy(format_2.file_of("reflected digital"), path)
    stored = json.loads(path.read_text())["state"]["totals"]
    result = umc.resume(path, format_2.KNOCKED_DIGITALS["reflected digital"](), rtol=2e-3)
    assert_agrees(result, digital_barrier("down-out", 0.9, 1, 1))
    assert "failed a check" not in result.message
    assert json.loads(path.read_text())["state"]["earlier"]["totals"] == stored


def test_format_2_gives_no_weight_to_its_wrong_digital_with_a_rebate(path):
    shutil.copy(format_2.file_of("digital with a rebate"), path)
    result = umc.resume(path, format_2.KNOCKED_DIGITALS["digital with a rebate"]())
    rebate = barrier("down-out", 0.9, 1, 1, 0.3) - barrier("down-out", 0.9, 1, 1)
    assert_agrees(result, digital_barrier("down-out", 0.9, 1, 1) + rebate)
    assert "failed a check" in result.message


def test_format_2_keeps_its_rounds_apart_where_parity_now_applies(path):
    shutil.copy(format_2.file_of("SABR"), path)
    stored = json.loads(path.read_text())["state"]["totals"]
    assert umc.resume(path, format_2.KINDS["SABR"](), atol=2e-3, rtol=0).success
    assert json.loads(path.read_text())["state"]["earlier"]["totals"] == stored


def test_format_3_opens_whole(path):
    shutil.copy(FIXTURES / "checkpoint-3-greeks.json", path)
    stored, problem = json.loads(path.read_text())["state"], format_2.SIMPLIFIED["nested floor"]()
    assert umc.resume(path, problem).n == stored["totals"]["n"]
    assert umc.resume(path, problem, rtol=5e-3).success
    assert json.loads(path.read_text())["state"]["earlier"] is None


def test_format_3_carries_on_with_every_second_level(path):
    shutil.copy(FIXTURES / "checkpoint-3-qmc.json", path)
    stored = json.loads(path.read_text())["state"]["totals"]
    assert umc.resume(path, CALL).n == stored["n"]
    finer = umc.resume(path, CALL, atol=1e-5)
    assert_agrees(finer, CALL_VALUE)
    assert finer.n > stored["n"]
    assert set(np.diff(finer.levels["level"])) == {2}


def test_format_2_recognises_every_statement_that_its_release_could_trace():
    stored = json.loads(format_2.DEFINITIONS.read_text())
    own = {text: format_2.definition_of(statements.START + text.split("\n")) for text in stored}
    assert own == stored


def test_format_2_opens_whole(path):
    shutil.copy(FIXTURES / "checkpoint-2-carried.json", path)
    state, (build, _, value) = json.loads(path.read_text())["state"], CASES["a cubic drift"]
    assert umc.resume(path, build()).n == state["totals"]["n"] + state["earlier"]["totals"]["n"]
    assert_agrees(umc.resume(path, build(), rtol=8e-3), value)


def test_sound_rounds_on_other_levels_keep_their_weight(path):
    stored = stored_copy("smooth", path)
    problem = own(1, lambda x, t: 0.1 * t * x, lambda x, t: 0.2 * x, umc.Call([1, 1.1]))()
    opened = umc.resume(path, problem)
    assert (opened.n, opened.success) == (stored["n"], True)
    assert opened.estimate.tolist() == stored["copies"]["moments"][1][0]
    more = umc.resume(path, problem, n=stored["n"] + 2**14)
    assert_agrees(more, black(np.exp(0.05), np.array([1, 1.1]), 0.04))
    assert np.all(more.standard_error < opened.standard_error)


@pytest.mark.parametrize("name", KINDS)
def test_format_1_recognises_every_kind_of_problem(name):
    stored = json.loads((FIXTURES / "fingerprints-1.json").read_text())
    own = fingerprint(KINDS[name]._hierarchy)
    assert [other for other in stored if same_problem(stored[other], own)] == [name]


def test_a_callback_is_recognised_despite_rounding(path):
    umc.estimate(queue(), n=1e3, rng=0, checkpoint=path, distribution=umc.LevelDistribution([1]))
    assert umc.resume(path, queue(lambda w: w * (1 + 1e-9))).n == 1e3
    for other in (lambda w: w * 1.0001, lambda w: np.minimum(w, 6)):
        with pytest.raises(ValueError, match="another problem"):
            umc.resume(path, queue(other))


def test_a_run_that_could_not_be_resumed_does_not_start(path):
    own = np.random.default_rng(0)
    problem = umc.FunctionOfMean(np.square, lambda n, rng: rng.random(n) + own.random(n))
    with pytest.raises(ValueError, match="checkpoint needs a problem whose draws depend on rng"):
        umc.estimate(problem, checkpoint=path)
    assert not path.exists()


def test_a_traced_problem_is_recognised_by_what_it_computes(path):
    def problem(strike):
        return discounted(
            lambda x: np.maximum(x - strike, 0), umc.SDE(1, lambda x, t: 0, lambda x, t: 0.2 * x)
        )

    first = umc.estimate(problem(1), n=1e4, rng=0, checkpoint=path)
    assert bits(umc.resume(path, problem(1.0))) == bits(first)
    with pytest.raises(ValueError, match="another problem"):
        umc.resume(path, problem(1.000001))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-40], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[1, 2]", "damaged"),
        (lambda text: text.replace('"n": 10000', '"n": 10001'), "damaged"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "version 4, newer"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(saved, change, message):
    saved.write_text(changed := change(saved.read_text()))
    with pytest.raises(ValueError, match=message):
        umc.resume(saved, CALL)
    assert saved.read_text() == changed


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again(saved, encoding):
    expected = bits(umc.resume(saved, CALL))
    text = json.dumps(json.loads(saved.read_text()), indent=2, sort_keys=True)
    saved.write_text(text, encoding=encoding, newline="\r\n")
    assert bits(umc.resume(saved, CALL)) == expected


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(
    "spelling",
    [
        {"parse_float": lambda x: int(x[:-2]) if x.endswith(".0") else float(x)},
        {"parse_int": float},
    ],
    ids=["1.0 as 1", "1 as 1.0"],
)
def test_a_file_whose_numbers_were_spelled_again(spelling, sampling, path):
    umc.estimate(CALL, n=1e4, sampling=sampling, base_level=1, rng=0, checkpoint=path)
    other = path.with_name("other.json")
    other.write_text(json.dumps(json.loads(path.read_text(), **spelling)))
    for target in ({}, {"atol": 5e-5}):
        assert bits(umc.resume(other, CALL, **target)) == bits(umc.resume(path, CALL, **target))


def test_nothing_overwrites_another_run(saved):
    before = saved.read_bytes()
    with pytest.raises(FileExistsError, match="resume"):
        umc.estimate(CALL, n=1e4, checkpoint=saved)
    for other in (discounted(umc.Put(1)), DIGITS):
        with pytest.raises(ValueError, match="another problem"):
            umc.resume(saved, other)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_json_of_any_depth_is_refused_as_damaged(path):
    for depth in (*range(800, 1010, 3), 991, 10**5):
        nested = "[" * depth + "]" * depth
        path.write_text(f'{{"format": "unbiasedmc checkpoint", "version": 2, "state": {nested}}}')
        with pytest.raises(ValueError, match="damaged"):
            umc.resume(path, CALL)


def test_reading_a_small_file_takes_little_memory(saved):
    tracemalloc.start()
    try:
        umc.resume(saved, CALL)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_mode(saved, mode):
    saved.chmod(mode)
    assert umc.resume(saved, CALL, n=2e4).n == 2e4
    assert saved.stat().st_mode & 0o777 == mode


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to another user")
def test_a_file_keeps_its_owner(saved):
    os.chown(saved, 1234, 5678)
    assert umc.resume(saved, CALL, n=2e4).n == 2e4
    assert (saved.stat().st_uid, saved.stat().st_gid) == (1234, 5678)


def test_a_tilde_is_expanded_only_where_it_names_a_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("~run.json", "~/run.json"):
        umc.estimate(CALL, n=1e4, checkpoint=name, rng=0)
        assert umc.resume(name, CALL).n == 1e4
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.json", "~run.json"]


def test_a_path_that_cannot_be_written_fails_before_the_work(tmp_path):
    with pytest.raises(FileNotFoundError, match="cannot be written"):
        umc.estimate(CALL, n=1e15, checkpoint=tmp_path / "missing" / "run.json")
    with pytest.raises(IsADirectoryError, match="checkpoint"):
        umc.estimate(CALL, n=1e15, checkpoint=tmp_path)


def test_a_disk_that_fills_leaves_the_last_good_file(saved, monkeypatch):
    real, calls = os.fsync, iter(range(2))

    def fsync(descriptor):
        if next(calls, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        patch.setattr("unbiasedmc._run.checkpoint.SECONDS_BETWEEN_WRITES", 0)
        with pytest.raises(OSError, match="No space left"):
            umc.resume(saved, CALL, n=1e5)
    assert list(saved.parent.iterdir()) == [saved]
    assert umc.resume(saved, CALL).n == 1e5


def test_a_write_that_the_system_cuts_short_leaves_the_last_good_file(saved):
    before = saved.read_bytes()
    code = """
import resource, unbiasedmc as umc
from hard import CASES, own
from oracles import black
from problems import RHEE_GLYNN
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
try:
    umc.resume(sys.argv[1], RHEE_GLYNN["call"].problem, n=1e5)
except OSError as error:
    print(error)
"""
    assert "cannot be written" in output_of(code, saved)
    assert saved.read_bytes() == before
