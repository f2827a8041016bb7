"""Stationary means of Markov chains (Glynn and Rhee 2014)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._hierarchy import Advice, Problem
from unbiasedmc._sequences.from_the_past import FromThePast


class _Stationary(FromThePast):
    kind = "Equilibrium"
    step_name = "step(x, u)"
    advice = Advice(
        slow="Chains fed the same noise must draw together. If they do so only slowly, or are "
        "stuck in separate modes, use a step that mixes faster. A Metropolis step does not draw "
        "them together: use Metropolis or CoupledChains"
    )

    def _length(self, level: int) -> int:
        return 1 << int(level)

    def _move(self, x: Any, u: Any, steps_left: int) -> Any:  # noqa: ARG002
        return self._step(x, u)


class Equilibrium(Problem):
    """The stationary mean of f(X) for a contracting Markov chain, with no burn-in bias.

    Parameters
    ----------
    step : function of (x, u)
        The next states of n chains. Two chains fed the same noise must draw together.
    noise : function of (n, rng)
        One step's noise for n chains.
    x0 : number, array, or function of (n, rng)
        Where each chain starts; `x` has the shape (n,) + x0.shape. A function draws n starts.
        Dispersed ones expose a mode that chains from one point would never find.
    f : function of x
        Returns the shape (n,) or (n, outputs).

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> chain = umc.Equilibrium(lambda x, u: x / 2 + u, lambda n, rng: rng.integers(2, size=n),
    ...                         x0=0.0, f=lambda x: x)
    >>> round(umc.estimate(chain, atol=1e-2, rng=1).estimate, 1)
    1.0
    """

    def __init__(
        self,
        step: Callable[[Any, Any], Any],
        noise: Callable[[int, np.random.Generator], Any],
        x0: ArrayLike | Callable[[int, np.random.Generator], ArrayLike],
        f: Callable[[Any], ArrayLike],
    ) -> None:
        self._hierarchy = _Stationary(step, noise, x0, f)
