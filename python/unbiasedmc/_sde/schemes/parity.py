"""Put-call parity as a control variate, for a price whose right tail is too heavy to sample."""

import math

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.contracts.terminal import Final
from unbiasedmc._sde.models.gbm import HEAVY_VARIANCE, Lognormal
from unbiasedmc._sde.models.milstein.dynamics import Dynamics, LinearDynamics
from unbiasedmc._sde.models.milstein.growth import reaches
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Monitor
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.schemes.walk import Noise, PathState, Walk
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock, dot
from unbiasedmc._trace.edges import DISCONTINUITIES
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Symbol, is_zero

# Where coefficients and payoffs are linear if they ever are, in multiples of the start. A power
# of two, so that dividing by it is exact.
_FAR = 2.0**100
_SAME_SLOPE = 1e-9
# From this variance of its log, a volatility gives a price's returns a kurtosis of about 7.
_VOLATILE = 0.5
# Each variable is read far out by itself, which for a larger model takes longer than its tracing.
_MOST_VARIABLES = 16
_WILD = 16.0  # stands for any larger variance of jumps or of a volatility, which may be infinite


class Parity(Walk):
    """A walk whose outputs are less a martingale with the same far tail, so a call leaves a put.

    Under Milstein's steps the martingale takes a price's own shocks and grows at the rate that the
    price has far out, so its mean is zero on every level, or tends to zero if the steps are tamed.
    Under exact ones it is X less its mean.
    The monitor has no state of its own, so a path keeps there each price less its martingale.
    """

    def __init__(self, walk: Walk, slopes: dict[int, Floats], growth: float) -> None:
        """Wrap a walk.

        `slopes` has the outputs' slopes in each price, by its place in the state.
        """
        super().__init__(walk.process, walk.monitor)
        self.slopes, scale = slopes, math.exp(growth) if walk.exact else 1.0
        rests = [walk.process.x0[i] * scale for i in slopes]
        self.initial_state = walk.initial_state._replace(monitor=rests)
        # All that parity leaves of a forward is rounding, unless the forward has a drift to follow.
        is_settled = walk.exact or (not self.poisson and self._has_no_drift())
        self.deterministic = [is_settled and own for own in self._forwards()]

    def _has_no_drift(self) -> bool:
        assert isinstance(self.process, Milstein)
        drifts = self.process.dynamics.drift.outputs
        return all(is_zero(drifts[i]) for i in self.slopes)

    def _forwards(self) -> list[bool]:
        """Return whether each output is linear in the prices, and reads nothing else."""
        size = len(self.process.x0)
        _, gradients = self.monitor.payoff.gradients(Graph().leaves(size), size)
        is_smooth = not self.monitor.payoff.has(DISCONTINUITIES)
        return [
            is_smooth
            and all(i in self.slopes and not isinstance(x, Symbol) for i, x in own.items())
            for own in gradients
        ]

    def step(self, clock: Clock, state: PathState, noise: Noise) -> PathState:
        path = super().step(clock, state, noise)
        if not isinstance(self.process, Milstein):
            return path
        dynamics, x, t = self.process.dynamics, state.process, clock.middle
        drifts, h, rests = dynamics.drift(*x, t), clock.h * dynamics.pace(x, t, clock.h), []
        far = _far_states(dynamics.x0).T.tolist()
        for i, rest in zip(self.slopes, state.monitor, strict=True):
            growth = dynamics.drift(*far[i], t)[i] / far[i][i]
            rests.append(rest + (drifts[i] - growth * (x[i] - rest)) * h)
        return path._replace(monitor=rests)

    def jump(self, clock: Clock, state: PathState, mark: Mark) -> PathState:
        path = super().jump(clock, state, mark)
        if not isinstance(self.process, Milstein):
            return path
        sizes = self.process.jump_size(clock, state.process, mark)
        pairs = zip(self.slopes, state.monitor, strict=True)
        return path._replace(monitor=[rest + sizes[i] for i, rest in pairs])

    def value(self, state: PathState) -> Values:
        x = self.process.observe(state.process)
        martingales = [x[i] - rest for i, rest in zip(self.slopes, state.monitor, strict=True)]
        rows = zip(
            super().value(state), np.transpose([*self.slopes.values()]).tolist(), strict=True
        )
        return [y - dot(zip(slopes, martingales, strict=True)) for y, slopes in rows]

    def outcomes(self, state: PathState) -> list[Values]:
        return [self.value(state)]


def _far_states(x0: list[float]) -> Floats:
    """Return a column for each variable, with that one far out and the others at their start."""
    return np.asarray(np.c_[x0] + (_FAR - 1) * np.diag(x0))


def _read_far_out(dynamics: Dynamics, maturity: float) -> tuple[Floats, Floats]:
    size, x0 = len(dynamics.x0), np.array(dynamics.x0)

    def moments(x: Values) -> Values:
        b = dynamics.diffusion(*x)
        return [*dynamics.drift(*x), *(dynamics.covariance(b, i, i) for i in range(size))]

    states = np.c_[_far_states(dynamics.x0), x0]
    drifts, variances = np.split(dynamics.far_field(moments, maturity).at(states).mean(axis=2), 2)
    growths = drifts.diagonal() / states.diagonal() * maturity
    far = variances.diagonal() / states.diagonal() ** 2 * maturity
    # A lognormal volatility with the log variance v has a mean square of e^v times its start's.
    # It gives a price a heavy tail even if its own noise grows less than linearly.
    driving = np.zeros(size)
    for row, mask in zip(dynamics.rows, dynamics.diffusion.dependencies, strict=True):
        others = (far[j] for j in range(size) if j != row and mask >> j & mask >> row & 1)
        driving[row] = max([driving[row], *others])
    raised = np.minimum(variances[:, -1] / x0**2 * maturity * np.exp(driving), _WILD)
    return growths, np.where(driving > _VOLATILE, np.fmax(far, raised), far)


def _far_out(process: Milstein | Lognormal, maturity: float) -> tuple[Floats, Floats]:
    """Return the growth of the log of each variable's mean, and the variance of its log."""
    if isinstance(process, Lognormal):
        lengths, jumps = process.pieces.lengths, process.poisson
        growth, variance = jumps.moments if jumps else (0.0, 0.0)
        return process.mu @ lengths + growth, process.sigma**2 @ lengths + min(variance, _WILD)
    dynamics = process.dynamics
    if isinstance(dynamics, LinearDynamics):
        return np.multiply(dynamics.mu, maturity), np.square(dynamics.sigma) * maturity
    with np.errstate(all="ignore"):
        return _read_far_out(dynamics, maturity)


def _slopes(walk: Walk, variable: int, start: float) -> Floats:
    """Return each output's slope in a price from this multiple of its start on, if it has one."""
    states = np.repeat(np.c_[walk.process.x0], 4, axis=1)
    states[variable] *= start, 2 * start, _FAR, 2 * _FAR
    with np.errstate(invalid="ignore"):
        near, _, far = (np.diff(walk.monitor.payoff.evaluate(states)) / np.diff(states[variable])).T
        return np.where(np.abs(near - far) < _SAME_SLOPE * np.abs(far), far, 0)


def _suits(process: Milstein | Lognormal) -> bool:
    """Return whether parity applies, and cannot hide a mean that escapes.

    A single price that must be tamed is not linear far out. With several variables, that mean is
    bounded only where none feeds back on another.
    """
    if isinstance(process, Lognormal):
        return len(process.x0) == 1
    if len(process.x0) > _MOST_VARIABLES:
        return False
    if process.dynamics.taming is None:
        return True
    driven = reaches(process.dynamics)
    return 1 < len(driven) == np.sum(driven * driven.T)


def with_parity(walk: Walk, maturity: float) -> Walk:
    """Return the walk, with parity if it pays a function of X(T) that is linear in a heavy tail."""
    process, monitor = walk.process, walk.monitor
    if type(monitor) not in (Monitor, Final) or monitor.cash or not process.diffuses:
        return walk
    if not (isinstance(process, Milstein | Lognormal) and _suits(process)):
        return walk
    growths, variances = (x.tolist() for x in _far_out(process, maturity))
    slopes = {}
    for i, (x0, growth, variance) in enumerate(zip(process.x0, growths, variances, strict=True)):
        if not (x0 > 0 and variance > HEAVY_VARIANCE):
            continue
        # Two thirds of the mean of X lie below this point, and little of its variance.
        log_point = growth + (variance + math.sqrt(variance)) / 2
        if abs(log_point) < math.log(_FAR) - 2:
            slopes[i] = _slopes(walk, i, math.exp(log_point))
    slopes = {i: own for i, own in slopes.items() if own.any()}
    return Parity(walk, slopes, growths[0]) if slopes else walk
