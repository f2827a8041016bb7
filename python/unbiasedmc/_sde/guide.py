"""The programs of the path that proposes jumps under a hazard. cpp/scheme/thinning.hpp runs them.

Any proposal would give the right mean, since each level weights its path by its own hazard. This
one keeps those weights near 1. They are 1 where the steps are exact and the hazard only falls
between jumps, which is Ogata's thinning.
"""

from functools import partial, reduce

from unbiasedmc._sde.poisson.arrivals import with_wide_tails
from unbiasedmc._sde.poisson.law import EDGE, Candidate, Mark
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.state import Layout, Tree, Values, leaves
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.symbol import Value, apply

# A candidate is refused with at least this chance, where the hazard does not rise. Without that, a
# level whose hazard is lower than the guide's, or a derivative in it, would have no finite weight.
_SLACK = 1 / 4
# A hazard that changes with time is also read at these shares of what is left of an interval.
_AHEAD = 0.5, 0.999
_SPARE = 1 / 4  # of its least rate goes evenly to all channels, however unlikely they are
_QUASI_CANDIDATES = 8  # this many have quasi-random numbers


class Guide:
    """The path that proposes jumps.

    Its rows are the logarithm of the uniform that gives its wait, and then X.
    """

    def __init__(self, process: Process) -> None:
        assert process.poisson
        assert process.hazard
        self._process, self._hazard, self._floor = (
            process,
            process.hazard,
            process.poisson.intensity,
        )
        self._layout, self.initial = Layout(process.initial_state), process.x0
        self.diffuses, self.usual = process.diffuses, self._hazard.usual
        # As in the core's JumpSpec. Each candidate has the same share of what they all decide.
        reached = (min(self.usual / (k + 1), 1) ** 2 for k in range(_QUASI_CANDIDATES))
        self.importances = [x / max(self.usual, 1) for x in reached for _ in range(2)]

    def _rate(self, x: Values, t: Value) -> Value:
        """Return the rate at which the guide jumps.

        An invalid one is left for the levels to report.
        """
        return apply("fmax", self._hazard.function(*x, t)[0], self._hazard.least)

    def proposal(self, clock: Clock, guide: Values) -> Values:
        """Return the wait for the next candidate, and the rate at which they come."""
        logarithm, *x = guide
        changes = self._hazard.function.dependencies[0] >> len(x)
        # A rate with a pole at the start of the interval is read just after it.
        shares = [1 - _AHEAD[-1], *_AHEAD] if changes else [0.0]
        rates = (self._rate(x, clock.t + share * clock.h) for share in shares)
        rate = reduce(partial(apply, "maximum"), rates) * (1 / (1 - _SLACK)) + self._floor(0.0)
        return [-logarithm / rate, rate]

    def _stepped(self, clock: Clock, x: Values, increments: Values) -> Tree:
        process, layout = self._process, self._layout
        drawn = process.draws.zeros()._replace(brownian=increments)
        noise = process.drive(clock, process.initial_noise, drawn)
        return process.step(clock, layout.named([*x, *layout.initial[len(x) :]]), noise)

    def followed(
        self, clock: Clock, guide: Values, increments: Values, proposal: Values, drawn: Values
    ) -> Values:
        """Return the guide after its next candidate, and the rows of that candidate."""
        (_, *x), (_, rate), (uniform, logarithm) = guide, proposal, drawn
        state = self._stepped(clock, x, increments)
        x, t = leaves(state)[: len(x)], clock.t + clock.h
        own = self._rate(x, t)
        share = apply("minimum", own / rate, 1 / _SLACK)
        chance = share / (share + apply("maximum", abs(1.0 - share), _SLACK))
        mark, spare = (
            apply("minimum", uniform / chance, 1 - EDGE),
            _SPARE * self._hazard.least / own,
        )
        channel, place, density = self._hazard.channels.chosen(x, t, mark, spare)
        if self._hazard.channels.sizes_read_marks:
            packed, weight = with_wide_tails(place, self.usual)
            place, density = Mark.of(packed).below, density / weight
        candidate = Candidate(
            channel,
            place,
            density,
            mass=rate * clock.h,
            chance=chance - apply("less_equal", chance, uniform),
            surprise=1.0 + logarithm,
        )
        after = self._process.jump(clock, state, candidate)
        return [logarithm, *leaves(after)[: len(x)], *candidate]

    def finished(
        self, on_date: bool, clock: Clock, guide: Values, increments: Values, proposal: Values
    ) -> Values:
        """Return the guide at the end of an interval, with what is left of its wait."""
        (logarithm, *x), (_, rate) = guide, proposal
        state = self._stepped(clock._replace(on_date=on_date), x, increments)
        return [apply("minimum", logarithm + rate * clock.h, 0.0), *leaves(state)[: len(x)]]
