"""The programs with which the core goes back along a path, for any number of first derivatives."""

from collections.abc import Sequence
from typing import cast

from unbiasedmc import _core
from unbiasedmc._greeks.calculus import mask_of
from unbiasedmc._greeks.tape import CLOCK, Leaf, Program, Tape
from unbiasedmc._sde.compiled import Sweeps, program_of
from unbiasedmc._sde.state import Rows, Values
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.edges import PATH
from unbiasedmc._trace.symbol import Symbol, Value, apply

_GROUPS = "state", "noise", "first", "second"  # of a step's inputs, in the core's order


def sweeps_of(
    tape: Tape, state: Sequence[int], blocks: dict[int, int], sides: Sequence[Values]
) -> Sweeps:
    """Return the sweeps that add the derivative in each of some parameters to a block of outputs.

    `state` has the tape's rows in the core's order. `sides` are the outputs, and what they add to a
    difference as its coarser side.
    """
    calculus, bits = tape.calculus, mask_of(blocks.values())
    moved = [row for row in state if tape.masks["state"][row] & bits]
    offsets = {block: calculus.offset(i) for block, i in blocks.items()}
    places = {row: place for place, row in enumerate(state)}

    def pulled_back(rows: Rows) -> tuple[Rows, list["_core.SharesByCell"]]:
        later = ((calculus.leaf(Leaf("adjoint", row), PATH), rows[row]) for row in moved)
        total = sum(apply("chain", adjoint, x) for adjoint, x in later if x is not None)
        leaves = [tape.leaf(Leaf("state", row)) for row in moved]
        adjoints, amounts, shares = _core.pullback(total, leaves, offsets)
        earlier = dict(zip(moved, adjoints, strict=True))
        return [*map(earlier.get, state), *amounts], shares

    methods = "step", "coarse_step" if tape.recipe.has_coarse_step else "step"
    steps = [Program(x, flag and tape.recipe.dated) for flag in (False, True) for x in methods]
    found = {program: pulled_back(tape.rows[program]) for program in set(steps)}
    backward = [*map(found.__getitem__, steps), pulled_back(tape.initial["state"])]

    def lowered(values: Rows, *groups: Sequence[Leaf]) -> _core.Program:
        def build(clock: Clock, *inputs: Values) -> Rows:
            given = {Leaf("clock", i): getattr(clock, name) for i, name in enumerate(CLOCK)}
            for names, own in zip(groups, inputs, strict=True):
                given.update(zip(names, own, strict=True))
            results = iter(
                calculus.evaluated([x for x in values if x is not None], given.__getitem__)
            )
            return [None if x is None else next(results) for x in values]

        return program_of(build, *map(len, groups))

    def place(name: Leaf) -> tuple[int, int]:
        return _GROUPS.index(name.group), places[name.row] if name.group == "state" else name.row

    read = calculus.names_in([x for rows, _ in backward for x in rows if x is not None])
    kept = sorted((x for x in read if isinstance(x, Leaf) and x.group in _GROUPS), key=place)
    final = [Leaf("state", row) for row in state]
    dates = range(len(tape.grid.dates))
    record = [Leaf("state", row, (), date) for date in dates for row in tape.recorded]

    def seeds(value: Value) -> Rows:
        found = {leaf.index: x for leaf, x in _core.adjoints(value, bits)}
        return [
            found.get(cast("Symbol", tape.leaf(x)).index, 0.0) if x.row in moved else None
            for x in final + record
        ]

    adjoints = [Leaf("adjoint", row) for row in state]
    return Sweeps(
        len(sides[0]),
        list(map(place, kept)),
        [lowered([x for y in side for x in seeds(y)], final, [], record) for side in sides],
        [(lowered(rows, adjoints, kept), shares) for rows, shares in backward],
    )
