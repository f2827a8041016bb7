"""A model that a user gives by its exact step."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, whole
from unbiasedmc._core import Stream
from unbiasedmc._sde.far_field import FarField
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.models import base
from unbiasedmc._sde.models.sde import MAX_STATE, checked_state
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock, Draws, dot
from unbiasedmc._stats import ratio
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS, SINGULAR
from unbiasedmc._trace.function import Function, traced
from unbiasedmc._trace.guard import checked_trace
from unbiasedmc._trace.recording import limit_for
from unbiasedmc._trace.symbol import apply, is_zero

# One step to the maturity is compared with _SHORT_STEPS short ones, on _PATHS paths. A model with
# many variables gets fewer paths, but never fewer than _FEWEST_PATHS.
_SHORT_STEPS, _PATHS, _FEWEST_PATHS = 8, 2**14, 2**10
# An exact step fails one comparison by this many standard errors once in 500 million times.
_CLEAR_GAP = 6
_ROUNDING = 1e-9  # of a variable's size. A step that is exact on each path leaves less
_INSTANT = 1e-6  # the share of the maturity over which the speed of mean reversion is read


class Model(base.Model):
    """A model that is given by its exact step, as a function of standard normals.

    A contract on dates then takes one step from each date to the next, however far apart they are.
    The model's paths must be continuous. If its exact step is not known, use `SDE`.

    Parameters
    ----------
    x0 : float or array of length d
        The initial state, of at most 512 variables.
    step : function of (x, t, h, z)
        Returns X(t + h), given X(t) = x and independent standard normals z. It must have the
        model's law for every h, which is checked on a sample when a problem is built.
    normals : int, optional
        The length of z. By default z has the shape of x.

    Examples
    --------
    >>> import numpy as np, unbiasedmc as umc
    >>> from unbiasedmc import extend
    >>> bachelier = extend.Model(100, lambda x, t, h, z: x + 20 * np.sqrt(h) * z)
    >>> call = umc.Expectation(bachelier, umc.Call(100), maturity=1)
    >>> round(umc.estimate(call, rtol=1e-4, rng=1).estimate, 2)
    7.98
    """

    def __init__(
        self,
        x0: ArrayLike,
        step: Callable[[Any, Any, Any, Any], Any],
        *,
        normals: int | None = None,
    ) -> None:
        start = checked_state(x0)
        shape = self._shape = start.shape
        noise = shape if normals is None else (whole("normals", normals, at_most=MAX_STATE),)
        limit = max(limit_for(shape), limit_for(noise))
        self._step = checked_trace("step", step, shape, (), (), noise, limit=limit)
        if self._step.shape != shape:
            raise ValueError(f"step must return the shape of x0, {shape}, not {self._step.shape}")
        self._start: list[float] = start.ravel().tolist()
        self._keep(x0=start.tolist())

    def _describe(self) -> Any:
        return ["Model", self._start, self._step]

    def _exact(self, maturity: float) -> Process:
        return _OwnSteps(self._start, self._step, maturity)


class _OwnSteps(Process):
    """The user's steps, whose normals stand for the Brownian increments."""

    exact = True

    def __init__(self, x0: list[float], step: Function, maturity: float) -> None:
        size = self.watched = len(x0)
        count = self._count = step.arity - size - 2
        self.x0 = self.initial_state = x0
        self.draws = Draws(brownian=count)
        # Several normals may not commute, and two levels then part by a Lévy area.
        self.rate = 2.0 if count == 1 else 1.0
        # Its inputs are z, x, t and h: derivatives are in the first ones, and times are the last.
        self._step = traced(lambda inputs: step(*inputs[count:], *inputs[:count]), step.arity)
        noises = self._step.gradients(self._step.graph.leaves(step.arity), count)[1]
        self.deterministic = all(is_zero(x) for own in noises for x in own.values())
        h = _INSTANT * maturity
        slopes = self._step.gradients([*[0.0] * count, *x0, 0.0, h], count + size)[1]
        pulls = [abs(1 - float(own.get(count + i, 0.0))) / h for i, own in enumerate(slopes)]
        self.pull = max(filter(math.isfinite, pulls), default=0.0)

    def step(self, clock: Clock, state: Values, noise: Values) -> Values:
        return self._step(*noise, *state, clock.t, clock.h)

    def coordinates(self, state: Values) -> Values:
        return state

    def loadings(self, clock: Clock, state: Values, noise: Values, slopes: Values) -> Values:  # noqa: ARG002
        inputs = [*[0.0] * self._count, *state, apply("maximum", clock.t, 0.0), clock.h]
        rows = self._step.gradients(inputs, self._count)[1]
        return [
            dot((slope, own.get(j, 0.0)) for slope, own in zip(slopes, rows, strict=True))
            for j in range(self._count)
        ]

    def preview(self, grid: TimeGrid, paid: FarField) -> Preview:  # noqa: ARG002
        if (gap := _gap_in_law(*self._ends(grid.maturity))) > _CLEAR_GAP:
            raise ValueError(
                f"step is not exact: one step of length {grid.maturity:g} and {_SHORT_STEPS} short "
                f"ones end with laws that are {min(gap, 1e3):.0f} or more standard errors apart. "
                "Correct it, or give the model's drift and diffusion to SDE"
            )
        # No grid resolves what a step does in time, so a pilot must then find the rate.
        reads_time = any(self._step.depends_on([False] * (self._step.arity - 2) + [True]))
        is_rough = self._step.has(DISCONTINUITIES | KINKS | SINGULAR, times=2)
        return Preview(grid, regular=not (is_rough or reads_time))

    def _ends(self, maturity: float) -> tuple[Floats, Floats]:
        """Return where some paths end after one step, and after short ones on the same noise."""
        paths = max(_PATHS // max(len(self.x0), self._count), _FEWEST_PATHS)
        normals = Stream((0, 0), 0, 0, 0).normals(_SHORT_STEPS * self._count * paths)
        noises, h = normals.reshape(_SHORT_STEPS, self._count, paths), maturity / _SHORT_STEPS

        def stepped(z: Floats, x: Floats, *clock: float) -> Floats:
            return self._step.evaluate(np.vstack([z, x, np.outer(clock, np.ones(paths))]))

        x = start = np.outer(self.x0, np.ones(paths))
        for k, z in enumerate(noises):
            x = stepped(z, x, k * h, h)
        return stepped(noises.sum(axis=0) / math.sqrt(_SHORT_STEPS), start, 0.0, maturity), x


def _gap_in_law(first: Floats, second: Floats) -> float:
    """Return the most standard errors by which two paired samples differ in a bounded moment.

    The moments are the first three of each variable, and the second of each with the next. Paths
    that are not finite are left for a run to report.
    """
    both = np.array([first, second])
    both = both[..., np.isfinite(both).all(axis=(0, 1))]
    if not both.size:
        return 0.0
    low, middle, high = np.quantile(both[1], [0.1, 0.5, 0.9], axis=1, keepdims=True)
    u = np.tanh(ratio(both - middle, np.maximum(high - low, np.abs(middle) * math.sqrt(_ROUNDING))))
    moments = np.hstack([u, u**2, u**3, u * np.roll(u, 1, axis=1)])
    gaps = moments[0] - moments[1]
    errors = gaps.std(axis=1) / math.sqrt(gaps.shape[1])
    return float(np.max(np.abs(gaps.mean(axis=1)) / (errors + _ROUNDING)))
