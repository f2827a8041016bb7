"""Derivatives as differences between copies of a path, on the same random numbers.

This needs no reading of the graph. The bias of a difference is some power of its bump, and bumps
fall just fast enough for that to be of the first order in the step. So the extrapolation and the
bound that serve for the steps serve for them too.
"""

import math
from collections import Counter
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._greeks.calculus import mask_of
from unbiasedmc._greeks.jets import probed
from unbiasedmc._greeks.tape import CUTS, Leaf, Tape
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.controls import few_digits
from unbiasedmc._sde.state import Values
from unbiasedmc._sde.steps import dot
from unbiasedmc._stats import ratio
from unbiasedmc._trace.symbol import Value, apply, mask


class DifferenceRule(NamedTuple):
    """The weight of each multiple of a bump, in a first and in a second derivative."""

    order: int  # of their bias in the bump
    first: dict[int, float]
    second: dict[int, float]


# Two points would do, but their bump must fall faster, which makes deep levels too noisy at a
# discontinuity.
_CENTRAL = DifferenceRule(
    4,
    {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12},
    {-2: -1 / 12, -1: 4 / 3, 0: -5 / 2, 1: 4 / 3, 2: -1 / 12},
)
_ONE_SIDED = DifferenceRule(2, {0: -3 / 2, 1: 2, 2: -1 / 2}, {0: 2, 1: -5, 2: 4, 3: -1})

_PATHS = 2048
# On the coarsest level, a bump moves an output by at most this share of its mean deviation.
_FARTHEST = 0.5
# That deviation counts as at least this share of its size, so that a bump stays clear of rounding.
_QUIETEST = 1e-2
# Twice the bump may change a plain difference by this share of its mean size on a path, and by so
# many standard errors more. At an edge of a range, the bump's own bias is about a third of that.
_BENDING, _CHANCE = 0.12, 3
_BROKEN = 1e60  # stands for NaN, where a bump has left the range of the model
# Each trial shrinks a bump that fails by a factor in this range. One that is far too wide moves an
# output out of all proportion, and to shrink it as much would leave nothing but rounding.
_MOST_TRIALS, _SHRINKAGE = 24, (1 / 8, 1 / math.sqrt(2))

Moves = tuple[tuple[int, int], ...]  # parameters, each with the multiple of its bump


class Bump(NamedTuple):
    """How far a parameter is moved. At an edge of its range, the sign gives the side."""

    size: float
    differences: DifferenceRule


class Copies:
    """Adds copies of the rows that each bump reaches to a tape.

    The bumps have their full size where each interval is cut into `coarsest` steps. `cuts` is the
    row of a final state that holds that number for its own level.
    """

    def __init__(self, tape: Tape, bumps: dict[int, Bump], coarsest: int, cuts: Value) -> None:
        self._tape, self._bumps, self._coarsest, self._cuts = tape, bumps, coarsest, cuts
        self._masks = {kind: list(tape.masks[kind]) for kind in tape.initial}
        self.value = cache(self._value)
        self.moves_noise = False

    def _size(self, i: int, cuts: Value) -> Value:
        size, differences = self._bumps[i]
        share = apply("minimum", self._coarsest / cuts, 1.0)
        return size * apply("power", share, 1 / differences.order)

    def derivative(self, monomial: Monomial) -> Values:
        """Return the finite differences that stand for one derivative of all the outputs."""
        stencils = []
        for i, count in Counter(monomial).items():
            _, first, second = self._bumps[i].differences
            stencils.append([((i, k), x) for k, x in (first if count == 1 else second).items()])
        weights, values = [], []
        for point in product(*stencils):
            weights.append(math.prod(weight for _, weight in point))
            values.append(self.value(tuple(move for move, _ in point if move[1])))
        unit = 1.0 / math.prod(self._size(i, self._cuts) for i in monomial)
        return [dot(zip(weights, own, strict=True)) * unit for own in zip(*values, strict=True)]

    def _copied(self, kind: str, bits: int) -> dict[int, int]:
        """Add a row to the tape for each one whose mask has any of these bits, and return them."""
        tape = self._tape
        moved = [row for row, own in enumerate(self._masks[kind]) if own & bits]
        starts = tape.calculus.evaluated([tape.initial[kind][row] for row in moved], float)
        return {row: tape.new_row(kind, x) for row, x in zip(moved, starts, strict=True)}

    def _value(self, moves: Moves) -> Values:
        """Return the outputs of a new copy of the path, with its parameters moved.

        Noise that a bump reaches, such as Heston's variance, is made on the finest level of a draw.
        So it is made twice: with that level's bump, and with that of the level below.
        """
        tape, bits = self._tape, mask_of(i for i, _ in moves)
        if not moves:
            return tape.value
        state, own, below = (self._copied(kind, bits) for kind in ("state", "noise", "noise"))
        cuts, rewritten = tape.leaf(CUTS), partial(self._rewritten, moves)
        self.moves_noise |= bool(own)
        for program in tape.rows:
            kind, rows = program.kind, tape.rows[program]
            halves = own if program.method == "drive" else below
            copies = {"state": state, "noise": own, "first": halves, "second": halves}
            ways = [(copies, copies[kind], cuts)]
            ways += [({"first": below}, below, 0.5 * cuts)] * (program.method == "drive")
            for read, written, level in ways:
                pairs = [(row, x) for row in written if (x := rows[row]) is not None]
                found = rewritten([x for _, x in pairs], read, level)
                for (row, _), x in zip(pairs, found, strict=True):
                    rows[written[row]] = x - self._shift(moves, kind, row, level)
        tape.recorded = tape.recorded + [state[row] for row in tape.recorded if row in state]
        tape.unsettled = [x + [state[row] for row in x if row in state] for x in tape.unsettled]
        # A comparison would hide a copy that has broken.
        watched = [
            tape.leaf(Leaf("state", state[row])) for row in state if row < tape.recipe.watched
        ]
        broken = sum(x - x for x in watched)
        return [y + broken for y in rewritten(tape.value, {"state": state}, self._cuts)]

    def _offsets(self, moves: Moves, cuts: Value) -> dict[int, Value]:
        return {i: k * self._size(i, cuts) for i, k in moves}

    def _shift(self, moves: Moves, kind: str, row: int, cuts: Value) -> Value:
        """Return how far a row's start moves. All levels share a start, so a copy leaves it out."""
        start, evaluated = [self._tape.initial[kind][row]], self._tape.calculus.evaluated
        if not mask(start[0]) & mask_of(i for i, _ in moves):
            return 0.0
        return evaluated(start, float, self._offsets(moves, cuts))[0] - evaluated(start, float)[0]

    def _rewritten(
        self, moves: Moves, values: Values, copies: dict[str, dict[int, int]], cuts: Value
    ) -> Values:
        def leaf(name: Leaf) -> Value:
            row = copies.get(name.group, {}).get(name.row)
            if row is None:
                return self._tape.leaf(name)
            shift = self._shift(moves, name.kind, name.row, cuts)
            return self._tape.leaf(name._replace(row=row)) + shift

        return self._tape.calculus.evaluated(values, leaf, self._offsets(moves, cuts))


def _shrinkage(weights: Floats, plain: Floats, moved: Floats, multiples: tuple[int, ...]) -> float:
    """Return the factor by which a bump must shrink, or 1 if it is small enough.

    The arrays have a column for each path: its weight, its outputs, and how far the outputs move
    with each of these multiples of the bump.
    """
    if moved.max() == _BROKEN:
        return 0.5
    mean, sides = partial(np.average, axis=-1, weights=weights), len(multiples) // 2
    deviation = mean(np.abs(plain - mean(plain)[:, None]))
    deviation = np.maximum(deviation, _QUIETEST * np.abs(mean(plain)))
    farthest = ratio(mean(np.abs(moved[:sides])).mean(axis=0), deviation).max()
    if farthest > _FARTHEST:
        return float(np.clip(_FARTHEST / farthest, *_SHRINKAGE))
    near, far = (x.mean(axis=0) for x in np.split(moved / np.reshape(multiples, (-1, 1, 1)), 2))
    noise = (weights * (far - near)).std(axis=1) / math.sqrt(len(weights))
    bends = np.abs(mean(far - near)) > _BENDING * mean(np.abs(near)) + _CHANCE * noise
    return 0.5 if bends.any() else 1.0


def fitted_bumps(
    tape: Tape, widest: dict[int, float], origin: Floats, cuts: Value, level: int, outputs: int
) -> dict[int, Bump]:
    """Return bumps, up to the widest, over which the leading outputs are nearly linear."""
    bumps = {i: Bump(size, _ONE_SIDED if origin[i] else _CENTRAL) for i, size in widest.items()}
    unsettled = {i: (1, 2) if origin[i] else (1, -1, 2, -2) for i in bumps}
    for _ in range(_MOST_TRIALS):
        if not unsettled:
            break
        trial, plain = tape.branch(), tape.value[:outputs]
        copies = Copies(trial, bumps, 2**level, cuts)
        moved = (copies.value(((i, k),)) for i, multiples in unsettled.items() for k in multiples)
        changes = [x - y for own in moved for x, y in zip(own, plain, strict=False)]
        wanted = [*plain, *(apply("fmin", x + (x - x), _BROKEN) for x in changes)]
        (found,) = probed(trial, wanted, [level], _PATHS, weighted=True)
        weights, (values, *rows) = found[0], found[1:].reshape(-1, outputs, found.shape[1])
        for i, multiples in list(unsettled.items()):
            own, rows = np.array(rows[: len(multiples)]), rows[len(multiples) :]
            if (factor := _shrinkage(weights, values, own, multiples)) == 1:
                del unsettled[i]
            bumps[i] = bumps[i]._replace(size=float(few_digits(np.array(factor * bumps[i].size))))
    return bumps
