"""Levels that apply a function to means of ever more samples (Blanchet and Glynn 2015)."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from unbiasedmc import _core
from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import TooFewSamplesError
from unbiasedmc._sequences.callback import MAX_BATCH, Callback

# Where g is undefined, _CURING_WORK samples in all may go into finding whether more would cure
# that, and _LARGEST_CURE into one mean.
_CURING_WORK, _LARGEST_CURE = 2**24, 2**18
# Just above the level that cures one draw, g still gives huge values, and NaN for rarer draws.
_SPARE_LEVELS = 4


class Means(Callback):
    """Levels on which Y_l is g of a mean of 2^l samples.

    The coarser side of a difference averages g over the two halves.
    """

    def _condition(self, n: int, rng: np.random.Generator) -> Any:  # noqa: ARG002
        """Return the n outer draws on which the samples are conditioned, if there are any."""
        return None

    def _chosen_draws(self, given: Any, chosen: Any) -> tuple[Any, int]:
        """Return the chosen outer draws and their number, or all if they cannot be parted."""
        return given, int(chosen.sum())

    @abstractmethod
    def _sums(self, given: Any, size: int, n: int, rng: np.random.Generator) -> Floats:
        """Return n sums of `size` samples each."""

    @abstractmethod
    def _apply(self, given: Any, means: Floats) -> Floats:
        """Return g at these means, after checking its shape."""

    def _samples_at_once(self) -> int:
        return MAX_BATCH

    def _in_chunks(
        self, sums: Callable[..., Floats], given: Any, size: int, n: int, rng: np.random.Generator
    ) -> Floats:
        """Return means of `size` samples, from a function that sums fewer at a time."""
        chunk = min(size, 1 << (max(1, self._samples_at_once() // n).bit_length() - 1))
        total: Any = 0
        for _ in range(size // chunk):
            spend()
            total = total + sums(given, chunk, n, rng)
        return np.asarray(total / size)

    def _draw_given(
        self, given: Any, levels: Sequence[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        means = partial(self._in_chunks, self._sums, given)
        mean = means(2 ** levels[0], n, rng)
        values, halves = [self._apply(given, mean)], []
        for level in levels[:-1]:
            other = means(2**level, n, rng)
            halves.append((values[-1] + self._apply(given, other)) / 2)
            mean = (mean + other) / 2
            values.append(self._apply(given, mean))
        stacked = np.stack(values)
        return stacked, stacked[1:] - np.reshape(halves, stacked[1:].shape)

    def draw(
        self, levels: Sequence[int], n: int, rng: np.random.Generator, *, cures: bool = False
    ) -> tuple[Floats, Floats]:
        given = self._condition(n, rng)
        with np.errstate(all="ignore"):  # a NaN is reported with its level and its way out
            values, differences = self._draw_given(given, levels, n, rng)
            if cures and not (np.isfinite(values).all() and np.isfinite(differences).all()):
                # A difference is undefined where a half is, whose samples are the level below's.
                terms = values + np.concatenate([differences, np.zeros_like(values[:1])])
                failed: Any = ~np.isfinite(terms).reshape(len(levels), n, -1).all(axis=2)
                level = levels[int(np.flatnonzero(failed.any(axis=1))[-1])]
                chosen = self._chosen_draws(given, failed.any(axis=0))
                self._raise_if_finer_level_helps(*chosen, level, rng)
        return values, differences

    def _raise_if_finer_level_helps(
        self, given: Any, n: int, level: int, rng: np.random.Generator
    ) -> None:
        """Raise the error that names a finer base level, if g is defined there for these draws."""
        for finer in range(level + 1, min(_LARGEST_CURE, _CURING_WORK // n).bit_length()):
            means = self._in_chunks(self._sums, given, 2**finer, n, rng)
            if np.isfinite(self._apply(given, means)).all():
                raise TooFewSamplesError(self._undefined_at(level), finer + _SPARE_LEVELS)

    def scheme(self, report: Callable[[str], None]) -> _core.Scheme:  # noqa: ARG002
        return self._scheme_of(partial(self.draw, cures=True))
