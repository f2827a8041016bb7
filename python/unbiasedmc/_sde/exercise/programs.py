"""The programs with which cpp/stopping/ fits a policy for exercise, and bounds its gap."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from unbiasedmc import _core
from unbiasedmc._budget import budget, spend
from unbiasedmc._policy import Fits, Policy
from unbiasedmc._sde.compiled import Stepper, program_of
from unbiasedmc._sde.contracts.basis import Basis
from unbiasedmc._sde.exercise.hedged import Hedged, Summed
from unbiasedmc._sde.grid import level_for
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._sde.schemes.walk import Walk
from unbiasedmc._sde.state import Tree, Values, leaves
from unbiasedmc._seeds import Key
from unbiasedmc._trace.symbol import apply

# Steps that are not exact are cut into at least this many for the fit, and twice as many for the
# gap, which then includes most of what their error costs the policy.
_FEWEST_STEPS = 16
_MOST_VALUES = 2**25  # that a fit keeps, at four bytes each
_HEDGE_TERMS, _HEDGE_DEGREE = 28, 4  # at most, since more take longer than they save
# Where exercise pays on a smaller share of the paths, a hedge's noise would hide how rare that is.
_COMMON = 0.01
# Operations that take as long as a step's noise, and as a path's part in the regressions of a date.
_DRAWING, _REGRESSING = 30, 500


class _Paths:
    """The paths of a recipe on one level, from date to date."""

    def __init__(self, recipe: Summed | Hedged, pairing: Pairing, steps: int) -> None:
        self.recipe, grid = recipe, pairing.preview.grid
        level = max(pairing.preview.min_base, level_for(steps * grid.lengths.max() / grid.maturity))
        self.stepper = Stepper(recipe, grid if recipe.walk.exact else grid.at_level(level))
        self.steps = self.stepper.steps(0)

    def stages(self, outputs: Callable[[Tree], Values]) -> tuple[object, ...]:
        """Return the core's Stages, with these outputs on each date."""
        stepper, holder = self.stepper, self.recipe.monitor
        knots, discount = stepper.grid.knots, holder.discount
        ends = np.searchsorted((knots[:-1] + knots[1:]) / 2, holder.dates).tolist()
        factors = [discount.factor * float(discount.growth(t)) for t in holder.dates.tolist()]
        return stepper.load(stepper.of_state(lambda _, state: outputs(state))), ends, factors


def _walk(pairing: Pairing) -> Walk:
    return Walk(pairing.walk.process, pairing.walk.monitor)


class Fitted(NamedTuple):
    """A policy, and its value on the paths that it was fitted to."""

    policy: Policy
    value: float
    paying: float  # the largest share of them on which exercise pays, on one date


class Fitting:
    """Fits a policy for exercise, by drawing paths and regressing on them."""

    def __init__(self, pairing: Pairing, threads: int) -> None:
        recipe = self._recipe = Summed(_walk(pairing))
        self._paths, self._threads = _Paths(recipe, pairing, _FEWEST_STEPS), threads
        self._has_factor = recipe.process.discounts or recipe.process.hazard is not None
        self._start = recipe.seen(recipe.walk.initial_state)

        def outputs(state: Tree) -> Values:
            factor = [recipe.factor(state.own)] * self._has_factor
            return [*leaves(recipe.seen(state.own)), *factor, *state.martingales]

        self._stages, holder = self._paths.stages(outputs), recipe.monitor
        self._size = len(holder.variables(*self._start))
        size = len(holder.hedge_variables(*self._start))
        self._hedge_terms = min(math.comb(size + _HEDGE_DEGREE, size), _HEDGE_TERMS)
        # The variables of one date are kept too, in double precision.
        rows = len(outputs(recipe.initial_state))
        self.most_paths = _MOST_VALUES // (rows * len(holder.dates) + 2 * (self._size + rows + 10))

    def _regressors(
        self, variables: Callable[[Values, Values], Values], linear: int, most_terms: int
    ) -> tuple[_core.Program, _core.Program]:
        """Return the core's Regressors."""
        reward, size = self._recipe.monitor.reward, len(self._start[0])
        basis = Basis(count := len(variables(*self._start)), linear, most_terms)
        return (
            program_of(
                lambda _, x: [*reward(*x[:size]), *variables(x[:size], x[size:])],
                len(leaves(self._start)),
            ),
            program_of(lambda _, z: basis.regressors(z), count),
        )

    def terms(self, most_terms: int) -> int:
        """Return the number of terms in the basis that this limit chooses."""
        return len(Basis(self._size, self._recipe.monitor.linear, most_terms).terms)

    def operations(self, paths: int, most_terms: int) -> float:
        """Return roughly how many operations a fit takes.

        Products are summed many times as fast as other operations run.
        """
        holder, own, terms = self._recipe.monitor, self._paths, self.terms(most_terms)
        regression = len(holder.dates) * (_REGRESSING + 2 * terms + terms * terms / 8)
        return paths * (own.steps * own.stepper.operations + regression)

    def fitted(self, paths: int, most_terms: int, key: Key) -> Fitted:
        """Fit a policy on this number of paths, and return it with no bound on its gap."""
        holder, martingales = self._recipe.monitor, self._recipe.size
        training = (
            self._regressors(holder.variables, holder.linear, most_terms),
            self._regressors(holder.hedge_variables, 0, self._hedge_terms),
            self._has_factor,
            martingales,
            paths,
        )
        spend(work := paths * self._paths.steps)
        found = _core.fit_policy(self._stages, training, key, self._threads, budget())
        has_hedge = martingales and found["paying"] >= _COMMON
        hedge = Fits(self._hedge_terms, **found["hedge"]) if has_hedge else None
        policy = Policy(Fits(most_terms, **found["gain"]), hedge, work=work)
        return Fitted(policy, found["value"], found["paying"])


class Bounding:
    """Bounds the gap of a policy, by drawing nested paths with a hedge."""

    def __init__(self, pairing: Pairing) -> None:
        self._recipe = Hedged(_walk(pairing))
        paths = self._paths = _Paths(self._recipe, pairing, 2 * _FEWEST_STEPS)
        self.operations_a_step = paths.stepper.operations + _DRAWING

    def _outputs(self, state: Tree) -> Values:
        """Return the core's DualOutputs."""
        recipe, holder, (holds, paid) = self._recipe, self._recipe.monitor, state.own.monitor
        (reward,) = holder.reward(*recipe.seen(state.own)[0])
        paid = holder.discount.factor * paid * recipe.process.weight(state.own.process)
        return [apply("maximum", reward, 0.0) * recipe.factor(state.own), holds, paid - state.gains]

    def gap(
        self, noise: float, tolerance: float, most_work: float, key: Key, threads: int
    ) -> tuple[float, float]:
        """Return a bound on the gap, and the work that it took, on the terms of a Duality."""
        paths, layout = self._paths, self._paths.stepper.state
        rows = layout.named(range(layout.size))
        added = paths.steps / len(paths.stepper.grid)  # by jumps, which the core does not count
        duality = [*rows.own.monitor, rows.gains], noise, tolerance, most_work / added
        found = _core.duality_gap(paths.stages(self._outputs), duality, key, threads, budget())
        spend(found["work"] * added)
        return found["bound"], found["work"] * added
