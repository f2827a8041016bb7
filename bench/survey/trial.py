"""Random problems, tried as a user would and judged against their values."""

import math
import signal
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np

import unbiasedmc as umc
from survey.draws import Case, Draw
from survey.families import FAMILIES
from survey.nudged import derivative
from timing import target

PATIENCE = 5.0  # seconds of one core, and twice that for a problem with a target of its own
WRONG = 6  # standard errors
TARGETS = {"default": [{}], "loose": [{"rtol": 1e-2}], "fixed n": [{"n": 1e4}, {"n": 1e5}]}


class Problem(NamedTuple):
    family: str
    kind: str  # of target
    options: dict[str, Any]
    case: Case


class Outcome(NamedTuple):
    family: str
    kind: str
    verdict: str  # "right", "wrong" or "unanswered"
    covered: bool
    biased: bool
    seconds: float
    account: str


def drawn(seed: int, index: int, only: str | None = None) -> Problem:
    """Return a problem from the family that is named `only`, or else from any."""
    draw = Draw(seed, index)
    if only == derivative.__name__:
        family_name, order, case = derivative(seed, index)
        return Problem(family_name, order, case.options or {}, case)
    families = [family for family in FAMILIES if only in (None, family.__name__)]
    family = draw.one_of([family for family in families for _ in range(FAMILIES[family])])
    kind = draw.one_of(list(TARGETS))
    options, case = draw.one_of(TARGETS[kind]), family(draw)
    return Problem(
        family.__name__, "its own" if case.options else kind, case.options or options, case
    )


def judged(result: umc.Result, case: Case) -> tuple[float, bool]:
    """Return the z-score, and whether the 95% interval covers.

    Both allow for the value's own error. Of several outputs, the last is judged.
    """
    slack = case.uncertainty + 1e-12 * abs(case.value)
    figures = result.estimate, result.standard_error, *result.confidence_interval(0.95)
    estimate, error, low, high = (float(np.ravel(x)[-1]) for x in figures)
    gap = np.clip(case.value - estimate, 0, result.bias) if case.has_gap else 0
    z = (estimate + gap - case.value) / math.hypot(error, slack)
    return z, low - slack <= case.value <= high + slack


def _expire(*_: object) -> None:
    raise TimeoutError("no answer in time")


def attempt(seed: int, index: int, only: str | None = None) -> Outcome:
    """Run one problem of the survey.

    The time covers building the problem too. No budget is given, as users give none.
    """
    family, kind, options, case = drawn(seed, index, only)
    verdict, covered, biased, start = "unanswered", False, False, time.perf_counter()
    signal.signal(signal.SIGALRM, _expire)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", umc.UnreliableWarning)
            signal.setitimer(signal.ITIMER_REAL, PATIENCE * (2 if case.options else 1))
            try:
                run = partial(umc.estimate, rng=seed * 10**6 + index, workers=1, progress=False)
                result = run(case.build(), allow_bias=case.allow_bias, **options)
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
        (z, covered), biased = judged(result, case), bool(np.any(result.bias))
        account = f"z = {z:.1f}" if result.success else f"z = {z:.1f}, {result.message[:120]}"
        if result.success:
            verdict = "right" if abs(z) <= WRONG else "wrong"
    except (TimeoutError, umc.NonFiniteError) as error:
        account = str(error)[:60]
    except ValueError as error:
        if "cannot be estimated" not in str(error):
            raise
        account = str(error)[:120]
    aim = kind if case.options else options or "default"
    account = f"{index}: {case.label}, {aim}, value {case.value:.3g}: {account}"
    return Outcome(family, kind, verdict, covered, biased, time.perf_counter() - start, account)


def _row(name: str, outcomes: list[Outcome]) -> float:
    """Print the counts, and return the coverage."""
    counts = Counter(outcome.verdict for outcome in outcomes)
    successes = [outcome.covered for outcome in outcomes if outcome.verdict != "unanswered"]
    coverage = sum(successes) / max(len(successes), 1)
    print(
        f"  {name:16} {counts['right']:6} {counts['unanswered']:11} {counts['wrong']:6} "
        f"{coverage:9.1%}"
    )
    return coverage


def run(seed: int = 0, problems: int = 1000, only: str | None = None) -> None:
    """Run random problems against closed forms and PDEs."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        outcomes = list(pool.map(partial(attempt, seed, only=only), range(problems)))
    for outcome in outcomes:
        if outcome.verdict != "right":
            print(f"  {outcome.verdict} {outcome.account}")
    print(f"  {f'seed {seed}':16}  right  unanswered  wrong  coverage")
    for name in dict.fromkeys([x.family for x in outcomes] + [x.kind for x in outcomes]):
        _row(name, [outcome for outcome in outcomes if name in (outcome.family, outcome.kind)])
    _row("with a bias", [outcome for outcome in outcomes if outcome.biased])
    coverage, verdicts = _row("all", outcomes), [outcome.verdict for outcome in outcomes]
    target(f"successes beyond {WRONG} standard errors", verdicts.count("wrong"), high=0)
    target("coverage over the successes, %", 100 * coverage, low=93.5)
    answered = 100 - 100 * verdicts.count("unanswered") / problems
    target(
        "answered in time, %",
        answered,
        low={None: 93, "desk": 95, "derivative": 95, "inference": 90}.get(only, 0),
    )
