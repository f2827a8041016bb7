"""What jumps add: a likelihood ratio for their intensity, and conditions on their sizes."""

from collections.abc import Sequence
from functools import partial

from unbiasedmc._core import usual_outputs
from unbiasedmc._greeks.calculus import EVERY, Calculus, mask_of, motion
from unbiasedmc._greeks.jets import probed
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.surfaces import surfaces
from unbiasedmc._greeks.tape import Tape, walls
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.poisson.law import Poisson
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.edges import PATH
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import apply, mask

_PATHS = 256  # give a median to a tenth of a deviation
_SIZE = (
    "it moves a value of u at which the size of a jump changes its formula. For a first "
    "derivative, write the size as a continuous function of u, with np.minimum and np.maximum"
)


def _poisson(member: Member) -> Poisson:
    assert member.process.poisson
    return member.process.poisson


def _log_density(member: Member, clock: Values) -> Values:
    """Of the jump times: a constant, and a term for each. Time may be stretched, as h shows."""
    (h, t), intensity = clock, _poisson(member).intensity
    return [-intensity.total(float(walls(member)[-1])), apply("log", intensity(t + h) * h)]


def weigh_by_intensity(tape: Tape, family: Family, level: int) -> None:
    """Jumps keep their places on the grid. The weight is 1, but for its derivatives."""
    calculus = tape.calculus
    functions = [traced(partial(_log_density, member), 2) for member in family.members]
    start, term = family.replay(calculus, functions, [tape.clock.h, tape.clock.t])
    if not (mask(start) | mask(term)) & EVERY:
        return
    centres = usual_outputs(probed(tape, tape.value, [level], _PATHS)[0])
    tape.scores.append(len(tape.initial["state"]))
    excess = apply("expm1", motion(tape.total(start, at_jumps=term)))
    tape.value = [y + (y - c) * excess for y, c in zip(tape.value, centres, strict=True)]
    tape.difference = [y + y * excess for y in tape.difference]


def check_sizes(family: Family, monomials: Sequence[Monomial]) -> None:
    """A pathwise derivative would miss the marks that pass from one formula to another."""
    calculus, functions = Calculus(), [_poisson(member).size for member in family.members]
    *state, t, below, above = (f"input {i}" for i in range(functions[0].arity))
    inputs = [calculus.leaf(name, PATH * (name != t)) for name in (*state, t, below, above)]
    sizes = family.replay(calculus, functions, inputs)
    for monomial in monomials:
        for found in sizes:
            for direction in monomial:
                if any(x.mask & mask_of([direction]) for x in surfaces(found)):
                    raise NoDerivativeError(_SIZE, monomial, final=True)
                found = calculus.slope(found, direction)  # noqa: PLW2901
