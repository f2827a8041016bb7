"""The choice of the first method that gets all of the derivatives right with no bias."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np

from unbiasedmc._greeks.levels import Derived
from unbiasedmc._greeks.methods import Method, methods_for
from unbiasedmc._greeks.on_dates.unrolled import suits_unrolling, unrolled
from unbiasedmc._greeks.pathwise import pathwise
from unbiasedmc._greeks.refusal import UnsuitedError
from unbiasedmc._greeks.varying.family import Family
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.recipe import constant_outputs
from unbiasedmc._sde.schemes.pairing import Pairing


def _constant(family: Family, known: bool | list[bool], own: list[bool]) -> list[bool]:
    """Return whether each output and each derivative is the same on all paths."""
    member = family.members[0]
    still = np.array(constant_outputs(member.process, member.monitor)) | known
    return list((np.resize(still, len(own)) | own).tolist())


def _along_paths(
    base: Pairing, monomials: Sequence[Monomial], family: Family, method: Method
) -> Derived:
    (jets, claims), member = pathwise(family, method, base.recipe, monomials), family.members[0]
    regular = jets.order < method.model.valid and member.process.has_regular_noise
    proven = base._replace(preview=base.preview._replace(regular=regular)).is_covered
    constant = _constant(family, jets.deterministic, jets.noiseless())
    preview = method.preview._replace(min_base=max(method.preview.min_base, jets.min_base))
    return Derived(jets, preview, constant, proven, method.is_discontinuous, claims)


def _by_unrolling(base: Pairing, monomials: Sequence[Monomial], family: Family) -> Derived:
    recipe, preview, values, claims = unrolled(family, base, monomials)
    constant = _constant(family, False, [x is not None for x in values])
    return Derived(recipe, preview, constant, proven=True, is_discontinuous=True, claims=claims)


def derived(base: Pairing, monomials: Sequence[Monomial], family: Family) -> Derived:
    """Return the first unbiased recipe for these derivatives of the problem `base`."""
    ways = (partial(_along_paths, base, monomials, family, x) for x in methods_for(base, family))
    for way in chain(
        ways, [partial(_by_unrolling, base, monomials, family)] * suits_unrolling(base)
    ):
        with suppress(UnsuitedError):
            found = way()
            if found.is_unbiased and not family.pairs_move_knots:
                return found
    raise UnsuitedError("every method has a bias")
