"""Any convergent sequence, given by its approximations or by their differences."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, function, real, whole
from unbiasedmc._hierarchy import Advice, Facts, Problem
from unbiasedmc._sequences.callback import Callback, differences_of, returned

Sample = Callable[[int, int, np.random.Generator], ArrayLike]


class _Given(Callback):
    advice = Advice(
        slow="Draw the two sides of a difference on the same randomness, or use a scheme of "
        "higher strong order",
        undefined="sample(level, n, rng) must return finite numbers",
    )

    def __init__(self, sample: Sample, cost: Callable[[int], float], max_level: int | None) -> None:
        self._sample: Sample = function("sample", sample)
        self._cost: Callable[[int], float] = function("cost", cost)
        self._costs: dict[int, float] = {}
        if max_level is not None:
            self.max_level = whole("max_level", max_level, at_least=0, at_most=100_000)

    def _call(self, level: int, n: int, rng: np.random.Generator, *columns: int) -> Floats:
        name = f"sample(level={level}, n={n}, rng)"
        return returned(name, self._sample(level, n, rng), (n, *columns), self._trailing)

    def _level_cost(self, level: int) -> float:
        if level not in self._costs:
            self._costs[level] = real(f"cost({level})", self._cost(int(level)), above=0)
        return self._costs[level]


class _Values(_Given):
    kind = "Approximations"
    known = Facts(telescopes=True)

    def draw(
        self, levels: Sequence[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        values = self._call(levels[-1], n, rng, levels[-1] + 1)
        return differences_of(values.swapaxes(0, 1)[list(levels)])

    def cost(self, levels: Sequence[int]) -> float:
        return self._level_cost(levels[-1])


class _Increments(_Given):
    kind = "Differences"
    known = Facts(nested=False)

    def draw(
        self, levels: Sequence[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        if len(levels) == 1:
            total = np.sum([self._call(level, n, rng) for level in range(levels[0] + 1)], axis=0)
            return differences_of(total[None])
        difference = self._call(levels[1], n, rng)
        return np.zeros((2, *difference.shape)), difference[None]

    def cost(self, levels: Sequence[int]) -> float:
        return sum(map(self._level_cost, range(levels[0] + 1) if len(levels) == 1 else levels[1:]))


class Approximations(Problem):
    """The limit of E[Y_l], for approximations that you sample together.

    Parameters
    ----------
    sample : function of (level, n, rng)
        Returns n independent draws of Y_0, ..., Y_level, each on shared randomness from the NumPy
        generator `rng`, in an array of shape (n, level + 1) or (n, level + 1, outputs).
    cost : function of level
        The cost of one such draw, in any unit.
    max_level : int, optional
        Estimate the mean of this level in place of the limit.

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> def digits(level, n, rng):  # a uniform number, to level + 1 binary digits
    ...     return np.cumsum(rng.integers(2, size=(n, level + 1)) / 2 ** np.arange(1, level + 2), 1)
    >>> problem = umc.Approximations(digits, cost=lambda level: level + 1)
    >>> round(umc.estimate(problem, atol=1e-3, rng=1).estimate, 2)
    0.5
    """

    def __init__(
        self, sample: Sample, cost: Callable[[int], float], max_level: int | None = None
    ) -> None:
        self._hierarchy = _Values(sample, cost, max_level)


class Differences(Problem):
    """The limit of E[Y_l], for approximations whose differences you sample one at a time.

    The coupled sum does not apply, since no draw covers more than two levels.

    Parameters
    ----------
    sample : function of (level, n, rng)
        Returns n independent draws of Y_level - Y_(level-1), where Y_(-1) = 0, from the NumPy
        generator `rng`. The array has the shape (n,) or (n, outputs).
    cost : function of level
        The cost of one such draw, in any unit.
    max_level : int, optional
        Estimate the mean of this level in place of the limit.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> def digit(level, n, rng):  # the next binary digit of a uniform number
    ...     return rng.integers(2, size=n) * 0.5 ** (level + 1)
    >>> round(umc.estimate(umc.Differences(digit, lambda level: 1), atol=1e-3, rng=1).estimate, 2)
    0.5
    """

    def __init__(
        self, sample: Sample, cost: Callable[[int], float], max_level: int | None = None
    ) -> None:
        self._hierarchy = _Increments(sample, cost, max_level)
