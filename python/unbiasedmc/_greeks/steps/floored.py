"""Milstein's steps with an absorbing floor in the step, so that it is no kink of the payoff."""

from unbiasedmc._sde.chart import ABSORBED
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock


class Floored(Milstein):
    """Milstein's steps that stay on an absorbing floor.

    Contracts see the same paths, since the coefficients are zero below the floor.
    """

    def __init__(self, process: Milstein) -> None:
        super().__init__(process.dynamics)
        self.poisson, self.deterministic = process.poisson, process.deterministic

    def _moved(self, clock: Clock, state: Values, noise: Values) -> Values:
        return super().step(clock, state, noise)

    def step(self, clock: Clock, state: Tree, noise: Values) -> Tree:
        ends = self._moved(clock, state, noise)
        return [ABSORBED.back(x) for x in ends] if self.chart == ABSORBED else ends

    def observe(self, state: Tree) -> Values:
        return list(state)
