"""Barriers on dates, and digitals behind a barrier, by one-step survival.

A step that ends on a date is drawn given that it ends inside, and the path is weighted by the
chance of that (Glasserman and Staum 2001). Every output is then continuous. The coarser side of a
difference conditions only the step's second half, on the same event, which keeps its mean.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

from unbiasedmc._sde.contracts.knock import Alive, Knock
from unbiasedmc._sde.monitor import Cash
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.schemes.gate import Gate
from unbiasedmc._sde.schemes.walk import Around, Noise, PathState, Walk
from unbiasedmc._sde.state import Layout, Tree, Values, leaves
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.symbol import Value, apply


class Extras(NamedTuple):
    """What a path carries for a knock-in or a digital, beside its own state."""

    free: Tree  # the path with no condition, for a knock-in
    kept: Values | None  # for each strike of a digital, its value as a knock-out
    whole: Values | None  # and for a knock-in, its value with no barrier


class State(NamedTuple):
    """The state of both sides of a difference."""

    own: PathState
    extras: Extras
    halved: Tree  # the same two as the coarser side of a difference sees them
    halved_extras: Tree


class Gated(Around):
    """The one-step survival recipe, for Brownian increments, Gaussian steps or Heston's model.

    Both sides of a difference are alike where the steps are exact, and under Heston, whose normal
    spans the time between two dates on every level.
    """

    monitor: Knock

    def __init__(self, walk: Walk, *, throughout: bool = False) -> None:
        """Wrap a walk.

        `throughout` is for a subclass that conditions every step, and has no bias.
        """
        super().__init__(walk)
        knock, self.dated, self._on_dates = self.monitor, True, len(walk.monitor.dates) > 0
        self.smoothed, self.smooths_dates = knock.cash is not None, True
        zeros = [0.0] * len(knock.cash.strikes) if knock.cash else None
        needs_free = knock.knocks_in and (self._on_dates or throughout)
        free = walk.process.initial_state if needs_free else None
        extras = Extras(free, zeros, zeros if knock.knocks_in else None)
        self.exact = throughout or (walk.exact and self._on_dates)
        self.telescopes = self.exact or walk.process.dated
        self.rate, self.extra_copies = (walk.rate, 0) if self.telescopes else (1.5, 1)
        halved = (None, None) if self.telescopes else (walk.initial_state, extras)
        self.initial_state = State(walk.initial_state, extras, *halved)

    @property
    def has_coarse_step(self) -> bool:
        return not self.telescopes

    @property
    def path_rows(self) -> tuple[int, ...]:
        """The rows of the state that hold the path, and not its chance."""
        layout = Layout(self.initial_state)
        own, extras, _, _ = layout.named(range(layout.size))
        return tuple(cast("list[int]", leaves([own.process, own.reading, extras.free])))

    def step(self, clock: Clock, state: State, noise: Noise) -> State:
        return State(*self._advance(clock, state.own, state.extras, noise, ()), None, None)

    def coarse_step(self, clock: Clock, state: State, noise: Noise, *halves: Noise) -> State:
        return State(
            *self._advance(clock, state.own, state.extras, noise, ()),
            *self._advance(clock, state.halved, state.halved_extras, noise, halves),
        )

    def jump(self, clock: Clock, state: State, mark: Mark) -> State:
        extras, halved = (
            x and x._replace(free=x.free and self.process.jump(clock, x.free, mark))
            for x in (state.extras, state.halved_extras)
        )
        jumped: State = super().jump(clock, state, mark)
        return jumped._replace(extras=extras, halved_extras=halved)

    def _advance(
        self, clock: Clock, path: PathState, extras: Extras, noise: Noise, halves: Sequence[Noise]
    ) -> tuple[PathState, Extras]:
        walk, knock = self.walk, self.monitor
        free = extras.free and walk.process.step(clock, extras.free, noise.process)
        moved = walk.advance(clock, path, noise, halves)
        if not clock.on_date:
            return moved, Extras(free, None, None)
        gate, kept, whole = Gate(walk, clock, path.process, noise, halves), None, None
        if self._on_dates:
            chance, given, _ = gate.given(knock.low, knock.high)
            chance, given = walk.on_own_dates(clock, (chance, given), (1.0, noise))
            alive = knock.kept(path.monitor, chance, clock.t + clock.h)
            moved = walk.advance(clock, path, given)._replace(monitor=alive)
        if cash := knock.cash:
            kept = [cash.amount * self._kept(clock, path, gate, cash, k) for k in cash.strikes]
        if cash and knock.knocks_in:
            gate = Gate(walk, clock, extras.free or path.process, noise, halves)
            whole = [cash.amount * gate.given(*cash.region(k)).chance for k in cash.strikes]
        return moved, Extras(free, kept, whole)

    def _paying(self, cash: Cash, strike: float) -> tuple[float, float]:
        """Return the range in which the last step must end for a digital to pay as a knock-out."""
        knock, (low, high) = self.monitor, cash.region(strike)
        # An exact step must end inside too, or its bridge's chance has a kink at the barrier.
        if (self._on_dates or self.exact) and knock.watches_maturity:
            return max(low, knock.low), min(high, knock.high)
        return low, high

    def closed_forms(self) -> list[bool]:
        """Return whether each output is left with no randomness, if one exact step is all."""
        knock, cash = self.monitor, self.monitor.cash
        if cash is None:
            return [self._on_dates and x is not None for x in knock.payoff.constants()]
        ranges = (self._paying(cash, strike) for strike in cash.strikes)
        return [self._on_dates or (low >= high and not knock.rebate) for low, high in ranges]

    def _kept(self, clock: Clock, path: PathState, gate: Gate, cash: Cash, strike: float) -> Value:
        """Return the chance of surviving and being paid, if this step is the last."""
        chance, noise, halves = gate.given(*self._paying(cash, strike))
        alive: Alive = (
            path if self._on_dates else self.walk.advance(clock, path, noise, halves)
        ).monitor
        return chance * alive.chance

    def _outputs(self, path: PathState, extras: Extras) -> Values:
        knock, observe = self.monitor, self.process.observe
        kept = (
            apply("chain", path.monitor.chance, y) for y in knock.payoff(*observe(path.process))
        )
        outputs = extras.kept or list(kept)
        if knock.knocks_in:
            whole = extras.whole or knock.payoff(*observe(extras.free))
            outputs = [a - b for a, b in zip(whole, outputs, strict=True)]
        return [y + knock.rebates(path.monitor) for y in outputs]

    def value(self, state: State) -> Values:
        return self._outputs(state.own, state.extras)

    def coarse_value(self, state: State) -> Values:
        if self.telescopes:
            return self.value(state)
        return self._outputs(state.halved, state.halved_extras)
