"""A recipe's programs, for the core to run on a time grid."""

from collections.abc import Callable

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import LARGEST_UNIT
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.recipe import Clock, Recipe, Values
from unbiasedmc._trace.function import inputs_of
from unbiasedmc._trace.graph import Graph, Node
from unbiasedmc._trace.lower import Listing, lower
from unbiasedmc._trace.symbol import symbol

_MAX_SCHEME_OPERATIONS = 250_000


def listing(build: Callable[..., Values], *groups: int) -> Listing:
    """The program of a function of the clock and of groups of so many inputs."""
    graph = Graph(_MAX_SCHEME_OPERATIONS, "one step of this model, with its derivatives,")
    clock = Clock(*(symbol(graph, Node("parameter", (), (i,))) for i in range(4)))
    inputs = (inputs_of(graph, rows, group) for group, rows in enumerate(groups))
    return lower(graph, build(clock, *inputs))


class Stepper:
    """The programs that move a recipe's state. What is made of the final state is left open."""

    def __init__(self, recipe: Recipe, grid: TimeGrid) -> None:
        self._recipe, self._grid = recipe, grid
        self._noise = list(recipe.initial_noise or [0.0] * recipe.draws.rows)
        state, noise = len(recipe.initial_state), len(self._noise)
        self.listings = {
            "merge": listing(recipe.merge, noise, noise),
            "start": listing(
                lambda clock, _, z: recipe.step(clock._replace(t=0.0), recipe.initial_state, z),
                0,
                noise,
            ),
            "fine": listing(recipe.step, state, noise),
            "coarse": listing(recipe.coarse_step, state, noise, noise, noise),
        }
        if recipe.initial_noise is not None:
            self.listings["drive"] = listing(recipe.drive, noise, recipe.draws.rows)

    def load(self, value: Listing, difference: Listing) -> _core.PathScheme:
        """The scheme with these outputs."""
        recipe = self._recipe
        programs = {name: steps.load() for name, steps in self.listings.items()}
        return _core.PathScheme(
            grid=self._grid.rows(),
            refine_dates=recipe.refine_dates,
            draws=recipe.draws,
            initial_state=recipe.initial_state,
            initial_noise=self._noise,
            watched=recipe.watched,
            drive=programs.pop("drive", None),
            value=value.load(),
            difference=difference.load(),
            **programs,
        )

    def probe(self, function: Callable[[Values], Values], level: int, paths: int) -> Floats:
        """A function of the final state, with a column for each path, on a key of its own."""
        outputs = listing(lambda _, x: function(x), len(self._recipe.initial_state))
        copies = np.empty((paths, len(outputs.outputs)))
        task = (0, 0, [(0, paths, 0, len(self._grid) * 2.0**level / LARGEST_UNIT)])
        scheme = self.load(outputs, outputs)
        _core.run_tasks(scheme, "single", [level], [1.0], [task], (0, 0), None, 1, copies)
        return copies.T
