"""The problem of a value and its derivatives."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import function
from unbiasedmc._greeks.choice import derived
from unbiasedmc._greeks.levels import Derivatives, Labels
from unbiasedmc._greeks.refusal import NoDerivativeError
from unbiasedmc._greeks.varying.arguments import Parameters
from unbiasedmc._greeks.varying.nearby import Nearby, built
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._hierarchy import Problem
from unbiasedmc._sde.expectation import Expectation, unplanned
from unbiasedmc._sde.paths import Paths
from unbiasedmc._trace.recording import MAX_OPERATIONS


class Sensitivities(Problem):
    """An expectation and its derivatives in any parameters, from the same paths.

    Parameters
    ----------
    build : function
        `build(**at)` returns an `Expectation`. It is ordinary code, and is called with floats
        and arrays, at `at` and at a few points near it.
    at : dict
        From each parameter's name to a number or an array.
    second : list of pairs of names, optional
        Second derivatives. The name of an array stands for each of its entries, and "x0[1]"
        for one of them.

    The outputs are the value, the first derivatives in the order of `at`, and then `second`. If
    the payoff has several outputs, each of those is a block with an entry for each.

    Raises
    ------
    ValueError
        If a derivative does not exist, or no method would get it right. The message says which.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> def call(spot, sigma):
    ...     return umc.Expectation(umc.GBM(spot, 0, sigma), umc.Call(100), maturity=1)
    >>> greeks = umc.Sensitivities(call, {"spot": 100, "sigma": 0.2}, second=[("spot", "spot")])
    >>> result = umc.estimate(greeks, rtol=1e-4, rng=1)
    >>> result.names
    ('value', 'd/dspot', 'd/dsigma', 'd2/dspot2')
    >>> result.estimate[[1, 3]].round(2).tolist()
    [0.54, 0.02]
    """

    def __init__(
        self,
        build: Callable[..., Expectation],
        at: Mapping[str, ArrayLike],
        second: Sequence[tuple[str, str]] = (),
    ) -> None:
        parameters = Parameters(at)
        asked = parameters.derivatives(second)
        with unplanned():
            problem = built(function("build", build), parameters.arguments(parameters.centre))
        self._shown = f"Sensitivities({build!r}, {dict(at)!r})"
        found, refusals = [], []
        for paths in problem._each_scheme():
            try:
                found.append(_hierarchy(build, parameters, asked, paths))
            except NoDerivativeError as error:
                refusals.append(error)
            if found and found[-1].derived.is_unbiased:
                break
        if not found:
            monomial = refusals[0].parameters
            which = parameters.name(monomial) if monomial else "the derivatives"
            raise ValueError(f"{which} cannot be estimated: {refusals[0]}")
        best = found[-1] if found[-1].derived.is_unbiased else found[0]
        best.compile()
        self._hierarchy = best

    def __repr__(self) -> str:
        return self._shown


def _hierarchy(
    build: Callable[..., Any], parameters: Parameters, asked: list[Monomial], paths: Paths
) -> Derivatives:
    names = paths.wording.names
    if len(asked) * len(names) > MAX_OPERATIONS:
        raise ValueError(
            f"the payoff's {len(names):,} outputs and their derivatives come to "
            f"{len(asked) * len(names):,}, and the limit is {MAX_OPERATIONS:,}"
        )
    monomials = [tuple(sorted(monomial)) for monomial in asked]
    nearby = Nearby(build, parameters, paths.pairing)
    probe = partial(derived, paths.pairing, [(), (0,)])
    pairs = [monomial for monomial in monomials if len(monomial) == 2]
    sizes = nearby.sizes(probe, pairs)
    found, stencil = nearby.made(partial(derived, paths.pairing, monomials), probe, sizes, pairs)
    slopes = list(map(parameters.name, asked[1:]))
    own = [""] if paths.wording.is_scalar else [f" {name}" for name in names]
    labels = Labels(
        (*names, *(slope + output for slope in slopes for output in own)),
        np.array([1 / sizes[list(monomial)].prod() for monomial in monomials]),
        np.array([np.max(1 / sizes[list(monomial)], initial=0) for monomial in monomials]),
        np.array(list(map(stencil.precision, monomials))),
        ["Sensitivities", paths.identity().description, nearby.description(), slopes],
    )
    return Derivatives(found, paths, labels)
