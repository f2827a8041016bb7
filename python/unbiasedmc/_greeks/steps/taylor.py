"""Steps of strong order 1.5 for a scalar SDE.

The derivative of a kink is discontinuous, and two levels straddle that on a share of the paths as
large as their distance. With Milstein's steps that gives the rate 1, and with these 1.5.
"""

from unbiasedmc._greeks.steps.floored import Floored
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Monitor
from unbiasedmc._sde.schemes.walk import Noise, PathState, Walk
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import Clock, dot
from unbiasedmc._trace.function import Function, traced
from unbiasedmc._trace.symbol import Value, apply


def _with_slopes(function: Function) -> Function:
    """Return a function of (x, t) that gives a coefficient, its slopes and its curvature in x."""

    def once(inputs: Values) -> Values:
        (value,), (slopes,) = function.gradients(inputs, 2)
        return [value, slopes.get(0, 0.0), slopes.get(1, 0.0)]

    def twice(inputs: Values) -> Values:
        values, slopes = traced(once, 2).gradients(inputs, 1)
        return [*values, slopes[1].get(0, 0.0)]

    return traced(twice, 2)


def _times(a: Value, b: Value) -> Value:
    return apply("chain", a, b)


class _Taylor(Floored):
    """The Taylor step of order 1.5 (Kloeden and Platen 1992).

    Its noise is the increment and the area under its bridge.
    """

    def __init__(self, process: Milstein) -> None:
        super().__init__(process)
        self._drift, self._diffusion = map(
            _with_slopes, (self.dynamics.drift, self.dynamics.diffusion)
        )

    def _moved(self, clock: Clock, state: Values, noise: Values) -> Values:
        (x,), (z, area), t = state, noise, clock.middle
        h = clock.h * self.dynamics.pace(state, t, clock.h)
        (a, a_x, _, a_xx), (b, b_x, b_t, b_xx) = self._drift(x, t), self._diffusion(x, t)
        root, bent, turned = apply("sqrt", h), _times(b, b_xx), _times(b, b_x)
        early = _times(a_x, b)  # goes with the integral of W dt, and the next with that of t dW
        late = _times(a, b_x) + _times(0.5 * b, bent)
        cubic = _times(_times(b, bent + _times(b_x, b_x)), h * root / 6.0)
        second = _times(turned, 0.5 * h)
        first = _times(b, root) + _times(early + late, 0.5 * h * root) - 3.0 * cubic
        mean = _times(a, h) + _times(_times(a, a_x) + _times(0.5 * b * b, a_xx), 0.5 * h * h)
        lean = _times(early - late - b_t, h * root * 12**-0.5)
        return [x + (mean - second) + z * (first + z * (second + z * cubic)) + dot([(lean, area)])]


class TaylorWalk(Walk):
    """A walk on Taylor steps, for a monitor that reads dates or the integral of the path."""

    def __init__(self, process: Milstein, monitor: Monitor) -> None:
        super().__init__(_Taylor(process), monitor, spanning=True)

    @staticmethod
    def _whole(noise: Noise) -> Noise:
        return noise._replace(process=[*noise.process, noise.area])

    def step(self, clock: Clock, state: PathState, noise: Noise) -> PathState:
        return super().step(clock, state, self._whole(noise))

    def span(self, clock: Clock, state: PathState, noise: Noise) -> PathState:
        seen = apply("sqrt", clock.seen) * noise.area
        return super().span(clock, state, noise._replace(process=[*noise.process, seen]))
