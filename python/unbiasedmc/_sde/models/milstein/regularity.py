"""Whether a model's coefficients are Lipschitz where its paths go.

The bias of its steps is then of the first order, and no path comes to rest. A surface or a power
looks rough by its operations alone, so they are tried on the states that some paths reach.
"""

import numpy as np

from unbiasedmc._core import NonFiniteError, distances_from_singular
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.far_field import READING_TIMES
from unbiasedmc._sde.models.milstein.logarithms import Charted
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.state import leaves
from unbiasedmc._trace.edges import DISCONTINUITIES, PATH
from unbiasedmc._trace.function import traced

_PATHS = 512
_TIMES = READING_TIMES[1::4]
# A cusp or a pole is out of reach if no path comes nearer to it than this share of the median one.
_NEAR = 0.05


def is_regular(process: Process, preview: Preview) -> bool:
    """Return whether no coefficient has a discontinuity, a cusp or a pole among sample paths."""
    if preview.regular:
        return True
    if any(function.has(DISCONTINUITIES, 1) for function in process.added):
        return False
    inner, grid = process.unwrapped, preview.grid
    assert isinstance(inner, Milstein | Charted)
    dynamics = inner.dynamics
    times = (grid.maturity * _TIMES[: len(_TIMES) if dynamics.depends_on_time else 1]).tolist()
    coefficients = traced(
        lambda x: [y for t in times for y in dynamics.drift(*x, t) + dynamics.diffusion(*x, t)],
        len(process.x0),
    )
    try:
        level = max(preview.min_base, grid.reaching_level())
        ends = Stepper(process, grid).probe(leaves, level, _PATHS)[: len(process.x0)]
    except NonFiniteError:
        return False  # for the run to report
    states = np.c_[inner.initial_state, ends]
    # A variance with exact steps may come near zero. Marking it as a time leaves it out.
    own = coefficients.read(*(inner.exact_rows if isinstance(inner, Charted) else ()))
    distances = own.returning(distances_from_singular(own.outputs, PATH))
    if distances.outputs:
        found = distances.evaluate(states)
        usual = np.median(found, axis=1, keepdims=True)
        if not np.all(found * usual > _NEAR * usual**2):
            return False
    return not (coefficients.has(DISCONTINUITIES) and coefficients.is_discontinuous_among(states))
