"""A chain that changes with time, after many steps."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._budget import spend
from unbiasedmc._checks import whole
from unbiasedmc._hierarchy import Advice, Examination, Problem
from unbiasedmc._sequences.callback import finite, returned
from unbiasedmc._sequences.from_the_past import FromThePast

# A run makes several calls of step for each, which at this many takes a quarter of an hour.
_MAX_STEPS = 10**7
_GUIDES = 15  # whole paths, among which a typical state is found
# Budgets are for a draw at level 0, which is taken as this share of a whole path. The first pilot
# then costs about a hundred whole paths, and the default budget allows plain simulation.
_DRAW_SHARE = 1 / 16


class _Recent(FromThePast):
    """The levels of a long horizon.

    The last is the whole path, and each one below it goes half as far back.
    """

    kind = "Horizon"
    step_name = "step(x, u, k)"
    advice = Advice(slow="Leave the distribution to the pilot")

    def __init__(self, step: Any, noise: Any, x0: Any, f: Any, steps: object) -> None:
        super().__init__(step, noise, x0, f)
        self._steps = whole("steps", steps, at_most=_MAX_STEPS)
        self.max_level = self._whole = (self._steps - 1).bit_length()
        # A chance can build up over the steps, so an output must be seen to vary on long paths.
        draw_work = max(self.known.draw_work, _DRAW_SHARE * self._steps)
        self.known = self.known._replace(reaching_level=self._whole, draw_work=draw_work)

    def _length(self, level: int) -> int:
        return -(-self._steps >> max(self._whole - level, 0))

    def _move(self, x: Any, u: Any, steps_left: int) -> Any:
        return self._step(x, u, self._steps - steps_left)

    @cached_property
    def _typical(self) -> dict[int, Any]:
        """A typical state for each shorter level to start from. Any would be unbiased.

        x0 would do badly where the chain has long since left it, as a queue does its backlog.
        """
        levels = {self._length(level): level for level in range(self._whole)}
        rng, found = np.random.default_rng(0), {}
        x = super()._start(self._whole, _GUIDES, rng)
        shape = x.shape
        for steps_left in range(self._steps, 1, -1):
            spend(_GUIDES)
            x = self._move(x, self._drawn_noise(_GUIDES, rng), steps_left)
            if steps_left - 1 in levels:
                rows = finite(self.step_name, returned(self.step_name, x, shape, ()))
                rows = rows.reshape(_GUIDES, -1)
                nearest = np.abs(rows - np.median(rows, axis=0)).sum(axis=1).argmin()
                found[levels[steps_left - 1]] = np.array(x)[nearest]
        return found

    def examine(self) -> Examination:
        return Examination(setup_work=_GUIDES * (self._steps - 1.0))

    def _start(self, level: int, n: int, rng: np.random.Generator) -> Any:
        if level == self.max_level:
            return super()._start(level, n, rng)
        return np.repeat(self._typical[level][None], n, axis=0)

    def _description(self) -> list[object]:
        return [*super()._description(), self._steps]


class Horizon(Problem):
    """The mean of f(X) after many steps of a Markov chain that may change with time.

    Where the chain forgets its past, most draws simulate only its last few steps.

    Parameters
    ----------
    step : function of (x, u, k)
        The states of n chains after step k, which counts from 0.
    noise : function of (n, rng)
        One step's noise for n chains.
    x0 : number, array, or function of (n, rng)
        Where each chain starts; `x` has the shape (n,) + x0.shape.
    f : function of x
        Returns the shape (n,) or (n, outputs).
    steps : int
        The number of steps, which is at most 10,000,000.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> rising = umc.Horizon(lambda x, u, k: x / 2 + u * k / 999, lambda n, rng: rng.random(n),
    ...                      x0=0.0, f=lambda x: x, steps=1000)
    >>> round(umc.estimate(rising, atol=1e-2, rng=1).estimate, 1)
    1.0
    """

    def __init__(
        self,
        step: Callable[[Any, Any, int], Any],
        noise: Callable[[int, np.random.Generator], Any],
        x0: ArrayLike | Callable[[int, np.random.Generator], ArrayLike],
        f: Callable[[Any], ArrayLike],
        steps: int,
    ) -> None:
        self._hierarchy = _Recent(step, noise, x0, f, steps)
