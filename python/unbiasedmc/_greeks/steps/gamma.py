"""How a gamma variate moves with its shape, if its quantile is kept (Figurnov et al. 2018).

Let u be the log of the variate over its shape, and f the density of u. The slope of u in the shape
is minus the integral of (u - E u) f up to u, over f(u). The same integral from u on has the other
sign, so each side of the mean is read from its own tail, where nothing cancels.
"""

from collections.abc import Iterable, Sequence
from functools import cache, partial, reduce

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._greeks.calculus import Calculus
from unbiasedmc._greeks.varying.family import Family
from unbiasedmc._trace.piecewise import Piecewise
from unbiasedmc._trace.symbol import Value, apply, look_up, stepped

# Cubics on _CELLS cells, out to the chance _TAIL in each tail, are right to 1e-8.
_CELLS, _TAIL = 1024, 1e-16
# The integrals start this many cells further out, where f has fallen by another e^-20 or more.
_MARGIN = _CELLS // 2
_NODES = 5  # in each cell, across which f may fall by e^-1.5
# A bump may move the log of the shape so far. A polynomial of this degree follows it, to within
# 3e-5 of a deviation. Its error would be a bias that no level shows.
_REACH, _DEGREE = 0.7, 6


@cache
def _rule() -> tuple[Floats, Floats]:
    """Return Gauss and Legendre's nodes and weights, for a cell from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return (1 + nodes) / 2, weights / 2


@np.errstate(under="ignore")
def _cubics(shape: float, first: float, width: float) -> Floats:
    """Return the slope of log G on each cell, as rows of the powers of the place in that cell."""
    from scipy.special import digamma  # noqa: PLC0415 (slow to import)

    def density(u: Floats) -> Floats:
        return np.asarray(np.exp(shape * (u - np.expm1(u))))

    mean, inner = digamma(shape) - np.log(shape), slice(_MARGIN, -_MARGIN)
    edges: Floats = first + width * np.arange(-_MARGIN, _CELLS + _MARGIN + 1.0)
    shares, weights = _rule()
    u, nodes = edges[inner], edges[:, None] + width * shares
    parts = ((nodes - mean) * density(nodes)) @ (width * weights)
    below, above = parts.cumsum() - parts, parts[::-1].cumsum()[::-1]
    y = np.where(u > mean, above[inner], -below[inner]) / density(u)
    dy, rise = width * (y * shape * np.expm1(u) - (u - mean)), np.diff(y)
    return np.array([dy[:-1] + dy[1:] - 2 * rise, 3 * rise - 2 * dy[:-1] - dy[1:], dy[:-1], y[:-1]])


def _curvatures(shape: float, u: Floats) -> Floats:
    """Return what log G gains beyond its tangent in s, over s^2, as rows of the powers of s.

    Here s is the log of the factor on the shape.
    """
    from scipy import special  # noqa: PLC0415

    def logs(s: Floats) -> Floats:
        variate, moved = shape * np.exp(u), shape * np.exp(s)[:, None]
        lower = special.gammaincinv(moved, special.gammainc(shape, variate))
        upper = special.gammainccinv(moved, special.gammaincc(shape, variate))
        return np.asarray(np.log(np.where(u < 0, lower, upper) / variate))

    s = _REACH * np.polynomial.chebyshev.chebpts1(_DEGREE)
    powers = np.polynomial.polynomial.polyfit(s, logs(s) / s[:, None], _DEGREE - 1)
    return np.asarray(powers[:0:-1], float)


def _moved(centred: Value, shape: float, change: Value, *, is_bumped: bool) -> Value:
    """Return by how much a variate less its mean moves, or for no bump the tangent of that."""
    from scipy.special import gammainccinv, gammaincinv  # noqa: PLC0415

    low, high = (float(np.log(f(shape, _TAIL) / shape)) for f in (gammaincinv, gammainccinv))
    width = (high - low) / _CELLS
    u = apply("log1p", apply("maximum", centred / shape, np.expm1(low)))
    place = (u - low) * (1 / width)
    cell = apply("minimum", apply("floor", apply("maximum", place, 0.0)), _CELLS - 1.0)

    def polynomial(rows: Iterable[Floats]) -> Value:
        entries = (look_up("take", cell, np.arange(_CELLS), row) for row in rows)
        return reduce(lambda total, x: total * (place - cell) + x, entries)

    slope = polynomial(_cubics(shape, low, width))
    if not is_bumped:
        return apply("chain", change, (centred + shape) * slope - 1.0)
    s = apply("log1p", change * (1 / shape))
    rest: Value = 0.0
    for row in _curvatures(shape, np.linspace(low, high, _CELLS + 1)):
        rest = (rest + polynomial([np.diff(row), row[:-1]])) * s
    # NaN shows that a bump is too wide.
    s = apply("where", apply("less", abs(s), _REACH), s, np.nan)
    return (centred + shape) * apply("expm1", s * (shape * slope + rest)) - change


def moved_gamma(
    centred: Value,
    laws: Sequence[Piecewise],
    t: Value,
    family: Family,
    calculus: Calculus,
    *,
    is_bumped: bool,
) -> Value:
    """Return a variate less its mean as the parameters move it. Each member has one of the laws."""
    rows = ([np.ravel(law.values) for law in laws], [np.ravel(law.times) for law in laws])
    shapes, times = map(family.stencil.expansion, rows)
    if not shapes.terms:
        return centred
    during = partial(stepped, t, times.value[:-1].tolist())
    change, total = family.change(calculus, shapes, during), centred
    for shape in np.unique(shapes.value).tolist():
        is_now = during(1.0 * (shapes.value == shape))
        total = total + apply("chain", is_now, _moved(centred, shape, change, is_bumped=is_bumped))
    return total
