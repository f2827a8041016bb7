"""Steps for a model that jumps but has no diffusion."""

from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock


class Flow(Milstein):
    """The midpoint rule.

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
