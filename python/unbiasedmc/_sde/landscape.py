"""A scheme's draws as functions of normals, for a search that moves them a little at a time."""

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import PathScheme
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.steps import Draws
from unbiasedmc._tilt import Landscape
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import apply


def landscape_of(scheme: PathScheme, draws: Draws, grid: TimeGrid, level: int) -> Landscape:
    """Gamma variates are only near their law, which a search can bear."""
    steps = grid.at_level(level)
    ends, on_dates = steps.knots[1:], steps.on_dates > 0
    first = draws.brownian + draws.dated + draws.normals
    uniforms, uniform = (
        slice(first, first + draws.uniforms),
        traced(lambda z: [apply("ndtr", *z)], 1).evaluate,
    )
    shapes = None if draws.gamma_shape is None else draws.gamma_shape(ends - steps.lengths / 2)

    def outputs(normals: Floats) -> Floats:
        given = normals.copy()
        if draws.uniforms:
            part = given[:, uniforms]
            part[:] = uniform(part.reshape(1, -1)).reshape(part.shape)
        if shapes is not None:
            d = shapes[:, None] - 1 / 3
            given[:, -1] = d * (np.maximum(1 + given[:, -1] / np.sqrt(9 * d), 0) ** 3 - 1) - 1 / 3
        return np.asarray(scheme.replay([level], given)[0])

    since_date = np.zeros(len(ends))
    since_date[on_dates] = np.diff(ends[on_dates], prepend=0)
    lengths = np.column_stack([steps.lengths] * draws.brownian + [since_date] * draws.dated)
    rows = uniforms.stop + (shapes is not None)
    return Landscape(level, outputs, rows, ends, lengths, on_dates | (draws.dated == 0))
