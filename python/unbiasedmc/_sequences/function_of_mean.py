"""Smooth functions of a mean (Blanchet and Glynn 2015)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, function
from unbiasedmc._hierarchy import Advice, Problem
from unbiasedmc._sequences.callback import MAX_BATCH, Callback, returned


class _Means(Callback):
    """Y_l is g of a mean of 2^l samples. Its coarser side averages g over the two halves."""

    kind = "FunctionOfMean"
    rate = 2.0
    advice = Advice(
        slow="Check that g is smooth at the mean, and that the samples have four moments"
    )

    def __init__(self, g: Any, sample: Any) -> None:
        self._g, self._sample = function("g", g), function("sample", sample)

    def _means(self, size: int, n: int, rng: np.random.Generator) -> Floats:
        chunk = min(size, 1 << (max(1, MAX_BATCH // n).bit_length() - 1))
        total: Any = 0.0
        for _ in range(size // chunk):
            drawn = returned(
                f"sample(n={chunk * n}, rng)", self._sample(chunk * n, rng), (chunk * n,), None
            )
            total = total + drawn.reshape(chunk, n, *drawn.shape[1:]).sum(axis=0)
        return np.asarray(total / size)

    def _apply(self, means: Floats) -> Floats:
        return returned("g(means)", self._g(means.copy()), (len(means),), self._trailing)

    def draw(
        self, levels: Sequence[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        mean = self._means(2 ** levels[0], n, rng)
        values, halves = [self._apply(mean)], []
        for level in levels[:-1]:
            other = self._means(2**level, n, rng)
            halves.append((values[-1] + self._apply(other)) / 2)
            mean = (mean + other) / 2
            values.append(self._apply(mean))
        stacked = np.stack(values)
        with np.errstate(invalid="ignore"):
            return stacked, stacked[1:] - np.reshape(halves, stacked[1:].shape)

    def cost(self, levels: Sequence[int]) -> float:
        return 2.0 ** levels[-1]


class FunctionOfMean(Problem):
    """g(E X) for a smooth g, without the bias of applying g to a sample mean.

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
        self._hierarchy = _Means(g, sample)
