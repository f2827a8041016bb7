"""Stationary means of Markov chains (Glynn and Rhee 2014)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._checks import Floats, function
from unbiasedmc._hierarchy import Problem
from unbiasedmc._sequences.callback import Callback, differences_of, returned


class _Chain(Callback):
    """Y_l is f of the chain started 2^l steps ago. Levels share the noise of their last steps."""

    kind = "Equilibrium"
    telescopes = True
    contracts = True
    rate = 3.0  # a contracting chain does better still, once it has had time to mix

    def __init__(self, step: Any, noise: Any, x0: ArrayLike, f: Any) -> None:
        self._step, self._noise = function("step", step), function("noise", noise)
        self._f = function("f", f)
        self._x0 = np.array(x0)
        if self._x0.dtype.kind not in "biuf" or not np.isfinite(self._x0).all():
            raise ValueError(f"x0 must be a finite number or array, not {x0!r}")

    def draw(
        self, levels: Sequence[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        shape = (n, *self._x0.shape)
        starts = {2**level for level in levels}
        chains: list[Any] = []
        for steps_left in range(2 ** levels[-1], 0, -1):
            if steps_left in starts:
                chains.insert(0, np.full(shape, self._x0))
            u = self._noise(n, rng)
            if isinstance(u, np.ndarray):
                if u.shape[:1] != (n,):
                    raise ValueError(
                        f"noise(n={n}, rng) must return shape ({n}, ...), not {u.shape}"
                    )
                u = u.view()
                u.flags.writeable = False  # the levels share it
            chains = [self._step(x, u) for x in chains]
        for level, x in zip(levels, chains, strict=True):
            if not np.isfinite(returned("step(x, u)", x, shape, ())).all():
                raise _core.NonFiniteError(f"step(x, u) gave NaN or infinity at level {level}")
        values = [returned("f(x)", self._f(x), (n,), self._trailing) for x in chains]
        return differences_of(np.stack(values))

    def budget(self, native: int, callback: int) -> float:
        # A step is cheap, and a slow chain takes many before its differences start to fall.
        return float(min(native, 16 * callback))

    def cost(self, levels: Sequence[int]) -> float:
        return sum(2.0**level for level in levels)


class Equilibrium(Problem):
    """The stationary mean of f(X) for a contracting Markov chain, with no burn-in bias.

    Parameters
    ----------
    step : function of (x, u)
        The next states of n chains. Two chains fed the same noise must draw together.
    noise : function of (n, rng)
        One step's noise for n chains.
    x0 : number or array
        Where each chain starts; `x` has the shape (n,) + x0.shape.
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
        x0: ArrayLike,
        f: Callable[[Any], ArrayLike],
    ) -> None:
        self._hierarchy = _Chain(step, noise, x0, f)
