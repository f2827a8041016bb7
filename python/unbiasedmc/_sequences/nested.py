"""Nested expectations, by antithetic inner samples."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, function
from unbiasedmc._hierarchy import Advice, Facts, Problem
from unbiasedmc._sequences.callback import BATCH_LOAD, MAX_BATCH, finite, returned, shared
from unbiasedmc._sequences.means import Means

# Inner samples are cheap, and noisy ones take many before their differences fall at their rate.
_SAMPLES_PER_DRAW = 8


class _Conditional(Means):
    kind = "Nested"
    # That is the rate at a kink of g. A smooth one has 2, and a jump 0.5.
    known = Facts(rate=1.5, weak_rate=1.0, draw_work=2 * _SAMPLES_PER_DRAW)
    advice = Advice(
        slow="A jump in g does that, and so do inner samples with a heavy tail, which importance "
        "sampling in inner can lighten",
        undefined="g(x, means) must be defined at the mean of any few inner samples. "
        "base_level=b takes at least 2^b of them",
    )

    def __init__(self, outer: Any, inner: Any, g: Any) -> None:
        self._outer, self._inner = function("outer", outer), function("inner", inner)
        self._g = function("g", g)
        self._sample_shape: tuple[int, ...] | None = None  # once one has been seen

    def _condition(self, n: int, rng: np.random.Generator) -> Any:
        return shared(f"outer(n={n}, rng)", self._outer(n, rng), n)

    def _samples_at_once(self) -> int:
        return min(MAX_BATCH, BATCH_LOAD // math.prod(self._sample_shape or ()))

    def _size(self, levels: Sequence[int]) -> float:
        return len(levels) * math.prod(self._sample_shape or ())

    def _sums(self, given: Any, size: int, n: int, rng: np.random.Generator) -> Floats:
        name = f"inner(x, m={size}, rng)"
        drawn = returned(name, self._inner(given, size, rng), (n, size), self._sample_shape)
        self._sample_shape = drawn.shape[2:]
        # On a short axis, NumPy's sum is several times slower.
        return finite(name, np.einsum("ij...->i...", drawn))

    def _apply(self, given: Any, means: Floats) -> Floats:
        return returned("g(x, means)", self._g(given, means.copy()), (len(means),), self._trailing)

    def cost(self, levels: Sequence[int]) -> float:
        return 1 + 2.0 ** levels[-1]


class Nested(Problem):
    """E g(X, E[inner | X]), without the bias of a fixed number of inner samples.

    Parameters
    ----------
    outer : function of (n, rng)
        Draws n values of X: an array of shape (n, ...), or any object that holds several.
    inner : function of (x, m, rng)
        Draws m independent samples given each of those, in the shape (n, m) or (n, m, k).
    g : function of (x, means)
        `means` has the shape (n,) or (n, k), and the result (n,) or (n, outputs). It may have
        kinks. One that jumps needs `allow_bias=True`.

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> option = umc.Nested(lambda n, rng: rng.normal(size=n),
    ...                     lambda x, m, rng: x[:, None] + rng.normal(size=(len(x), m)),
    ...                     lambda x, means: np.maximum(means, 0))
    >>> round(umc.estimate(option, atol=5e-3, rng=1).estimate, 1)
    0.4
    """

    def __init__(
        self,
        outer: Callable[[int, np.random.Generator], Any],
        inner: Callable[[Any, int, np.random.Generator], ArrayLike],
        g: Callable[[Any, Any], ArrayLike],
    ) -> None:
        self._hierarchy = _Conditional(outer, inner, g)
