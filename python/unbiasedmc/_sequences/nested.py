"""Nested expectations, by antithetic inner samples."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats, Integers, function
from unbiasedmc._hierarchy import Advice, Examination, Facts, Job, Problem
from unbiasedmc._seeds import key_from, setup_rng
from unbiasedmc._sequences.batches import as_table, has_rows, rows_of, traced_by_row
from unbiasedmc._sequences.callback import BATCH_LOAD, MAX_BATCH, finite, returned, shared
from unbiasedmc._sequences.means import Means
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS, PATH

# Inner samples are cheap, and noisy ones take many before their differences fall at their rate.
_SAMPLES_PER_DRAW = 8
# So a pilot may take this many times as long as usual to see that rate, if g seems continuous.
_PATIENCE = 16
# A job measures what the roulette saves on a number of inner samples a level within these bounds.
# One with a limit spends this share of it on each.
_FEWEST_MEASURED, _MOST_MEASURED, _MEASURED_SHARE = 2**11, 2**16, 1 / 64
# Its first look at g takes one outer draw for every _MEASURED_PER_LOOK of those, with _LOOK_SAMPLES
# inner samples.
_MEASURED_PER_LOOK, _LOOK_SAMPLES = 32, 8
# The roulette calls g twice for each mean, so it is for problems with no more than these.
_MOST_MEANS = 16


class _Batch:
    """Outer draws as the core's roulette sees them: `Draws` in cpp/nested/roulette.hpp."""

    def __init__(
        self, problem: "_Conditional", given: Any, n: int, rng: np.random.Generator
    ) -> None:
        self._problem, self._given, self._rng = problem, given, rng
        self.count, self.outputs, self.traced = n, problem.outputs, problem.traced
        self.variances = problem.variances
        self.outer = as_table(given).T if self.traced else None

    def moments(self, size: int) -> Floats:
        problem = self._problem
        return problem._in_chunks(problem._power_sums, self._given, size, self.count, self._rng)

    def keep(self, kept: Integers) -> None:
        self._given, self.count = rows_of(self._given, kept), len(kept)

    def g(self, means: Floats) -> Floats:
        shaped = means.T.reshape(self.count, *(self._problem._sample_shape or ()))
        return as_table(self._problem._apply(self._given, shaped)).T


class _Conditional(Means):
    kind = "Nested"
    # That is the rate at a kink of g. A smooth one has 2, and a discontinuity 0.5.
    known = Facts(rate=1.5, weak_rate=1.0, draw_work=2 * _SAMPLES_PER_DRAW, patience=_PATIENCE)
    advice = Advice(
        slow="A discontinuity in g does that, and so do inner samples with a heavy tail, which "
        "importance sampling in inner can lighten",
        undefined="g(x, means) must be defined at the mean of the inner samples",
    )
    # A job sets the rest.
    _is_partable = False  # whether inner and g can be called on some of a batch of outer draws
    traced: _core.Program | None = None  # g's outputs, and the branches of its edges
    _samples: Sequence[float] = ()  # that the roulette takes on each level, if it is used
    variances: Sequence[float] = ()  # of inner samples, on average
    _setup_work = 0.0

    def __init__(self, outer: Any, inner: Any, g: Any) -> None:
        self._outer, self._inner = function("outer", outer), function("inner", inner)
        self._g = function("g", g)
        self._sample_shape: tuple[int, ...] | None = None  # once one has been seen

    def _condition(self, n: int, rng: np.random.Generator) -> Any:
        return shared(f"outer(n={n}, rng)", self._outer(n, rng), n)

    def _samples_at_once(self) -> int:
        return min(MAX_BATCH, BATCH_LOAD // math.prod(self._sample_shape or ()))

    def _size(self, levels: Sequence[int]) -> float:
        return len(levels) * math.prod(self._sample_shape or ())

    def _chosen_draws(self, given: Any, chosen: Any) -> tuple[Any, int]:
        if not self._is_partable:
            return given, len(chosen)
        return rows_of(given, np.flatnonzero(chosen)), int(chosen.sum())

    def _drawn(self, given: Any, size: int, n: int, rng: np.random.Generator) -> Floats:
        drawn = returned(
            f"inner(x, m={size}, rng)", self._inner(given, size, rng), (n, size), self._sample_shape
        )
        self._sample_shape = drawn.shape[2:]
        return drawn

    def _sums(self, given: Any, size: int, n: int, rng: np.random.Generator) -> Floats:
        # On a short axis, NumPy's sum is several times slower.
        return finite(
            "inner(x, m, rng)", np.einsum("ij...->i...", self._drawn(given, size, n, rng))
        )

    def _power_sums(self, given: Any, size: int, n: int, rng: np.random.Generator) -> Floats:
        sums = _core.power_sums_by_draw(self._drawn(given, size, n, rng).reshape(n, size, -1))
        finite("inner(x, m, rng)", sums[: len(sums) // 2])
        return sums

    def _apply(self, given: Any, means: Floats) -> Floats:
        return returned("g(x, means)", self._g(given, means.copy()), (len(means),), self._trailing)

    def _draw_given(
        self, given: Any, levels: Sequence[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        if self.cost(levels) >= 1 + 2.0 ** levels[-1]:  # the roulette would save nothing
            return super()._draw_given(given, levels, n, rng)
        rows = _core.draw_nested(_Batch(self, given, n, rng), levels[0], levels[-1], key_from(rng))
        terms = (
            rows.reshape(-1, self.outputs, n).swapaxes(1, 2).reshape(-1, n, *(self._trailing or ()))
        )
        return terms[: len(levels)], terms[len(levels) :]

    def cost(self, levels: Sequence[int]) -> float:
        level = levels[-1]
        return 1 + (self._samples[level] if level < len(self._samples) else 2.0**level)

    def for_job(self, job: Job) -> "_Conditional":
        facts, own, target = self.facts, copy.copy(self), job.target
        if not job.is_free:  # level l then takes all of its 2^l samples
            return self
        limit = min(target.max_work or math.inf, (target.n or math.inf) * facts.draw_work)
        samples = int(np.clip(_MEASURED_SHARE * limit, _FEWEST_MEASURED, _MOST_MEASURED))
        with np.errstate(all="ignore"):
            is_discontinuous = own._look_at_g(samples, setup_rng(job.seed))
        if is_discontinuous:
            facts = facts._replace(patience=1, rate=0.5, needs_last_level=job.may_truncate)
        # The roulette's costs grow at the rate 0.5, just as a discontinuity's variances fall. To
        # plan for plain samples keeps one that was not seen well on the side that needs a bias.
        own.facts = facts._replace(
            cost_rate=0.5 if facts.needs_last_level and own._samples else 1.0
        )
        return own

    def _look_at_g(self, samples: int, rng: np.random.Generator) -> bool:
        """Take up the roulette if it suits g, and return whether g looks discontinuous."""
        n = samples // _MEASURED_PER_LOOK
        given, self._setup_work = self._condition(n + 1, rng), n * _LOOK_SAMPLES
        spend(self._setup_work)
        if not (has_rows(given, n + 1) and has_rows(self._condition(2, rng), 2)):
            return False
        try:
            given = rows_of(given, slice(n))
            means = self._in_chunks(self._sums, given, _LOOK_SAMPLES, n, rng)
            self._apply(given, means)
        except Exception:  # inner may rely on the size of the batch that outer drew
            return False
        self._is_partable = True
        if means[0].size > _MOST_MEANS:
            return False
        if traced := traced_by_row(self._g, (given, means)):
            read = traced.read()
            branches = _core.branches(read.outputs, DISCONTINUITIES | KINKS, PATH, 0)
            self.traced = _core.compiled([*read.outputs, *branches], read.arity)
        self._samples, self.variances, work = _core.nested_savings(
            _Batch(self, given, n, rng), samples, key_from(rng)
        )
        spend(work)
        self._setup_work += work
        return traced is not None and traced.is_discontinuous_among(as_table((given, means)).T)

    def examine(self) -> Examination:
        return Examination(setup_work=self._setup_work)


class Nested(Problem):
    """A nested expectation, E g(X, E[inner | X]), without the bias of a fixed inner sample size.

    Parameters
    ----------
    outer : function of (n, rng)
        Draws n values of X: an array of shape (n, ...), or any object that holds several.
    inner : function of (x, m, rng)
        Draws m independent samples given each of those, in the shape (n, m) or (n, m, k).
    g : function of (x, means)
        `means` has the shape (n,) or (n, k), and the result (n,) or (n, outputs). It may have
        kinks. A discontinuous one needs `allow_bias=True`. Where g is piecewise linear, outer
        draws near its edges get the most inner samples, so `inner` and `g` may be called on
        some of the rows that `outer` drew.

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> option = umc.Nested(lambda n, rng: rng.normal(size=n),
    ...                     lambda x, m, rng: x[:, None] + rng.normal(size=(len(x), m)),
    ...                     lambda x, means: np.maximum(means, 0))
    >>> round(umc.estimate(option, atol=5e-3, rng=1).estimate, 1)
    0.4
    """

    def __init__(
        self,
        outer: Callable[[int, np.random.Generator], Any],
        inner: Callable[[Any, int, np.random.Generator], ArrayLike],
        g: Callable[[Any, Any], ArrayLike],
    ) -> None:
        self._hierarchy = _Conditional(outer, inner, g)
