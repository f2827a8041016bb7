"""The number that a monitor watches, read from the state of a process."""

import math

from unbiasedmc._sde.chart import LOG, PLAIN
from unbiasedmc._sde.monitor import Monitor
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS
from unbiasedmc._trace.symbol import Value, apply


class Gauge:
    """Reads the watched number from the state of a process, in the monitor's chart."""

    def __init__(self, process: Process, monitor: Monitor) -> None:
        self._process, self._monitor, on = process, monitor, monitor.on
        self.exists = on is not None or len(process.x0) == 1
        # Whether it is the process's own coordinate, and whether it is X itself.
        self.is_own = on is None and monitor.chart == process.chart
        self.is_plain = on is None and monitor.chart == PLAIN
        # At a kink, the path of the watched number is no Brownian bridge.
        self.is_smooth = on is None or not on.has(DISCONTINUITIES | KINKS)
        self.may_break = on is not None or (monitor.chart == LOG and not self.is_own)

    def read(self, state: Tree) -> Value:
        """Return the watched number, or NaN for a vector state of which none is watched."""
        if not self.exists:
            return math.nan
        if self.is_own:
            return self._process.coordinates(state)[0]
        return self._monitor.chart.to(self._monitor.watched(self._process.observe(state)))

    def loadings(self, clock: Clock, state: Tree, noise: Tree) -> Values:
        """Return how far each independent normal of a step moves the reading."""
        process, on = self._process, self._monitor.on
        if self.is_own:
            return process.loadings(clock, state, noise, [1.0])
        x = process.observe(state)
        (y,), (partials,) = (x, [{0: 1.0}]) if on is None else on.gradients(x, len(x))
        scale = apply("divide", 1.0, self._monitor.chart.slope(y))
        slopes = [
            apply("chain", partials.get(i, 0.0), process.chart.slope(x[i])) for i in range(len(x))
        ]
        return [apply("chain", b, scale) for b in process.loadings(clock, state, noise, slopes)]
