"""Smooth functions of a mean."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, function
from unbiasedmc._hierarchy import Advice, Facts, Problem
from unbiasedmc._sequences.callback import returned
from unbiasedmc._sequences.means import Means

# Near a kink, variances fall too slowly until the mean is told from it. This many times the usual
# pilot does that for a kink which is a thirtieth of a sample's deviation away.
_PATIENCE = 256


class _Unconditional(Means):
    kind = "FunctionOfMean"
    known = Facts(rate=2.0, patience=_PATIENCE)
    advice = Advice(
        slow="Check that g has no kink or discontinuity at the mean itself, "
        "and that the samples have four moments",
        undefined="sample must give finite numbers, and g must be defined at their mean",
    )

    def __init__(self, g: Any, sample: Any) -> None:
        self._g, self._sample = function("g", g), function("sample", sample)

    def _sums(self, given: None, size: int, n: int, rng: np.random.Generator) -> Floats:  # noqa: ARG002
        count = size * n
        drawn = returned(f"sample(n={count}, rng)", self._sample(count, rng), (count,), None)
        return np.asarray(drawn.reshape(size, n, *drawn.shape[1:]).sum(axis=0))

    def _apply(self, given: None, means: Floats) -> Floats:  # noqa: ARG002
        return returned("g(means)", self._g(means.copy()), (len(means),), self._trailing)

    def cost(self, levels: Sequence[int]) -> float:
        return 2.0 ** levels[-1]


class FunctionOfMean(Problem):
    """A smooth function of a mean, g(E X), without the bias of applying g to a sample mean.

    Parameters
    ----------
    g : function of means
        Takes n means, of shape (n,) or (n, d), and returns the shape (n,) or (n, outputs).
    sample : function of (n, rng)
        Returns n independent draws of X, of shape (n,) or (n, d).

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> square = umc.FunctionOfMean(lambda m: m**2, lambda n, rng: rng.normal(2, 1, n))
    >>> round(umc.estimate(square, atol=1e-2, rng=1).estimate, 1)
    4.0
    """

    def __init__(
        self, g: Callable[[Any], ArrayLike], sample: Callable[[int, np.random.Generator], ArrayLike]
    ) -> None:
        self._hierarchy = _Unconditional(g, sample)
