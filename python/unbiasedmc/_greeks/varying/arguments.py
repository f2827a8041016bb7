"""The parameters of `Sensitivities` as one vector, and the derivatives that are asked for."""

import copy
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc._checks import Floats, reals
from unbiasedmc._greeks.varying.stencil import Monomial

# `build` may be called four times for each, and a problem with as many takes a while to make.
_MOST_DERIVATIVES = 1000
# A shorter array is often a model's unlike parameters, or a few stocks that each matter.
_SMALLEST_MAP = 8


class Entry(NamedTuple):
    """One number in `at`."""

    name: str
    place: tuple[int, ...]  # in the array of that name


class Parameters:
    """The entries of the argument `at`, flattened into one vector."""

    def __init__(self, at: object) -> None:
        if not isinstance(at, Mapping) or not all(isinstance(name, str) for name in at):
            raise TypeError(f"at must be a dict from the names of parameters to values, not {at!r}")
        if not at:
            raise ValueError("at must hold at least one parameter")
        arrays = {name: reals(f"at[{name!r}]", x, ndim=(0, 1, 2)) for name, x in at.items()}
        self._shapes = {name: array.shape for name, array in arrays.items()}
        self.centre: Floats = np.concatenate([array.ravel() for array in arrays.values()])
        _require_few(len(self.centre))
        self.origin = np.zeros(len(self.centre))  # from the centre to the values that were given
        self.entries = [Entry(k, i) for k, x in self._shapes.items() for i in np.ndindex(x)]
        self.labels: list[str] = []
        self._places: dict[str, list[int]] = {}
        for name, shape in self._shapes.items():
            own = [name + (str(list(place)) if shape else "") for place in np.ndindex(shape)]
            places = range(len(self.labels), len(self.labels) + len(own))
            self._places |= {label: [i] for label, i in zip(own, places, strict=True)}
            self._places[name] = list(places)
            self.labels += own

    def moved(self, moves: Floats) -> "Parameters":
        """Return the same parameters, with the centre this far from their values."""
        other = copy.copy(self)
        other.centre, other.origin = self.centre + moves, -moves
        return other

    def arguments(self, point: Floats) -> dict[str, Any]:
        """Return the keyword arguments of `build` at a point: floats, and arrays of its own."""
        parts = ((name, point[self._places[name]], x) for name, x in self._shapes.items())
        return {name: x.reshape(shape) if shape else float(x[0]) for name, x, shape in parts}

    def arrays(self) -> list[range]:
        """Return the places of each parameter's entries."""
        return [range(self._places[x][0], self._places[x][-1] + 1) for x in self._shapes]

    def map_of(self, monomial: Monomial) -> int:
        """Return the number, from 1, of the large array that a first derivative is in, or 0."""
        for number, places in enumerate(self.arrays(), start=1):
            if len(monomial) == 1 and monomial[0] in places and len(places) >= _SMALLEST_MAP:
                return number
        return 0

    def derivatives(self, second: Any) -> list[Monomial]:
        """Return the monomials of the value, each first derivative, and those of `second`."""
        example = f"[({self.labels[0]!r}, {self.labels[0]!r})]"
        if isinstance(second, str) or not hasattr(second, "__iter__"):
            raise TypeError(
                f"second must be a list of pairs of names, as {example}, not {second!r}"
            )
        found: list[Monomial] = [(), *((i,) for i in range(len(self.centre)))]
        for pair in second:
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError(f"second must hold pairs of names, as in {example}, not {pair!r}")
            for name in pair:
                if not isinstance(name, str) or name not in self._places:
                    known = ", ".join(map(repr, self._shapes))
                    raise ValueError(f"second names {name!r}, but at has only {known}")
            found += product(*(self._places[name] for name in pair))
            _require_few(len(found) - 1)
        return found

    def name(self, monomial: Monomial) -> str:
        """Return the name of a derivative, such as d/dspot or d2/dspot dsigma."""
        if len(set(monomial)) < len(monomial):
            return f"d2/d{self.labels[monomial[0]]}2"
        return "d2"[: len(monomial)] + "/" + " ".join(f"d{self.labels[i]}" for i in monomial)


def _require_few(count: int) -> None:
    if count > _MOST_DERIVATIVES:
        raise ValueError(
            f"at and second ask for {count:,} derivatives, and the limit is {_MOST_DERIVATIVES:,}"
        )
