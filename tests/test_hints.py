"""Each spelling that a refusal suggests is traced, and computes what was refused."""

import re

import numpy as np
import pytest
import scipy.special
from scipy import stats

from unbiasedmc._trace import refusals
from unbiasedmc._trace.recording import trace

NAMES = {
    "np": np,
    "scipy": scipy,
    "norm": stats.norm,
    "edges": np.array([-1, 0, 0, 0.5]),
    "indices": [2, 0, 3, 1],
    "table": np.array([3.0, 1, 4, 1, 5]),
    "k": 1,
    "q": 0.4,
    "number": 7.0,
    "loc": 0.3,
    "scale": 2.0,
    "a": np.eye(4) + 0.1 * np.arange(16).reshape(4, 4),
}
# The code that is refused, by the name in its message. Its value is the last expression.
REFUSED = {
    "np.argsort": "x[np.argsort(x)]",
    "np.nonzero": "y[np.nonzero(x)].sum()",
    "np.searchsorted": "x = x[0]; np.searchsorted(edges, x)",
    "np.digitize": "x = x[0]; np.digitize(x, edges)",
    "np.median": "np.median(x)",
    "np.quantile": "np.quantile(x, q)",
    "np.percentile": "np.percentile(x, q)",
    "np.partition": "np.partition(x, k)[k]",
    "np.copyto": "np.copyto(x, y, where=mask); x",
    "np.putmask": "np.putmask(x, mask, y); x",
    "np.place": "np.place(x, mask, number); x",
    "np.put": "np.put(x, indices, y); x",
    "np.add.at": "indices = [0, 2, 2, 0]; np.add.at(x, indices, y); x",
    "np.linalg.solve": "np.linalg.solve(a, x)",
    "np.dtype": "np.zeros(x.shape, x.dtype)",
    "np.ptp": "np.ptp(x)",
    "np.nan_to_num": "x = x / y; np.nan_to_num(x)",
    "np.isclose": "x = x * (1 + 1e-6); np.isclose(x, y)",
    "np.divmod": "y = y + 0.25; np.divmod(x, y)",
    "np.insert": "np.insert(x, k, y)",
    "np.pad": "np.pad(x, k)",
}
# Refusals whose messages are put together in other ways, each with the part that is its spelling.
OTHERS = [
    ("y[np.where(mask)].sum()", "y[mask]"),
    ("norm.cdf(x, loc, scale)", "scipy.special.ndtr((x - loc) / scale)"),
    ("scipy.special.logsumexp(x)", "np.logaddexp.reduce(x)"),
    ("i = mask.sum(); table[i]", "np.interp(i, np.arange(len(table)), table)"),
    ("n = x.astype(int); n & 1", "n % 2"),
    ("x = np.outer(x, y); i = mask.sum() - 1; x[i]", "x[[i]][0]"),
    ("x = np.outer(x, y); x[0, mask].sum()", "x[0][mask]"),
    ("x = x[0]; np.max([x, 0])", "np.maximum(x, 0)"),
    ("x = x[0]; np.min([x, 0])", "np.minimum(x, 0)"),
    ("x = x[0]; max(x, 0)", "np.maximum(x, 0)"),
]
POINTS = np.random.default_rng(0).integers(-3, 4, (8, 300)) / 2


def function_of(code):
    *statements, value = code.split("; ")

    def function(z):
        names = NAMES | {"x": z[:4].copy(), "y": z[4:].copy(), "mask": z[:4] > z[4:]}
        exec("\n".join(statements), names)
        return eval(value, names)

    return function


def assert_the_hint_computes(refused, spelling):
    with pytest.raises(TypeError, match=re.escape(spelling)):
        trace("payoff", function_of(refused), (8,))
    # The refused call gives way to the spelling. The set-up, and any sum or last `x`, stay.
    parts = refused.split("; ")
    call = -2 if parts[-1] == "x" else -1
    parts[call] = spelling + ".sum()" * parts[call].endswith(".sum()")
    traced = trace("payoff", function_of("; ".join(parts)), (8,))
    with np.errstate(all="ignore"):
        expected = np.array([np.ravel(function_of(refused)(z)) for z in POINTS.T], float).T
    np.testing.assert_allclose(traced.evaluate(POINTS), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("name", refusals._SPELLINGS)
def test_the_hint_for_a_function(name):
    assert_the_hint_computes(REFUSED[name], refusals._SPELLINGS[name].split(" for ")[0])


@pytest.mark.parametrize(("refused", "spelling"), OTHERS)
def test_the_hint_for_a_way_of_writing(refused, spelling):
    assert_the_hint_computes(refused, spelling)
