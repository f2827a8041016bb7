"""The base of all models, and those that are stepped by Milstein's scheme."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, real, reals, require_all
from unbiasedmc._sde.grid import MAX_INTERVALS
from unbiasedmc._sde.models.correlation import checked_correlation
from unbiasedmc._sde.models.milstein.dynamics import Dynamics, LinearDynamics
from unbiasedmc._sde.schemes.choice import Preview, of_milstein
from unbiasedmc._trace.guard import checked_trace

if TYPE_CHECKING:
    from unbiasedmc._sde.contracts.terminal import Payoff

MAX_STATE = 64


class Described:
    """An immutable value, shown and fingerprinted by its arguments."""

    _arguments: dict[str, Any]

    def _keep(self, **arguments: Any) -> None:
        self._arguments = arguments
        self.__dict__.update(arguments)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"{name} cannot be changed: make a new {type(self).__name__}")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({arguments})"

    def _describe(self) -> list[Any]:
        values = self._arguments.values()
        return [
            type(self).__name__,
            *(v._describe() if isinstance(v, Described) else v for v in values),
        ]


class Model(Described, ABC):
    """A process whose expectations can be estimated."""

    _why_not_qmc = "its steps are noncentral chi-square, not normal"

    @abstractmethod
    def _preview(self, payoff: "Payoff", maturity: float) -> Preview:
        """The scheme for this payoff, or a ValueError that says why there is none."""

    @abstractmethod
    def _is_deterministic(self) -> bool: ...

    def _jump_advice(self) -> str:
        """How to price a payoff that jumps, under this model."""
        return "Write the jump with DigitalCall, DigitalPut or Barrier, which smooth it exactly"


def _state(x0: object) -> Floats:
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
    """The model dX = drift(X, t) dt + diffusion(X, t) dW.

    The two functions are traced on symbols, checked on a few plain arrays, and then run by
    the core.

    Parameters
    ----------
    x0 : float or array of length d
        The initial state, of at most 64 variables.
    drift : function of (x, t)
        Returns a number, or d entries.
    diffusion : function of (x, t)
        Returns a number, d entries (each variable has its own Brownian motion), or d rows with
        a column for each Brownian motion.
    correlation : matrix, optional
        Of the Brownian motions, which are otherwise independent.
    breaks : array, optional
        Times at which a coefficient changes abruptly, to be points of the time grid. Comparisons
        on t, tables and smooth features are found without it.

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> rate = umc.SDE(0.04, lambda x, t: 5 * (0.04 - x),
    ...                lambda x, t: 0.25 * np.sqrt(np.maximum(x, 0)))
    """

    _dynamics: Dynamics

    def __init__(
        self,
        x0: ArrayLike,
        drift: Callable[[Any, Any], Any],
        diffusion: Callable[[Any, Any], Any],
        correlation: ArrayLike | None = None,
        *,
        breaks: ArrayLike | None = None,
    ) -> None:
        state = _state(x0)
        a, b = (
            checked_trace("drift", drift, state.shape, ()),
            checked_trace("diffusion", diffusion, state.shape, ()),
        )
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
        self._keep(x0=state.tolist())

    def _describe(self) -> list[Any]:
        if len(self._arguments) > 1:  # a named model, which its parameters identify
            return super()._describe()
        own = self._dynamics
        return [
            "SDE",
            own.x0,
            own.drift.describe(),
            own.diffusion.describe(),
            own.correlation.tolist(),
            *own.breaks.tolist(),
        ]

    def _preview(self, payoff: "Payoff", maturity: float) -> Preview:
        return of_milstein(self._dynamics, payoff._milstein, maturity)

    def _is_deterministic(self) -> bool:
        return self._dynamics.is_deterministic()

    def _jump_advice(self) -> str:
        if self._dynamics.shape == ():
            return super()._jump_advice()
        return (
            "On a vector state, replace the jump by a narrow ramp, such as "
            "np.clip((y - strike) / width + 0.5, 0, 1)"
        )


class GBM(SDE):
    """Geometric Brownian motion, dX = mu X dt + sigma X dW, for one asset or several.

    With a vector `x0`, `mu` and `sigma` are numbers or vectors, and `correlation` is a matrix.
    """

    def __init__(
        self, x0: ArrayLike, mu: ArrayLike, sigma: ArrayLike, correlation: ArrayLike | None = None
    ) -> None:
        given = _state(x0), reals("mu", mu, ndim=(0, 1)), reals("sigma", sigma, ndim=(0, 1))
        require_all("sigma", given[2], given[2] >= 0, "not be negative")
        if len({array.shape for array in given} - {()}) > 1:
            shapes = ", ".join(str(array.shape) for array in given)
            raise ValueError(f"x0, mu and sigma must have the same length, not shapes {shapes}")
        start, growth, volatility = np.broadcast_arrays(*given)
        super().__init__(start, lambda x, _: growth * x, lambda x, _: volatility * x, correlation)
        self._dynamics = LinearDynamics(self._dynamics, growth, volatility)
        self._keep(
            x0=start.tolist(),
            mu=growth.tolist(),
            sigma=volatility.tolist(),
            correlation=None if correlation is None else self._dynamics.correlation.tolist(),
        )


class Vasicek(SDE):
    """The Ornstein-Uhlenbeck process dX = kappa (theta - X) dt + sigma dW."""

    def __init__(self, x0: float, kappa: float, theta: float, sigma: float) -> None:
        x0, kappa = real("x0", x0), real("kappa", kappa, at_least=0)
        theta, sigma = real("theta", theta), real("sigma", sigma, at_least=0)
        super().__init__(x0, lambda x, _: kappa * (theta - x), lambda *_: sigma)
        self._keep(x0=x0, kappa=kappa, theta=theta, sigma=sigma)


class CEV(SDE):
    """Constant elasticity of variance, dX = mu X dt + sigma X^beta dW, absorbed at zero."""

    def __init__(self, x0: float, mu: float, sigma: float, beta: float) -> None:
        x0, mu = real("x0", x0, at_least=0), real("mu", mu)
        sigma, beta = real("sigma", sigma, at_least=0), real("beta", beta, above=0)
        super().__init__(
            x0, lambda x, _: mu * np.maximum(x, 0), lambda x, _: sigma * np.maximum(x, 0) ** beta
        )
        self._dynamics.absorbed = True
        self._keep(x0=x0, mu=mu, sigma=sigma, beta=beta)
