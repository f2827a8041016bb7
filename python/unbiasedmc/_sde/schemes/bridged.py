"""Monitoring between grid points, where the path is a Brownian bridge (Giles 2008)."""

from abc import abstractmethod

from unbiasedmc._sde.models.milstein.dynamics import Chart, Dynamics, Step
from unbiasedmc._sde.recipe import Clock, Recipe, Values
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value, apply


class Bridged(Recipe):
    """Carries one running quantity along the path, in the coordinates of a chart.

    The state is X, the quantity, the quantity again as the coarser side of a difference sees
    it, and X in the chart. That side bridges each half step to the fine path's midpoint, which
    brings it close to the fine quantity without changing its law.
    """

    telescopes = False

    def __init__(self, dynamics: Dynamics, payoff: Function, chart: Chart, initial: float) -> None:
        self.dynamics, self.payoff, self.chart = dynamics, payoff, chart
        self.initial_state = [*dynamics.x0, initial, initial, chart.to(dynamics.x0[0])]

    @abstractmethod
    def monitor(self, running: Value, step: Step, h: Value, noise: Values) -> Value:
        """The running quantity after a bridge of length h over `step`."""

    def _charted(self, clock: Clock, state: Values, noise: Values) -> tuple[Value, Step]:
        _, x, a, b = self.dynamics.scalar_step(state[0], clock.t, clock.h, noise[0])
        diffusion = b if self.chart.diffusion is None else self.chart.diffusion
        return x, Step(state[3], self.chart.to(x), a, diffusion)

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        x, step = self._charted(clock, state, noise)
        return [x, self.monitor(state[1], step, clock.h, noise), None, step.end]

    def coarse_step(self, clock: Clock, state: Values, noise: Values, *halves: Values) -> Values:
        x, step = self._charted(clock, state, noise)
        half = 0.5 * clock.h
        bend = step.diffusion * (0.5 * apply("sqrt", half)) * (halves[0][0] - halves[1][0])
        middle = 0.5 * (step.start + step.end) + bend
        running = self.monitor(state[2], step._replace(end=middle), half, halves[0])
        running = self.monitor(running, step._replace(start=middle), half, halves[1])
        return [x, self.monitor(state[1], step, clock.h, noise), running, step.end]

    def coarse_value(self, state: Values) -> Values:
        return self.value([state[0], state[2]])
