"""The law of the random level N."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._checks import Floats, Integers, real, reals, require_all, whole
from unbiasedmc._seeds import RNG, seed_from
from unbiasedmc._table import Table, paragraphs

_SHOWN_TAIL = 4


class LevelDistribution:
    """The law of the random level N, given by `q[i] = P(N >= i)`.

    It is truncated at level `len(q) - 1`, until it is given a tail.

    Parameters
    ----------
    q : array
        The chance of reaching each level. It starts at 1, never increases, and stays positive.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> q = umc.LevelDistribution([1, 0.5]).with_geometric_tail(0.25)
    >>> q.survival(3), q.pmf(0), q.max_level
    (0.03125, 0.5, None)
    """

    # (ratio, power): past the last given level m, q_i = q_m ratio^(i-m) ((i+1) / (m+1))^power.
    _tail: tuple[float, float] | None = None

    def __init__(self, q: ArrayLike) -> None:
        head = reals("q", q).copy()
        require_all("q", head[:1], head[:1] == 1, "start at 1")
        require_all("q", head, head > 0, "be positive")
        require_all("q", head, np.append(True, head[1:] <= head[:-1]), "not increase")
        self._head = head

    @property
    def max_level(self) -> int | None:
        """The largest value of N, or None if it is unbounded."""
        return len(self._head) - 1 if self._tail is None else None

    def survival(self, i: ArrayLike) -> Any:
        """Return P(N >= i), for a level or an array of levels."""
        levels = _levels(i)
        q = self._survival(np.maximum(levels, 0).reshape(-1)).reshape(levels.shape)
        return q if levels.ndim else float(q)

    def pmf(self, i: ArrayLike) -> Any:
        """Return P(N = i), for a level or an array of levels."""
        return self.survival(i) - self.survival(_levels(i) + 1)

    def with_geometric_tail(self, ratio: float) -> "LevelDistribution":
        """Return the same q on its given levels, falling after them by `ratio` a level for ever."""
        return self._with_tail(real("ratio", ratio, above=0, below=1), 0.0)

    def sample(self, n: int, rng: RNG = None) -> Integers:
        """Return n independent draws of N."""
        u = 1 - np.random.default_rng(seed_from(rng)).random(whole("n", n))
        low, high = np.zeros(len(u), dtype=np.int64), np.ones(len(u), dtype=np.int64)
        while (beyond := self._survival(high) >= u).any():
            if high.max() >= 2**61:
                raise OverflowError("this distribution drew a level beyond 2^61")
            low, high = np.where(beyond, high, low), np.where(beyond, 2 * high, high)
        while (high - low > 1).any():
            middle = (low + high) // 2
            reached = self._survival(middle) >= u
            low, high = np.where(reached, middle, low), np.where(reached, high, middle)
        return low

    @property
    def table(self) -> Table:
        """The given levels and the start of any tail, with their probabilities."""
        steps, tail_from = self._steps()
        tail = range(tail_from + 1, tail_from + 1 + _SHOWN_TAIL) if self.max_level is None else ()
        levels = sorted({*range(min(tail_from + 1, len(self._head))), *steps.tolist(), *tail})
        columns = levels, self.survival(levels).tolist(), self.pmf(levels).tolist()
        names = "level", "survival", "pmf"
        return Table(dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True))

    def _with_tail(self, ratio: float, power: float) -> "LevelDistribution":
        return self._unchecked(self._head, (ratio, power))

    @staticmethod
    def _unchecked(q: ArrayLike, tail: tuple[float, float] | None) -> "LevelDistribution":
        """Return a distribution from numbers that are known to be sound, as the core's are."""
        made = object.__new__(LevelDistribution)
        made._head, made._tail = np.asarray(q), tail
        return made

    @property
    def _record(self) -> tuple[object, ...]:
        """The entries of `Distribution` in cpp/plan/distribution.hpp."""
        return self._head, self._tail, None

    def _survival(self, levels: Integers) -> Floats:
        return _core.survival(self, levels)

    def _steps(self) -> tuple[Integers, int]:
        """Return level 0 with the levels at which q falls, and a level from which q is smooth."""
        return np.flatnonzero(np.diff(self._head, prepend=2.0)), len(self._head) - 1

    def _to_dict(self) -> dict[str, Any] | None:
        """Return plain data for `_from_dict`, or None if the distribution has no such form."""
        return {"q": self._head.tolist(), "tail": self._tail and list(self._tail)}

    @staticmethod
    def _from_dict(data: "_core.Distribution") -> "LevelDistribution":
        head = LevelDistribution(data["q"])
        return head if data["tail"] is None else head._with_tail(*data["tail"])

    def _summary(self) -> str:
        if self._tail is None:
            return f"truncated at level {self.max_level}"
        ratio, power = self._tail
        parts = [f"{ratio:.4g}^i"] * (ratio != 1) + [f"(i + 1)^{power:.3g}"] * (power != 0)
        return f"falling as {' '.join(parts)} past level {len(self._head) - 1}"

    def __repr__(self) -> str:
        first = ", ".join(f"{q:.4g}" for q in self._head[:6]) + ", ..." * (len(self._head) > 6)
        return f"LevelDistribution([{first}], {self._summary()})"

    def __str__(self) -> str:
        return f"Level distribution, {self._summary()}\n{self.table}"

    def _repr_html_(self) -> str:
        return paragraphs(f"Level distribution, {self._summary()}") + self.table._repr_html_()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LevelDistribution):
            return NotImplemented
        own = self._to_dict()
        return self is other or (own is not None and own == other._to_dict())

    def __hash__(self) -> int:
        return hash((self._head.tobytes(), self._tail))


def _levels(i: ArrayLike) -> Integers:
    levels = np.asarray(i)
    if levels.dtype.kind not in "iuf" or not np.all(
        (np.floor(levels) == levels) & (abs(levels) < 2**62)
    ):
        raise ValueError(f"i must be a whole number below 2^62, or an array of them, not {i!r}")
    return levels.astype(np.int64)


def checked_distribution(distribution: object) -> LevelDistribution:
    """Check a `distribution` argument."""
    if not isinstance(distribution, LevelDistribution):
        raise TypeError(f"distribution must be a LevelDistribution, not {distribution!r}")
    return distribution
