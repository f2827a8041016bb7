"""Digitals, with the normal of one step integrated out (Giles 2008)."""

from functools import partial
from typing import NamedTuple

from unbiasedmc._sde.chart import LOG
from unbiasedmc._sde.contracts.asian import Average
from unbiasedmc._sde.models.heston import Conditional
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Cash, Monitor
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.normal import Curve
from unbiasedmc._sde.schemes.walk import Around, Noise, PathState, Walk
from unbiasedmc._sde.state import Tree, Values, mapped
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.symbol import Value, apply


class _Latest(NamedTuple):
    x: Value
    step: Values  # the latest one, as a quadratic in its normal
    known: Tree  # the normal of its first half, which the coarser side of a difference knows


class LastStep(Recipe):
    """The recipe for a digital at maturity on a scalar Milstein path, by its last step.

    Giles takes an Euler step there. Keeping the Milstein term leaves the rate at 1.5 but makes
    the differences much smaller.
    """

    rate = 1.5
    telescopes = False
    smoothed = True
    watched = 1

    def __init__(self, process: Milstein, monitor: Monitor, cash: Cash) -> None:
        super().__init__(process, monitor)
        self.draws, self._dynamics, self._cash = process.draws, process.dynamics, cash
        self.initial_state = _Latest(process.x0[0], [0.0] * 3, 0.0)

    def step(self, clock: Clock, state: _Latest, noise: Values) -> _Latest:
        step = list(self._dynamics.quadratic(state.x, clock.t, clock.h))
        return _Latest(apply("milstein", noise[0], *step), step, None)

    def coarse_step(self, clock: Clock, state: _Latest, noise: Values, *halves: Values) -> _Latest:
        return self.step(clock, state, noise)._replace(known=halves[0][0])

    def jump(self, clock: Clock, state: _Latest, mark: Mark) -> _Latest:
        return state._replace(x=self.process.jump(clock, [state.x], mark)[0])

    def value(self, state: _Latest) -> Values:
        return self.coarse_value(state._replace(known=None))

    def coarse_value(self, state: _Latest) -> Values:
        (a, b, c), (_, chart) = state.step, self.process.stepped([state.x])
        return Curve(a, b, c, state.known, chart).rising().paid(self._cash)


class _Twins(NamedTuple):
    own: PathState  # with the first normal at 0
    pushed: PathState  # and at 1
    known: Tree  # the normal of that step's second half, which the coarser side knows


class FirstStep(Around):
    """The recipe for a digital on the average of a scalar path, by its first step.

    The last step barely moves an average, but the first moves all of it, and linearly to O(h).
    Two paths give the line.
    """

    rate = 1.5
    smoothed = True
    copies = 2
    monitor: Average

    @staticmethod
    def suits(walk: Walk) -> bool:
        """Return whether the first step has noise however short it is, or no step has any."""
        return walk.process.deterministic or walk.first_variance(1.0) != 0

    def __init__(self, walk: Walk, cash: Cash) -> None:
        super().__init__(walk)
        self._cash, self.initial_state = cash, _Twins(walk.initial_state, walk.initial_state, 0.0)

    def step(self, clock: Clock, state: _Twins, noise: Noise) -> _Twins:
        later, step = partial(apply, "where", clock.t), partial(self.walk.step, clock)
        still = mapped(lambda z: later(z, 0.0), noise)
        pushed = still._replace(process=[later(z, 1.0) for z in noise.process])
        return _Twins(step(state.own, still), step(state.pushed, pushed), None)

    def coarse_step(self, clock: Clock, state: _Twins, noise: Noise, *halves: Noise) -> _Twins:
        known = apply("where", clock.t, state.known, halves[1].process[0])
        return self.step(clock, state, noise)._replace(known=known)

    def value(self, state: _Twins) -> Values:
        return self.coarse_value(state._replace(known=None))

    def coarse_value(self, state: _Twins) -> Values:
        low, high = (self.monitor.average(path.monitor) for path in (state.own, state.pushed))
        return Curve(low, high - low, known=state.known).rising().paid(self._cash)

    def outcomes(self, state: _Twins) -> list[Values]:
        return [self.value(state)]


class _Scaled(NamedTuple):
    own: PathState  # with the first date's normal at 0
    variance: Value  # that this normal has in the log price
    passed: Value  # whether that date has


class FirstDate(Around):
    """The recipe for a digital on Heston's fixings, which the first date's normal scales alike."""

    rate = 2.0
    smoothed = telescopes = True
    process: Conditional
    monitor: Average

    def __init__(self, walk: Walk, cash: Cash) -> None:
        super().__init__(walk)
        self._cash, self.exact = cash, walk.exact
        self.initial_state = _Scaled(walk.initial_state, 0.0, 0.0)
        closed_form = self.exact and len(walk.monitor.dates) == 1 and not self.poisson
        self.deterministic = [k <= 0 or closed_form for k in cash.strikes]

    def step(self, clock: Clock, state: _Scaled, noise: Noise) -> _Scaled:
        own = noise.process
        added = self.process.move(clock, state.own.process.v, own.variance).variance
        noise = noise._replace(process=own._replace(normal=own.normal * state.passed))
        return _Scaled(
            self.walk.step(clock, state.own, noise),
            state.variance + (1.0 - state.passed) * added,
            1.0 if clock.on_date else state.passed,
        )

    def value(self, state: _Scaled) -> Values:
        mean = LOG.to(self.monitor.average(state.own.monitor))
        return Curve(mean, apply("sqrt", state.variance), chart=LOG).paid(self._cash)
