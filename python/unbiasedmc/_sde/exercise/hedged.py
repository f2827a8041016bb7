"""Paths of a Bermudan option with a hedge, which takes most of the noise out of its cash flows.

The hedge holds multiples of the random numbers themselves, so it suits any model and its mean is
zero on every level.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

from unbiasedmc._sde.contracts.basis import Basis
from unbiasedmc._sde.contracts.bermudan import Holder
from unbiasedmc._sde.models.intensity import Stepwise
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._sde.schemes.walk import Around, Noise, PathState, Walk
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock, Drawn, dot
from unbiasedmc._trace.symbol import Value, apply

_MOST_MARTINGALES = 8  # the leading ones, of which each adds a regression to every step
# On exact steps with this few Brownian motions, their products hedge the curvature too.
_MOST_SQUARED = 2


class _Noise(NamedTuple):
    own: Noise
    stepwise: Values  # random numbers of mean zero
    dated: Values  # and those that mean nothing unless the step ends on a date


class _WithDraws(Around):
    monitor: Holder

    def _kept(self, own: Noise, drawn: Drawn) -> _Noise:
        gamma = [] if drawn.gamma is None else [drawn.gamma]
        stepwise = [*drawn.brownian, *gamma, *drawn.normals] if self.process.diffuses else []
        if self.walk.exact and len(drawn.brownian) <= _MOST_SQUARED and self.process.diffuses:
            pairs = combinations_with_replacement(enumerate(drawn.brownian), 2)
            stepwise += [a * b - float(i == j) for (i, a), (j, b) in pairs]
        return _Noise(own, stepwise[:_MOST_MARTINGALES], drawn.dated)

    @property
    def initial_noise(self) -> Tree:
        return self._kept(self.walk.initial_noise, self.draws.zeros())

    def drive(self, clock: Clock, previous: Tree, drawn: Drawn) -> Tree:
        return self._kept(self.walk.drive(clock, previous.own, drawn), drawn)

    @property
    def size(self) -> int:
        """The number of martingales."""
        return len(self._increments(Clock(1.0, 1.0, 0.0), self.initial_noise))

    def _increments(self, clock: Clock, noise: _Noise) -> Values:
        """Return what a step adds to each martingale. Those of any jumps are the last."""
        root, poisson = apply("sqrt", clock.h), self.poisson
        own = [
            *(root * x for x in noise.stepwise),
            *(x if clock.on_date else 0.0 for x in noise.dated),
        ]
        if poisson is None:
            return own
        return [*own, -poisson.intensity(clock.middle) * clock.h if self._counts else 0.0, 0.0]

    @property
    def _counts(self) -> bool:
        """Whether the expected number of jumps in any step is known."""
        poisson = self.process.poisson
        return bool(poisson and isinstance(poisson.intensity, Stepwise) and not poisson.hazard)

    def _jumped(self, clock: Clock, path: PathState, mark: Tree) -> tuple[PathState, Values]:
        """Return the path after a jump, and what that adds to each martingale."""
        after = self.walk.jump(clock, path, mark)
        if self.process.hazard:
            old, new = (self.process.martingales(x.process) for x in (path, after))
            added = [b - a for a, b in zip(old, new, strict=True)]
        else:
            added = [float(self._counts), mark.normal()]
        return after, [*[0.0] * (self.size - len(added)), *added]

    def factor(self, path: PathState) -> Value:
        """Return what a payment is multiplied by along the path."""
        return self.process.discount(path.process) * self.process.weight(path.process)

    def seen(self, path: PathState) -> tuple[Values, Values]:
        """Return X, and what else the future depends on."""
        return self.process.observe(path.process), self.process.hidden(path.process)


class _Sums(NamedTuple):
    own: PathState
    martingales: Values


class Summed(_WithDraws):
    """A walk that adds up the martingales to which a hedge is fitted."""

    def __init__(self, walk: Walk) -> None:
        super().__init__(walk)
        self.initial_state = _Sums(walk.initial_state, [0.0] * self.size)

    def step(self, clock: Clock, state: _Sums, noise: _Noise) -> _Sums:
        pairs = zip(state.martingales, self._increments(clock, noise), strict=True)
        return _Sums(self.walk.step(clock, state.own, noise.own), [a + b for a, b in pairs])

    def jump(self, clock: Clock, state: _Sums, mark: Tree) -> _Sums:
        path, added = self._jumped(clock, state.own, mark)
        return _Sums(path, [a + b for a, b in zip(state.martingales, added, strict=True)])


class _Hedge(NamedTuple):
    own: PathState
    gains: Value  # discounted to time 0
    ratios: Values  # that are held from one date to the next


class Hedged(_WithDraws):
    """A walk that adds up the gains of a hedge until the option is exercised."""

    telescopes = True

    def __init__(self, walk: Walk) -> None:
        super().__init__(walk)
        self.rate, self.exact, self.shares_dates = walk.rate, walk.exact, walk.shares_dates
        self._fits = self.monitor.policy.hedge
        self.initial_state = _Hedge(walk.initial_state, 0.0, [0.0] * self.size)

    def merge(self, clock: Clock, first: Tree, second: Tree) -> Tree:
        (early, late), pairs = clock.roots, zip(first.stepwise, second.stepwise, strict=True)
        stepwise = [early * a + late * b for a, b in pairs]
        return _Noise(self.walk.merge(clock, first.own, second.own), stepwise, second.dated)

    def value(self, state: _Hedge) -> Values:
        (paid,) = self.walk.value(state.own)
        return [paid - state.gains * (1 / self.monitor.discount.factor)]

    def step(self, clock: Clock, state: _Hedge, noise: _Noise) -> _Hedge:
        path, ratios = self.walk.step(clock, state.own, noise.own), state.ratios
        gain = dot(zip(ratios, self._increments(clock, noise), strict=True))
        if clock.on_date and self._fits:
            holder, t = self.monitor, clock.t + clock.h
            variables = holder.hedge_variables(*self.seen(path))
            basis = Basis(len(variables), 0, self._fits.most_terms)
            factor = self.factor(path) * (holder.discount.factor * holder.discount.growth(t))
            new = [factor * x for x in basis.fitted(self._fits, variables, holder.dates, t)]
            ratios = self.walk.on_own_dates(clock, new, ratios)
        return _Hedge(path, state.gains + state.own.monitor.holds * gain, ratios)

    def jump(self, clock: Clock, state: _Hedge, mark: Tree) -> _Hedge:
        path, added = self._jumped(clock, state.own, mark)
        gain = dot(zip(state.ratios, added, strict=True))
        return _Hedge(path, state.gains + state.own.monitor.holds * gain, state.ratios)

    def unsettled(self, state: _Hedge, *, coarse: bool) -> Values:
        return self.walk.unsettled(state.own, coarse=coarse)


def with_hedge(pairing: Pairing) -> Pairing:
    """Return the pairing with its policy's hedge, if it has one that was fitted on such steps."""
    holder = pairing.walk.monitor
    if isinstance(holder, Holder) and holder.policy.hedge and type(pairing.recipe) is Walk:
        return pairing._replace(recipe=Hedged(pairing.recipe))
    return pairing
