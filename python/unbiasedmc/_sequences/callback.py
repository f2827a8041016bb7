"""What all problems with Python callbacks share: bounded batches and checked shapes."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc import _core
from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats
from unbiasedmc._hierarchy import Advice, Costs, Facts, Hierarchy, Identity, Wording
from unbiasedmc._seeds import global_random_state
from unbiasedmc._stats import alike

MAX_BATCH = 2**16
UNIT_DRAWS = 4.0 * MAX_BATCH  # of the cheapest callbacks, which take some milliseconds
# A batch holds at most this many draws' worth of level-0 cost, or this many values.
BATCH_LOAD = 2**21
_FIRST_DRAWS = 5
# A signature's levels, and the work and the most draws of each. Checkpoints depend on these.
_SIGNED_LEVELS, _SIGNED_WORK, _SIGNED_DRAWS = 6, 256, 4096
_BLOCK_LEVELS, _SMALLEST_BLOCK = 8, 8  # a block has room for _BLOCK_LEVELS levels of each output
_USE_RNG = "Take all its randomness from rng, which can also seed another simulator"

Draw = Callable[[Sequence[int], int, np.random.Generator], tuple[Floats, Floats]]


def returned(
    name: str, value: Any, leading: tuple[int, ...], trailing: tuple[int, ...] | None
) -> Floats:
    """Return a callback's result as floats of the shape leading + trailing.

    A `trailing` of None allows () or (k,).
    """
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


def finite(name: str, values: Floats, where: str = "") -> Floats:
    """Return a callback's values, or raise if one is NaN or infinite."""
    if not np.isfinite(values).all():
        raise _core.NonFiniteError(f"{name} gave NaN or infinity{where}")
    return values


def shared(name: str, value: Any, n: int) -> Any:
    """Return n draws that several levels use. An array is checked, and made read-only."""
    if not isinstance(value, np.ndarray):
        return value
    if value.shape[:1] != (n,):
        raise ValueError(f"{name} must return shape ({n}, ...), not {value.shape}")
    view = value.view()
    view.flags.writeable = False
    return view


class _FirstDraws(NamedTuple):
    """A few draws of the first terms, on a fixed seed."""

    terms: Floats  # by level, draw and output
    used_rng: bool
    used_global: bool

    @property
    def varies(self) -> bool:
        return not all(alike(self.terms[:, 0], other) for other in self.terms.swapaxes(0, 1))

    def repeats(self, other: "_FirstDraws") -> bool:
        return alike(np.vstack(list(self.terms)), np.vstack(list(other.terms)))


class Callback(Hierarchy):
    """A hierarchy whose draws are made by Python code on the calling thread."""

    kind: str  # the public name of the problem
    advice: Advice
    known = Facts()  # what holds for every problem of its kind
    max_level: int | None = None
    _trailing: tuple[int, ...] | None = None  # the shape of one draw, once it has been seen

    @abstractmethod
    def draw(
        self, levels: Sequence[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return n draws of these levels, of shape (levels, n[, k]), and their differences."""

    @abstractmethod
    def cost(self, levels: Sequence[int]) -> float:
        """Return the work of one draw of these levels together."""

    def costs(self) -> Costs:
        return self.cost

    def _levels(self, count: int) -> range:
        return range(count if self.max_level is None else min(count, self.max_level + 1))

    def _term(self, level: int, n: int, rng: np.random.Generator) -> Floats:
        """Return draws of Y_0 or of a difference, by draw and output. A NaN is left to the run."""
        values, differences = self.draw((level - 1, level) if level else (0,), n, rng)
        self._trailing = values.shape[2:]
        term = (differences if level else values).reshape(n, -1)
        return np.where(np.isfinite(term), term, 0.0)

    def _first_draws(self, seed: int) -> _FirstDraws:
        seeds = np.random.SeedSequence(seed)
        rng = np.random.Generator(np.random.PCG64(seeds))
        own, shared = rng.bit_generator.state, global_random_state()
        terms = np.array([self._term(level, _FIRST_DRAWS, rng) for level in self._levels(3)])
        used = rng.bit_generator.state != own or seeds.n_children_spawned > 0
        return _FirstDraws(terms, used, global_random_state() != shared)

    @cached_property
    def _first(self) -> _FirstDraws:
        first = self._first_draws(0)
        if not first.used_rng and first.varies and first.repeats(self._first_draws(1)):
            raise ValueError(
                "problem returns the same draws whatever rng it is given, so they are not "
                f"independent and no error bar would hold. {_USE_RNG}"
            )
        return first

    @property
    def outputs(self) -> int:
        """The number of outputs, which only a draw can show."""
        return int(self._first.terms.shape[2])

    @cached_property
    def facts(self) -> Facts:
        first, known = self._first, self.known
        return known._replace(
            outputs=self.outputs,
            constant=not (first.used_rng or first.used_global or first.varies),
            unit_work=known.unit_work or UNIT_DRAWS * self.cost((0,)),
            draw_work=known.draw_work or self.cost((0,)),
            max_level=self.max_level,
        )

    @cached_property
    def wording(self) -> Wording:
        shape = (self.outputs,)
        return Wording.numbered(self.advice, () if self._trailing == () else shape)

    def require_replay(self, argument: str) -> None:
        if not self._first_draws(0).repeats(self._first_draws(0)):
            raise ValueError(
                f"{argument} needs a problem whose draws depend on rng alone, and this one gave "
                f"different draws from the same seed. {_USE_RNG}"
            )

    def identity(self) -> Identity:
        return Identity(self._description(), self._signature)

    def _description(self) -> list[object]:
        costs = [self.cost((level,)) for level in self._levels(3)]
        return [self.kind, self.max_level, costs, self.outputs]

    @cached_property
    def _signature(self) -> list[list[float]]:
        # Code cannot be compared across machines, but what it draws can.
        rng = np.random.Generator(np.random.PCG64(2))
        rows: list[list[float]] = []
        for level in self._levels(_SIGNED_LEVELS):
            cost = self.cost((level - 1, level) if level else (0,))
            n = min(int(_SIGNED_WORK * self.facts.draw_work / cost), _SIGNED_DRAWS)
            if n > 0 or level < 3:
                term = self._term(level, max(n, 1), rng)
                rows += [term.mean(axis=0).tolist(), np.abs(term).mean(axis=0).tolist()]
        return rows

    def scheme(self, report: Callable[[str], None]) -> _core.Scheme:  # noqa: ARG002
        return self._scheme_of(self.draw)

    def _scheme_of(self, draw: Draw) -> _core.Scheme:
        block = max(_SMALLEST_BLOCK, min(MAX_BATCH, BATCH_LOAD // (_BLOCK_LEVELS * self.outputs)))
        return _core.CallbackScheme(partial(self._draw_block, draw), self.outputs, block)

    def _size(self, levels: Sequence[int]) -> float:
        """Return the memory that a draw may take, against one at level 0."""
        return self.cost(levels) / self.cost((0,))

    def _undefined_at(self, level: int) -> str:
        """Return the message for a draw of this level that is NaN or infinite."""
        return f"{self.kind} gave NaN or infinity at level {level}: {self.advice.undefined}"

    def _draw_block(self, draw: Draw, levels: list[int], count: int, seed: list[int]) -> Floats:
        rng = np.random.default_rng(seed)
        load = max(self._size(levels), (levels[-1] + 1) * self.outputs)
        batch = max(1, int(BATCH_LOAD / load))
        block = np.zeros((2, len(levels), self.outputs, count))
        for first in range(0, count, batch):
            spend()
            n = min(batch, count - first)
            for kind, part in enumerate(draw(levels, n, rng)):
                rows = part.reshape(len(levels) - kind, n, self.outputs)
                block[kind, kind:, :, first : first + n] = rows.swapaxes(1, 2)
        if not np.isfinite(block).all():
            level = levels[int(np.isfinite(block).all(axis=(0, 2, 3)).argmin())]
            raise _core.NonFiniteError(self._undefined_at(level))
        return block


def differences_of(values: Floats) -> tuple[Floats, Floats]:
    """Return values with their plain differences. A NaN among them is reported by the run."""
    with np.errstate(invalid="ignore", over="ignore"):
        return values, np.diff(values, axis=0)
