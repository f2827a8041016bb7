"""A scheme for a model and a contract, and what can be read of it before any run."""

from dataclasses import replace
from typing import NamedTuple

from unbiasedmc._sde.chart import LOG
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.contracts.knock import Knock
from unbiasedmc._sde.monitor import Reads
from unbiasedmc._sde.process import Preview
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.walk import Walk
from unbiasedmc._sde.state import Recorded
from unbiasedmc._trace.edges import DISCONTINUITIES


class Pairing(NamedTuple):
    """A model and a contract with their scheme. `name` is that of the model's steps."""

    name: str
    walk: Walk  # the plain scheme for the same process and monitor
    recipe: Recipe
    preview: Preview

    def finds_discontinuity(self, level: int, *, if_untested: bool = False) -> bool:
        """Return whether a function that the user gave is discontinuous where paths go."""
        walk, monitor = self.walk, self.walk.monitor
        functions = [] if monitor.cash else [(monitor.payoff, walk.arguments)]
        if monitor.on and monitor.reads is Reads.NOTHING:
            functions.append((monitor.on, lambda state: walk.process.observe(state.process)))
        for function, arguments in functions:
            if function.has(DISCONTINUITIES):
                stepper = Stepper(walk, replace(self.preview.grid, joins=()))
                points = stepper.probe(arguments, max(level, 0))
                if function.is_discontinuous_among(points, if_untested=if_untested):
                    return True
        return False

    def may_be_discontinuous(self) -> bool:
        """Return whether a user's function may be discontinuous, unless paths show otherwise."""
        level = max(self.preview.min_base, self.preview.grid.reaching_level())
        return self.finds_discontinuity(level, if_untested=True)

    @property
    def is_covered(self) -> bool:
        """Whether the theorem behind the recipe's rate applies, as far as can be read."""
        monitor = self.recipe.monitor
        singular = monitor.chart == LOG and self.recipe.process.chart.reaches_lowest
        # Among the comparisons of a whole path, a search can miss the discontinuous one.
        unsure = isinstance(monitor.initial_state, Recorded) and monitor.payoff.has(DISCONTINUITIES)
        rough = monitor.on and monitor.on.has(DISCONTINUITIES)
        # A number with no noise of its own, such as an integral, crosses a level abruptly.
        quiet = monitor.on and isinstance(monitor, Knock) and self.walk.first_variance(1.0) == 0
        doubted = singular or rough or quiet or (unsure and not self.recipe.smoothed)
        return self.preview.regular and not doubted

    @property
    def weak_order(self) -> float | None:
        """The power of the step at which the plain scheme's bias falls, if it is known."""
        walk = self.walk
        process, gauge, reads = walk.process, walk.gauge, walk.monitor.reads
        # Between dates, a watched number with a kink is no bridge, which costs half an order.
        is_followed = gauge.is_smooth or reads in (Reads.NOTHING, Reads.INTEGRAL)
        if not (process.weak_rate and self.preview.regular and is_followed):
            return None
        is_own = reads is Reads.NOTHING or (gauge.is_own and not walk.monitor.timed)
        return 2 * process.weak_rate if process.is_second_order and is_own else process.weak_rate

    @property
    def is_sound(self) -> bool:
        """Whether level variances fall faster than costs grow, if the user's functions allow."""
        return self.recipe.exact or rate_of(self.recipe) > 1


def leaves_discontinuity(recipe: Recipe) -> bool:
    """Return whether the contract has a discontinuity that the scheme does nothing about."""
    monitor = recipe.monitor
    digital = monitor.cash is not None and not recipe.smoothed
    is_exposed = not (recipe.exact or recipe.shares_dates)
    return is_exposed and (digital or (monitor.is_discontinuous and not recipe.smooths_dates))


def rate_of(recipe: Recipe) -> float:
    """Return the rate at which a recipe's level variances fall.

    A discontinuity is crossed on a share of the paths as large as their error, which halves it.
    """
    return (
        min(recipe.rate, recipe.process.rate / 2) if leaves_discontinuity(recipe) else recipe.rate
    )
