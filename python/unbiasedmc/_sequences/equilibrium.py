"""Stationary means of Markov chains (Glynn and Rhee 2014)."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._budget import spend
from unbiasedmc._hierarchy import Advice, Job, Problem
from unbiasedmc._seeds import setup_rng
from unbiasedmc._sequences.batches import as_table, has_rows, joined, traced_by_row
from unbiasedmc._sequences.callback import finite
from unbiasedmc._sequences.from_the_past import FromThePast

# A trace must agree with the step on these numbers of steps and of chains.
_CHECKED_STEPS, _CHECKED_CHAINS = 16, 15
# The means of _NOISE_CALLS calls of noise, of _NOISE_ROWS rows, must have the variance that
# independent rows give, to the factor _UNEVEN. That is over four of its standard errors.
_NOISE_CALLS, _NOISE_ROWS, _UNEVEN = 256, 32, 1.5
# Noise for this many steps of single chains is drawn in one call, and stays in the cache.
_NOISE_AT_ONCE = 2**14
# In the core, a pilot can afford to follow a chain this many times as long before it gives up.
_PATIENCE = 8


class _Stationary(FromThePast):
    kind = "Equilibrium"
    step_name = "step(x, u)"
    advice = Advice(
        slow="Chains fed the same noise must draw together. If they do so only slowly, or are "
        "stuck in separate modes, use a step that mixes faster. A Metropolis step does not draw "
        "them together: use Metropolis or CoupledChains"
    )
    _program: _core.Program | None = None  # of the step, if a job has traced it
    _type: np.dtype[Any]  # of the states that it then gives

    def _length(self, level: int) -> int:
        return 1 << int(level)

    def _move(self, x: Any, u: Any, steps_left: int) -> Any:  # noqa: ARG002
        return self._step(x, u)

    def for_job(self, job: Job) -> "_Stationary":
        facts, own = self.facts, copy.copy(self)
        with np.errstate(all="ignore"):
            own._trace_step(setup_rng(job.seed))
        own.facts = facts._replace(patience=_PATIENCE) if own._program else facts
        return own

    def _trace_step(self, rng: np.random.Generator) -> None:
        """Make the step's program, if it can be traced and its noise is drawn by rows."""
        n, visited = _CHECKED_CHAINS, [self._start(0, _CHECKED_CHAINS, rng)]
        noises = [self._drawn_noise(n, rng) for _ in range(_CHECKED_STEPS)]
        if not has_rows(noises, n):
            return
        spend(n * _CHECKED_STEPS)
        for u in noises:
            visited.append(np.array(self._step(visited[-1].copy(), u)))
        # The type may widen at first, as from a start of 0 to waits that are not whole.
        last = visited[-1]
        if any(x.shape != last.shape for x in visited) or last.dtype not in (float, np.int64, bool):
            return
        traced = traced_by_row(
            self._step, (joined(visited[:-1]).astype(last.dtype), joined(noises))
        )
        if traced and np.can_cast(visited[0].dtype, last.dtype) and self._has_plain_noise(rng):
            self._program, self._type = _core.compiled(traced.outputs, traced.arity), last.dtype

    def _has_plain_noise(self, rng: np.random.Generator) -> bool:
        """Return whether one call's rows seem independent, so that they can serve several steps.

        Antithetic or stratified noise has too steady a mean, and a common shock too unsteady a one.
        """
        calls = [self._drawn_noise(_NOISE_ROWS, rng) for _ in range(_NOISE_CALLS)]
        if not has_rows(calls, _NOISE_ROWS):
            return False
        table = as_table(joined(calls)).reshape(_NOISE_CALLS, _NOISE_ROWS, -1)
        table = table - table[0, 0]
        found, expected = table.mean(axis=1).var(axis=0), table.var(axis=(0, 1)) / _NOISE_ROWS
        return bool(np.all((found <= _UNEVEN * expected) & (expected <= _UNEVEN * found)))

    def _advanced(
        self, chains: list[Any], steps_left: range, n: int, rng: np.random.Generator
    ) -> list[Any]:
        if self._program is None:
            return super()._advanced(chains, steps_left, n, rng)
        states, at_once = as_table(np.concatenate(chains)).T, max(_NOISE_AT_ONCE // n, 1)
        for done in range(0, len(steps_left), at_once):
            spend()
            noise = self._drawn_noise(n * min(at_once, len(steps_left) - done), rng)
            states = self._program.iterate(states, as_table(noise).T, n)
        ends = finite(self.step_name, states).T.astype(self._type, order="C")
        return list(ends.reshape(len(chains), *chains[0].shape))


class Equilibrium(Problem):
    """The stationary mean of f(X) for a contracting Markov chain, with no burn-in bias.

    Parameters
    ----------
    step : function of (x, u)
        The next states of n chains. Two chains fed the same noise must draw together.
    noise : function of (n, rng)
        One step's noise for n chains.
    x0 : number, array, or function of (n, rng)
        Where each chain starts; `x` has the shape (n,) + x0.shape. A function draws n starts.
        Dispersed ones expose a mode that chains from one point would never find.
    f : function of x
        Returns the shape (n,) or (n, outputs).

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> chain = umc.Equilibrium(lambda x, u: x / 2 + u, lambda n, rng: rng.integers(2, size=n),
    ...                         x0=0.0, f=lambda x: x)
    >>> round(umc.estimate(chain, atol=1e-2, rng=1).estimate, 1)
    1.0
    """

    def __init__(
        self,
        step: Callable[[Any, Any], Any],
        noise: Callable[[int, np.random.Generator], Any],
        x0: ArrayLike | Callable[[int, np.random.Generator], ArrayLike],
        f: Callable[[Any], ArrayLike],
    ) -> None:
        self._hierarchy = _Stationary(step, noise, x0, f)
