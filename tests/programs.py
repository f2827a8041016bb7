"""Random programs of everything that can be traced, and their comparison with NumPy.

The properties are called from a fresh interpreter for each instruction set.
"""

import re

import numpy as np
from hypothesis import HealthCheck, assume, example, given, settings
from hypothesis import strategies as st
from scipy import special

from statements import POINTS, STATEMENTS, as_function, at, program
from unbiasedmc._trace import function as functions
from unbiasedmc._trace.guard import checked_trace
from unbiasedmc._trace.recording import trace
from unbiasedmc._trace.ufuncs import OPERATIONS

_STEP = 1e-6


def assert_matches_numpy(lines):
    function = as_function(lines)

    def in_numpy(points):
        return np.array([function(*at(point)) for point in points.T]).T

    traced, direction = checked_trace("function", function, (2, 3), ()), np.cos(np.arange(7.0))

    def with_slopes(inputs):
        values, slopes = traced.gradients(inputs, 7)
        return values + [sum((x * float(direction[i]) for i, x in s.items()), 0.0) for s in slopes]

    values, slopes = np.split(functions.traced(with_slopes, 7).evaluate(POINTS), 2)
    below, middle, above = (in_numpy(POINTS + k * _STEP * direction[:, None]) for k in (-1, 0, 1))
    np.testing.assert_allclose(values, middle, rtol=1e-9, atol=1e-9, err_msg="\n".join(lines))
    forward, backward = (above - middle) / _STEP, (middle - below) / _STEP
    allowed = abs(forward - backward) + 1e-5 * (1 + abs(forward))
    assert np.all(abs(slopes - forward) <= allowed), "\n".join(lines)


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def check_programs(examples):
    updates = [line for line in STATEMENTS if not line.startswith("NEW")]
    statements = st.sampled_from(STATEMENTS) | st.sampled_from(updates + STATEMENTS[-90:])

    @seeded(examples)
    @given(st.lists(st.tuples(statements, st.integers(0, 2**32)), min_size=6, max_size=12))
    def check(choices):
        try:
            assert_matches_numpy(program(choices))
        except TypeError as error:
            # A result that is the same on all paths is a plain number, which no path can change.
            # A row is a view, which only a result of argmax or argmin can pick.
            assume(not re.search("plain array|cannot become one number|whole row", str(error)))
            raise

    check()


TINY, HUGE = np.finfo(float).tiny, np.finfo(float).max
_SIZES = [0, 5e-324, 1e-310, TINY, 1e-300, 1e-170, 1e-9, 0.1, 0.5, 1 - 1e-16, 1, 1.5, 2, 2.5, 3]
_SIZES += [7.5, 15, 26, 31, 38, 708.5, 709.6, 709.8, 710.3, 730, 745.1, 800, 2.0**53, 1e70, 1e170]
EDGES = [np.nan, *(sign * size for size in [*_SIZES, HUGE, np.inf] for sign in (1, -1))]
# Bits of floats have no meaning in NumPy.
UFUNCS = [
    getattr(np, name, None) or getattr(special, name)
    for name in OPERATIONS
    if not name.startswith(("bitwise", "invert"))
]


def check_every_double(examples):
    runs = {f: trace("function", f, *[()] * f.nin).evaluate for f in UFUNCS}

    @seeded(examples)
    @example(EDGES)
    @given(st.lists(st.floats() | st.floats(-750, 750) | st.floats(-TINY, TINY), min_size=4))
    def check(values):
        for ufunc, run in runs.items():
            points = np.reshape(np.meshgrid(*[values] * ufunc.nin), (ufunc.nin, -1))
            with np.errstate(all="ignore"):
                expected = ufunc(*points).astype(float)
            # SciPy's functions have no subnormal results. NumPy's keep the last few bits of one.
            least = 1e-322 if hasattr(np, ufunc.__name__) else TINY
            np.testing.assert_allclose(
                run(points)[0], expected, rtol=1e-11, atol=least, err_msg=ufunc.__name__
            )

    check()
