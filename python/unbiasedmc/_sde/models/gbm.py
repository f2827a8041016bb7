"""Geometric Brownian motion."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, reals, require_all
from unbiasedmc._sde.chart import LOG, PLAIN
from unbiasedmc._sde.models.correlation import (
    checked_correlation,
    draws_for,
    mixed,
    nearest_factor,
    principal_factor,
)
from unbiasedmc._sde.models.exact import Piecemeal
from unbiasedmc._sde.models.milstein.dynamics import Dynamics, LinearDynamics
from unbiasedmc._sde.models.sde import SDE, checked_state
from unbiasedmc._sde.parameters import Parameter, Pieces, at, parameter
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock, dot
from unbiasedmc._trace.piecewise import Piecewise
from unbiasedmc._trace.symbol import Value, apply

# From this variance of the log price, its kurtosis passes 100 and a sample's variance misleads.
HEAVY_VARIANCE = 1.0

PerAsset = ArrayLike | Piecewise | Sequence[Parameter]


def _per_asset(name: str, value: object, *, signed: bool) -> Any:
    """Return a checked parameter as an array of floats, or of objects if it holds a Piecewise."""
    bounds = {} if signed else {"at_least": 0.0}
    if isinstance(value, Piecewise):
        return np.array(parameter(name, value, **bounds))
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    entries: Any = value if listed else []
    if any(isinstance(x, Piecewise) for x in entries):
        return np.array([parameter(f"{name}[{i}]", x, **bounds) for i, x in enumerate(entries)])
    array = reals(name, value, ndim=(0, 1))
    if not signed:
        require_all(name, array, array >= 0, "not be negative")
    return array


def _at(given: Any, t: Any) -> Any:
    if given.dtype != object:
        return given
    return np.stack([at(entry, t) for entry in given]) if given.ndim else at(given.item(), t)


class GBM(SDE):
    """Geometric Brownian motion, dX = mu X dt + sigma X dW, for one asset or several.

    Parameters
    ----------
    x0 : float or array
        The initial price of each asset.
    mu, sigma : float, Piecewise, or a list with one for each asset
        The growth rate and the volatility.
    correlation : matrix, optional
        The correlation of the assets' Brownian motions, which are otherwise independent.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> pair = umc.GBM([100, 100], 0, [0.2, 0.3], correlation=[[1, 0.5], [0.5, 1]])
    >>> worst = umc.Expectation(pair, lambda x: x.min(), maturity=1)
    >>> round(umc.estimate(worst, rng=1).estimate, -1)
    90.0
    """

    def __init__(
        self, x0: ArrayLike, mu: PerAsset, sigma: PerAsset, correlation: ArrayLike | None = None
    ) -> None:
        given = (
            checked_state(x0),
            _per_asset("mu", mu, signed=True),
            _per_asset("sigma", sigma, signed=False),
        )
        if len({array.shape for array in given} - {()}) > 1:
            shapes = ", ".join(str(array.shape) for array in given)
            raise ValueError(f"x0, mu and sigma must have the same length, not shapes {shapes}")
        self._shape = max(array.shape for array in given)
        start, growth, volatility = self._given = [np.full(self._shape, x) for x in given]
        self._correlation = checked_correlation(correlation, start.size)
        self._is_constant = object not in (growth.dtype, volatility.dtype)
        self._keep(
            x0=start.tolist(),
            mu=growth.tolist(),
            sigma=volatility.tolist(),
            correlation=None if correlation is None else self._correlation.tolist(),
        )

    @cached_property
    def _dynamics(self) -> Dynamics:  # type: ignore[override]
        """The traced coefficients, which exact steps do without."""
        start, growth, volatility = self._given
        if self._is_constant:
            return LinearDynamics(start, growth, volatility, self._correlation)
        coefficients = lambda x, t: _at(growth, t) * x, lambda x, t: _at(volatility, t) * x
        return SDE(start, *coefficients, self._correlation)._dynamics

    def _exact(self, maturity: float) -> "Lognormal":
        x0, mu, sigma = (array.ravel().tolist() for array in self._given)
        return Lognormal(x0, mu, sigma, principal_factor(self._correlation), maturity)

    def _is_the_papers(self, maturity: float) -> bool:
        return self._is_constant and bool(self._given[2].max() ** 2 * maturity <= HEAVY_VARIANCE)


class Lognormal(Piecemeal):
    """Exact steps of geometric Brownian motion, whose state is log |X|."""

    def __init__(
        self,
        x0: list[float],
        mu: list[Parameter],
        sigma: list[Parameter],
        factor: Floats,
        maturity: float,
    ) -> None:
        self.x0, self.factor, self.pieces = x0, factor, Pieces(maturity, *mu, *sigma)
        # A row for each asset, and a column for each piece.
        self.mu, self.sigma = (np.array(list(map(self.pieces.values, x))) for x in (mu, sigma))
        self.initial_state = [math.log(abs(x) or 1.0) for x in x0]
        self.draws, self.logarithms = draws_for(factor), len(x0)
        self.bridge_is_exact = min(x0) > 0
        self.chart = LOG if self.bridge_is_exact else PLAIN
        self.deterministic = not np.count_nonzero(self.sigma.T * x0)
        self.is_gaussian = len(x0) == 1 and self.has_density

    @property
    def has_density(self) -> bool:
        """Whether the log prices have a joint density on any date."""
        return (
            self.bridge_is_exact and all(self.sigma.flat) and all(map(any, self.factor.T.tolist()))
        )

    def aligned(self, other: "Lognormal") -> "Lognormal":
        same = copy.copy(self)
        same.factor = nearest_factor(self.factor, other.factor)
        return same

    def deviation(self, clock: Clock) -> Value:
        return self._deviations(clock)[0]

    def _deviations(self, clock: Clock) -> Values:
        return [self.pieces.during(clock, sigma) * apply("sqrt", clock.h) for sigma in self.sigma]

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        drifts = (self.pieces.during(clock, row) for row in self.mu - self.sigma**2 / 2)
        terms = zip(state, drifts, self._deviations(clock), mixed(self.factor, noise), strict=True)
        return [u + (drift * clock.h + deviation * z) for u, drift, deviation, z in terms]

    def coordinates(self, state: Values) -> Values:
        if self.chart == LOG:
            return state
        return [float(np.sign(x)) * LOG.back(u) for x, u in zip(self.x0, state, strict=True)]

    def admits(self, x: Values) -> Values:
        """Return whether each price has kept its sign. One that starts at zero must stay there."""
        return [
            apply("less_equal", 0.0, math.copysign(1, start) * own if start else -abs(own))
            for start, own in zip(self.x0, x, strict=True)
        ]

    def placed(self, state: Values, x: Values) -> Values:  # noqa: ARG002
        pairs = zip(self.x0, x, strict=True)
        return [LOG.within(math.copysign(1, start) * own) for start, own in pairs]

    def loadings(self, clock: Clock, state: Values, noise: Values, slopes: Values) -> Values:  # noqa: ARG002
        if self.chart != LOG:
            slopes = [dot([pair]) for pair in zip(slopes, self.coordinates(state), strict=True)]
        own = [dot([pair]) for pair in zip(slopes, self._deviations(clock), strict=True)]
        return mixed(self.factor.T, own)
