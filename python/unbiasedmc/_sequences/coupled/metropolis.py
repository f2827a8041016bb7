"""Means under a density that is known up to a constant."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._checks import Floats, function, reals, require_all
from unbiasedmc._hierarchy import Advice, Problem
from unbiasedmc._seeds import key_from
from unbiasedmc._sequences.chain import states
from unbiasedmc._sequences.coupled.lagged import Lagged, Setup
from unbiasedmc._sequences.coupled.meetings import PATIENCE, Meetings, Timing
from unbiasedmc._sequences.coupled.posterior import Posterior

# A step costs the square of the dimension, and a fit needs that many points.
_MAX_DIMENSION = 200
_SINGULAR = 1e-15  # the least ratio of a scale's singular values
# By the names of `Doubt` in cpp/chains/tuning.hpp.
_DOUBTS = {
    "stuck": "chains get stuck, so they may have missed a part of the posterior. Half of the pairs "
    "met within {0:,.0f} steps, but the slowest took {1:,} or more. {2}",
    "short_budget": "the budget ran out while chains still got stuck, so they may have missed a "
    "part of the posterior. Allow more with max_work or max_time. {2}",
    "light_mode": "a far mode moves the mean by more than its error, but has too little mass for a "
    "run to visit it. Estimate each mode by itself, or loosen the tolerance",
}


def _factor(scale: object, size: int) -> Floats:
    given = reals("scale", scale, ndim=(0, 1, 2))
    if given.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"scale must be a number, or have the shape ({size},) or ({size}, {size}) for these "
            f"starts, not {given.shape}"
        )
    if given.ndim < 2:
        require_all("scale", given, given > 0, "be positive")
        return np.eye(size) * given
    lengths = np.linalg.svd(given, compute_uv=False)
    if lengths[-1] <= _SINGULAR * lengths[0]:
        raise ValueError("scale must be an invertible matrix, such as a Cholesky factor")
    return given.copy()


class _Chains(Lagged):
    kind = "Metropolis"
    advice = Advice(
        slow="The posterior may have a funnel, a very heavy tail or a great many modes. Write a "
        "hierarchical model in its non-centred form (theta = mu + tau * z), take the logarithm of "
        "a positive parameter, or order the labels of a mixture. If you passed scale=, "
        "leave it out",
        rare="Allow more work",
    )

    def __init__(self, log_density: Any, start: Any, f: Any, scale: object) -> None:
        super().__init__(f)
        self._density, self._start = function("log_density", log_density), function("start", start)
        self._shape = states("start(n=2, rng)", start(2, np.random.default_rng(0)), 2).shape[1:]
        if not 0 < (size := math.prod(self._shape)) <= _MAX_DIMENSION:
            raise ValueError(
                f"start must give points of 1 to {_MAX_DIMENSION} numbers, not {size:,}. Beyond "
                "that these chains are too slow: give a step of your own to CoupledChains"
            )
        self._scale = None if scale is None else _factor(scale, size)

    def _posterior(self, *, is_charged: bool) -> Posterior:
        return Posterior(self._density, self._start, self._f_of, self._shape, is_charged)

    def _meetings(self, design: Any, n: int, lag: int, rng: np.random.Generator) -> Meetings:
        posterior, timing = self._posterior(is_charged=True), Timing(lag, 0, PATIENCE)
        return Meetings.of(_core.chain_meetings(posterior, design, timing, n, key_from(rng)))

    def _set_up(self, rng: np.random.Generator) -> Setup:
        if self._scale is not None:
            walk = {"walk": _core.factor_of(self._scale.T.tolist())}
            return self._settled(partial(self._meetings, walk, rng=rng))._replace(design=walk)
        found = _core.tune_chains(self._posterior(is_charged=True), self._job.target, key_from(rng))
        setup, doubt = Setup.of(found), found["doubt"]
        defect = doubt and _DOUBTS[doubt].format(
            setup.seen.median, setup.timing.lag, self.advice.slow
        )
        remark = f"The search found {found['modes']} modes." * (found["modes"] > 1)
        return setup._replace(defect=defect, design=found["design"], remark=remark)

    def _meet(self, n: int, lag: int, rng: np.random.Generator) -> Meetings:
        return self._meetings(self.setup.design, n, lag, rng)

    def _copies(self, n: int, rng: np.random.Generator) -> tuple[Floats, bool]:
        posterior = self._posterior(is_charged=False)
        found = _core.chain_copies(posterior, self.setup.design, self.timing, n, key_from(rng))
        return np.reshape(found["values"], (n, *(self._trailing or ()))), found["was_cut"]

    def _values(self, x: Floats) -> Floats:
        return self._posterior(is_charged=False).f(x[:, :-1])

    def _few_steps(self, n: int, rng: np.random.Generator) -> Floats:
        """Return points with their log densities, after two steps of a plain random walk.

        Checkpoints recognise the problem by these, so every draw from `rng` here must stay.
        """
        posterior = self._posterior(is_charged=False)
        factor = np.eye(posterior.dimension) if self._scale is None else self._scale

        def proposed() -> Floats:
            points = x[:, :-1] + np.dot(rng.standard_normal((n, len(factor))), factor.T)
            return np.column_stack([points, posterior.log_density(points)])

        def accepted(new: Floats) -> Floats:
            rises = new[:, -1] + rng.standard_exponential(n) > x[:, -1]
            return np.where(rises[:, None], new, x)

        starts = posterior.start(n, rng)
        x = np.column_stack([starts, posterior.strict_log_density(starts)])
        if x[:, -1].min() == -np.inf:
            posterior.refuse_start(x[x[:, -1].argmin(), :-1])
        x = accepted(proposed())
        posterior.start(n, rng)
        second = proposed()
        rng.standard_exponential(n)
        return accepted(second)


class Metropolis(Problem):
    """The mean of f(X) under a density, by Metropolis chains with no burn-in bias.

    Parameters
    ----------
    log_density : function of x
        The log density up to a constant, and -inf outside the support. `x` holds n points, and the
        result has the shape (n,).
    start : function of (n, rng)
        Draws n points inside the support, of shape (n,) or (n, d). Spread them widely: a mode that
        no start leads to is left out.
    f : function of x
        Returns the shape (n,) or (n, outputs).
    scale : number, vector or matrix, optional
        Makes the chains plain random walks, whose proposal moves by this times standard normals.
        A matrix is thus a Cholesky factor of its covariance. By default, a pilot finds the modes
        and fits proposals to the posterior.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> normal = umc.Metropolis(lambda x: -x**2 / 2, lambda n, rng: rng.normal(5, 3, n),
    ...                         f=lambda x: x**2)
    >>> round(umc.estimate(normal, atol=5e-3, rng=1).estimate, 1)
    1.0
    """

    def __init__(
        self,
        log_density: Callable[[Any], ArrayLike],
        start: Callable[[int, np.random.Generator], ArrayLike],
        f: Callable[[Any], ArrayLike],
        scale: ArrayLike | None = None,
    ) -> None:
        self._hierarchy = _Chains(log_density, start, f, scale)
