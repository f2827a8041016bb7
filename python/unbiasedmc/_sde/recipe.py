"""How a process and a monitor are stepped together, and what a difference of two levels is."""

from abc import abstractmethod

from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.monitor import Monitor
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock, Steps


def grid_of_dates(process: Process, monitor: Monitor, maturity: float) -> TimeGrid:
    """Return the grid of the dates that the two need, up to the time at which paths may end."""
    dates = process.dates if len(process.dates) else monitor.dates
    return TimeGrid.of_dates(maturity if monitor.needs_maturity else float(dates[-1]), dates)


def constant_outputs(process: Process, monitor: Monitor) -> list[bool]:
    """Return whether each output is the same on all paths."""
    is_kept = monitor.settled or not process.has_random_discount
    return [process.deterministic or (is_kept and own) for own in monitor.constants()]


class Recipe(Steps):
    """A scheme for the core, which joins a process to a monitor.

    `coarse_step` and `difference` need overriding only if the coarser side of a difference is
    more than the approximation of that level. It must then keep that approximation's mean.
    """

    rate: float  # the beta in Var(Y_l - Y_(l-1)) ~ 2^(-beta l), unless a discontinuity is left
    exact = False  # whether level 0 has no bias
    deterministic: bool | list[bool] = False  # outputs that the scheme leaves no randomness
    telescopes = True  # whether a difference is one level's `value` less another's
    smoothed = False  # whether it deals with any discontinuity of the monitor's payoff
    smooths_dates = False  # and with those of the monitor's state
    shares_dates = False  # whether all levels see the same X on dates, so that no edge parts them
    copies = 1  # paths that `step` moves together
    extra_copies = 0  # and that `coarse_step` adds

    def __init__(self, process: Process, monitor: Monitor) -> None:
        self.process, self.monitor, self.poisson = process, monitor, process.poisson
        self.faults, self._guide = process.faults, process

    @property
    def guide(self) -> Steps:
        return self._guide

    @property
    def has_coarse_step(self) -> bool:
        """Whether the coarser side of a difference is stepped otherwise than by `step`."""
        return type(self).coarse_step is not Recipe.coarse_step

    def coarse_step(self, clock: Clock, state: Tree, noise: Tree, *halves: Tree) -> Tree:  # noqa: ARG002
        """Return the next state of a level that has a finer one above it."""
        return self.step(clock, state, noise)

    @abstractmethod
    def value(self, state: Tree) -> Values:
        """Return the undiscounted outputs."""

    def controls(self, state: Tree) -> Values:  # noqa: ARG002
        """Return control variates, whose means tend to zero with the step."""
        return []

    def events(self, state: Tree) -> Values:  # noqa: ARG002
        """Return the chances, given the path, of events that switch the outputs."""
        return []

    def outcomes(self, state: Tree) -> list[Values]:
        """Return the outputs under each way that the `events` could have gone."""
        return [self.value(state)]

    def coarse_value(self, state: Tree) -> Values:
        """Return the outputs as the coarser side of a difference."""
        return self.value(state)

    def difference(self, fine: Tree, coarse: Tree) -> Values:
        """Return the undiscounted difference between two levels."""
        return [a - b for a, b in zip(self.value(fine), self.coarse_value(coarse), strict=True)]
