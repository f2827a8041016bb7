"""Levels that apply a function to means of ever more samples (Blanchet and Glynn 2015)."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats
from unbiasedmc._sequences.callback import MAX_BATCH, Callback


class Means(Callback):
    """Y_l is g of a mean of 2^l samples. Its coarser side averages g over the two halves."""

    def _condition(self, n: int, rng: np.random.Generator) -> Any:  # noqa: ARG002
        """What the samples of n means are drawn given."""
        return None

    @abstractmethod
    def _sums(self, given: Any, size: int, n: int, rng: np.random.Generator) -> Floats:
        """n sums of `size` samples each."""

    @abstractmethod
    def _apply(self, given: Any, means: Floats) -> Floats:
        """g, checked."""

    def _samples_at_once(self) -> int:
        return MAX_BATCH

    def _means(self, given: Any, size: int, n: int, rng: np.random.Generator) -> Floats:
        chunk = min(size, 1 << (max(1, self._samples_at_once() // n).bit_length() - 1))
        total: Any = 0
        for _ in range(size // chunk):
            spend()
            total = total + self._sums(given, chunk, n, rng)
        return np.asarray(total / size)

    def draw(
        self, levels: Sequence[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        given = self._condition(n, rng)
        mean = self._means(given, 2 ** levels[0], n, rng)
        values, halves = [self._apply(given, mean)], []
        for level in levels[:-1]:
            other = self._means(given, 2**level, n, rng)
            halves.append((values[-1] + self._apply(given, other)) / 2)
            mean = (mean + other) / 2
            values.append(self._apply(given, mean))
        stacked = np.stack(values)
        with np.errstate(invalid="ignore"):
            return stacked, stacked[1:] - np.reshape(halves, stacked[1:].shape)
