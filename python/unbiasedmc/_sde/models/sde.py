"""Models that are given by their coefficients."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, real, reals, require_all
from unbiasedmc._sde.chart import ABSORBED
from unbiasedmc._sde.described import plain
from unbiasedmc._sde.grid import MAX_INTERVALS
from unbiasedmc._sde.models.base import Model
from unbiasedmc._sde.models.correlation import checked_correlation
from unbiasedmc._sde.models.milstein.dynamics import Dynamics
from unbiasedmc._sde.models.milstein.flow import Decay, Flow, decays
from unbiasedmc._sde.models.milstein.growth import taming
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.models.own_jumps import OwnJumps
from unbiasedmc._sde.models.thinned import Thinned
from unbiasedmc._sde.parameters import Parameter, at, parameter
from unbiasedmc._sde.process import Process
from unbiasedmc._trace.guard import checked_trace
from unbiasedmc._trace.recording import limit_for

MAX_STATE = 512


def checked_state(x0: object) -> Floats:
    """Return an initial state as an array, after checking it."""
    state = reals("x0", x0, ndim=(0, 1))
    if state.size > MAX_STATE:
        raise ValueError(f"x0 has {state.size} state variables, and the limit is {MAX_STATE}")
    return state


def _breaks(breaks: Any) -> Floats:
    if breaks is None or (isinstance(breaks, list | tuple | np.ndarray) and np.size(breaks) == 0):
        return np.zeros(0)
    times = reals("breaks", breaks, ndim=(0, 1))
    require_all("breaks", times, times >= 0, "not be negative")
    if times.size > MAX_INTERVALS:
        raise ValueError(f"breaks has {times.size:,} times, and the limit is {MAX_INTERVALS:,}")
    return np.unique(times)


class SDE(Model):
    """The model dX = drift(X, t) dt + diffusion(X, t) dW, with jumps if it is given any.

    The functions are traced on symbols, checked on a few plain arrays, and then run by
    the core.

    Parameters
    ----------
    x0 : float or array of length d
        The initial state, of at most 512 variables.
    drift : function of (x, t)
        Returns a number, or d entries.
    diffusion : function of (x, t)
        Returns a number, d entries (each variable has its own Brownian motion), or d rows with
        a column for each Brownian motion.
    correlation : matrix, optional
        The correlation of the Brownian motions, which are otherwise independent.
    breaks : array, optional
        Times at which a coefficient changes abruptly, to be points of the time grid. Comparisons
        on t, tables and smooth features are found without it.
    intensity : float, Piecewise or function of t, optional
        The rate of jumps.
    hazard : function of (x, t), optional
        In place of `intensity`, a rate that depends on the state. It needs no bound.
    jump : function of (x, t, u), optional
        What a jump adds to X, from the state just before it and a new uniform u on (0, 1).
        Nothing is taken off the drift to make up for it.

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> rate = umc.SDE(0.04, lambda x, t: 5 * (0.04 - x),
    ...                lambda x, t: 0.25 * np.sqrt(np.maximum(x, 0)))
    >>> spiky = umc.SDE(30, lambda x, t: 20 * (30 - x), lambda x, t: 15,
    ...                 intensity=6, jump=lambda x, t, u: -25 * np.log(u))
    """

    _dynamics: Dynamics
    _jumps: OwnJumps | None = None

    def __init__(
        self,
        x0: ArrayLike,
        drift: Callable[[Any, Any], Any],
        diffusion: Callable[[Any, Any], Any],
        correlation: ArrayLike | None = None,
        *,
        breaks: ArrayLike | None = None,
        intensity: Parameter | Callable[[Any], Any] | None = None,
        jump: Callable[[Any, Any, Any], Any] | None = None,
        hazard: Callable[[Any, Any], Any] | None = None,
    ) -> None:
        state = checked_state(x0)
        limit = limit_for(state.shape)
        a = checked_trace("drift", drift, state.shape, (), limit=limit)
        b = checked_trace("diffusion", diffusion, state.shape, (), limit=limit)
        if a.shape != state.shape:
            raise ValueError(f"drift must return the shape of x0, {state.shape}, not {a.shape}")
        if b.shape[:1] != state.shape or len(b.shape) > 2:
            raise ValueError(
                f"diffusion must return the shape of x0, {state.shape}, or for a vector x0 one "
                f"row for each variable, not the shape {b.shape}"
            )
        noises = b.shape[-1] if b.shape else 1
        if noises > MAX_STATE:
            raise ValueError(f"diffusion has {noises} columns, and the limit is {MAX_STATE}")
        matrix = checked_correlation(correlation, noises)
        self._dynamics = Dynamics(state, a, b, matrix, _breaks(breaks))
        self._shape = state.shape
        if any(x is not None for x in (intensity, hazard, jump)):
            self._jumps = OwnJumps(intensity, hazard, jump, state)
        self._keep(x0=state.tolist())

    def _describe(self) -> Any:
        if len(self._arguments) > 1:  # a named model, which its parameters identify
            return super()._describe()
        own = self._dynamics
        return [
            "SDE",
            own.x0,
            own.drift,
            own.diffusion,
            own.correlation.tolist(),
            *own.breaks.tolist(),
            *([plain(self._jumps.describe())] if self._jumps else []),
        ]

    def _milstein(self, maturity: float) -> Process:
        poisson = self._jumps.until(maturity) if self._jumps else None
        dynamics = self._dynamics
        if dynamics.known_stiffness is None:
            dynamics = dynamics.tamed(taming(dynamics, maturity))
        kind = Flow if poisson and not dynamics.diffuses() else Milstein
        if poisson and poisson.hazard:
            return Thinned(
                (Decay if kind is Flow and decays(dynamics) else kind)(dynamics), poisson
            )
        return kind(dynamics).with_jumps(poisson)


class CEV(SDE):
    """The constant elasticity of variance model, dX = mu X dt + sigma X^beta dW, absorbed at zero.

    Parameters
    ----------
    x0 : float
        The initial price.
    mu, sigma : float or Piecewise
        The growth rate, and the scale of the volatility.
    beta : float or Piecewise
        The positive power of the price in the diffusion. With 1, this is `GBM`.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> problem = umc.Expectation(umc.CEV(100, 0, sigma=2, beta=0.5), umc.Call(100), maturity=1)
    >>> round(umc.estimate(problem, rng=1).estimate, 1)
    8.0
    """

    def __init__(self, x0: float, mu: Parameter, sigma: Parameter, beta: Parameter) -> None:
        x0, mu = real("x0", x0, at_least=0), parameter("mu", mu)
        sigma, beta = parameter("sigma", sigma, at_least=0), parameter("beta", beta, above=0)
        super().__init__(
            x0,
            lambda x, t: at(mu, t) * np.maximum(x, 0),
            lambda x, t: at(sigma, t) * np.maximum(x, 0) ** at(beta, t),
        )
        self._dynamics.chart = ABSORBED
        self._keep(x0=x0, mu=mu, sigma=sigma, beta=beta)
