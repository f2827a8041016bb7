"""What the wrappers for a short rate and for a hazard share."""

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.far_field import FarField
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.models.milstein.resolution import as_drift, edge_times, resolving
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.wrapper import Wrapper
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS
from unbiasedmc._trace.function import Function


class RateWrapper(Wrapper):
    """A wrapper with a rate of (x, t), whose features in time the grid must resolve."""

    def __init__(self, inner: Process, rate: Function) -> None:
        self._rate, self._as_drift = rate, as_drift(rate, inner.x0)
        self._wrap(inner)

    def breaks(self, maturity: float) -> Floats:
        own = edge_times(self._as_drift, maturity, DISCONTINUITIES)
        return np.append(super().breaks(maturity), own)

    def bends(self, maturity: float) -> Floats:
        return np.append(super().bends(maturity), edge_times(self._as_drift, maturity, KINKS))

    def preview(self, grid: TimeGrid, paid: FarField) -> Preview:
        return super().preview(resolving(grid, self._as_drift), paid)
