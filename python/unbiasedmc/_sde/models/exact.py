"""What the processes with exact steps share."""

from unbiasedmc._checks import Floats
from unbiasedmc._sde.far_field import FarField
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.parameters import Pieces
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._trace.symbol import Value, apply


class Piecemeal(Process):
    """A process whose parameters are constant on each of its pieces."""

    exact = True
    pieces: Pieces

    def breaks(self, maturity: float) -> Floats:  # noqa: ARG002
        return self.pieces.knots[1:-1]

    def preview(self, grid: TimeGrid, paid: FarField) -> Preview:  # noqa: ARG002
        return Preview(grid.including(self.pieces.knots[1:-1]))


def span(rate: Value, h: Value) -> Value:
    """Return the integral of exp(-rate t) over a step."""
    return apply("where", rate, apply("divide", apply("expm1", -rate * h), -rate), h)


def end_weight(rate: Value, h: Value) -> Value:
    """Return the trapezoid rule's h / 2, fitted to be exact on a path that reverts at this rate."""
    return apply("where", rate, apply("divide", apply("tanh", 0.5 * rate * h), rate), 0.5 * h)


def reverting_integral(kappa: Value, theta: Value, ends: Value, h: Value) -> Value:
    """Return the integral of a mean-reverting path over a step, from the sum of its two ends."""
    weight = end_weight(kappa, h)
    return ends * weight + theta * apply("maximum", h - 2.0 * weight, 0.0)
