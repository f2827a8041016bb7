"""Steps for a model that jumps but has no diffusion."""

from unbiasedmc._sde.far_field import FarField
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.models.exact import span
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.process import Preview
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock, dot
from unbiasedmc._trace.edges import DISCONTINUITIES
from unbiasedmc._trace.function import Slopes
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Symbol


class Flow(Milstein):
    """Steps by the midpoint rule, for a model with jumps and no diffusion.

    Nothing smooths a barrier or a digital here, so two levels fall on its two sides as often as
    their distance says. With Euler's steps that would be the rate 1, and with these it is 2.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self.rate, self.diffuses = 4.0, False
        # A constant drift draws straight lines, as an insurer's premiums do.
        self.exact = None not in self.dynamics.drift.constants()
        self.bridge_is_exact = self.exact

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:  # noqa: ARG002
        drift, t = self.dynamics.drift, clock.middle
        h = clock.h * self.dynamics.pace(state, t, clock.h)
        halfway = (x + a * (0.5 * h) for x, a in zip(state, drift(*state, t), strict=True))
        return [x + a * h for x, a in zip(state, drift(*halfway, t), strict=True)]


def _slopes(dynamics: Dynamics) -> list[Slopes]:
    """Return the slopes of each entry of the drift, in the variables and then the time."""
    inputs = Graph(as_written=True).leaves(len(dynamics.x0) + 1)
    return dynamics.drift.gradients(inputs, len(inputs))[1]


def decays(dynamics: Dynamics) -> bool:
    """Return whether each variable moves by itself, with a drift that is linear in it."""
    return not dynamics.drift.has(DISCONTINUITIES, 1) and all(
        i == row and not isinstance(slope, Symbol)
        for row, own in enumerate(_slopes(dynamics))
        for i, slope in own.items()
    )


class Decay(Flow):
    """Exact steps for a drift that is linear in each variable alone, as a Hawkes process has."""

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self.exact = self.is_monotone = True
        self._pulls = [-own.get(row, 0.0) for row, own in enumerate(_slopes(dynamics))]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:  # noqa: ARG002
        rows = zip(state, self.dynamics.drift(*state, clock.middle), self._pulls, strict=True)
        return [x + dot([(a, span(pull, clock.h))]) for x, a, pull in rows]

    def preview(self, grid: TimeGrid, paid: FarField) -> Preview:  # noqa: ARG002
        return Preview(grid.including(self.breaks(grid.maturity)))
