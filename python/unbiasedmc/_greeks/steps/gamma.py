"""How a gamma variate moves with its shape, if its quantile is kept (Figurnov et al. 2018)."""

from functools import cache

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._trace.interpolators import traceable
from unbiasedmc._trace.symbol import Value, apply

# Splines on so many quantiles, out to this chance in each tail, are right to 1e-9.
_KNOTS, _TAIL = 1024, 1e-16
# The rule for the integral of a tail, which it follows until its density has fallen by e^-45.
_NODES, _FALL = 96, 45.0


@cache
def _rule() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(_NODES)


def _slopes(shape: float, logs: Floats) -> Floats:
    """d log G / d shape at G = shape e^logs, by an integral over the nearer tail."""
    from scipy.special import digamma  # noqa: PLC0415 (slow to import)

    x, centre = shape * np.exp(logs)[:, None], digamma(shape) - np.log(shape)
    side = np.where(logs > centre, 1.0, -1.0)[:, None]

    def fall(u: Floats) -> Floats:
        return np.asarray(x * np.expm1(side * u) - shape * side * u)

    length = np.full_like(x, 1e-3 / np.sqrt(shape))
    while np.any(short := fall(length) < _FALL):
        length[short] *= 1.25
    nodes, weights = _rule()
    u = length * (nodes + 1) / 2
    scores = logs[:, None] + side * u - centre
    return np.asarray((side * length / 2 * scores * np.exp(-fall(u))) @ weights)


def gamma_slope(centred: Value, shapes: Floats, piece: Value) -> Value:
    """Of a variate less its mean, whose shape is shapes[piece]."""
    from scipy.interpolate import CubicSpline  # noqa: PLC0415
    from scipy.special import gammainccinv, gammaincinv  # noqa: PLC0415

    distinct, which = np.unique(shapes, return_inverse=True)
    total: Value = 0.0
    for number, shape in enumerate(distinct.tolist()):
        ends = np.log(np.array([gammaincinv(shape, _TAIL), gammainccinv(shape, _TAIL)]) / shape)
        logs = np.linspace(ends[0], ends[1], _KNOTS)
        curve = traceable(CubicSpline(logs, _slopes(shape, logs)))
        own = apply("log1p", apply("maximum", centred / shape, np.expm1(ends[0])))
        slope = (centred + shape) * curve(own) - 1.0
        chosen = sum(apply("equal", piece, float(i)) for i in np.flatnonzero(which == number))
        total = slope if len(distinct) == 1 else total + apply("chain", chosen, slope)
    return total
