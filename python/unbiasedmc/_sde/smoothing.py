"""A payoff with its comparisons smoothed, over a width that falls from level to level.

Quasi-random points gain little on a discontinuity, and two levels differ by its whole height
wherever it lies between them. The kernel's own bias is of the fourth order in its width, and the
width falls just fast enough for that to have the order of the steps' bias. So one extrapolation and
one bound serve for both. A faster fall would only add to the variance of the differences.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.controls import few_digits
from unbiasedmc._sde.process import Preview, Process
from unbiasedmc._sde.state import Layout, Tree, Values, leaves
from unbiasedmc._trace.edges import DISCONTINUITIES, edges
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Value, apply

# On the level that cuts each interval into _CUTS steps, the kernel reaches _WIDTH deviations of
# one step to each side. That is as wide, by its fourth moment, as 0.4 of them for the normal kernel
# of the same order. Twice as wide, it saves a quarter of the work under stochastic volatility, but
# costs many times as much where the kernel's is the only bias.
_CUTS, _WIDTH = 4, 1.4
_KERNEL_ORDER = 4
_QUARTILES_APART = 1.349  # deviations, for a normal law
_SAME_NUMBER = 1e-9  # two gaps that leave less of each other's variance differ by a constant
_PATHS = 2048
# The outer 2% of a normal law span as much as its quartiles do. With under a tenth of that span,
# a law ends abruptly.
_QUANTILES, _ABRUPT = (0, 0.02, 0.25, 0.75, 0.98, 1), 0.1
# With more dates, the steps are so short that two levels seldom lie on opposite sides of an edge.
# Changing the width would then add more variance than smoothing removes.
MOST_DATES = 64
# Smoothing is given up if it moves the mean of those paths by this many standard errors, as it does
# where two edges coincide or paths gather beside one,
_CLEAR_SHIFT = 4
# or if it moves one of them by this many times the range of the payoff.
_WILD_SHIFT = 2


def may_smooth(process: Process, preview: Preview) -> bool:
    """Return whether the paths have a smooth density, and few enough dates for it to pay."""
    has_density = process.diffuses and preview.regular and process.weak_rate is not None
    return has_density and len(preview.grid.dates) <= MOST_DATES


def reach(process: Process, cuts: Value) -> Value:
    """Return the kernel's reach in deviations of a step, where each interval has `cuts` steps."""
    order = 2 if process.is_second_order else 1
    return _WIDTH * apply("power", cuts / _CUTS, 1 / 2 - order / _KERNEL_ORDER)


def _deviations(gaps: Floats) -> Floats:
    """Return the deviation of each row, given the other row that says the most about it.

    The density of the gaps is smooth on that scale. For a price on dates, it is one period's move.
    """
    with np.errstate(all="ignore"):
        low, high = np.quantile(gaps, [0.25, 0.75], axis=1)
        unexplained = 1 - np.atleast_2d(np.corrcoef(gaps)) ** 2
        least = unexplained.min(axis=1, where=unexplained > _SAME_NUMBER, initial=1)
        return np.asarray((high - low) / _QUARTILES_APART * np.sqrt(least))


def _room(gaps: Floats) -> Floats:
    """Return how far each row's edge is from a point where its density ends abruptly.

    The gap 5 - |x - k| has one at 5. The bias of a kernel that reaches it falls very slowly.
    """
    with np.errstate(invalid="ignore"):
        lowest, low, first, third, high, highest = np.quantile(gaps, _QUANTILES, axis=1)
        ends, tails = np.abs([lowest, highest]), np.array([low - lowest, highest - high])
        return np.asarray(ends.min(axis=0, where=tails < _ABRUPT * (third - first), initial=np.inf))


def _traced(paid: Callable[[Tree], Values], layout: Layout) -> Function:
    graph = Graph()
    *rows, _ = graph.leaves(layout.size + 1)
    return Function(graph, paid(layout.named(rows)), layout.size + 1, ())


class Smoothing(NamedTuple):
    """How to smooth a payoff, and any that differs from it in its numbers alone."""

    process: Process
    widths: list[float]  # for each comparison, or 0 for one that stays as it is
    outputs: list[bool]  # whether each one is smoothed
    is_complete: bool = False

    def applied(self, paid: Callable[[Tree], Values], layout: Layout) -> Function | None:
        """Return the smoothed payoff, or None if its comparisons are too many or do not match.

        Its inputs are the leaves of a final state, and then 2^l for level l.
        """
        hard = _traced(paid, layout)
        if len(_core.smoothable_gaps(hard.outputs)) != len(self.widths):
            return None
        (cuts,) = hard.graph.leaves(1, first=layout.size)
        scale = reach(self.process, cuts) / apply("sqrt", cuts)
        soft = _core.smoothed(hard.outputs, [x * scale if x else 0.0 for x in self.widths])
        if soft is None:
            return None
        pairs = zip(soft, hard.outputs, self.outputs, strict=True)
        return hard.returning([a if is_smoothed else b for a, b, is_smoothed in pairs])


def _can_smooth_all(hard: Function) -> bool:
    own = hard.read()
    comparisons = [edge.value for edge in edges(own.outputs, DISCONTINUITIES)]
    return all(
        len(edges([x], DISCONTINUITIES)) == len(_core.smoothable_gaps([x])) == 1
        for x in comparisons
    )


def fitted_smoothing(
    stepper: Stepper,
    process: Process,
    paid: Callable[[Tree], Values],
    level: int,
    stretch: float = 1,
) -> Smoothing | None:
    """Return how to smooth a payoff, or None if it has no comparison that smoothing would help.

    The widths are measured on paths of the given level, and multiplied by `stretch`.
    """
    layout = stepper.final_layout()
    hard = _traced(paid, layout)
    gaps = _core.smoothable_gaps(hard.outputs)
    if not gaps:
        return None
    states = stepper.probe(lambda x: [*leaves(x), 2.0**level], level, _PATHS)
    drawn = hard.returning(gaps).evaluate(states)
    share = stretch * math.sqrt(len(stepper.grid.dates) / len(stepper.grid))
    deviations = np.minimum(share * _deviations(drawn), _room(drawn))
    widths = few_digits(np.nan_to_num(deviations, posinf=0)).tolist()
    soft = Smoothing(process, widths, [True] * len(hard.outputs)).applied(paid, layout)
    if soft is None:
        return None
    plain = hard.evaluate(states)
    with np.errstate(invalid="ignore"):
        shifts = soft.evaluate(states) - plain
        error = shifts.std(axis=1) / math.sqrt(shifts.shape[1])
        ranges = np.ptp(plain, axis=1)
        is_tame = (np.abs(shifts).max(axis=1) <= _WILD_SHIFT * ranges) | (ranges == 0)
        is_sound = is_tame & (np.abs(shifts.mean(axis=1)) <= _CLEAR_SHIFT * error)
    is_complete = all(widths) and is_sound.all() and _can_smooth_all(hard)
    return Smoothing(process, widths, is_sound.tolist(), is_complete) if is_sound.any() else None
