"""Everything that a run needs to carry on."""

from dataclasses import dataclass

from unbiasedmc._planning.plan import Options, Plan
from unbiasedmc._run.totals import Totals
from unbiasedmc._target import Target


@dataclass
class State:
    """A leg is a number of draws fixed in advance from earlier data, and cut into rounds."""

    seed: int
    options: Options
    target: Target
    totals: Totals
    plan: Plan | None = None  # None until the pilot has finished
    pilot_work: float = 0.0
    elapsed: float = 0.0
    leg_draws: int = 0  # still to make
    leg_rounds: int = 0
