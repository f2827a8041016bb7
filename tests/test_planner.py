"""The line between Python and the core's planner, and rules that a whole run seldom shows."""

import copy
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import unbiasedmc as umc
from checks import CALL, CALL_VALUE, assert_agrees
from problems import RHEE_GLYNN
from unbiasedmc._planning.plan import Options
from unbiasedmc._report.messages import _SENTENCES
from unbiasedmc._run.driver import Driver
from unbiasedmc._run.state import State
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._target import Target


def python_calls(**options):
    calls = []
    sys.setprofile(lambda frame, event, _: calls.append(event))
    try:
        result = umc.estimate(CALL, sampling="qmc", rng=0, progress=False, **options)
    finally:
        sys.setprofile(None)
    return len(calls), result


def test_python_does_no_more_for_a_run_with_more_levels_and_rounds():
    python_calls(atol=1e-3)  # loads Sobol' directions
    (few, short), (many, long) = python_calls(atol=1e-3), python_calls(atol=3e-6)
    assert long.work > 100 * short.work
    assert many < 1.3 * few


def test_every_cause_has_a_sentence():
    header = Path(__file__).parents[1] / "cpp" / "plan" / "target.hpp"
    causes = re.findall(r"\w+", re.search(r"UMC_ENUM\(Cause,([^)]*)", header.read_text())[1])
    assert set(causes) == {*_SENTENCES, "defect", "slowness"}


def test_replicates_of_a_smooth_scheme_use_every_second_level():
    result = umc.estimate(CALL, atol=3e-6, rng=0)
    assert_agrees(result, CALL_VALUE)
    assert (result.sampling, set(np.diff(result.levels["level"]))) == ("qmc", {2})
    steps = 2.0 ** result.levels["level"] * np.where(
        result.levels["level"] > result.base_level, 1.25, 1
    )
    assert result.work == result.levels["count"] @ steps


@pytest.mark.parametrize(
    ("name", "options"), [("call", {"estimator": "independent"}), ("barrier", {})], ids=str
)
def test_other_replicates_use_every_level(name, options):
    """The user has named the paper's estimator, or the differences do not telescope."""
    result = umc.estimate(RHEE_GLYNN[name].problem, rtol=3e-4, sampling="qmc", rng=0, **options)
    assert set(np.diff(result.levels["level"])) == {1}


def after_a_huge_draw(level):
    """The growth of a finished run that is given one draw with most of its variance."""
    # The first five levels are all drawn often enough to count as evidence.
    q = umc.LevelDistribution(0.5 ** np.arange(5)).with_geometric_tail(0.35)
    options = Options("independent", "iid", q)
    engine, state = Engine(CALL._hierarchy), State(0, options, Target(n=10**5))
    plain = Driver(engine, state).run()
    count = plain.levels[level]["count"]
    huge = 5 * plain.standard_error * count
    terms = state.progress["totals"]["terms"]["moments"]
    terms[2][level][0] += huge**2
    terms[4][level][0] += huge**4
    state.aim_at(Target(atol=10 * plain.standard_error))
    result = Driver(engine, state).run()
    assert result.success
    return result.n / plain.n


def test_a_run_well_within_its_tolerance_chases_a_huge_value_but_not_a_huge_fine_difference():
    assert after_a_huge_draw(level=4) == 1
    assert after_a_huge_draw(level=0) > 20


def damaged(entries):
    """Each copy of nested plain data that has one entry emptied, cut short or replaced."""
    for key in entries if isinstance(entries, dict) else range(min(len(entries), 2)):
        old = entries[key]
        others = [None, [], -1, 1e300, "text"]
        if isinstance(old, dict | list):
            others += [*damaged(old), *[old[:-1] if isinstance(old, list) else {}]]
        for other in others:
            changed = copy.copy(entries)
            changed[key] = other
            yield changed


@pytest.mark.parametrize("sampling", ["stratified", "qmc"])
def test_a_state_that_does_not_hold_together_never_crashes_the_core(sampling):
    engine = Engine(umc.Expectation(umc.GBM(1, 0, 0.2), umc.Call([1, 2]), maturity=1)._hierarchy)
    state = State(0, Options(sampling=sampling), Target(n=2000))
    Driver(engine, state).run()
    own = {key: state.plan.pop(key) for key in ("tilt", "distribution")}
    refused = 0
    for parts in damaged({"plan": state.plan, "progress": state.progress}):
        try:
            other = State(0, state.options, state.target, parts["progress"], parts["plan"] | own)
            Driver(engine, other).result()
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
            refused += 1
    assert refused > 100
