"""The functions of the state on which a Bermudan option's cash flows are regressed."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._policy import Fits
from unbiasedmc._sde.state import Values
from unbiasedmc._trace.symbol import Value, apply, stepped

# Powers are taken of z / sqrt(z^2 + c), which levels off. Powers of z itself would spend their fit
# on the few paths that are far out, and be wild beyond them.
_SOFTNESS = 4.0
_HIGHEST_DEGREE = 8
_LAST_DEGREE = 4  # the last variable, which is usually the payoff, has at least this many powers

Term = tuple[int, ...]  # a product of factors, by their numbers


def _by_date(table: Sequence[Sequence[float]], dates: Floats, t: Value) -> list[Value | None]:
    """Return each column's entry for the date t, or None for a column of zeros."""
    between, columns = (dates[:-1] + dates[1:]) / 2, np.vstack([table, np.zeros(len(table[0]))]).T
    return [stepped(t, between, own) if own.any() else None for own in columns]


def standardised(fits: Fits, variables: Values, dates: Floats, t: Value) -> Values:
    """Return the variables as the fit of the date t takes them."""
    centres, scales = (_by_date(table, dates, t) for table in (fits.centres, fits.scales))
    # A scale of zero must hide a variable that is not defined there.
    return [
        0.0 if scale is None else apply("chain", scale, own if centre is None else own - centre)
        for own, centre, scale in zip(variables, centres, scales, strict=True)
    ]


class Basis:
    """Products of standardised variables. The first `linear` of them get no powers.

    Factor i is variable i, and factor size + i is the same variable levelled off.
    """

    def __init__(self, size: int, linear: int, most_terms: int) -> None:
        """Choose the terms of the highest degree that gives about `most_terms` of them."""
        curved, degree = range(size + linear, 2 * size), 0
        while (
            degree < _HIGHEST_DEGREE
            and math.comb(len(curved) + degree + 1, degree + 1) <= most_terms
        ):
            degree += 1
        powers = [
            term
            for count in range(1, degree + 1)
            for term in combinations_with_replacement(curved, count)
        ]
        powers += [(last,) * k for last in curved[-1:] for k in range(degree + 1, _LAST_DEGREE + 1)]
        self.terms: list[Term] = [(), *((i,) for i in range(size)), *powers]
        self.terms += [(i, *term) for term in powers if len(term) <= 2 for i in range(linear)]

    @staticmethod
    def _factors(z: Values) -> Values:
        return [*z, *(x / apply("sqrt", x * x + _SOFTNESS) for x in z)]

    def regressors(self, z: Values) -> Values:
        """Return the value of each term."""
        factors = self._factors(z)
        return [math.prod(factors[i] for i in term) for term in self.terms]

    def fitted(self, fits: Fits, variables: Values, dates: Floats, t: Value) -> Values:
        """Return each function that was fitted, on the date t. They are zero on the last date."""
        factors, size = self._factors(standardised(fits, variables, dates, t)), len(self.terms)
        coefficients = _by_date(fits.coefficients, dates, t)
        sums = (
            zip(self.terms, coefficients[first : first + size], strict=True)
            for first in range(0, len(coefficients), size)
        )
        return [_total([(term, x) for term, x in own if x is not None], factors) for own in sums]


def _total(terms: list[tuple[Term, Value]], factors: Values) -> Value:
    """Return the sum of terms times their coefficients, by Horner's rule."""
    by_factor = defaultdict(list)
    for term, coefficient in terms:
        if term:
            by_factor[term[0]].append((term[1:], coefficient))
    own = next((coefficient for term, coefficient in terms if not term), 0.0)
    return sum((factors[i] * _total(rest, factors) for i, rest in by_factor.items()), own)
