"""A value and its derivatives as a hierarchy of levels."""

from typing import Any, NamedTuple, cast

import numpy as np

from unbiasedmc import _core
from unbiasedmc._blind_spots import BlindSpots
from unbiasedmc._budget import seconds_left
from unbiasedmc._checks import Floats
from unbiasedmc._greeks.claims import Claims
from unbiasedmc._greeks.varying.stencil import EXTRAPOLATION
from unbiasedmc._hierarchy import WAY_OUT
from unbiasedmc._sde.paths import Paths
from unbiasedmc._sde.process import Preview
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.stepped import Stepped
from unbiasedmc._stats import ratio
from unbiasedmc._tilt import Tilt

_USUAL_POINTS = 1024  # on each line of the search
# It has as many lines as about so many milliseconds allow, within these bounds, and no more than
# the least number for each random number of a path. Jumps count as so many of those.
_SEARCH_UNITS, _FEWEST_LINES, _MOST_LINES, _JUMP_NUMBERS = 4, 8, 128, 16
# It keeps at most so many outputs, which take 128 MB, and so many points, for 200 narrow edges.
_MOST_VALUES, _MOST_POINTS = 2**24, 2**14
_POINTS_A_SPLIT = 4  # the core adds a point between each two of a cell's five
# A parameter that changes by its own size is taken to move paths by at most so many standard
# deviations, as the spot does at a volatility of 2% over a day.
_FASTEST = 1e3


class Derived(NamedTuple):
    """A recipe whose outputs are those of a problem, and then each derivative of them all."""

    recipe: Recipe
    preview: Preview
    constant: list[bool]
    proven: bool  # whether the theorem behind its rate applies
    jumps: bool  # whether a derivative may
    claims: Claims

    @property
    def is_unbiased(self) -> bool:
        """Whether its levels can do without a last one."""
        return self.recipe.exact or self.recipe.rate > 1 or all(self.constant)


class Labels(NamedTuple):
    """For each derivative."""

    names: tuple[str, ...]  # and for each output of the problem
    scales: Floats  # its usual size, for a value of 1
    speeds: Floats  # the same for a first derivative in any one of its parameters, at most
    precisions: Floats  # the error that rounding leaves in it, for the same
    description: Any


class Derivatives(Stepped):
    """What can be read of the model and the contract is that of the problem itself."""

    scalar = False

    def __init__(self, derived: Derived, problem: Paths, labels: Labels) -> None:
        super().__init__(derived.recipe, derived.preview, 1.0, np.array(derived.constant))
        self.problem, self._labels, self.rate = problem, labels, derived.recipe.rate
        self.is_unbiased = derived.is_unbiased
        self.rate_is_proven = derived.proven and self.rate > 1
        self.scheme_name, self._jumps = problem.scheme_name, derived.jumps
        self._claims, self._searches = derived.claims, dict[int, BlindSpots]()
        # The planner and the run each tilt the problem, and can share the searches of that tilt.
        self._last_tilted: tuple[Tilt | None, dict[int, BlindSpots]] = None, {}
        is_slope = np.arange(self.outputs) >= problem.outputs
        self.may_jump = (
            derived.jumps & (is_slope | problem.jumps) | bool(derived.recipe.poisson)
        ).tolist()

    @property
    def names(self) -> tuple[str, ...]:
        return self._labels.names

    def label(self, output: int) -> str:
        return self.names[output]

    def describe(self) -> Any:
        return self._labels.description

    def rounding(self, estimate: Floats) -> Floats:
        sizes = np.abs(estimate[: self.problem.outputs])
        rounded = np.outer(self._labels.precisions, sizes).ravel() * (estimate != 0)
        return np.asarray(rounded + EXTRAPOLATION * np.abs(estimate))

    def hidden_squares(self, squares: Floats, spread: Floats) -> Floats | float:
        """Two levels straddle a kink about as often as their values differ in deviations."""
        own = slice(self.problem.outputs)
        if not self._jumps or self.problem.jumps:
            return 0.0
        shares = np.sqrt(np.minimum(ratio(squares[:, own], spread[own]), 1))
        least = np.tile(shares, self.outputs // own.stop) * spread
        least[:, own] = 0
        return least

    def blind_spots(self, last: int | None = None) -> BlindSpots:
        level = self._search_level if last is None else min(self._search_level, last)
        if level not in self._searches:
            self._searches[level] = self._search(level)
        return self._searches[level]

    def tilted(self, tilt: Tilt) -> Stepped:
        other = cast("Derivatives", super().tilted(tilt))
        last, searches = self._last_tilted
        other._searches = searches if last == tilt else {}
        self._last_tilted = tilt, other._searches
        return other

    def _search(self, level: int) -> BlindSpots:
        stepper, process = self._stepper, self._recipe.process
        numbers = stepper.steps(level) * stepper.drawn.size + _JUMP_NUMBERS * bool(stepper.jumps)
        affordable = _SEARCH_UNITS / (_USUAL_POINTS * self.units(self.cost((level,))))
        lines = int(np.clip(min(affordable, _FEWEST_LINES * numbers), _FEWEST_LINES, _MOST_LINES))
        lines -= lines % _FEWEST_LINES  # so many fill a vector, and the core would round up
        splits = min(_MOST_POINTS, _MOST_VALUES // (lines * self.outputs)) // _POINTS_A_SPLIT
        claims, along_sizes = stepper.of_state(self._claims.rows), not process.diffuses
        octaves, hidden = _core.search_lines(
            self.scheme(), claims, level, lines, splits, along_sizes, seconds_left()
        )
        # An output with no claim has the index -1, which is the zero at the end.
        lost = np.append(hidden, 0)[self._claims.of_outputs]
        speeds = _FASTEST * np.repeat(self._labels.speeds, self.problem.outputs)
        return BlindSpots(level, lost * speeds, *octaves)

    def _event_chance(self) -> float:
        return self.problem.event_chance

    def lost_mean(self) -> Floats:
        lost = np.broadcast_to(self.problem.lost_mean(), self.problem.outputs)
        return np.outer(self._labels.scales, lost).ravel()

    def defect(self) -> str | None:
        return self.problem.defect()

    def slowness(self, level: int) -> str | None:  # noqa: ARG002
        if self.is_unbiased:
            return None
        return (
            "a kink or a barrier, in the payoff or in the diffusion, makes the derivatives jump, "
            "so their level variances fall no faster than costs grow and no level distribution "
            "gives both finite variance and finite cost. Use a model with exact steps, or smooth "
            f"the kink. {WAY_OUT}"
        )
