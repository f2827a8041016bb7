"""What planning and running need of a problem: a sampler, its costs, and what is known of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._policy import Policy
from unbiasedmc._tilt import Tilt

WAY_OUT = "Pass allow_bias=True, and no distribution=, for an estimate with a bound on its bias"

# The work of one draw of some levels together.
Costs = Callable[[Sequence[int]], float]


class TooFewSamplesError(_core.NonFiniteError):
    """A function of a mean was undefined on one level, and is defined on a finer one."""

    def __init__(self, message: str, base_level: int) -> None:
        super().__init__(message, base_level)
        self.base_level = base_level  # that is likely to do

    def __str__(self) -> str:
        return f"{self.args[0]}. Try base_level={self.base_level}, or leave it to the pilot"


class Facts(NamedTuple):
    """What is known of the levels without a pilot. An array has an entry for each output."""

    outputs: int = 1
    constant: ArrayLike = False  # whether an output is known to involve no randomness
    may_be_discontinuous: ArrayLike = (
        False  # whether the base level may be discontinuous in its normals
    )
    # A bound on how far the limit of the levels' means is from the mean of their limit.
    lost_mean: ArrayLike = 0.0

    native: bool = False  # whether draws need no Python, and so can use threads
    unit_work: float = 0.0  # the work that takes about a millisecond
    draw_work: float = 0.0  # a callback's limits are counted in draws of this much work
    # These scale the first pilot, and the most that is spent before levels are called too slow.
    first_look: float = 1.0
    patience: float = 1.0
    batch: int = 2  # this many draws of a level take about as long as one does
    together: int = 0  # if not 0, a unit holds at least this many draws, however long they are

    lowest_level: int = 0  # any below 0 are coarser than a contract's dates
    max_level: int | None = None
    min_base: int = 0  # the coarsest level that the pilot may start from
    min_pilot_level: int = 0  # a pilot must reach it, since those below hide its variance
    reaching_level: int = 0  # the coarsest level whose draws can go wherever the limit's do
    search_level: int | None = None  # on which to look for a change of drift, if it can have one
    nested: bool = True  # whether one draw can cover many levels, as the coupled sum needs
    telescopes: bool = False  # whether a difference may span several levels
    is_contractive: bool = False  # whether differences die out altogether, sooner or later
    rate: float | None = None  # the expected beta in Var(Y_l - Y_(l-1)) ~ 2^(-beta l)
    rate_is_proven: bool = False
    cost_rate: float | None = None  # the gamma in cost ~ 2^(gamma l) to plan for, if not their own
    weak_rate: float | None = None  # the expected alpha in E[Y_l - Y_(l-1)] ~ 2^(-alpha l)
    needs_last_level: bool = False  # whether the levels are meant for a run that allows a bias

    # If not 0, the outputs are this many values, followed by each derivative of them all.
    values: int = 0
    hides_kinks: bool = False  # whether derivatives are discontinuous where the values only bend
    # The error that no number of draws removes, as a share of its value and of itself.
    precision: ArrayLike = 0.0
    relative_precision: float = 0.0
    maps: ArrayLike = 0  # the number of the map that it is in (cpp/plan/maps.hpp), or 0


class Job(NamedTuple):
    """The seed and the target of a run, for which a problem may set itself up."""

    seed: int
    target: Any  # the `Target` that says when to stop
    is_free: bool = True  # whether the user has left the base level and the distribution open
    may_truncate: bool = False  # whether the user allows a last level of the pilot's choosing


class Examination(NamedTuple):
    """What is found out about a problem before any plan, where that takes some work."""

    defect: str | None = None  # why the levels do not lead to the expectation
    slowness: str | None = None  # why their variances fall too slowly
    # The rough chance of a known event that switches the outputs, and that they could mask.
    event_chance: float = 1.0
    # How seldom each output may move, although draws of little weight move it often.
    masked_chances: ArrayLike = 1.0
    setup_work: float = 0.0  # that setting the levels up took. It counts as a pilot's


class BlindSpots(NamedTuple):
    """What a run of a derivative could miss. cpp/plan/blind_spots.hpp explains the entries."""

    level: int
    lost: Floats
    octaves: Floats


class Advice(NamedTuple):
    """Ways out that work for one kind of problem, as sentences with no full stop."""

    slow: str  # the differences do not fall fast enough
    rare: str = "Allow more work, or make the event likelier by importance sampling in the callback"
    heavy: str = "For a heavy tail, check that the variance exists"
    undefined: str = "f(x) must be defined wherever a chain can go"  # a callback gave NaN


class Wording(NamedTuple):
    """How results and messages speak of a problem."""

    advice: Advice
    names: tuple[str, ...]  # of the outputs

    @classmethod
    def numbered(cls, advice: Advice, shape: tuple[int, ...]) -> "Wording":
        """Return the wording for outputs of this shape that have no names of their own."""
        return cls(advice, tuple(f"value[{i}]" for i in range(shape[0])) if shape else ("value",))

    @property
    def is_scalar(self) -> bool:
        """Whether results are floats rather than arrays."""
        return self.names == ("value",)

    def shaped(self, values: ArrayLike) -> float | Floats:
        """Return one value for each output, as a float or an array, as the user is shown them."""
        array = np.asarray(values, dtype=float)
        return array.item() if self.is_scalar else array

    def label(self, output: int) -> str:
        """Return how a message refers to one of the outputs."""
        if not self.names[-1].startswith("value"):
            return self.names[output]
        return "the output" if self.is_scalar else f"output {output}"


class Identity(NamedTuple):
    """What a checkpoint recognises a problem by, across releases."""

    description: object  # numbers, strings, traces and lists of them
    # For a problem that its description cannot pin down, rows of statistics of each output.
    signature: Sequence[Sequence[float]] = ()
    scheme: str | None = None  # where one description can have several kinds of level


class Hierarchy(ABC):
    """A sequence of approximations Y_0, Y_1, ... and the cost of drawing them."""

    @property
    @abstractmethod
    def facts(self) -> Facts:
        """What is known of the levels."""

    @property
    @abstractmethod
    def wording(self) -> Wording:
        """How results and messages speak of the problem."""

    @abstractmethod
    def scheme(self, report: Callable[[str], None]) -> _core.Scheme:
        """Return the sampler. It calls `report` with the reason if it makes a biased draw."""

    @abstractmethod
    def costs(self) -> Costs:
        """Return the function that gives the work of one draw of some levels together."""

    @abstractmethod
    def identity(self) -> Identity:
        """Return what identifies the problem."""

    def for_job(self, job: Job) -> "Hierarchy":  # noqa: ARG002
        """Return levels with the same means, which are set up for one job."""
        return self

    def require_replay(self, argument: str) -> None:  # noqa: B027
        """Raise unless the seed fixes every draw, which `argument` relies on."""

    def examine(self) -> Examination:
        """Return what takes work to find out. Only the first call may do that work."""
        return Examination()

    def severities(self) -> ArrayLike:
        """Return by how much a rare draw could change each output, or 0 if that is not known."""
        return 0.0

    def blind_spots(self, last: int | None) -> BlindSpots | None:  # noqa: ARG002
        """Return what a run with this last level could miss, if the problem is searched for it."""
        return None

    def tilted(self, tilt: Tilt) -> "Hierarchy":
        """Return levels with the same means, by importance sampling."""
        raise NotImplementedError


class Problem:
    """The base of everything that `estimate` accepts."""

    _hierarchy: Hierarchy
    # Other levels with the same limit, if those are the cheaper for a run that allows a bias.
    _truncated: Hierarchy | None = None
    _needs_policy = False  # whether its levels mean nothing until it has one for exercise

    def _fitted_policy(self, target: Any, seed: int, threads: int, **options: bool) -> Policy:
        """Return a policy that suits this target, with the options of `fitted_policy`."""
        raise NotImplementedError

    def _following(self, policy: Policy) -> "Problem":
        """Return the problem of the value of this policy."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<unbiasedmc.{type(self).__name__}>"


def hierarchy_of(problem: object, *, fits_policy: bool = False) -> Hierarchy:
    """Return the levels of a `problem` argument, after checking it."""
    if not isinstance(problem, Problem):
        raise TypeError(
            "problem must be an Expectation, Sensitivities, Approximations, Differences, "
            "Equilibrium, Metropolis, CoupledChains, Horizon, FunctionOfMean or Nested, not "
            f"{problem!r}"
        )
    if problem._needs_policy and not fits_policy:
        raise ValueError(
            "problem has a Bermudan payoff, which only estimate and resume take, since its policy "
            "for exercise is fitted to a run's target"
        )
    return problem._hierarchy
