"""Exact steps for a square-root variance that is one of the variables of a user's own model.

Near zero, Milstein's step for such a variance has a bias that falls very slowly, and two levels
part for good. Here every level reads the same exact path of it. Given that path, the other
variables take Milstein's steps in the time that the variance measures, as in Broadie and Kaya
(2006), "Exact simulation of stochastic volatility and other affine jump diffusion processes".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import factored, inputs_in, tangents
from unbiasedmc._sde.chart import Chart
from unbiasedmc._sde.models.correlation import mixed, principal_factor
from unbiasedmc._sde.models.exact import end_weight
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.models.milstein.logarithms import Charted
from unbiasedmc._sde.models.milstein.resolution import edge_times
from unbiasedmc._sde.models.square_root import Sampled, SquareRoot
from unbiasedmc._sde.parameters import Pieces
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import TINY, Clock, Drawn
from unbiasedmc._stats import ratio
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.piecewise import Piecewise
from unbiasedmc._trace.symbol import Value, apply, is_zero

_ROUNDING = 1e-12  # of a correlation


class Variance(NamedTuple):
    """A variable that follows dV = kappa (theta - V) dt + xi sqrt(V) dB by itself."""

    row: int
    law: SquareRoot
    correlations: Floats  # of B with each of the model's Brownian motions


def _parameters(dynamics: Dynamics, row: int) -> Function | None:
    """Return a, b and each c as functions of time, if dV = (a + b V) dt + sqrt(V) c . dW."""
    graph = Graph()
    *x, t = inputs = graph.leaves(len(dynamics.x0) + 1)
    own = [b for i, b in zip(dynamics.rows, dynamics.diffusion(*inputs), strict=True) if i == row]
    (power, rest), *noise = factored([dynamics.drift(*inputs)[row], *own], x[row])
    if power not in (0, 1) or not all(p == 1 / 2 or is_zero(c) for p, c in noise):
        return None
    drift = Function(graph, [rest * x[row] if power else rest], len(inputs), (1,))
    seeds = [{0: 1.0} if i == row else {} for i in range(len(x))]
    slope = tangents(drift.outputs, seeds)[0].get(0, 0.0)
    at_zero = drift(*x[:row], 0.0, *x[row + 1 :], t)
    found = [*at_zero, slope, *(c for _, c in noise)]
    reads_state = any(leaf.index != t.index for leaf in inputs_in(found))
    # A discontinuous drift can have a constant slope too.
    if (
        reads_state
        or drift.has(DISCONTINUITIES | KINKS, times=1)
        or any(tangents(found, [*[{}] * len(x), {0: 1.0}]))
    ):
        return None
    return Function(graph, found, len(inputs), (len(found),))


def _scales_with_root(dynamics: Dynamics, row: int, correlations: Floats) -> bool:
    """Return whether all the noise that is correlated with the variance's is sqrt(V) times a rate.

    Only then does the end of the variance's step say how far that noise has moved the others.
    """
    inputs = Graph().leaves(len(dynamics.x0) + 1)
    parts = factored(dynamics.diffusion(*inputs), inputs[row])
    return all(
        power == 1 / 2 and all(x.index != inputs[row].index for x in inputs_in([rest]))
        for column, (power, rest) in zip(dynamics.columns, parts, strict=True)
        if correlations[column] and not is_zero(rest)
    )


def _as_variance(dynamics: Dynamics, row: int, maturity: float) -> Variance | None:
    found = _parameters(dynamics, row)
    if found is None or dynamics.x0[row] < 0:
        return None
    ends = np.unique(np.append(edge_times(dynamics, maturity, DISCONTINUITIES), maturity))
    pieces = Pieces(maturity, Piecewise(ends, np.zeros(len(ends))))
    middles = pieces.knots[:-1] + pieces.lengths / 2
    a, b, *own = found.evaluate(np.tile(middles, (found.arity, 1)))
    loadings = np.zeros((dynamics.noises, len(middles)))
    loadings[np.compress(np.equal(dynamics.rows, row), dynamics.columns)] = own
    covariances = dynamics.correlation @ loadings
    xi = np.sqrt(np.sum(loadings * covariances, axis=0))
    if not np.all((a >= 0) & (b <= 0) & ((b < 0) | (a == 0)) & (xi > 0)):
        return None
    correlations = covariances / xi
    if not np.allclose(correlations, correlations[:, :1], rtol=0, atol=_ROUNDING):
        return None
    if not _scales_with_root(dynamics, row, correlations[:, 0]):
        return None
    parameters = map(pieces.piecewise, (-b, ratio(a, -b), xi))
    return Variance(row, SquareRoot(pieces, *parameters), correlations[:, 0])


def find_variance(dynamics: Dynamics, maturity: float) -> Variance | None:
    """Return the model's first square-root variance, if it has one.

    Its parameters may change in steps.
    """
    size, masks = len(dynamics.x0), dynamics.drift.dependencies
    alone = (i for i in range(size) if masks[i] & ~(1 << i | 1 << size) == 0)
    return next(filter(None, (_as_variance(dynamics, i, maturity) for i in alone)), None)


class _Noise(NamedTuple):
    variance: Sampled
    normals: Values  # that are independent of the variance
    weight: Value  # of those normals, when two steps merge


class GivenVariance(Charted):
    """Exact steps of a variance, with the other variables stepped given its path.

    The strong order is 1/2, since the Lévy area of its noise and theirs is left out.
    """

    has_bend = brownian = False

    def __init__(
        self, x0: list[float], dynamics: Dynamics, charts: Sequence[Chart], variance: Variance
    ) -> None:
        row, law, correlations = variance
        graph = Graph()
        inputs = graph.leaves(len(x0) + 1)
        drift = [0.0 if i == row else a for i, a in enumerate(dynamics.drift(*inputs))]
        pairs = zip(dynamics.rows, dynamics.diffusion(*inputs), strict=True)
        others = dynamics.changed(
            dynamics.x0, graph, drift, [0.0 if i == row else b for i, b in pairs]
        )
        super().__init__(x0, others, charts)
        self._whole, self._variance, self.rate = dynamics, variance, 1.0
        self.exact_rows, self.exact = (row,), len(x0) == 1
        factor = principal_factor(dynamics.correlation - np.outer(correlations, correlations))
        self._factor = factor[:, factor.any(axis=0)]
        self.draws = law.draws(brownian=self._factor.shape[1])

    @property
    def initial_noise(self) -> _Noise:
        start = Sampled(self.x0[self._variance.row], 0.0)
        return _Noise(start, [0.0] * self._factor.shape[1], 0.0)

    def drive(self, clock: Clock, previous: _Noise, drawn: Drawn) -> _Noise:
        sampled = self._variance.law.advance(clock, previous.variance.end, drawn)
        return _Noise(sampled, drawn.brownian[:-1], previous.variance.end + sampled.end + TINY)

    def merge(self, clock: Clock, first: _Noise, second: _Noise) -> _Noise:
        # The weights depend on V alone, so the results are standard normals given V.
        weight = first.weight + second.weight
        early, late = (apply("sqrt", half.weight / weight) for half in (first, second))
        normals = [early * a + late * b for a, b in zip(first.normals, second.normals, strict=True)]
        return _Noise(
            self._variance.law.merge(clock, first.variance, second.variance), normals, weight
        )

    def _averaged(self, clock: Clock, state: Values, noise: _Noise) -> list[Value]:
        """Return the state with the variance's mean over the step in place of its start."""
        row, law, _ = self._variance
        mean = law.integral(clock, state[row], noise.variance.end) * (1.0 / clock.h)
        return [*state[:row], apply("maximum", mean, TINY), *state[row + 1 :]]

    def step(self, clock: Clock, state: Values, noise: _Noise) -> Values:
        row, law, correlations = self._variance
        x, kappa = self._averaged(clock, state, noise), law.pieces.during(clock, law.kappa)
        # The integral of sqrt(V) dB follows from V's equation. This is the normal that gives it.
        scale = (1.0 + kappa * end_weight(kappa, clock.h)) / apply("sqrt", clock.h)
        along = noise.variance.surprise * scale / apply("sqrt", x[row])
        z = mixed(np.c_[self._factor, correlations], [*noise.normals, along])
        end = self.dynamics.step(x, clock.t, clock.h, z)
        return [*end[:row], noise.variance.end, *end[row + 1 :]]

    def loadings(self, clock: Clock, state: Values, noise: _Noise, slopes: Values) -> Values:
        x = self._averaged(clock, state, noise)
        return self._whole.loadings(x, clock.t, clock.h, self.slopes_in_charts(x, slopes))
