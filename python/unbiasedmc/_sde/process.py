"""What a model offers: a step, and the local law of the path between the step's two ends."""

import copy
import math
from abc import abstractmethod
from typing import NamedTuple, TypeVar

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.chart import PLAIN, Chart
from unbiasedmc._sde.far_field import FarField
from unbiasedmc._sde.grid import MAX_INTERVALS, TimeGrid
from unbiasedmc._sde.poisson.law import Hazard, Mark, Poisson
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock, Steps
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value, apply

_Same = TypeVar("_Same", bound="Process")


class Escape(NamedTuple):
    """Bounds on what is lost in paths that run off towards infinity."""

    explodes: bool
    mean: Floats  # for each output, undiscounted


class Preview(NamedTuple):
    """What is known of a process before any run."""

    grid: TimeGrid
    min_base: int = 0  # the coarsest level whose steps are stable
    regular: bool = True  # whether the theorem behind its rate covers it
    escape: Escape | None = None
    life: float = 1.0  # the share of its steps that a path takes on average, if it may stop early
    defect: str | None = None  # why no run on it can be trusted

    def from_level_0(self) -> "Preview":
        """Return a preview whose grid is the coarsest usable steps, to which a jump adds one."""
        room = (MAX_INTERVALS // len(self.grid)).bit_length() - 1
        level = max(min(self.min_base, room), 0)
        return self._replace(grid=self.grid.at_level(level), min_base=self.min_base - level)


class Process(Steps):
    """A way to step a model, which knows nothing of the contract."""

    x0: list[float]
    chart = PLAIN
    rate = 2.0  # the beta in E|X_l - X_(l-1)|^2 ~ 2^(-beta l)
    weak_rate: float | None = 1.0  # the same for the bias of any payoff, if it is known
    is_second_order = False  # whether it is twice that, on dates and on its own bridges
    exact = False  # whether a step of any length has the model's law
    bridge_is_exact = False  # whether the path between its ends is a Brownian bridge in the chart
    integral_is_exact = False
    is_monotone = False  # whether each variable moves one way between a step's ends
    has_bend = True
    brownian = True  # whether the noise is Brownian increments, which merge and swap as such
    deterministic = False
    diffuses = True  # or does it move smoothly between its jumps, with two levels O(h^2) apart?
    logarithms = 0  # leading values of the state that are logarithms of prices
    pull = 0.0  # the rate of mean reversion. A much longer step is nothing like a Brownian bridge
    is_gaussian = False  # whether a scalar step is normal in the chart, with a positive `deviation`
    noise_smoothness = math.inf  # how many derivatives `drive` has in the model's parameters
    has_regular_noise = True  # whether they keep the rate
    noise_is_state = False  # whether `drive` makes the next state, from the one in `previous`
    dates: Floats = np.zeros(0)  # if it needs any of its own, those and the contract's
    ends_on_event = False  # whether its state changes abruptly at maturity
    discounts = False  # whether it integrates a short rate
    has_random_discount = False
    has_exact_states = False  # whether X is exact although the integral of that rate is not
    added: tuple[Function, ...] = ()  # users' functions of X and t that wrappers add to its steps

    @abstractmethod
    def coordinates(self, state: Tree) -> Values:
        """Return the variables that contracts see, in the chart."""

    def observe(self, state: Tree) -> Values:
        """Return the variables as contracts see them, which is out of the chart."""
        return [self.chart.back(u) for u in self.coordinates(state)]

    @property
    def hazard(self) -> Hazard | None:
        """The rate of the jumps if that depends on the state, or else None."""
        return self.poisson.hazard if self.poisson else None

    def hidden(self, state: Tree) -> Values:  # noqa: ARG002
        """Return what else the future depends on, such as a variance that contracts do not see."""
        return []

    def discount(self, state: Tree) -> Value:  # noqa: ARG002
        """Return the path's discount factor so far, which is 1 unless the process `discounts`."""
        return 1.0

    def weight(self, state: Tree) -> Value:  # noqa: ARG002
        """Return the likelihood ratio of the path's jumps, if it has a hazard. Its mean is 1."""
        return 1.0

    def martingales(self, state: Tree) -> Values:  # noqa: ARG002
        """Return values whose mean is zero on every level, to serve as control variates."""
        return []

    def admits(self, x: Values) -> Values:
        """Return, for each of these observed variables, whether it is in the model's domain."""
        return [apply("less_equal", self.chart.lowest, own) for own in x]

    def placed(self, state: Tree, x: Values) -> Tree:
        """Return the state that has these observed variables, which must be in the domain.

        This suits a state that is its own coordinates, as a list or as one number.
        """
        coordinates = [self.chart.within(own) for own in x]
        return coordinates if isinstance(state, list) else coordinates[0]

    def before_events(self, clock: Clock, state: Tree, noise: Tree) -> Tree:
        """Return the state that a step arrives at. `after_events` of that is the whole step."""
        return self.step(clock, state, noise)

    def after_events(self, clock: Clock, state: Tree) -> Tree:  # noqa: ARG002
        """Return the state after any event at the end of this step, or else the same object."""
        return state

    def leaves_alone(self, variable: int) -> bool:  # noqa: ARG002
        """Return whether no event changes this variable."""
        return True

    def among(self, dates: Floats) -> "Process":  # noqa: ARG002
        """Return the process for a contract that has these dates."""
        return self

    @property
    def unwrapped(self) -> "Process":
        """The process within any wrappers. Its rows lead the state."""
        return self

    def rewrapped(self, inner: "Process") -> "Process":
        """Return the same wrappers around another process."""
        return inner

    def stepped(self, state: Tree) -> tuple[Value, Chart]:
        """Return a scalar model's variable as its steps move it, and the chart that it is in."""
        return self.coordinates(state)[0], self.chart

    def normals(self, noise: Tree) -> Values:
        """Return the independent normals of a step that a scheme may condition on."""
        return list(noise)

    def with_normals(self, noise: Tree, normals: Values) -> Tree:  # noqa: ARG002
        """Return a step's noise with other values for its `normals`."""
        return normals

    @abstractmethod
    def loadings(self, clock: Clock, state: Tree, noise: Tree, slopes: Values) -> Values:
        """Return how far each normal of a step moves the sum of slopes times coordinates."""

    def bend(self, clock: Clock, first: Tree, second: Tree) -> Values:
        """Return standard normals that place a step's midpoint, independently of its noise."""
        early, late = self.weights(clock)
        return [late * a - early * b for a, b in zip(first, second, strict=True)]

    def skew(self, clock: Clock) -> Value:  # noqa: ARG002
        """Return the slope of a step's variance in a scalar coordinate, if there is no bend."""
        return 0.0

    def integral(self, clock: Clock, start: Value, end: Value, area: Value) -> Value | None:  # noqa: ARG002
        """Return the integral of X over a step, or None to use the trapezoid rule.

        `area` is a standard normal for the area under the step's bridge.
        """
        return None

    def deviation(self, clock: Clock) -> Value:
        """Return the standard deviation of a step, if the process `is_gaussian`."""
        raise NotImplementedError

    def with_jumps(self: _Same, poisson: Poisson | None) -> _Same:
        """Return the same steps with these jumps between them."""
        if poisson is None:
            return self
        other = copy.copy(self)
        other.poisson, other.deterministic = poisson, False
        return other

    def jump_size(self, clock: Clock, state: Values, mark: Mark) -> Values:
        """Return what a jump adds to these variables."""
        assert self.poisson
        return self.poisson.size(*state, clock.t + clock.h, *mark)

    def jump(self, clock: Clock, state: Tree, mark: Tree) -> Tree:
        """Return the state after a jump. This suits a state that lists the variables that jump."""
        return [x + y for x, y in zip(state, self.jump_size(clock, state, mark), strict=True)]

    def breaks(self, maturity: float) -> Floats:  # noqa: ARG002
        """Return the times at which the model changes abruptly."""
        return np.zeros(0)

    def bends(self, maturity: float) -> Floats:  # noqa: ARG002
        """Return the times at which a coefficient has a kink."""
        return np.zeros(0)

    def aligned(self: _Same, other: _Same) -> _Same:  # noqa: ARG002
        """Return the process with the arbitrary choices of the same one at nearby parameters."""
        return self

    def between_dates(self) -> "Process":
        """Return the process for a contract that watches all the time."""
        return self

    def until_exit(self) -> "Process":
        """Return the process for a contract that times an exit."""
        return self

    def preview(self, grid: TimeGrid, paid: FarField) -> Preview:  # noqa: ARG002
        """Read the model, given the contract's dates and the size of its payoff from any start."""
        return Preview(grid)
