"""What planning and running need to know of a problem, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unbiasedmc import _core
from unbiasedmc._blind_spots import BlindSpots
from unbiasedmc._checks import Floats
from unbiasedmc._tilt import Landscape, Tilt

# The steps in a unit of work for the cheapest models, which take about a millisecond over them.
LARGEST_UNIT = 2.0**18

WAY_OUT = "Or pass allow_bias=True, with no distribution, for an estimate whose bias is bounded"


class Advice(NamedTuple):
    """Ways out that work for one kind of problem, as sentences with no full stop."""

    slow: str  # the differences do not fall fast enough
    rare: str = "Allow more work, or make the event likelier by importance sampling in the callback"
    heavy: str = "For a heavy tail, check that the variance exists"
    undefined: str = "f(x) must be defined wherever a chain can go"  # a callback gave NaN


class Hierarchy(ABC):
    """A sequence of approximations Y_0, Y_1, ... and the cost of drawing them."""

    outputs: int
    scalar: bool  # whether results are floats rather than arrays
    unit_work: float  # the work of one unit, about a millisecond
    advice: Advice
    max_level: int | None = None
    lowest_level = 0  # any below 0 are coarser than a contract's dates
    min_base = 0  # the coarsest level that the pilot may start from
    telling_level = 0  # a pilot must reach it, since those below give no sign of its variance
    reaching_level = 0  # the coarsest level whose draws can go wherever the limit's do
    batch = 2  # draws of a level that take about as long as one does
    scheme_name: str | None = None  # where one description can have several kinds of level
    native = False  # whether draws need no Python, and so can use threads
    nested = True  # whether one draw can cover many levels, as the coupled sum needs
    telescopes = False  # whether a difference may span several levels
    rate: float | None = None  # the expected beta in Var(Y_l - Y_(l-1)) ~ 2^(-beta l)
    rate_is_proven = False
    weak_rate: float | None = None  # the expected alpha in E[Y_l - Y_(l-1)] ~ 2^(-alpha l)
    # Whether the base level may be discontinuous in its normals, in all outputs or in each.
    may_jump: bool | list[bool] = False
    contracts = False  # whether differences die out altogether, sooner or later

    @abstractmethod
    def scheme(self) -> _core.Scheme:
        """The sampler for the core."""

    @abstractmethod
    def cost(self, levels: Sequence[int]) -> float:
        """The work of one draw of these levels together."""

    @abstractmethod
    def constant(self) -> NDArray[np.bool_]:
        """For each output, whether it is known to involve no randomness."""

    @abstractmethod
    def describe(self) -> Any:
        """Return numbers, strings, lists and traces that identify the problem across releases."""

    def reporting_scheme(self, report: Callable[[str], None]) -> _core.Scheme:  # noqa: ARG002
        """The sampler, which calls `report` with the reason if it makes a draw that is biased."""
        return self.scheme()

    @property
    def names(self) -> tuple[str, ...]:
        """Of the outputs."""
        return ("value",) if self.scalar else tuple(f"value[{i}]" for i in range(self.outputs))

    def shaped(self, values: Floats) -> float | Floats:
        """A value for each output, as the user is shown them."""
        return float(np.ravel(values)[0]) if self.scalar else np.asarray(values)

    def label(self, output: int) -> str:
        """How a message refers to one of them."""
        return "the output" if self.scalar else f"output {output}"

    @property
    def setup_work(self) -> float:
        """What it took to set the levels up. That is done once, and counts as a pilot's."""
        return 0.0

    def signature(self) -> list[list[float]]:
        """For a problem that `describe` cannot pin down, rows of statistics of each output."""
        return []

    def require_replay(self, argument: str) -> None:  # noqa: B027
        """Raise unless the seed fixes every draw, which `argument` relies on."""

    def defect(self) -> str | None:
        """A reason, found without statistics, why the levels do not lead to the expectation."""
        return None

    def slowness(self, level: int) -> str | None:  # noqa: ARG002
        """One why their variances fall too slowly, as paths of this level show."""
        return None

    @property
    def stakes(self) -> Floats:
        """For each output, by how much a rare draw could change it. 0 if that is not known."""
        return np.zeros(self.outputs)

    @property
    def event_chance(self) -> float:
        """Roughly, that of a known event which switches the outputs, and which they could mask."""
        return 1.0

    @property
    def masked_chances(self) -> Floats:
        """For each output, how seldom it may move, though draws of little weight move it often."""
        return np.ones(self.outputs)

    def lost_mean(self) -> Floats | float:
        """A bound on how far the limit of the levels' means is from the mean of their limit."""
        return 0.0

    def hidden_squares(self, squares: Floats, spread: Floats) -> Floats | float:  # noqa: ARG002
        """What jumps that a pilot can miss add to the differences, by level and output.

        `squares` are the mean squares that it has seen, and `spread` is the variance of each Y.
        """
        return 0.0

    def rounding(self, estimate: Floats) -> Floats | float:  # noqa: ARG002
        """An error that no number of draws removes, if it is more than that of a sum."""
        return 0.0

    def blind_spots(self, last: int | None = None) -> BlindSpots | None:  # noqa: ARG002
        """Return what a run with this last level could miss, if the problem is searched for it."""
        return None

    def landscape(self) -> Landscape | None:
        """For a problem that is driven by normals, and so can be tilted."""
        return None

    def tilted(self, tilt: Tilt) -> "Hierarchy":
        """The same means, by importance sampling."""
        raise NotImplementedError

    def term_cost(self, level: int, base: int) -> float:
        """The work of Y_base, or of the difference that ends at `level`, drawn by itself."""
        return self.cost((level,) if level == base else (level - 1, level))

    def units(self, work: float) -> float:
        """The share of a unit that one draw of this much work takes up."""
        return work / self.unit_work

    def budget(self, native: int, callback: int) -> float:
        """An amount of work: time steps, or for callbacks so many draws at level 0."""
        return float(native) if self.native else callback * self.cost((0,))


class Problem:
    """Anything that `estimate` accepts."""

    _hierarchy: Hierarchy

    def __repr__(self) -> str:
        return f"<unbiasedmc.{type(self).__name__}>"


def hierarchy_of(problem: object) -> Hierarchy:
    """Check the `problem` argument."""
    if not isinstance(problem, Problem):
        raise TypeError(
            "problem must be an Expectation, Sensitivities, Approximations, Differences, "
            "Equilibrium, Metropolis, CoupledChains, Horizon, FunctionOfMean or Nested, not "
            f"{problem!r}"
        )
    return problem._hierarchy
