"""The one general route for a run that allows a bias: any model, with any contract.

Its levels need not have variances that fall fast. They are built for quasi-random points, and for a
bias that is a power series in the step, from which the planner extrapolates.
"""

from functools import cached_property

from unbiasedmc._hierarchy import Facts
from unbiasedmc._sde.paths import Paths
from unbiasedmc._sde.smoothing import fitted_smoothing, may_smooth
from unbiasedmc._sde.state import Tree, Values, leaves
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.function import Function


class Truncated(Paths):
    """Levels that are meant to stop at a last one."""

    def _with_own(self, facts: Facts) -> Facts:
        own = super()._with_own(facts)
        if self._recipe.exact:
            return own
        return own._replace(
            needs_last_level=True, rate_is_proven=False, weak_rate=self.pairing.weak_order
        )

    def _faults(self) -> tuple[str | None, None]:
        return self.defect(), None

    @cached_property
    def _smoothed(self) -> Function | None:
        recipe = self._recipe
        has_levels = recipe.telescopes and not recipe.exact
        if not (self.is_discontinuous and has_levels and may_smooth(recipe.process, self._preview)):
            return None
        found = fitted_smoothing(self._stepper, recipe.process, self._paid, self._reaching)
        return found and found.applied(self._paid, self._stepper.final_layout())

    def _level_value(self, clock: Clock, state: Tree) -> Values:
        if self._smoothed is None:
            return self._paid(state)
        return self._smoothed(*leaves(state), clock.steps_per_date)
