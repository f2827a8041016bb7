"""Milstein's steps in the logarithms of the variables that stay positive.

A price's coefficients are the price times a rate. In its logarithm the step has only the error that
comes of that rate changing, so far longer steps will do, and none can cross zero.
"""

from collections.abc import Sequence

import numpy as np

from unbiasedmc._core import factored
from unbiasedmc._sde.chart import LOG, PLAIN, Chart
from unbiasedmc._sde.models.correlation import draws_for, mixed
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock, dot
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import apply, is_zero


def _own_coefficients(dynamics: Dynamics) -> list[list[int]]:
    """Return the places of each variable's drift and diffusion, among all the coefficients."""
    size = len(dynamics.x0)
    places = [[i] for i in range(size)]
    for place, row in enumerate(dynamics.rows, start=size):
        places[row].append(place)
    return places


def _as_rates(dynamics: Dynamics) -> tuple[Function, list[bool]]:
    """Return the coefficients, divided by their variable if it is a factor, and where it is."""
    graph = Graph()
    inputs = graph.leaves(len(dynamics.x0) + 1)
    rates, are_prices = dynamics.drift(*inputs) + dynamics.diffusion(*inputs), []
    for x, start, places in zip(inputs, dynamics.x0, _own_coefficients(dynamics), strict=False):
        parts = factored([rates[place] for place in places], x)
        are_prices.append(start > 0 and all(p == 1 or is_zero(rest) for p, rest in parts))
        for place, (_, rest) in zip(places, parts, strict=True):
            rates[place] = rest if are_prices[-1] else rates[place]
    return Function(graph, rates, len(inputs), (len(rates),)), are_prices


def in_logarithms(dynamics: Dynamics, maturity: float) -> tuple[Dynamics, list[Chart]]:
    """Return the same model with each price replaced by its logarithm, and each variable's chart.

    A price is a variable whose rates stay bounded as it goes to zero and to infinity.
    """
    size, (rates, are_prices) = len(dynamics.x0), _as_rates(dynamics)
    field, rays = dynamics.far_field(lambda x: rates(*x), maturity), np.diag(dynamics.x0)
    grows = field.outgrows(rays, 0, field.times) | field.outgrows(rays, 0, field.times, inward=True)
    places = _own_coefficients(dynamics)
    charts = [
        LOG if are_prices[i] and not grows[places[i], i].any() else PLAIN for i in range(size)
    ]

    graph = Graph()
    *u, t = graph.leaves(size + 1)
    x = [chart.back(own) for chart, own in zip(charts, u, strict=True)]
    plain, relative = dynamics.drift(*x, t) + dynamics.diffusion(*x, t), rates(*x, t)
    rows = [*range(size), *dynamics.rows]
    found = [(relative if charts[row] == LOG else plain)[place] for place, row in enumerate(rows)]
    drift, diffusion = found[:size], found[size:]
    for i in np.flatnonzero([chart == LOG for chart in charts]).tolist():
        drift[i] = drift[i] + -0.5 * dynamics.covariance(diffusion, i, i)  # by Itô's formula
    start = [float(chart.to(own)) for chart, own in zip(charts, dynamics.x0, strict=True)]
    return dynamics.changed(start, graph, drift, diffusion), charts


class Charted(Process):
    """Milstein's steps with each variable in a chart of its own, such as its logarithm."""

    exact_rows: tuple[int, ...] = ()  # the variables whose steps are exact

    def __init__(self, x0: list[float], dynamics: Dynamics, charts: Sequence[Chart]) -> None:
        """Keep the start, the charts, and the `dynamics` of the model in those charts."""
        self.x0, self.dynamics, self.charts = x0, dynamics, charts
        self.chart = charts[0] if len(set(charts)) == 1 else PLAIN
        self.initial_state, self.draws = dynamics.x0, draws_for(dynamics.factor)
        self.watched, self.logarithms = len(x0), [*charts, PLAIN].index(PLAIN)
        self.rate = 2.0 if dynamics.shape == () or dynamics.commutes() else 1.0

    def step(self, clock: Clock, state: Values, noise: Tree) -> Values:
        return self.dynamics.step(state, clock.t, clock.h, mixed(self.dynamics.factor, noise))

    def coordinates(self, state: Values) -> Values:
        return state if self.chart == LOG else self.observe(state)

    def observe(self, state: Values) -> Values:
        return [chart.back(u) for chart, u in zip(self.charts, state, strict=True)]

    def admits(self, x: Values) -> Values:
        pairs = zip(self.charts, x, strict=True)
        return [apply("less_equal", chart.lowest, own) for chart, own in pairs]

    def placed(self, state: Values, x: Values) -> Values:  # noqa: ARG002
        return [chart.within(own) for chart, own in zip(self.charts, x, strict=True)]

    def slopes_in_charts(self, state: Values, slopes: Values) -> Values:
        """Return slopes in the state, given those in the coordinates."""
        if self.chart == LOG:
            return slopes
        rows = zip(slopes, self.charts, self.observe(state), strict=True)
        return [dot([(slope, chart.slope(x))]) for slope, chart, x in rows]

    def loadings(self, clock: Clock, state: Values, noise: Tree, slopes: Values) -> Values:  # noqa: ARG002
        return self.dynamics.loadings(state, clock.t, clock.h, self.slopes_in_charts(state, slopes))
