"""Levels that start a chain ever further in the past, and share the noise of their last steps."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats, function
from unbiasedmc._sequences.callback import differences_of, finite, returned, shared
from unbiasedmc._sequences.chain import Chain, is_state, states


class FromThePast(Chain):
    """Levels on which Y_l is f of a chain that started `_length(l)` steps ago."""

    # A contracting chain does better than this rate, once it has had time to mix.
    known = Chain.known._replace(telescopes=True, is_contractive=True, rate=3.0)
    step_name: str  # in messages

    def __init__(self, step: Any, noise: Any, x0: Any, f: Any) -> None:
        self._step, self._noise = function("step", step), function("noise", noise)
        self._f = function("f", f)
        self._x0: Any = x0 if callable(x0) else np.array(x0)
        if not (callable(x0) or is_state(self._x0)):
            raise ValueError(f"x0 must be a finite number or array, or a function, not {x0!r}")

    @abstractmethod
    def _length(self, level: int) -> int:
        """Return the number of steps of a level, which grows with the level."""

    @abstractmethod
    def _move(self, x: Any, u: Any, steps_left: int) -> Any:
        """Return the states after the user's step."""

    def _start(self, level: int, n: int, rng: np.random.Generator) -> Any:  # noqa: ARG002
        if callable(self._x0):
            return states(f"x0(n={n}, rng)", self._x0(n, rng), n)
        return np.full((n, *self._x0.shape), self._x0)

    def _drawn_noise(self, n: int, rng: np.random.Generator) -> Any:
        return shared(f"noise(n={n}, rng)", self._noise(n, rng), n)

    def _advanced(
        self, chains: list[Any], steps_left: range, n: int, rng: np.random.Generator
    ) -> list[Any]:
        """Return sets of n chains after these steps, on noise that all the sets share."""
        for left in steps_left:
            spend()
            u = self._drawn_noise(n, rng)
            chains = [self._move(x, u, left) for x in chains]
        return chains

    def draw(
        self, levels: Sequence[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        chains: list[Any] = []
        lengths = [0, *map(self._length, levels)]
        for level, (end, start) in zip(levels[::-1], list(pairwise(lengths))[::-1], strict=True):
            chains.insert(0, self._start(level, n, rng))
            shape = chains[0].shape
            chains = self._advanced(chains, range(start, end, -1), n, rng)
        for level, x in zip(levels, chains, strict=True):
            finite(self.step_name, returned(self.step_name, x, shape, ()), f" at level {level}")
        values = [returned("f(x)", self._f(x), (n,), self._trailing) for x in chains]
        return differences_of(np.stack(values))

    def _size(self, levels: Sequence[int]) -> float:
        return len(levels)

    def cost(self, levels: Sequence[int]) -> float:
        return sum(float(self._length(level)) for level in levels)
