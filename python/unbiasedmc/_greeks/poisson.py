"""What jumps add to derivatives: a likelihood ratio, and conditions on their sizes."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle

from unbiasedmc._core import usual_outputs
from unbiasedmc._greeks.calculus import EVERY, Calculus, mask_of
from unbiasedmc._greeks.jets import probed
from unbiasedmc._greeks.refusal import UnsuitedError
from unbiasedmc._greeks.surfaces import surfaces
from unbiasedmc._greeks.tape import CLOCK, Leaf, Tape, fixed_times
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.poisson.law import Poisson
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.edges import PATH
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import apply, mask

_PATHS = 256  # give a median to a tenth of a deviation


def _poisson(member: Member) -> Poisson:
    assert member.process.poisson
    return member.process.poisson


def _expected(member: Member) -> float:
    return _poisson(member).intensity.total(float(fixed_times(member)[-1]))


def _density(member: Member, clock: Values) -> Values:
    """Return the expected count, and the density of a jump. Time may be stretched, as h shows."""
    h, t = clock
    return [_expected(member), _poisson(member).intensity(t + h) * h]


def weigh_by_intensity(tape: Tape, family: Family, base: Recipe, level: int) -> None:
    """Weight each path by the likelihood ratio of its jump times to those that `base` draws."""
    assert base.poisson
    if base.poisson.hazard:
        return  # its paths have weights of their own
    functions = [traced(partial(_density, member), 2) for member in family.members]
    expected, density = family.replay(tape.calculus, functions, [tape.clock.h, tape.clock.t])
    if not (mask(expected) | mask(density)) & EVERY:
        return
    drawn, outputs = base.poisson.intensity, len(base.monitor.payoff.outputs)
    centres = usual_outputs(probed(tape, tape.value[:outputs], [level], _PATHS)[0])
    h, t = (tape.leaf(Leaf("clock", CLOCK.index(name))) for name in "ht")
    start, ratio = (
        apply("exp", drawn.total(tape.grid.maturity) - expected),
        density / (drawn(t + h) * h),
    )
    tape.scores.append(len(tape.initial["state"]))
    weight = tape.carried(start, lambda so_far: so_far * ratio, jumps=True)
    tape.value = [c + (y - c) * weight for y, c in zip(tape.value, cycle(centres))]
    tape.difference = [y * weight for y in tape.difference]


def check_sizes(family: Family, monomials: Sequence[Monomial]) -> None:
    """Raise if a parameter moves marks past a change of formula in the size of a jump.

    A pathwise derivative would miss those marks.
    """
    if (hazard := _poisson(family.members[0]).hazard) and hazard.channels.explain_all_edges:
        return  # a weight takes their place
    if hazard and hazard.channels.move_marks:
        raise UnsuitedError("its marks move past a change of formula that is not a channel's")
    calculus, functions = Calculus(), [_poisson(member).size for member in family.members]
    *state, t, below, above = (f"input {i}" for i in range(functions[0].arity))
    inputs = [calculus.leaf(name, PATH * (name != t)) for name in (*state, t, below, above)]
    sizes = family.replay(calculus, functions, inputs)
    for monomial in monomials:
        for found in sizes:
            for direction in monomial:
                if any(x.mask & mask_of([direction]) for x in surfaces(found)):
                    raise UnsuitedError("it moves a mark at which the size of a jump changes")
                found = calculus.slope(found, direction)  # noqa: PLW2901
