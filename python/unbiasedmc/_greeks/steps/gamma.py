"""How a gamma variate moves with its shape, if its quantile is kept (Figurnov et al. 2018).

Let u be the log of the variate over its shape, and f the density of u. The slope of u in the shape
is minus the integral of (u - E u) f up to u, over f(u). The same integral from u on has the other
sign, so each side of the mean is read from its own tail, where nothing cancels.
"""

from functools import cache

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._trace.symbol import Value, apply, look_up

# Cubics on so many cells, out to this chance in each tail, are right to 1e-8.
_CELLS, _TAIL = 1024, 1e-16
# The integrals start so many cells further out, where f has fallen by another e^-20 or more.
_MARGIN = _CELLS // 2
_NODES = 5  # in each cell, across which f may fall by e^-1.5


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


def _slope(centred: Value, shape: float) -> Value:
    from scipy.special import gammainccinv, gammaincinv  # noqa: PLC0415

    low, high = (float(np.log(f(shape, _TAIL) / shape)) for f in (gammaincinv, gammainccinv))
    width = (high - low) / _CELLS
    u = apply("log1p", apply("maximum", centred / shape, np.expm1(low)))
    place = (u - low) * (1 / width)
    cell = apply("minimum", apply("floor", apply("maximum", place, 0.0)), _CELLS - 1.0)
    total: Value = 0.0
    for row in _cubics(shape, low, width):
        total = total * (place - cell) + look_up("take", cell, np.arange(_CELLS), row)
    return (centred + shape) * total - 1.0


def gamma_slope(centred: Value, shapes: Floats, piece: Value) -> Value:
    """Return the slope of a variate less its mean, whose shape is shapes[piece]."""
    distinct, which = np.unique(shapes, return_inverse=True)
    if len(distinct) == 1:
        return _slope(centred, float(distinct[0]))
    total: Value = 0.0
    for number, shape in enumerate(distinct.tolist()):
        chosen = sum(apply("equal", piece, float(i)) for i in np.flatnonzero(which == number))
        total = total + apply("chain", chosen, _slope(centred, shape))
    return total
