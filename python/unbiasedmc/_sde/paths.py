"""An SDE problem as a hierarchy of levels."""

from typing import Any

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import WAY_OUT
from unbiasedmc._sde.grid import MAX_INTERVALS
from unbiasedmc._sde.schemes.pairing import Pairing, leaves_jump, rate_of
from unbiasedmc._sde.schemes.walk import Around, Walk
from unbiasedmc._sde.stakes import ALIKE
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.stepped import Stepped
from unbiasedmc._trace.edges import JUMPS

_JUMP_ADVICE = (
    "Use a model with exact steps, write the jump with DigitalCall, DigitalPut or Barrier where "
    "the state is one number, or replace it by a narrow ramp"
)
_PATH_ADVICE = "Watch the path on dates"


class Paths(Stepped):
    """With what can be read of the model and the contract."""

    def __init__(self, pairing: Pairing, discount: float, description: Any) -> None:
        recipe, preview, process = pairing.recipe, pairing.preview, pairing.recipe.process
        payoff = recipe.monitor.payoff
        still = np.array(recipe.monitor.constants()) | recipe.deterministic | process.deterministic
        super().__init__(recipe, preview, discount, still)
        self.pairing, self._description = pairing, description
        self.scalar, self.scheme_name = payoff.shape == (), pairing.name
        self.rate = rate_of(recipe)
        self.rate_is_proven = pairing.is_covered and self.rate > 1
        functions = filter(None, (payoff, recipe.monitor.on))
        self.jumps = recipe.monitor.jumps or any(x.has(JUMPS) for x in functions)
        self.may_jump = (self.jumps and recipe.exact) or bool(process.poisson)
        if preview.regular and pairing.walk.gauge.is_smooth:
            self.weak_rate = process.weak_rate

    def describe(self) -> Any:
        return self._description

    def _outcomes(self, state: Tree) -> list[Values]:
        cash = self._recipe.monitor.cash
        digital = (0.0, self._discount * cash.amount) if cash else ()
        return super()._outcomes(state) + [[paid] * self.outputs for paid in digital]

    def _event_chance(self) -> float:
        recipe, chances = self._recipe, [1.0]
        if recipe.events(recipe.initial_state):
            weights, *events = self._stepper.probe(recipe.events, self._reaching, weighted=True)
            chances += np.mean(np.array(events) * (weights >= ALIKE), axis=1).tolist()
        # A digital's own output shows how often it pays.
        is_own = not recipe.monitor.cash and recipe.monitor.payoff.has(JUMPS)
        if is_own and isinstance(recipe, Walk | Around):
            chances.append(self._final_states().rarest_branch(recipe))
        return max(min(chances), 0.0)

    def lost_mean(self) -> Floats | float:
        escape = self._preview.escape
        return 0.0 if escape is None else self._discount * escape.mean

    def defect(self) -> str | None:
        escape = self._preview.escape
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

    def slowness(self, level: int) -> str | None:
        recipe = self._recipe
        if recipe.exact or self._constant.all() or not recipe.process.diffuses:
            return None
        if leaves_jump(recipe) or (not recipe.smoothed and self.pairing.finds_jump(level)):
            cause, advice = "the payoff jumps", _JUMP_ADVICE
        elif not self.pairing.is_sound:
            cause, advice = "no coarse path can follow this one between its steps", _PATH_ADVICE
        else:
            return None
        return (
            f"{cause}, so level variances fall no faster than costs grow and no level "
            f"distribution gives both finite variance and finite cost. {advice}. {WAY_OUT}"
        )
