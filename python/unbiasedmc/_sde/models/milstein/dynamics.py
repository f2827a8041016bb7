"""One Milstein step, without Lévy areas.

Coefficients are read at the middle of a step in time. So none is ever read at a break, where
`t < c` and `t <= c` would differ.
"""

import copy
import math
from collections.abc import Callable
from functools import cached_property, partial, reduce
from itertools import compress
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import mark
from unbiasedmc._sde.chart import LOG, PLAIN
from unbiasedmc._sde.far_field import READING_TIMES, FarField
from unbiasedmc._sde.models.correlation import mixed, principal_factor
from unbiasedmc._sde.models.exact import span
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import dot
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS, PATH, SINGULAR
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Value, apply, is_constant, is_zero, mask

# A tamed step is never longer than this over the local stiffness. A drift that grows as x^2 then
# takes at most a quarter off the state, which leaves room for the noise not to change its sign.
TAMED_LOAD = 0.5


class Taming(NamedTuple):
    """What limits the steps of a model whose coefficients grow faster than linearly."""

    sizes: list[float]  # of each variable
    steep: list[bool]  # whether each output of the diffusion is such a coefficient


class Dynamics:
    """The traced coefficients of an SDE."""

    def __init__(
        self, x0: Floats, drift: Function, diffusion: Function, correlation: Floats, breaks: Floats
    ) -> None:
        self.shape: tuple[int, ...] = x0.shape
        self.x0: list[float] = x0.reshape(-1).tolist()
        self.drift, self.diffusion, self.correlation = drift, diffusion, correlation
        self.noises = len(correlation)
        self.breaks = breaks
        self.taming: Taming | None = None
        self.known_stiffness: float | None = None  # of a model that grows linearly, if it is known
        self.chart = PLAIN
        # Whether a scalar step follows a linear drift exactly, in its mean and its variance.
        self.follows_drift = False
        self.may_break = True  # whether a state can become NaN
        self.has_slopes = True  # whether a step has Milstein's term, or is Euler's
        # The (row, column) of each output of `diffusion`.
        size = len(self.x0)
        full = len(diffusion.shape) == 2
        self._entries = (
            list(np.ndindex(size, self.noises)) if full else [(i, i) for i in range(size)]
        )
        self.rows = [row for row, _ in self._entries]
        self.columns = [column for _, column in self._entries]
        self.factor = principal_factor(correlation)

    @cached_property
    def depends_on_time(self) -> bool:
        """Whether any coefficient reads the time."""
        masks = self.drift.dependencies + self.diffusion.dependencies
        return any(mask >> len(self.x0) for mask in masks)

    def diffuses(self) -> bool:
        """Return False if each entry of the diffusion is zero, or a multiple such as 0 * x."""
        return not all(map(is_zero, self.diffusion.outputs))

    def is_deterministic(self) -> bool:
        """Return whether the diffusion is zero throughout, or the process starts at rest."""
        if all(value == 0 for value in self.diffusion.constants()):
            return True
        inputs: Values = [*self.x0, *Graph(as_written=True).leaves(1)]
        return all(is_constant(value, 0) for value in self.drift(*inputs) + self.diffusion(*inputs))

    def has_linear_drift(self) -> bool:
        """Return whether the drift's slopes are the same at every state."""
        *x, t = Graph(as_written=True).leaves(len(self.x0) + 1)
        mark(x, PATH)
        slopes = self.drift.gradients([*x, t], len(x), together=True)[1]
        return not any(mask(slope.get(0, 0.0)) for slope in slopes)

    def is_smooth(self) -> bool:
        """Return whether the coefficients plainly have no discontinuity, kink, cusp or pole."""
        rough = DISCONTINUITIES | KINKS | SINGULAR
        return not (self.drift.has(rough, times=1) or self.diffusion.has(rough, times=1))

    def sizes(self, maturity: float) -> Floats:
        """Return a rough, positive size of each variable: its start, or how far it first moves."""
        inputs, noise = (*self.x0, maturity / math.e), [0.0] * len(self.x0)
        for row, entry in zip(self.rows, self.diffusion(*inputs), strict=True):
            noise[row] += abs(float(entry)) * math.sqrt(maturity)

        def size(*guesses: Value) -> float:
            start, shock, push = (abs(float(x)) if math.isfinite(x) else 0.0 for x in guesses)
            return max(start, shock) or push * maturity or 1.0

        return np.array(list(map(size, self.x0, noise, self.drift(*inputs))))

    def far_field(self, outputs: Callable[[list[Value]], Values], maturity: float) -> FarField:
        """Return a reader of a function of the coefficients, at as many times as they need."""
        shares = READING_TIMES if self.depends_on_time else READING_TIMES[:1]
        return FarField(outputs, self.x0, maturity * shares)

    def changed(
        self, x0: list[float], graph: Graph, drift: Values, diffusion: Values
    ) -> "Dynamics":
        """Return a model with the same noise, and with these expressions in the state and time."""
        a, b = (
            Function(graph, outputs, own.arity, own.shape)
            for outputs, own in ((drift, self.drift), (diffusion, self.diffusion))
        )
        other = Dynamics(np.reshape(x0, self.shape), a, b, self.correlation, self.breaks)
        other.factor = self.factor
        return other

    def without_slopes(self) -> "Dynamics":
        """Return the same model with Euler's steps."""
        same = copy.copy(self)
        same.has_slopes = False
        return same

    def tamed(self, taming: Taming | None) -> "Dynamics":
        """Return the same model, with its steps limited."""
        limited = copy.copy(self)
        limited.taming = taming
        return limited

    def pace(self, x: Values, t: Value, h: Value) -> Value:
        """Return the share of a step that is taken, which is 1 unless the model is too stiff there.

        The path's clock slows where a full step would overshoot, so its moments stay finite. That
        region recedes as h falls, which leaves Milstein's limit and rate.
        """
        if self.taming is None:
            return 1.0
        slopes = self.drift.gradients((*x, t), len(x))[1]
        # Products of opposite entries do not depend on the variables' units.
        rates = [
            abs(slope.get(i, 0.0))
            + apply("sqrt", sum(abs(s * slopes[j].get(i, 0.0)) for j, s in slope.items() if j != i))
            for i, slope in enumerate(slopes)
        ]
        entries = zip(self.rows, self.diffusion(*x, t), self.taming.steep, strict=True)
        rates += [(b / (self.taming.sizes[i] + abs(x[i]))) ** 2 for i, b, steep in entries if steep]
        if len(x) > 1:
            # Another variable can make a diffusion steep even where its own variable is small.
            own = zip(self.rows, self.diffusion.gradients((*x, t), len(x))[1], strict=True)
            rates += [s.get(i, 0.0) ** 2 for i, s in compress(own, self.taming.steep)]
        load = reduce(partial(apply, "maximum"), rates) * (h / TAMED_LOAD)
        # An infinite slope is a cusp, at which the path would otherwise stop for ever.
        limited = apply("divide", 1.0, apply("maximum", load, 1.0))
        return apply("where", apply("less", load, math.inf), limited, 1.0)

    def commutes(self) -> bool:
        """Return whether Lévy areas cancel, because no noise moves another's coefficient."""
        b, slopes = self.diffusion.gradients(
            Graph(as_written=True).leaves(len(self.x0) + 1), len(self.x0)
        )
        drivers: dict[int, set[int]] = {row: set() for row in range(len(self.x0))}
        for (row, column), value in zip(self._entries, b, strict=True):
            if not is_constant(value, 0):
                drivers[row].add(column)
        return all(
            drivers[variable] <= {column}
            for (_, column), slope in zip(self._entries, slopes, strict=True)
            for variable in slope
        )

    def covariance(self, b: Values, i: int, j: int) -> Value:
        """Return two variables' covariance per unit of time, given the diffusion's outputs."""
        width = len(b) // len(self.x0)
        first, second = (
            [(self._entries[n][1], b[n]) for n in range(k * width, (k + 1) * width)] for k in (i, j)
        )
        return dot(
            (x, dot((y, float(self.correlation[k, m])) for m, y in second)) for k, x in first
        )

    def loadings(self, x: Values, t: Value, h: Value, slopes: Values) -> Values:
        """Return how far each independent normal of a step moves slopes . X, taken in the chart."""
        t = t + 0.5 * h
        root, columns = apply("sqrt", h * self.pace(x, t, h)), [0.0] * self.noises
        for (row, column), b in zip(self._entries, self._in_chart(x, t), strict=True):
            columns[column] = columns[column] + dot([(slopes[row], b)])
        return [dot([(load, root)]) for load in mixed(self.factor.T, columns)]

    def _in_chart(self, x: Values, t: Value) -> Values:
        return self.diffusion(*x, t)

    def quadratic(self, x: Value, t: Value, h: Value) -> Values:
        """Return the next state as a polynomial in z = dW / sqrt(h) (the paper's Example 2.1)."""
        t = t + 0.5 * h
        h = h * self.pace([x], t, h)
        (a,) = self.drift(x, t)
        (b,), (slope,) = self.diffusion.gradients((x, t), int(self.has_slopes))
        curvature = dot([(apply("chain", b, slope.get(0, 0.0)), 0.5 * h)])
        drifting = diffusing = h
        if self.follows_drift:
            drifting, diffusing = span(self.pull(t), h), span(2.0 * self.pull(t), h)
        return x + a * drifting - curvature, dot([(b, apply("sqrt", diffusing))]), curvature

    def pull(self, t: Value) -> Value:
        """Return the rate of mean reversion of a scalar model with a linear drift."""
        return -self.drift.gradients((self.x0[0], t), 1)[1][0].get(0, 0.0)

    def step(self, x: Values, t: Value, h: Value, z: Values) -> Values:
        """Return the next state, for correlated increments sqrt(h) z.

        A vector state takes the truncated scheme of Giles and Szpruch (2014).
        """
        if self.shape == ():
            return [apply("milstein", z[0], *self.quadratic(x[0], t, h))]
        t = t + 0.5 * h
        h = h * self.pace(x, t, h)
        b, slopes = self.diffusion.gradients((*x, t), len(x) * self.has_slopes)
        rows: list[list[tuple[int, Value]]] = [[] for _ in x]
        for (row, column), value in zip(self._entries, b, strict=True):
            rows[row].append((column, value))
        shock = [dot((value, z[column]) for column, value in row) for row in rows]
        omega = self.correlation
        # shock[l] z[j] less its mean, for each pair that some derivative needs.
        centred: dict[tuple[int, int], Value] = {}
        rate = self.drift(*x, t)
        for (row, column), slope in zip(self._entries, slopes, strict=True):
            for variable, derivative in slope.items():
                if (variable, column) not in centred:
                    mean = dot((value, omega.item(column, k)) for k, value in rows[variable])
                    centred[variable, column] = dot([(shock[variable], z[column])]) - mean
                rate[row] = rate[row] + 0.5 * apply("chain", derivative, centred[variable, column])
        root = apply("sqrt", h)
        return [x[i] + rate[i] * h + dot([(shock[i], root)]) for i in range(len(x))]


class LinearDynamics(Dynamics):
    """The coefficients of the paper's model, whose step is X times a quadratic in z."""

    def __init__(self, x0: Floats, mu: Floats, sigma: Floats, correlation: Floats) -> None:
        def times_state(rates: Floats) -> Function:
            graph = Graph(as_written=True)
            pairs = zip(rates.ravel().tolist(), graph.leaves(x0.size + 1), strict=False)
            return Function(graph, [rate * x for rate, x in pairs], x0.size + 1, x0.shape)

        super().__init__(x0, times_state(mu), times_state(sigma), correlation, np.zeros(0))
        self.mu: list[float] = mu.reshape(-1).tolist()
        self.sigma: list[float] = sigma.reshape(-1).tolist()
        self.may_break = self.depends_on_time = False
        # A step keeps the sign of X if h (sigma^2 - 2 mu) < 1.
        self.known_stiffness = max(b * b - 2 * a for a, b in zip(self.mu, self.sigma, strict=True))
        if self.shape == () and self.x0[0] > 0:
            self.chart = LOG

    def is_smooth(self) -> bool:
        return True

    def _in_chart(self, x: Values, t: Value) -> Values:
        return self.sigma if self.chart == LOG else super()._in_chart(x, t)

    def _grow(self, i: int, x: Value, h: Value, z: Value) -> Value:
        curvature = 0.5 * self.sigma[i] ** 2 * h
        terms = (1.0 + (self.mu[i] * h - curvature), self.sigma[i] * apply("sqrt", h), curvature)
        if isinstance(x, float):
            return apply("milstein", z, *(x * term for term in terms))
        return x * apply("milstein", z, *terms)

    def step(self, x: Values, t: Value, h: Value, z: Values) -> Values:  # noqa: ARG002
        return [self._grow(i, x[i], h, z[i]) for i in range(len(x))]
