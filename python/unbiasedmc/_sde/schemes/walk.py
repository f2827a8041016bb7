"""The recipe for any process with any monitor, around which the other general ones are built."""

from collections.abc import Sequence
from functools import partial
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from unbiasedmc._sde.contracts.knock import Knock
from unbiasedmc._sde.monitor import Bridge, Monitor, Point, Reads
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.gauge import Gauge
from unbiasedmc._sde.smoothing import reach
from unbiasedmc._sde.state import Recorded, Tree, Values, leaves, mapped
from unbiasedmc._sde.steps import Clock, Drawn, Fault, dot, unsettled_rows
from unbiasedmc._trace.symbol import Value, apply, present, stepped

# The most that level variances can fall when two levels bridge their steps independently.
_BEST_RATE = {Reads.EXTREME: 1.0, Reads.CROSSING: 0.5}
_SMOOTH_RATE = 2.0  # with no diffusion, a hit is still timed only to within a step
_INSTANT = 1e-100  # the variance of a jump's bridge. Derivatives divide by its powers
_OUTLASTED = (
    "a path stayed inside for far longer than any trial path did, so the exit time has too long a "
    "tail for an infinite maturity. Give a finite one"
)


class PathState(NamedTuple):
    """The state of one path, with that of its monitor."""

    process: Tree
    broken: Value | None  # NaN once the watched number has been, which a comparison would hide
    reading: Value | None  # of the gauge, kept for the next bridge
    monitor: Tree


class Noise(NamedTuple):
    process: Tree
    area: Tree  # under a Brownian bridge, standardised: its variance is h^3 / 12
    exponential: Value | None


def _marked(broken: Value | None, reading: Value) -> Value | None:
    if broken is None:
        return None
    return apply("where", apply("equal", reading, reading), broken, reading)


def _instant(clock: Clock, before: Value, after: Value, discount: Value) -> Bridge:
    """Return the bridge across a jump or an event at the end of a step, which takes no time."""
    return Bridge(clock.t + clock.h, before, after, _INSTANT, 0.0, 0.0, discount=discount)


class Walk(Recipe):
    """The plain recipe, in which the watched number is a Brownian bridge between grid points."""

    def __init__(
        self,
        process: Process,
        monitor: Monitor,
        *,
        spanning: bool = False,
        stretch: float = 0,
    ) -> None:
        """Join the two.

        With a `stretch`, a barrier on dates is smoothed over that many usual widths.
        """
        super().__init__(process, monitor)
        self.stretch, self.smooths_dates = stretch, stretch > 0
        gauge = self.gauge = Gauge(process, monitor)
        reads, own = monitor.reads, process.draws
        wants_area = spanning or reads is Reads.INTEGRAL
        self._has_area = wants_area and process.has_bend and own.brownian == 1
        self._has_exponential = reads is Reads.EXTREME
        self.draws = own._replace(
            normals=own.normals + self._has_area, uniforms=own.uniforms + self._has_exponential
        )
        start = process.initial_state
        reading = None if reads is Reads.NOTHING else gauge.read(start)
        broken = 0.0 if gauge.may_break else None
        self.initial_state = PathState(start, broken, reading, monitor.initial_state)
        self.watched = len(leaves(start)) + 1 if gauge.may_break else process.watched
        self.dated = process.dated or len(monitor.dates) + len(process.dates) > 0
        self.rate = min(process.rate, _BEST_RATE.get(reads, process.rate))
        self.rate = self.rate if process.diffuses else _SMOOTH_RATE
        # Whether the watched number follows its Brownian motion to O(h), between grid points too.
        self.follows = process.rate >= 2 and process.has_bend and gauge.is_smooth
        # No bridge comes after an event at maturity, to soften its passing a barrier.
        self.ends_abruptly = process.ends_on_event and reads is Reads.CROSSING
        self.follows = self.follows and (process.exact or not self.ends_abruptly)
        self.bridge_is_exact = process.bridge_is_exact and gauge.is_own
        has_exact_extremes = self.bridge_is_exact or (process.is_monotone and gauge.is_own)
        in_between = {
            Reads.NOTHING: True,
            Reads.INTEGRAL: self.bridge_is_exact or (process.integral_is_exact and gauge.is_plain),
        }.get(reads, has_exact_extremes and not monitor.timed)
        self.shares_dates = process.has_exact_states and reads is Reads.NOTHING
        self.exact = monitor.settled or (process.exact and in_between)
        if monitor.must_settle:
            self.faults += tuple(Fault(row, _OUTLASTED) for row in unsettled_rows(self)[0])

    @property
    def suits_gates(self) -> bool:
        """Whether there is a barrier, and no payment that conditioning a step would overlook."""
        return isinstance(self.monitor, Knock) and not (
            self.process.discounts or self.process.hazard
        )

    @property
    def initial_noise(self) -> Noise:
        extras = (0.0 if wanted else None for wanted in (self._has_area, self._has_exponential))
        return Noise(self.process.initial_noise, *extras)

    def drive(self, clock: Clock, previous: Noise, drawn: Drawn) -> Noise:
        own = self.process.draws
        inner = drawn._replace(
            normals=drawn.normals[: own.normals], uniforms=drawn.uniforms[: own.uniforms]
        )
        return Noise(
            self.process.drive(clock, previous.process, inner),
            drawn.normals[-1] if self._has_area else None,
            -apply("log", drawn.uniforms[-1]) if self._has_exponential else None,
        )

    def merge(self, clock: Clock, first: Noise, second: Noise) -> Noise:
        process, area = self.process, None
        if self._has_area:
            (bend,) = process.bend(clock, first.process, second.process)
            # The shares of the area's variance that come from the first half, and from the bend.
            s = clock.share
            early, bent = (
                s * s * s * clock.seen_first / clock.seen,
                3.0 * s * (1.0 - s) / clock.seen,
            )
            shares = early, apply("maximum", 1.0 - early - bent, 0.0), bent
            area = dot(
                zip(
                    map(partial(apply, "sqrt"), shares),
                    (first.area, second.area, bend),
                    strict=True,
                )
            )
        return Noise(process.merge(clock, first.process, second.process), area, first.exponential)

    def step(self, clock: Clock, state: PathState, noise: Noise) -> PathState:
        return self.advance(clock, state, noise)

    def advance(
        self, clock: Clock, path: PathState, noise: Noise, halves: Sequence[Noise] = ()
    ) -> PathState:
        """Return the path after a step.

        Given the noise of its halves, the monitor crosses it in two bridges.
        """
        monitor, seen = self.monitor, path.monitor
        arrival = self.process.before_events(clock, path.process, noise.process)
        end = self.process.after_events(clock, arrival)
        discount = self.process.discount(end)
        y = reached = self.gauge.read(arrival)
        if end is not arrival:
            y = self.gauge.read(end)
        if monitor.reads is not Reads.NOTHING:
            halfway = 0.5 * (self.process.discount(path.process) + discount)
            for bridge in self._bridges(clock, path, reached, noise, halves):
                seen = monitor.between(seen, bridge._replace(discount=halfway))
            if end is not arrival:
                seen = monitor.between(seen, _instant(clock, reached, y, discount))
        dated = clock.on_date and len(monitor.dates) > 0
        if dated:
            width = self._width(clock, path, noise) if self.smooths_dates else None
            x, hidden = self.process.observe(end), self.process.hidden(end)
            point = Point(clock.t + clock.h, x, y, width, discount, hidden)
            seen = self.on_own_dates(clock, monitor.on_date(seen, point), seen)
        broken = path.broken
        if dated or path.reading is not None:
            broken = _marked(broken, y)
        return PathState(end, broken, None if path.reading is None else y, seen)

    def _width(self, clock: Clock, path: PathState, noise: Noise) -> Value:
        """Return the width over which the end of this step is smoothed."""
        deviation = apply("sqrt", self._variance(clock, path.process, noise.process))
        return self.stretch * reach(self.process, clock.steps_per_date) * deviation

    def _variance(self, clock: Clock, state: Tree, noise: Tree) -> Value:
        """Return the variance that the watched number gains in a step of the process."""
        loadings = self.gauge.loadings(clock, state, noise)
        return dot(zip(loadings, loadings, strict=True))

    def jump(self, clock: Clock, state: PathState, mark: Mark) -> PathState:
        end, seen = self.process.jump(clock, state.process, mark), state.monitor
        if state.reading is None:
            return state._replace(process=end)
        y = self.gauge.read(end)
        bridge = _instant(clock, state.reading, y, self.process.discount(end))
        return PathState(end, _marked(state.broken, y), y, self.monitor.between(seen, bridge))

    def span(self, clock: Clock, state: PathState, noise: Noise) -> PathState:
        process = self.process
        end = process.step(clock, state.process, noise.process)
        first, last = (
            Point(t, process.observe(x), self.gauge.read(x))
            for t, x in ((clock.t, state.process), (clock.t + clock.h, end))
        )
        area = 0.0
        if self._has_area:
            (loading,) = self.gauge.loadings(clock, state.process, noise.process)
            # The whole area has the same bearing on the dates as this part of it, scaled up.
            scale = apply("where", clock.seen, clock.h / apply("sqrt", 12.0 * clock.seen), 0.0)
            area = loading * scale * noise.area
        seen = self.monitor.across(state.monitor, first, last, area)
        return PathState(end, _marked(state.broken, last.y), None, seen)

    def on_own_dates(self, clock: Clock, then: Tree, otherwise: Tree) -> Tree:
        """Return `then` if the date that ends this step is the monitor's, and else `otherwise`.

        The core also counts the maturity and the process's own dates.
        """
        own, shared = self.monitor.dates, self.process.dates
        if len(shared) > len(own):
            is_own = stepped(clock.middle, shared, np.append(np.isin(shared, own), 0.0))
        elif self.monitor.needs_maturity:
            is_own = apply("less", clock.middle, float(own[-1]))
        else:
            return then
        return mapped(partial(apply, "where", is_own), then, otherwise)

    def _ending(self, state: PathState) -> tuple[Tree, Values]:
        """Return the monitor's final state, with a record of its own dates alone, and X."""
        seen, first, shared = state.monitor, self.monitor.initial_state, self.process.dates
        if isinstance(first, Recorded) and len(shared):
            starts = len(first) * np.searchsorted(shared, self.monitor.dates)
            seen = [seen[start + i] for start in starts.tolist() for i in range(len(first))]
        return seen, self.process.observe(state.process)

    def _bridges(
        self, clock: Clock, path: PathState, end: Value, noise: Noise, halves: Sequence[Noise]
    ) -> list[Bridge]:
        loadings = self.gauge.loadings(clock, path.process, noise.process)
        variance = dot(zip(loadings, loadings, strict=True))
        whole = Bridge(
            clock.middle, present(path.reading), end, variance, None, noise.exponential, h=clock.h
        )
        if self.monitor.reads is Reads.INTEGRAL:
            return [whole._replace(integral=self._integral(clock, whole, loadings, noise.area))]
        if not halves:
            return [whole._replace(skew=self.process.skew(clock) if self.gauge.is_own else 0.0)]
        first, second = halves
        bend = dot(
            zip(loadings, self.process.bend(clock, first.process, second.process), strict=True)
        )
        middle = 0.5 * (whole.start + end + bend)
        half = whole._replace(variance=0.5 * variance, whole=(whole.start, end, variance))
        return [
            half._replace(end=middle, exponential=first.exponential, part=(0, 0.5)),
            half._replace(start=middle, exponential=second.exponential, part=(0.5, 1)),
        ]

    def _integral(self, clock: Clock, bridge: Bridge, loadings: Values, area: Value) -> Value:
        if self.gauge.is_plain:
            own = self.process.integral(clock, bridge.start, bridge.end, area)
            if own is not None:
                return own
        trapezoid = (bridge.start + bridge.end) * (0.5 * clock.h)
        return trapezoid if area is None else trapezoid + loadings[0] * (12**-0.5 * clock.h) * area

    def first_variance(self, h: float) -> float:
        """Return the variance that the watched number gains in a time h, at its first diffusion."""
        process, clock = self.process, Clock(h, 1.0, -0.5 * h)
        return float(self._variance(clock, process.initial_state, process.initial_noise))

    def unsettled(self, state: PathState, *, coarse: bool) -> Values:  # noqa: ARG002
        return self.monitor.unsettled(state.monitor)

    def arguments(self, state: PathState) -> Values:
        return self.monitor.arguments(*self._ending(state))

    def value(self, state: PathState) -> Values:
        amounts, hazard = self.amounts(state), self.process.hazard
        if hazard is None:
            return amounts
        weight, centres = self.process.weight(state.process), chain(hazard.centres, repeat(0.0))
        return [c + (y - c) * weight for y, c in zip(amounts, centres, strict=False)]

    def controls(self, state: PathState) -> Values:
        return self.process.martingales(state.process)

    def amounts(self, state: PathState) -> Values:
        """Return the outputs before any weight."""
        if self.process.discounts:
            factor = self.process.discount(state.process)
            return self.monitor.discounted(*self._ending(state), factor)
        return self.monitor.value(*self._ending(state))

    def events(self, state: PathState) -> Values:
        return self.monitor.events(state.monitor)

    def outcomes(self, state: PathState) -> list[Values]:
        factor = self.process.discount(state.process)
        return [[factor * y for y in way] for way in self.monitor.outcomes(*self._ending(state))]


class Around(Recipe):
    """A recipe around a walk, whose state starts with that level's `own` path."""

    telescopes = False

    def __init__(self, walk: Walk) -> None:
        super().__init__(walk.process, walk.monitor)
        self.walk, self.draws, self.dated, self.watched = walk, walk.draws, walk.dated, walk.watched
        self.faults = walk.faults

    @property
    def initial_noise(self) -> Noise:
        return self.walk.initial_noise

    def drive(self, clock: Clock, previous: Noise, drawn: Drawn) -> Noise:
        return self.walk.drive(clock, previous, drawn)

    def merge(self, clock: Clock, first: Noise, second: Noise) -> Noise:
        return self.walk.merge(clock, first, second)

    def jump(self, clock: Clock, state: Tree, mark: Mark) -> Tree:
        """Return the state after each path among its fields has taken a jump."""
        return type(state)._make(
            self.walk.jump(clock, x, mark) if isinstance(x, PathState) else x for x in state
        )

    def value(self, state: Tree) -> Values:
        return self.walk.value(state.own)

    def controls(self, state: Tree) -> Values:
        return self.walk.controls(state.own)

    def arguments(self, state: Tree) -> Values:
        return self.walk.arguments(state.own)

    def events(self, state: Tree) -> Values:
        return self.walk.events(state.own)

    def outcomes(self, state: Tree) -> list[Values]:
        return self.walk.outcomes(state.own)
