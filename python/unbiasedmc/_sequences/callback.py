"""What all problems with Python callbacks share: bounded batches and checked shapes."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import Hierarchy

MAX_BATCH = 2**16
# A batch holds at most this many draws' worth of level-0 cost, or this many values.
_BATCH_LOAD = 2**21
_PROBE_DRAWS = 5


def returned(
    name: str, value: Any, leading: tuple[int, ...], trailing: tuple[int, ...] | None
) -> Floats:
    """A callback's result as floats of shape leading + trailing; None allows () or (k,)."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must return an array of real numbers, not {value!r:.80}")
    rest = array.shape[len(leading) :]
    fits = (len(rest) <= 1 and 0 not in rest) if trailing is None else rest == trailing
    if array.shape[: len(leading)] != leading or not fits:
        with_outputs = f" or ({', '.join(map(str, leading))}, k)" if trailing is None else ""
        raise ValueError(
            f"{name} must return an array of shape {leading + (trailing or ())}{with_outputs}, "
            f"not {array.shape}"
        )
    return array.astype(float, copy=False)


class Callback(Hierarchy):
    """A hierarchy whose draws are made by Python code on the calling thread."""

    _trailing: tuple[int, ...] | None = None  # the shape of one draw, once it has been seen

    @abstractmethod
    def draw(
        self, levels: Sequence[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Values of shape (levels, n[, k]), and the differences between them."""

    @cached_property
    def _probe(self) -> tuple[list[Any], bool]:
        """A few draws on a fixed seed, and whether they left the generator untouched."""
        rng = np.random.Generator(np.random.PCG64(0))
        before = rng.bit_generator.state
        (first,), _ = self.draw((0,), _PROBE_DRAWS, rng)
        self._trailing = first.shape[1:]
        seen = [first.tolist()]
        for level in range(1, 3 if self.max_level is None else min(3, self.max_level + 1)):
            seen.append(self.draw((level - 1, level), _PROBE_DRAWS, rng)[1].tolist())
        return seen, rng.bit_generator.state == before

    @cached_property
    def outputs(self) -> int:  # type: ignore[override]
        return np.size(self._probe[0][0][0])

    @cached_property
    def scalar(self) -> bool:  # type: ignore[override]
        return np.ndim(self._probe[0][0][0]) == 0

    @cached_property
    def unit_work(self) -> float:  # type: ignore[override]
        return 4.0 * MAX_BATCH * self.cost((0,))

    def constant(self) -> NDArray[np.bool_]:
        return np.full(self.outputs, self._probe[1])

    def describe(self) -> Any:
        # Code cannot be compared across machines, but what it draws can.
        costs = [self.cost((level,)) for level in range(len(self._probe[0]))]
        return [type(self).__name__, self.max_level, costs, self._probe[0]]

    def scheme(self) -> _core.Scheme:
        block = max(8, min(MAX_BATCH, _BATCH_LOAD // (8 * self.outputs)))
        return _core.CallbackScheme(self._draw_block, self.outputs, block)

    def _draw_block(self, levels: list[int], count: int, seed: list[int]) -> Floats:
        rng = np.random.default_rng(seed)
        load = max(self.cost(levels) / self.cost((0,)), (levels[-1] + 1) * self.outputs)
        batch = max(1, int(_BATCH_LOAD / load))
        block = np.zeros((2, len(levels), self.outputs, count))
        for first in range(0, count, batch):
            n = min(batch, count - first)
            for kind, part in enumerate(self.draw(levels, n, rng)):
                rows = part.reshape(len(levels) - kind, n, self.outputs)
                block[kind, kind:, :, first : first + n] = rows.swapaxes(1, 2)
        return block


def differences_of(values: Floats) -> tuple[Floats, Floats]:
    """Values and their plain differences. A NaN among them is reported by the core."""
    with np.errstate(invalid="ignore", over="ignore"):
        return values, np.diff(values, axis=0)
