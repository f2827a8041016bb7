"""An SDE problem as a hierarchy of levels."""

from functools import cached_property

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import WAY_OUT, Facts, Identity, Wording
from unbiasedmc._sde.grid import MAX_INTERVALS
from unbiasedmc._sde.recipe import constant_outputs
from unbiasedmc._sde.schemes.pairing import Pairing, leaves_discontinuity, rate_of
from unbiasedmc._sde.schemes.walk import Around, Walk
from unbiasedmc._sde.severity import ALIKE
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.stepped import ADVICE, Stepped
from unbiasedmc._trace.edges import DISCONTINUITIES

_PAYOFF_ADVICE = (
    "Or use a model with exact steps, write the payoff with DigitalCall, DigitalPut or Barrier "
    "where the state is one number, or replace its step by a narrow ramp"
)
_RAMP_ADVICE = "Or write it with np.maximum or np.clip if it is continuous, or replace it by a ramp"
_PATH_ADVICE = "Or watch the path on dates"


class Paths(Stepped):
    """The levels of an Expectation, with what can be read of its model and its contract."""

    def __init__(self, pairing: Pairing, discount: float, description: object) -> None:
        recipe, process = pairing.recipe, pairing.recipe.process
        still = np.array(constant_outputs(process, recipe.monitor)) | recipe.deterministic
        super().__init__(recipe, pairing.preview, discount, still)
        self.pairing, self._description = pairing, description
        functions = filter(None, (recipe.monitor.payoff, recipe.monitor.on))
        self.is_discontinuous = recipe.monitor.is_discontinuous or any(
            x.has(DISCONTINUITIES) for x in functions
        )

    def _with_own(self, facts: Facts) -> Facts:
        recipe, preview, rate = self._recipe, self._preview, rate_of(self._recipe)
        is_smooth = preview.regular and self.pairing.walk.gauge.is_smooth
        return facts._replace(
            rate=rate,
            rate_is_proven=self.pairing.is_covered and rate > 1,
            weak_rate=recipe.process.weak_rate if is_smooth else None,
            may_be_discontinuous=(self.is_discontinuous and (recipe.exact or recipe.shares_dates))
            or bool(recipe.poisson),
            lost_mean=self.lost_mean,
        )

    @property
    def lost_mean(self) -> Floats:
        """A bound, for each output, on the mean that lies in paths too rare to be drawn."""
        escape = self._preview.escape
        return np.full(self._outputs, 0.0 if escape is None else self._discount * escape.mean)

    @cached_property
    def wording(self) -> Wording:
        return Wording.numbered(ADVICE, self._recipe.monitor.payoff.shape)

    def identity(self) -> Identity:
        return Identity(self._description, scheme=self.pairing.name)

    def _faults(self) -> tuple[str | None, str | None]:
        defect = self.defect()
        return defect, None if defect else self.slowness

    def _outcomes(self, state: Tree) -> list[Values]:
        cash = self._recipe.monitor.cash
        digital = (0.0, self._discount * cash.amount) if cash else ()
        return super()._outcomes(state) + [[paid] * self._outputs for paid in digital]

    def event_chance(self) -> float:
        recipe, chances = self._recipe, self._masked_chances.copy()
        if recipe.events(recipe.initial_state):
            weights, *events = self._stepper.probe(recipe.events, self._reaching, weighted=True)
            chances += np.mean(np.array(events) * (weights >= ALIKE), axis=1).tolist()
        # A digital's own output shows how often it pays.
        is_own = not recipe.monitor.cash and recipe.monitor.payoff.has(DISCONTINUITIES)
        if is_own and isinstance(recipe, Walk | Around):
            chances.append(self._final_states().rarest_branch(recipe))
        return max(min(chances), 0.0)

    def defect(self) -> str | None:
        """Return why the levels do not lead to the expectation, if they do not."""
        escape = self._preview.escape
        if self._preview.defect:
            return self._preview.defect
        if escape and escape.explodes:
            return (
                "the model can explode before maturity, so the expectation is not defined. "
                "Shorten the maturity, or bound the coefficient that grows faster than linearly"
            )
        if self._preview.grid.is_past_limit:
            return (
                f"the model changes too fast in time for a grid of {MAX_INTERVALS:,} intervals, "
                "which is the limit. Replace its fastest cycle by the average"
            )
        return None

    @cached_property
    def slowness(self) -> str | None:
        """Why level variances fall too slowly for an unbiased estimate, if they do."""
        recipe = self._recipe
        if recipe.exact or self._constant.all() or not recipe.process.diffuses:
            return None
        is_exposed = not (recipe.smoothed or recipe.shares_dates)
        if leaves_discontinuity(recipe) or (
            is_exposed and self.pairing.finds_discontinuity(self._reaching)
        ):
            cause, advice = "the payoff is discontinuous", _PAYOFF_ADVICE
        elif not self.pairing.is_sound and any(
            x.has(DISCONTINUITIES, 1) for x in recipe.process.added
        ):
            cause, advice = "an event or the hazard is discontinuous in the state", _RAMP_ADVICE
        elif not self.pairing.is_sound:
            cause, advice = "the contract watches this model between its steps", _PATH_ADVICE
        else:
            return None
        return (
            f"{cause}, so the approximations converge too slowly for an unbiased estimate. "
            f"{WAY_OUT}. {advice}"
        )
