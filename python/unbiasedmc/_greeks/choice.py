"""The first method that gets all of the derivatives right, and with no bias if one does."""

from collections.abc import Sequence

import numpy as np

from unbiasedmc._greeks.levels import Derived
from unbiasedmc._greeks.methods import Method, methods_for
from unbiasedmc._greeks.on_dates.unrolled import suits_unrolling, unrolled
from unbiasedmc._greeks.pathwise import pathwise
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.varying.family import Family
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.schemes.pairing import Pairing


def _constant(family: Family, known: bool | list[bool], values: list[float | None]) -> list[bool]:
    """An output that is the same on all paths of all members has such derivatives too."""
    member = family.members[0]
    still = np.array(member.monitor.constants()) | member.process.deterministic | known
    constant = np.resize(still, len(values)) | [value is not None for value in values]
    return list(constant.tolist())


def _along_paths(
    base: Pairing, monomials: Sequence[Monomial], family: Family, method: Method
) -> Derived:
    (jets, claims), member = pathwise(family, method, base.recipe, monomials), family.members[0]
    regular = jets.order < method.model.valid and member.process.has_regular_noise
    proven = base._replace(preview=base.preview._replace(regular=regular)).is_covered
    constant = _constant(family, jets.deterministic, jets.constants)
    preview = method.preview._replace(min_base=max(method.preview.min_base, jets.min_base))
    return Derived(jets, preview, constant, proven, method.jumps, claims)


def derived(base: Pairing, monomials: Sequence[Monomial], family: Family) -> Derived:
    """`base` is the problem itself."""
    found = None
    for method in methods_for(base, family):
        try:
            found = _along_paths(base, monomials, family, method)
        except NoDerivativeError as error:
            if error.final:
                raise
            refusal = error
        if found and found.is_unbiased:
            break
    if found:
        return found
    if not suits_unrolling(base):
        raise refusal
    recipe, preview, values, claims = unrolled(family, base, monomials)
    constant = _constant(family, False, values)
    return Derived(recipe, preview, constant, proven=True, jumps=True, claims=claims)
