"""A value and its derivatives as a hierarchy of levels."""

from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from unbiasedmc import _core
from unbiasedmc._budget import budget
from unbiasedmc._checks import Floats, Integers
from unbiasedmc._greeks.claims import Claims
from unbiasedmc._greeks.varying.stencil import EXTRAPOLATION
from unbiasedmc._hierarchy import WAY_OUT, BlindSpots, Facts, Identity, Wording
from unbiasedmc._sde.compiled import Sweeps
from unbiasedmc._sde.paths import Paths
from unbiasedmc._sde.process import Preview
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.stepped import ADVICE, Stepped
from unbiasedmc._stats import ratio
from unbiasedmc._tilt import Tilt
from unbiasedmc._trace.edges import SINGULAR

_CUSP_PATHS = 256
_USUAL_POINTS = 1024  # on each line of the search
# It has as many lines as about _SEARCH_UNITS milliseconds allow, within these bounds, and no more
# than the least number for each random number of a path. Jumps count as _JUMP_NUMBERS of those.
_SEARCH_UNITS, _FEWEST_LINES, _MOST_LINES, _JUMP_NUMBERS = 4, 8, 128, 16
# It keeps at most _MOST_VALUES outputs, which take 128 MB, and _MOST_POINTS points, for 200 narrow
# edges.
_MOST_VALUES, _MOST_POINTS = 2**24, 2**14
_POINTS_A_SPLIT = 4  # the core adds a point between each two of a cell's five
# A parameter that changes by its own size is taken to move paths by at most this many standard
# deviations, as the spot does at a volatility of 2% over a day.
_FASTEST = 1e3
_NEEDS_BIAS = f"no method gives these derivatives without a bias. {WAY_OUT}"


class Derived(NamedTuple):
    """A recipe whose outputs are those of a problem, and then each derivative of them all."""

    recipe: Recipe
    preview: Preview
    constant: list[bool]
    proven: bool  # whether the theorem behind its rate applies
    is_discontinuous: bool  # whether a derivative may be
    claims: Claims
    sweeps: Sweeps | None = None  # that complete its outputs
    weak_order: float | None = None
    is_nested: bool = True  # whether one draw can cover more than two levels

    @property
    def is_unbiased(self) -> bool:
        """Whether the levels give an unbiased estimate, with no last level."""
        return self.recipe.exact or self.recipe.rate > 1 or all(self.constant)


class Labels(NamedTuple):
    """The names of the derivatives, and the scales by which their errors are judged."""

    names: tuple[str, ...]  # and for each output of the problem
    scales: Floats  # its usual size, for a value of 1
    speeds: Floats  # the same for a first derivative in any one of its parameters, at most
    precisions: Floats  # the error that rounding leaves in it, for the same
    description: object
    maps: Integers  # the number of the array that it is judged with, or 0


class Derivatives(Stepped):
    """The levels of a value and its derivatives.

    What is known of the model and the contract comes from the levels of the value alone.
    """

    def __init__(self, derived: Derived, problem: Paths, labels: Labels) -> None:
        super().__init__(derived.recipe, derived.preview, 1.0, np.array(derived.constant))
        self.problem, self.derived, self._labels = problem, derived, labels
        self._searches: dict[int, BlindSpots] = {}
        # The planner and the run each tilt the problem, and can share the searches of that tilt.
        self._last_tilted: tuple[Tilt | None, dict[int, BlindSpots]] = None, {}

    def _with_own(self, facts: Facts) -> Facts:
        derived, lost, labels = self.derived, self.problem.lost_mean, self._labels
        is_slope = np.arange(facts.outputs) >= len(lost)
        maps = np.add.outer(labels.maps * len(lost), range(len(lost))) * (labels.maps > 0)[:, None]
        return facts._replace(
            rate=derived.recipe.rate or None,
            weak_rate=derived.weak_order,
            nested=derived.is_nested,
            telescopes=facts.telescopes and derived.is_nested,
            rate_is_proven=derived.proven and derived.recipe.rate > 1,
            may_be_discontinuous=derived.is_discontinuous
            & (is_slope | self.problem.is_discontinuous)
            | bool(derived.recipe.poisson),
            lost_mean=np.outer(labels.scales, lost).ravel(),
            values=len(lost),
            hides_kinks=derived.is_discontinuous and not self.problem.is_discontinuous,
            precision=np.repeat(labels.precisions, len(lost)),
            relative_precision=EXTRAPOLATION,
            lowest_level=-len(self.problem.pairing.preview.grid.joins)
            if not derived.is_unbiased
            else facts.lowest_level,
            maps=0 if derived.is_unbiased else maps.ravel(),
        )

    def scheme(self, report: object = None) -> _core.PathScheme:
        plain, sweeps = super().scheme(report), self.derived.sweeps
        return plain.swept(*sweeps) if sweeps else plain

    @property
    def wording(self) -> Wording:
        return Wording(ADVICE, self._labels.names)

    def identity(self) -> Identity:
        return self.problem.identity()._replace(description=self._labels.description)

    def _faults(self) -> tuple[str | None, str | None]:
        return self.problem.defect(), None if self.derived.is_unbiased else _NEEDS_BIAS

    def event_chance(self) -> float:
        return min(self.problem.event_chance(), *self._masked_chances)

    @cached_property
    def _severities(self) -> Floats:
        """Return how far a rare event, such as a knock-in, could move each output.

        Sample paths that have not met the event understate that. The price's own severities allow
        for it, so a value and its derivatives are scaled up to those together. A path of one exact
        step needs no such care, since the search along lines goes wherever that path can.
        """
        own = super()._severities.reshape(-1, self.facts.values)
        is_one_step = self._has_one_level and len(self._preview.grid) == 1
        if self.examine().event_chance == 1 or (is_one_step and not self._recipe.poisson):
            return own.ravel()
        return np.ravel(own * np.maximum(ratio(self.problem.severities(), own[0]), 1))

    def blind_spots(self, last: int | None) -> BlindSpots:
        level = self._search_level if last is None else min(self._search_level, last)
        if level not in self._searches:
            self._searches[level] = self._search(level)
        return self._searches[level]

    @property
    def hides_discontinuity(self) -> bool:
        """Whether the line search finds a discontinuity that the method did not allow for."""
        return bool(self.blind_spots(None).lost.any())

    @property
    def is_singular(self) -> bool:
        """Whether the payoff has a cusp at which derivatives give NaN, and values do not."""

        def is_finite(outputs: int) -> bool:
            try:
                self._probe(lambda x: self._paid(x)[:outputs], self._reaching, _CUSP_PATHS)
            except _core.NonFiniteError:
                return False
            return True

        has_cusp = self._recipe.monitor.payoff.has(SINGULAR)
        return has_cusp and not is_finite(self._outputs) and is_finite(self.facts.values)

    def tilted(self, tilt: Tilt) -> Stepped:
        other = cast("Derivatives", super().tilted(tilt))
        last, searches = self._last_tilted
        other._searches = searches if last == tilt else {}
        self._last_tilted = tilt, other._searches
        return other

    def _search(self, level: int) -> BlindSpots:
        stepper, process = self._stepper, self._recipe.process
        numbers = stepper.steps(level) * stepper.drawn.size + _JUMP_NUMBERS * bool(stepper.jumps)
        affordable = _SEARCH_UNITS * self.facts.unit_work / (_USUAL_POINTS * self.costs()([level]))
        lines = int(np.clip(min(affordable, _FEWEST_LINES * numbers), _FEWEST_LINES, _MOST_LINES))
        lines -= lines % _FEWEST_LINES  # that many fill a vector, and the core would round up
        splits = min(_MOST_POINTS, _MOST_VALUES // (lines * self._outputs)) // _POINTS_A_SPLIT
        claims = stepper.of_state(lambda _, state: self.derived.claims.rows(state))
        along_sizes = not process.diffuses
        octaves, hidden = _core.search_lines(
            self.scheme(), claims, level, lines, splits, along_sizes, budget()
        )
        # An output with no claim has the index -1, which is the zero at the end.
        lost = np.append(hidden, 0)[self.derived.claims.of_outputs]
        speeds = _FASTEST * np.repeat(self._labels.speeds, self.facts.values)
        return BlindSpots(level, lost * speeds, octaves)
