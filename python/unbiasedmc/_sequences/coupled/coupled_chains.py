"""Any Markov chain, with a coupling of the user's own."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats, function
from unbiasedmc._hierarchy import Advice, Problem
from unbiasedmc._sequences.callback import finite, returned, shared
from unbiasedmc._sequences.chain import states
from unbiasedmc._sequences.coupled.lagged import Lagged, Setup
from unbiasedmc._sequences.coupled.meetings import Meetings
from unbiasedmc._sequences.coupled.pairs import Kernel, copies, meeting_times

# The coupling is compared with the plain step on these numbers of pairs and of steps.
_CHECKED_PAIRS, _CHECKED_STEPS = 2048, 16
_STEPS_A_CHECK = 5.0  # three plain steps and a coupled one
# A sound coupling passes this many standard errors, in any of the six tests, once in 300,000 times.
_UNEVEN = 5.0
_SAME_MOVE = 1e-9  # two ways of computing a move may differ by this share


class _Checked:
    """The user's functions for coupled chains, with checks on what they return."""

    def __init__(self, start: Any, step: Any, coupled_step: Any) -> None:
        self._start, self._step = function("start", start), function("step", step)
        self._coupled_step = function("coupled_step", coupled_step)

    def start(self, n: int, rng: np.random.Generator) -> Any:
        return states(f"start(n={n}, rng)", self._start(n, rng), n)

    def step(self, x: Any, rng: np.random.Generator) -> Any:
        return _like("step(x, rng)", self._step(x, rng), x.shape)

    def coupled_step(self, x: Any, y: Any, rng: np.random.Generator) -> tuple[Any, Any]:
        name, both = "coupled_step(x, y, rng)", self._coupled_step(x, y, rng)
        if not (isinstance(both, tuple | list) and len(both) == 2):
            raise ValueError(f"{name} must return a pair (x, y), not {both!r:.80}")
        return _like(name, both[0], x.shape), _like(name, both[1], y.shape)


def _like(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    """Return a checked copy of some states, since the callback may use its array again."""
    finite(name, returned(name, value, shape, ()))
    return np.array(value)


def _moves(before: Any, after: Any, other: Any) -> Floats:
    """Return how far each chain went: in all, in squares, and towards its partner."""
    move, gap = (np.subtract(z, before, dtype=float).reshape(len(z), -1) for z in (after, other))
    return np.array([move.sum(axis=1), (move**2).sum(axis=1), (move * gap).sum(axis=1)])


def marginal_defect(kernel: Kernel, rng: np.random.Generator) -> str | None:
    """Return why a coupling does not have the law of the plain step, or None if it seems to.

    This is a sign test: from one state, either step must be as likely as the other to go further.
    """
    x, y = kernel.start(_CHECKED_PAIRS, rng), kernel.start(_CHECKED_PAIRS, rng)
    lead, unequal = np.zeros((2, 2, 3))
    for _ in range(_CHECKED_STEPS):
        spend(_STEPS_A_CHECK * _CHECKED_PAIRS)
        x = kernel.step(x, rng)  # which also parts those that have met
        apart = (x != y).reshape(len(x), -1).any(axis=1)
        if not apart.any():
            continue
        before = x[apart], y[apart]
        after = kernel.coupled_step(x[apart], y[apart], rng)
        for i, (own, other) in enumerate([before, before[::-1]]):
            alone = _moves(own, kernel.step(own.copy(), rng), other)
            gain = _moves(own, after[i], other) - alone
            signs = np.sign(gain) * (np.abs(gain) > _SAME_MOVE * np.abs(alone))
            lead[i] += signs.sum(axis=1)
            unequal[i] += np.abs(signs).sum(axis=1)
        x, y = after
    scores = (np.abs(lead) / np.sqrt(np.maximum(unequal, 1))).max(axis=1)
    if scores.max() <= _UNEVEN:
        return None
    return (
        f"coupled_step does not move {'xy'[int(scores.argmax())]} as step does: their laws are "
        f"{math.floor(scores.max())} standard errors apart. Each chain by itself must follow step"
    )


class _UsersChains(Lagged):
    kind = "CoupledChains"
    advice = Advice(
        slow="They may be stuck in separate modes or in a heavy tail. Use a step that mixes "
        "faster, or a coupling that draws them together",
        rare="Allow more work",
    )

    def __init__(self, kernel: Kernel, f: Any) -> None:
        super().__init__(f)
        self._kernel = kernel

    def _set_up(self, rng: np.random.Generator) -> Setup:
        defect = marginal_defect(self._kernel, rng)
        found = self._settled(partial(meeting_times, self._kernel, rng=rng))
        work = found.work + _STEPS_A_CHECK * _CHECKED_PAIRS * _CHECKED_STEPS
        return found._replace(work=work, defect=defect or found.defect)

    def _meet(self, n: int, lag: int, rng: np.random.Generator) -> Meetings:
        return meeting_times(self._kernel, n, lag, rng)

    def _values(self, x: Any) -> Floats:
        return self._f_of(shared("x", x, len(x)))

    def _copies(self, n: int, rng: np.random.Generator) -> tuple[Floats, bool]:
        return copies(self._kernel, self._values, n, self.timing, rng)

    def _few_steps(self, n: int, rng: np.random.Generator) -> Any:
        kernel = self._kernel
        x, y = kernel.step(kernel.start(n, rng), rng), kernel.start(n, rng)
        return kernel.coupled_step(x, y, rng)[0]


class CoupledChains(Problem):
    """The stationary mean of f(X), with no burn-in bias, from pairs of chains that meet exactly.

    Parameters
    ----------
    start : function of (n, rng)
        Draws n independent states, in an array of shape (n, ...).
    step : function of (x, rng)
        The next states of those chains.
    coupled_step : function of (x, y, rng)
        Returns the pair (x, y) of next states. Each by itself must have the law that `step` gives,
        and they must have a chance of being equal. It is not called on chains that have met.
    f : function of x
        Returns the shape (n,) or (n, outputs).

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> def walk(x, u):  # on 0, ..., 4
    ...     return np.clip(x + np.where(u < 0.5, -1, 1), 0, 4)
    >>> def both(x, y, rng):
    ...     u = rng.random(len(x))
    ...     return walk(x, u), walk(y, u)
    >>> chains = umc.CoupledChains(lambda n, rng: np.zeros(n, int),
    ...                            lambda x, rng: walk(x, rng.random(len(x))), both, lambda x: x)
    >>> round(umc.estimate(chains, atol=1e-2, rng=1).estimate, 1)
    2.0
    """

    def __init__(
        self,
        start: Callable[[int, np.random.Generator], ArrayLike],
        step: Callable[[Any, np.random.Generator], ArrayLike],
        coupled_step: Callable[[Any, Any, np.random.Generator], tuple[ArrayLike, ArrayLike]],
        f: Callable[[Any], ArrayLike],
    ) -> None:
        self._hierarchy = _UsersChains(_Checked(start, step, coupled_step), f)
