"""Milstein's scheme as a process."""

import copy

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.chart import LOG, PLAIN, Chart
from unbiasedmc._sde.far_field import FarField
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.models.correlation import draws_for, mixed, nearest_factor
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.models.milstein.escape import escape
from unbiasedmc._sde.models.milstein.resolution import edge_times, resolving
from unbiasedmc._sde.models.milstein.stability import stabilised
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import TINY, Clock
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS
from unbiasedmc._trace.symbol import Value, apply


class Milstein(Process):
    """Milstein's steps, whose state is X.

    Without Lévy areas, the strong order is 1 only where the noise commutes.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.chart = dynamics, dynamics.chart
        self.x0 = self.initial_state = dynamics.x0
        self.draws = draws_for(dynamics.factor)
        self.watched = len(self.x0) * dynamics.may_break
        self.rate = 2.0 if dynamics.shape == () or dynamics.commutes() else 1.0
        self.deterministic = dynamics.is_deterministic()

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        return self.dynamics.step(state, clock.t, clock.h, mixed(self.dynamics.factor, noise))

    def coordinates(self, state: Values) -> Values:
        if self.chart != LOG:
            return state
        # A very long step can cross zero, though the process cannot.
        return [LOG.to(apply("maximum", x, TINY)) for x in state]

    def observe(self, state: Values) -> Values:
        return state if self.chart == LOG else super().observe(state)

    def placed(self, state: Values, x: Values) -> Values:  # noqa: ARG002
        return list(x)

    def stepped(self, state: Values) -> tuple[Value, Chart]:
        return state[0], PLAIN._replace(
            lowest=self.chart.lowest, reaches_lowest=self.chart.reaches_lowest
        )

    def loadings(self, clock: Clock, state: Values, noise: Values, slopes: Values) -> Values:  # noqa: ARG002
        return self.dynamics.loadings(state, clock.t, clock.h, slopes)

    def breaks(self, maturity: float) -> Floats:
        own = np.append(self.dynamics.breaks, edge_times(self.dynamics, maturity, DISCONTINUITIES))
        return np.append(own, self.poisson.breaks) if self.poisson else own

    def bends(self, maturity: float) -> Floats:
        own = edge_times(self.dynamics, maturity, KINKS)
        return np.append(own, self.poisson.bends) if self.poisson else own

    def until_exit(self) -> "Milstein":
        """Return steps that follow a scalar model's drift exactly, if that is linear in the state.

        Euler's error in a mean-reverting level lets one path exit while its twin on the next level
        waits for its next excursion. With a constant diffusion, these paths share their points.
        """
        dynamics, same = self.dynamics, copy.copy(self)
        reads_state = dynamics.shape == () and dynamics.drift.dependencies[0] & 1
        if reads_state and dynamics.taming is None and dynamics.has_linear_drift():
            same.dynamics = copy.copy(dynamics)
            same.dynamics.follows_drift = True
        return same

    def weights(self, clock: Clock) -> tuple[Value, Value]:
        if not self.dynamics.follows_drift:
            return clock.roots
        decay = apply("exp", -0.5 * clock.h * self.dynamics.pull(clock.middle))
        late = apply("divide", 1.0, apply("sqrt", 1.0 + decay * decay))
        return decay * late, late

    def aligned(self, other: "Milstein") -> "Milstein":
        same = copy.copy(self)
        same.dynamics = self.dynamics.tamed(other.dynamics.taming)
        same.dynamics.factor = nearest_factor(self.dynamics.factor, other.dynamics.factor)
        return same

    def preview(self, grid: TimeGrid, paid: FarField) -> Preview:
        """Read the coefficients: where they change, how fast they grow, and how stiff they are."""
        dynamics = self.dynamics
        grid = resolving(grid.including(self.poisson.breaks) if self.poisson else grid, dynamics)
        lost = escape(dynamics, paid, grid.maturity) if dynamics.taming else None
        # Paths that explode are stiff at any step, and no run on too fine a grid can succeed.
        is_hopeless = (lost and lost.explodes) or grid.is_past_limit
        grid, level = (grid, 0) if is_hopeless else stabilised(grid, dynamics, self)
        return Preview(grid, level, dynamics.is_smooth(), lost)
