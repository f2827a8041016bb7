"""Stationary means of Markov chains (Glynn and Rhee 2014)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._checks import Floats, function
from unbiasedmc._hierarchy import Advice, Problem
from unbiasedmc._sequences.callback import Callback, differences_of, returned

# A step is cheap, and a slow chain takes many before its differences start to fall.
_STEPS_PER_DRAW = 16
# However long they are, so many chains take their steps together, to spread the cost of a call.
_CHAINS_TOGETHER = 4096


def _is_state(x: Any) -> bool:
    return x.dtype.kind in "biuf" and bool(np.isfinite(x).all())


class _Chain(Callback):
    """Y_l is f of the chain started 2^l steps ago. Levels share the noise of their last steps."""

    kind = "Equilibrium"
    telescopes = True
    contracts = True
    rate = 3.0  # a contracting chain does better still, once it has had time to mix
    batch = 256  # a step is a Python call, which takes as long as this many chains do
    advice = Advice(
        slow="Chains fed the same noise must draw together. If they do so only slowly, or are "
        "stuck in separate modes, use a step that mixes faster"
    )

    def __init__(self, step: Any, noise: Any, x0: Any, f: Any) -> None:
        self._step, self._noise = function("step", step), function("noise", noise)
        self._f = function("f", f)
        self._x0: Any = x0 if callable(x0) else np.array(x0)
        if not (callable(x0) or _is_state(self._x0)):
            raise ValueError(f"x0 must be a finite number or array, or a function, not {x0!r}")

    def _start(self, n: int, rng: np.random.Generator) -> Any:
        if not callable(self._x0):
            return np.full((n, *self._x0.shape), self._x0)
        x = np.array(self._x0(n, rng))
        if x.shape[:1] != (n,) or not _is_state(x):
            raise ValueError(
                f"x0(n={n}, rng) must return finite numbers of shape ({n}, ...), not {x!r:.80}"
            )
        return x

    def draw(
        self, levels: Sequence[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        starts = {2**level for level in levels}
        chains: list[Any] = []
        for steps_left in range(2 ** levels[-1], 0, -1):
            if steps_left in starts:
                chains.insert(0, self._start(n, rng))
                shape = chains[0].shape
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

    def _size(self, levels: Sequence[int]) -> float:
        return len(levels)

    def units(self, work: float) -> float:
        return min(super().units(work), 1 / _CHAINS_TOGETHER)

    def budget(self, native: int, callback: int) -> float:  # noqa: ARG002
        return float(_STEPS_PER_DRAW * callback)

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
        self._hierarchy = _Chain(step, noise, x0, f)
