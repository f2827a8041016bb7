"""Everything that a run needs to carry on."""

from dataclasses import dataclass, field, replace

from unbiasedmc import _core
from unbiasedmc._hierarchy import Job
from unbiasedmc._planning.plan import Options, Plan
from unbiasedmc._policy import Policy
from unbiasedmc._seeds import Keys
from unbiasedmc._target import Target


def no_progress(pilot_work: float = 0.0) -> "_core.Progress":
    """Return the progress of a run that has made no round."""
    return _core.as_progress({"pilot_work": pilot_work})


@dataclass
class State:
    """The whole state of a run, which is what a checkpoint holds."""

    seed: int
    options: Options
    target: Target
    progress: "_core.Progress" = field(default_factory=no_progress)
    plan: Plan | None = None  # None until the pilot has finished
    is_truncated: bool = False  # whether it runs on the problem's levels for a last one
    policy: Policy | None = None  # for exercise, once it has been fitted
    elapsed: float = 0.0
    restarts: int = 0  # each of which has random numbers of its own
    # A run on other levels that this one carries on, and what a check of it found. See `carry`.
    earlier: "State | None" = None
    earlier_error: list[float] = field(default_factory=list)
    earlier_in_doubt: bool = False
    check_work: float = 0.0

    @property
    def keys(self) -> Keys:
        """The keys of the run's random numbers."""
        return Keys.of(self.seed, self.restarts)

    @property
    def job(self) -> Job:
        """The job that the run's problem is set up for."""
        options = self.options
        return Job(
            self.seed, self.target, options.is_free, options.allow_bias and not options.distribution
        )

    @property
    def n(self) -> int:
        """The number of copies in the whole rounds so far."""
        return self.progress["totals"]["n"]

    @property
    def work(self) -> float:
        """The work of the pilots and the whole rounds so far."""
        return self.progress["pilot_work"] + self.progress["totals"]["work"]

    def aim_at(self, target: Target) -> None:
        """Take a new target. A leg that was sized for another is dropped, whatever the clock."""
        if replace(target, max_time=self.target.max_time) != self.target:
            self.progress["leg_draws"] = self.progress["leg_rounds"] = 0
        self.target = target
