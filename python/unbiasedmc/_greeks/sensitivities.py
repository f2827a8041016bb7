"""The problem of a value and its derivatives."""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import function
from unbiasedmc._greeks.choice import derived
from unbiasedmc._greeks.general.method import general, traced_family
from unbiasedmc._greeks.levels import Derivatives, Derived, Labels
from unbiasedmc._greeks.refusal import NoDerivativeError, UnsuitedError
from unbiasedmc._greeks.varying.arguments import Parameters
from unbiasedmc._greeks.varying.family import Family
from unbiasedmc._greeks.varying.nearby import Nearby, built
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._hierarchy import Problem
from unbiasedmc._policy import Policy
from unbiasedmc._sde.expectation import Expectation, unplanned
from unbiasedmc._sde.paths import Paths
from unbiasedmc._sde.schemes.plain import continuous_pairing
from unbiasedmc._target import Target
from unbiasedmc._trace.recording import MAX_OPERATIONS


class Sensitivities(Problem):
    """An expectation and its derivatives in any parameters, from the same paths.

    The outputs are the value, the first derivatives in the order of `at`, and then `second`. If
    the payoff has several outputs, each of those is a block with an entry for each.

    Parameters
    ----------
    build : function
        `build(**at)` returns an `Expectation`. It is ordinary code, and is called with floats
        and arrays, at `at` and at a few points near it.
    at : dict
        The value of each parameter by its name, as a number or an array.
    second : list of pairs of names, optional
        The second derivatives. The name of an array stands for each of its entries, and `"x0[1]"`
        for one of them.

    Raises
    ------
    ValueError
        If a derivative does not exist. One that has no unbiased method is no error here, but
        `estimate` then needs `allow_bias=True`.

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
        request = _Request(function("build", build), parameters, parameters.derivatives(second))
        self._shown = f"Sensitivities({build!r}, {dict(at)!r})"
        self._needs_policy = request.problem._needs_policy
        # Only then is `build` kept, which may not pickle.
        self._request = request if self._needs_policy else None
        self._find_levels(request)

    def _fitted_policy(self, target: Target, seed: int, threads: int, **options: bool) -> Policy:
        assert self._request
        problem = self._request.problem
        return problem._fitted_policy(target, seed, threads, for_derivatives=True, **options)

    def _following(self, policy: Policy) -> "Sensitivities":
        assert self._request
        same = copy.copy(self)
        same._find_levels(self._request.following(policy))
        return same

    def _find_levels(self, request: "_Request") -> None:
        parameters, unbiased = request.parameters, request.unbiased()
        try:
            bounded = None if unbiased and not unbiased.hides_discontinuity else request.bounded()
        except NoDerivativeError as error:
            if not unbiased:
                which = parameters.name(error.parameters) if error.parameters else "the derivatives"
                raise ValueError(f"{which} cannot be estimated: {error}") from None
            bounded = None
        self._hierarchy, self._truncated = (
            unbiased or cast("Derivatives", bounded),
            unbiased and bounded,
        )

    def __repr__(self) -> str:
        return self._shown


class _Request:
    """The derivatives that were asked for, and the search for a method that gives them."""

    def __init__(
        self, build: Callable[..., Any], parameters: Parameters, asked: list[Monomial]
    ) -> None:
        self._build, self.parameters, self._asked = build, parameters, asked
        with unplanned():
            self.problem = built(build, parameters.arguments(parameters.centre))
        self._schemes = self.problem._each_scheme()
        paths = next(self._schemes)
        self._first = paths, Nearby(build, parameters, paths.pairing)
        if (count := len(asked) * len(paths.wording.names)) > MAX_OPERATIONS:
            raise ValueError(
                f"the payoff's {len(paths.wording.names):,} outputs and their derivatives come to "
                f"{count:,}, and the limit is {MAX_OPERATIONS:,}"
            )

    def following(self, policy: Policy) -> "_Request":
        """Return the same request, with one policy for exercise at all the parameters."""

        def build(**arguments: Any) -> Expectation:
            return built(self._build, arguments)._following(policy)

        return _Request(build, self.parameters, self._asked)

    def unbiased(self) -> Derivatives | None:
        """Return the levels of the first scheme that has a method with no bias, if one has."""
        others = ((x, Nearby(self._build, self.parameters, x.pairing)) for x in self._schemes)
        for paths, nearby in chain([self._first], others):
            with suppress(NoDerivativeError, UnsuitedError):
                method = partial(derived, paths.pairing)
                found = self._levels(paths, nearby, method, partial(method, [(), (0,)]))
                if not found.is_singular:
                    return found
        return None

    def bounded(self) -> Derivatives:
        """Return the levels of the general method."""
        (paths, nearby), problem = self._first, self.problem
        base = continuous_pairing(paths.pairing, *problem._terms)
        has_map = any(map(self.parameters.map_of, self._asked))
        method = partial(general, base, nearby.widest_bumps, has_map=has_map)
        probe = partial(traced_family, base, has_map=has_map)
        try:
            found = self._levels(paths, nearby, method, probe)
        except NoDerivativeError:
            if self.parameters.origin.any() or not (inside := nearby.inside_edges()):
                raise
            return _Request(self._build, inside, self._asked).bounded()
        if found.hides_discontinuity:
            return self._levels(paths, nearby, partial(method, may_sweep=False), probe)
        return found

    def _levels(
        self,
        paths: Paths,
        nearby: Nearby,
        method: Callable[[list[Monomial], Family], Derived],
        probe: Callable[[Family], object],
    ) -> Derivatives:
        """Return the levels that one method gives.

        `probe` reads a family in some of the parameters, to find whether it is smooth.
        """
        names, monomials = paths.wording.names, [tuple(sorted(x)) for x in self._asked]
        pairs = [monomial for monomial in monomials if len(monomial) == 2]
        # The numbers are followed from inside an edge out to it, which takes their curvature.
        pairs += [(i, i) for i in np.flatnonzero(self.parameters.origin).tolist()]
        sizes = nearby.sizes(probe, pairs)
        found, stencil = nearby.made(partial(method, monomials), probe, sizes, pairs)
        slopes = list(map(self.parameters.name, self._asked[1:]))
        own = [""] if paths.wording.is_scalar else [f" {name}" for name in names]
        labels = Labels(
            (*names, *(slope + output for slope in slopes for output in own)),
            np.array([1 / sizes[list(monomial)].prod() for monomial in monomials]),
            np.array([np.max(1 / sizes[list(monomial)], initial=0) for monomial in monomials]),
            np.array(list(map(stencil.precision, monomials))),
            ["Sensitivities", paths.identity().description, nearby.description(), slopes],
            np.array([self.parameters.map_of(monomial) for monomial in monomials]),
        )
        levels = Derivatives(found, paths, labels)
        levels.compile()
        return levels
