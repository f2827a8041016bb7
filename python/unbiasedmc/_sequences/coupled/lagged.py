"""The mean of a chain over a window, with the correction that its lagged partner gives."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc import _core
from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats, function
from unbiasedmc._hierarchy import Examination, Job
from unbiasedmc._seeds import setup_rng
from unbiasedmc._sequences.callback import differences_of, returned
from unbiasedmc._sequences.chain import Chain
from unbiasedmc._sequences.coupled.meetings import PATIENCE, Meetings, Timing
from unbiasedmc._target import Target

# Where no error bar will hold, a rough answer will do: this lag, window and wait at most.
_ROUGH = 256
# Pairs are run in groups of these sizes, so that the first which never meet end a diagnosis.
_FIRST_GROUP, _LARGEST_GROUP = 512, 8192
_SIGNATURE_CHAINS = 256


class Setup(NamedTuple):
    """The lag, the window and the steps that a pilot has settled for coupled chains."""

    timing: Timing  # any would be unbiased, as long as every pair meets
    seen: Meetings
    work: float
    defect: str | None = None  # why no error bar will hold
    design: Any = None  # of the chains' steps, if the pilot chose them
    remark: str = ""  # for a diagnosis

    @classmethod
    def of(cls, found: "_core.Settled") -> "Setup":
        """Return the core's record of a lag that it has settled."""
        return cls(Timing(**found["timing"]), Meetings.of(found["seen"]), found["work"])


class Lagged(Chain):
    """Coupled chains, as one level that is exact. Each job sets them up when it first needs to."""

    max_level = 0
    known = Chain.known._replace(batch=64, first_look=0.1)  # each draw takes many steps
    _state_size = 1  # until one has been seen
    _job = Job(0, Target())

    def __init__(self, f: Any) -> None:
        self._f = function("f", f)

    @abstractmethod
    def _set_up(self, rng: np.random.Generator) -> Setup:
        """Run the pilot, and return what it has settled."""

    @abstractmethod
    def _meet(self, n: int, lag: int, rng: np.random.Generator) -> Meetings:
        """Return when n fresh pairs meet."""

    @abstractmethod
    def _copies(self, n: int, rng: np.random.Generator) -> tuple[Floats, bool]:
        """Return n copies of the estimator, and whether a pair had to be given up."""

    @abstractmethod
    def _few_steps(self, n: int, rng: np.random.Generator) -> Any:
        """Return states that each of the user's functions has had a hand in, and no pilot has."""

    @abstractmethod
    def _values(self, x: Any) -> Floats:
        """Return f at the states that `_few_steps` gave."""

    def _f_of(self, points: Any) -> Floats:
        return returned("f(x)", self._f(points), (len(points),), self._trailing)

    def _settled(self, meet: Callable[[int, int], Meetings]) -> Setup:
        """Return the set-up of chains whose steps are the user's choice."""
        found = Setup.of(_core.settle_lag(meet))
        return found._replace(defect=found.seen.defect(self.advice.slow))

    def for_job(self, job: Job) -> "Lagged":
        _ = self.facts  # so that every job knows the shapes
        own = copy.copy(self)
        own._job = job
        return own

    @cached_property
    def setup(self) -> Setup:
        """What the pilot has settled, with any reason to distrust the run."""
        return self._set_up(setup_rng(self._job.seed))

    @cached_property
    def timing(self) -> Timing:
        """The timing of each pair."""
        timing = self.setup.timing
        return Timing(min(timing.lag, _ROUGH), _ROUGH, _ROUGH) if self.setup.defect else timing

    def examine(self) -> Examination:
        return Examination(self.setup.defect, setup_work=self.setup.work)

    def meetings(self, n: int, rng: np.random.Generator) -> Meetings:
        """Return when n fresh pairs meet, or fewer if some of the first do not."""
        seen = self._meet(min(n, _FIRST_GROUP), self.timing.lag, rng)
        while len(seen.times) < n and not seen.unmet:
            more = self._meet(min(n - len(seen.times), _LARGEST_GROUP), seen.lag, rng)
            seen = Meetings(seen.lag, np.sort([*seen.times, *more.times]), seen.work + more.work)
        return seen

    def account(self, seen: Meetings) -> str:
        """Return the sentences of a diagnosis, for pairs that all met."""
        lag, window, _ = self.timing
        return (
            f"Of {len(seen.times):,} pairs, half met within {seen.median:,.0f} and all within "
            f"{seen.times[-1]:,.0f} steps. The lag is {lag:,} steps, and so is the burn-in "
            f"before a window of {window:,}. {self.setup.remark}"
        ).strip()

    def scheme(self, report: Callable[[str], None]) -> _core.Scheme:
        return self._scheme_of(partial(self.draw, report=report))

    def draw(
        self,
        levels: Sequence[int],  # noqa: ARG002
        n: int,
        rng: np.random.Generator,
        report: Callable[[str], None] = warnings.warn,
    ) -> tuple[Floats, Floats]:
        values, was_cut = self._copies(n, rng)
        if self.setup.defect or was_cut:
            report(
                self.setup.defect
                or f"a pair of chains had not met after {self.timing.patience:,} steps, far longer "
                "than any in the pilot took, and was cut short, which is a bias. "
                + self.advice.slow
            )
        return differences_of(values[None])

    def cost(self, levels: Sequence[int]) -> float:  # noqa: ARG002
        return self._mean_cost

    @cached_property
    def _mean_cost(self) -> float:
        (lag, window, patience), seen = self.timing, self.setup.seen
        # A coupled step takes the work of one or two, by how often both chains propose one point.
        coupled = seen.work - seen.lag * len(seen.times)
        each = coupled / max(np.minimum(seen.times, PATIENCE).sum(), 1)
        apart = np.minimum(seen.times, patience)
        return float(np.mean(lag + each * apart + np.maximum(window - apart, 0)))

    def _size(self, levels: Sequence[int]) -> float:  # noqa: ARG002
        return self._state_size

    def _term(self, level: int, n: int, rng: np.random.Generator) -> Floats:  # noqa: ARG002
        spend(3 * n)  # a step and a coupled one
        values = self._values(x := self._few_steps(n, rng))
        self._trailing, self._state_size = values.shape[1:], x[0].size
        return np.nan_to_num(values.reshape(n, -1), posinf=0, neginf=0)

    def _description(self) -> list[object]:
        return [self.kind, self.outputs]

    @cached_property
    def _signature(self) -> list[list[float]]:
        # Stored rounds are unbiased whatever the tuning was, so none of it may show here.
        spend(3 * _SIGNATURE_CHAINS)
        x = self._few_steps(_SIGNATURE_CHAINS, np.random.Generator(np.random.PCG64(2)))
        table = np.column_stack([self._values(x), x.reshape(len(x), -1)])
        table = np.nan_to_num(table, posinf=0, neginf=0)
        return [table.mean(axis=0).tolist(), np.abs(table).mean(axis=0).tolist()]
