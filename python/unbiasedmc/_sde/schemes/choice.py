"""From a model's coefficients and a payoff to a scheme that is safe to sample."""

from collections.abc import Callable
from typing import NamedTuple

from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.models.milstein.escape import Escape, escape
from unbiasedmc._sde.models.milstein.growth import taming
from unbiasedmc._sde.models.milstein.resolution import resolving
from unbiasedmc._sde.models.milstein.stability import stabilised
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.parity import with_parity


class Preview(NamedTuple):
    """A recipe, and what is known of it before any run."""

    recipe: Recipe
    grid: TimeGrid
    min_base: int = 0  # the coarsest level whose steps are stable
    regular: bool = True  # whether the theorem behind the recipe's rate covers the model
    escape: Escape | None = None
    plain: bool = True  # whether levels are untamed steps on the dates alone, as in format 1


def of_exact_steps(recipe: Recipe, maturity: float) -> Preview:
    """For a model that is sampled from its law, and so is stable at any step."""
    return Preview(recipe, TimeGrid.of_dates(maturity, recipe.dates))


def of_milstein(
    dynamics: Dynamics, scheme: Callable[[Dynamics, float], Recipe], maturity: float
) -> Preview:
    """Read the coefficients: how fast they grow, where they change, and how stiff they are."""
    if dynamics.known_stiffness is None:
        dynamics = dynamics.tamed(taming(dynamics, maturity))
    given = scheme(dynamics, maturity)
    if given.exact:
        return of_exact_steps(given, maturity)
    recipe = with_parity(given, dynamics, maturity)
    grid = resolving(TimeGrid.of_dates(maturity, recipe.dates), dynamics)
    lost = escape(dynamics, recipe, maturity) if dynamics.taming else None
    # Paths that explode are stiff at any step, so there is no stable level to look for.
    grid, level = (grid, 0) if lost and lost.explodes else stabilised(grid, dynamics)
    plain = recipe is given and not (dynamics.taming or dynamics.depends_on_time or recipe.revised)
    return Preview(recipe, grid, level, dynamics.is_smooth(), lost, plain)
