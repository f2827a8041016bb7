"""Assertions and problems that the tests share."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import unbiasedmc as umc
from problems import RHEE_GLYNN
from unbiasedmc import _core
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import Keys

CALL, CALL_VALUE = RHEE_GLYNN["call"]
ESTIMATORS = ("coupled", "independent", "single")
SAMPLINGS = ("iid", "stratified", "qmc")


def assert_agrees(result, exact):
    """Within 4 standard errors: a false alarm once in 16,000 for each output."""
    assert result.success, result.message
    assert np.all(np.abs(result.estimate - exact) <= 4 * result.standard_error), (result, exact)


def assert_alike(a, b):
    """Two independent runs succeed and differ by at most 4 standard errors."""
    assert a.success
    assert b.success
    assert abs(a.estimate - b.estimate) <= 4 * np.hypot(a.standard_error, b.standard_error)


def assert_same(first, second):
    """Two problems have one value, to 4 standard errors."""
    a, b = (umc.estimate(p, n=5e4, allow_bias=True, rng=i) for i, p in enumerate((first, second)))
    assert a.success, a.message
    assert b.success, b.message
    errors = 4 * np.hypot(a.standard_error, b.standard_error)
    assert np.all(np.abs(a.estimate - b.estimate) <= errors + 1e-14), (a, b)


def surveys(hierarchy, probes):
    """Draw each set of levels so many times."""
    return _core.run_probes(Engine(hierarchy), [(*probe, 0) for probe in probes], (1, 2), 0)


def reaching(plan, n, rounds):
    """How many of the call's n copies reach each of 40 levels (columns), in each round."""
    engine, counts = Engine(CALL._hierarchy), np.zeros((rounds, 40), dtype=np.int64)
    for index, row in enumerate(counts):
        for task in _core.round_of(engine, plan, Keys.of(0), index, n)["tasks"]:
            for stratum in task["strata"]:
                row[: stratum["depth"] + 1] += stratum["count"]
    return counts


def table_of(page):
    """The manual's tables of pairings on that page, by payoff and then by model."""
    text = (Path(__file__).parent.parent / "docs" / page).read_text(encoding="utf-8")
    table = {}
    for part in (part for part in text.split("\n\n") if part.startswith("| Payoff |")):
        lines = (line.strip("|").split("|") for line in part.splitlines())
        header, _, *rows = ([cell.strip() for cell in line] for line in lines)
        for row in rows:
            table.setdefault(row[0], {}).update(zip(header, row, strict=True))
    return table


def bits(result):
    """All of a result that must not depend on how it was run."""
    return result.to_dict() | {"elapsed": None}


def python(code, *arguments, **options):
    """Start a fresh interpreter that can import what the tests can."""
    # A shell leaves SIGINT ignored in a job that it runs in the background.
    prelude = f"import signal, sys; sys.path[:] = {sys.path!r}\n"
    prelude += "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    command = [sys.executable, "-c", prelude + code]
    return subprocess.Popen(
        [*command, *map(str, arguments)], stdout=subprocess.PIPE, text=True, **options
    )


def output_of(code, *arguments, **options):
    with python(code, *arguments, **options) as process:
        text = process.communicate(timeout=120)[0]
    assert process.returncode == 0
    return text


def _digits(level, n, rng):
    return np.cumsum(rng.integers(2, size=(n, level + 1)) / 2.0 ** np.arange(1, level + 2), axis=1)


def _linear(level):
    return level + 1


# A uniform number to level + 1 binary digits, whose mean is 1/2.
DIGITS = umc.Approximations(_digits, _linear)


def queue(f=lambda w: w):
    """The waiting time of an M/M/1 queue with rates 1/2 and 1, whose mean is 1."""
    return umc.Equilibrium(
        lambda w, u: np.maximum(w + u, 0),
        lambda n, rng: rng.exponential(1, n) - rng.exponential(2, n),
        0.0,
        f,
    )
