"""Calling `build` at nearby parameters, near enough for its problem to change smoothly."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._greeks.refusal import (
    NoDerivativeError,
    NotSmoothError,
    TangledError,
    UnsuitedError,
)
from unbiasedmc._greeks.varying.arguments import Parameters
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._greeks.varying.grouping import Grouping
from unbiasedmc._greeks.varying.stencil import Monomial, Stencil, unrelated_shares
from unbiasedmc._sde.expectation import Expectation, unplanned
from unbiasedmc._sde.horizon import FiniteHorizon
from unbiasedmc._sde.monitor import Monitor
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.schemes.choice import matched_up
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._trace.guard import unguarded

T = TypeVar("T")

# Steps as shares of a parameter's size. The first balances the errors of extrapolation and of
# rounding, and the others are for a problem that changes its kind nearby.
_STEPS = 2.0 ** np.array([-10, -13, -16])
# A small parameter, such as a rate of 1e-12, may be added to a larger number and lost. It counts
# as the first of these sizes at which the problem is smooth. A curvature is lost the sooner.
_SMALL, _SMALL_IN_PAIRS, _SIZES = 0.01, 0.1, (0.25, 0.01)
_INSIDE = 4  # steps from an edge, which leaves room for all the points of a stencil
# Checkpoints recognise `build` by its problem at this distance, so it must never change.
_FINGERPRINT_STEP = 2.0**-20


def built(build: Callable[..., Any], arguments: dict[str, Any]) -> Expectation:
    """Return what `build` makes of these arguments, if that is an Expectation."""
    problem = build(**arguments)
    if not isinstance(problem, Expectation):
        raise TypeError(f"build must return an Expectation, not {problem!r}")
    return problem


def _kinds(process: Process, monitor: Monitor) -> tuple[object, ...]:
    return type(process), type(process.unwrapped), len(process.added), type(monitor)


class Nearby:
    """Builds a problem at points near its parameters. `base` is the problem at their centre."""

    def __init__(self, build: Callable[..., Any], parameters: Parameters, base: Pairing) -> None:
        self._build, self._parameters, self._base = build, parameters, base
        self._members: dict[bytes, Member] = {}  # each method that is tried needs the same ones

    def _problem(self, point: Floats) -> Expectation:
        try:
            with unplanned():
                return built(self._build, self._parameters.arguments(point))
        except (ValueError, TypeError, ArithmeticError) as error:
            raise NotSmoothError(f"build fails a little to one side ({error})") from error

    def _member(self, point: Floats) -> Member:
        if (key := point.tobytes()) not in self._members:
            self._members[key] = self._new_member(point)
        return self._members[key]

    def _accepts(self, moves: dict[int, float]) -> bool:
        """Return whether the problem is of the same kind with some parameters moved so far."""
        point = self._parameters.centre.copy()
        point[list(moves)] += list(moves.values())
        try:
            self._new_member(point)
        except NotSmoothError:
            return False
        return True

    def _new_member(self, point: Floats) -> Member:
        with unguarded():  # the same code is checked at the centre and in `description`
            problem = self._problem(point)
        model, base = problem.model, self._base
        if problem.maturity == math.inf:
            problem._horizon = FiniteHorizon(base.preview.grid.maturity, base.preview.defect)
        contract, maturity, discount = problem._terms
        process = (model._exact if base.name == "exact" else model._milstein)(maturity)
        if process is None:
            raise NotSmoothError("its model changes there")
        try:
            process, monitor = matched_up(process, contract, maturity, discount)
            is_alike = _kinds(process, monitor) == _kinds(base.walk.process, base.walk.monitor)
            process = process.aligned(base.walk.process) if is_alike else process
        except ValueError as error:
            raise NotSmoothError(f"build fails a little to one side ({error})") from error
        if not is_alike:
            raise NotSmoothError("its model or its contract changes there, as on a barrier")
        return Member(process, monitor, discount, maturity, contract)

    def _family(self, stencil: Stencil, moved: list[int]) -> Family:
        points = np.tile(self._parameters.centre, (len(stencil.points), 1))
        points[:, moved] = stencil.points
        return Family(stencil, list(map(self._member, points)), self._parameters.origin[moved])

    def _made_in(
        self,
        make: Callable[[Family], T],
        moved: list[int],
        steps: Floats,
        pairs: Sequence[Monomial] = (),
        alone: Iterable[int] = (),
    ) -> tuple[T, Stencil]:
        """Return what `make` makes of a family in some parameters, from as few calls as will do."""
        grouping = Grouping([self._parameters.entries[i] for i in moved], alone)
        while True:
            stencil = Stencil(self._parameters.centre[moved], steps, pairs, grouping.groups())
            try:
                return make(self._family(stencil, moved)), stencil
            except TangledError as error:
                grouping.split(error.group)

    def _fault(self, make: Callable[[Family], Any], moved: list[int], step: float) -> str | None:
        """Return what is wrong with so large a step in these parameters."""
        try:
            self._made_in(make, moved, np.full(len(moved), step))
        except NotSmoothError as error:
            return str(error)
        except (NoDerivativeError, UnsuitedError):
            pass
        return None

    def _smooth(self, probe: Callable[[Family], Any], moved: list[int], step: float) -> list[int]:
        """Return those of the parameters in which the problem is smooth over such a step."""
        if len(moved) > 1 and not self._fault(probe, moved, step):
            return moved
        return [i for i in moved if not self._fault(probe, [i], step)]

    def sizes(self, probe: Callable[[Family], Any], pairs: Sequence[Monomial]) -> Floats:
        """Return the size of each parameter. `probe` reads a family in some of them."""
        given, paired = np.abs(self._parameters.centre), {i for pair in pairs for i in pair}
        sizes = np.where(given == 0, _SMALL, given)
        for array in self._parameters.arrays():
            small = {i for i in array if given[i] < (_SMALL_IN_PAIRS if i in paired else _SMALL)}
            for size in _SIZES:
                smaller = sorted(i for i in small if given[i] < size)
                smooth = self._smooth(probe, smaller, size * _STEPS[0])
                sizes[smooth] = size
                small.difference_update(smooth)
        return sizes

    def made(
        self,
        make: Callable[[Family], T],
        probe: Callable[[Family], Any],
        sizes: Floats,
        pairs: Sequence[Monomial],
    ) -> tuple[T, Stencil]:
        """Return what `make` makes of the widest family that is smooth."""
        every, paired = list(range(len(sizes))), [i for pair in pairs for i in pair]
        attempts = [(step, every) for step in _STEPS]
        # Moving entries together may be what is not smooth, so that is given up before the step is.
        if Grouping(self._parameters.entries, paired).groups():
            attempts.insert(0, (_STEPS[0], paired))
        for step, alone in attempts:
            try:
                return self._made_in(make, every, step * sizes, pairs, alone)
            except NotSmoothError as error:
                cause = str(error)
        for index, size in enumerate(sizes):
            if fault := self._fault(probe, [index], _STEPS[-1] * size):
                raise NoDerivativeError(
                    f"the problem is not smooth at that value: {fault}", (index,)
                )
        raise NoDerivativeError(f"the problem is not smooth at these values: {cause}")

    def widest_bumps(self, moved: list[int]) -> dict[int, float]:
        """Return bumps that fit twice on each side of some parameters, or thrice from an edge."""
        centre, origin = self._parameters.centre, self._parameters.origin

        def fits(bumps: dict[int, float]) -> bool:
            ways = ({i: x * (3 if origin[i] else k) for i, x in bumps.items()} for k in (2, -2))
            return all(map(self._accepts, ways))

        bumps = {
            i: math.copysign(max(abs(centre[i]), _SIZES[0]) / math.e, -origin[i] or 1)
            for i in moved
        }
        for i in moved if bumps and not fits(bumps) else ():
            while abs(bumps[i]) > _STEPS[-1] * _SMALL and not fits({i: bumps[i]}):
                bumps[i] /= 2
        return bumps

    def inside_edges(self) -> Parameters | None:
        """Return the parameters with their centre moved off the edges of their ranges, if any."""
        centre = self._parameters.centre
        steps = _STEPS[0] * np.where(centre == 0, _SMALL_IN_PAIRS, np.abs(centre))

        def builds(point: Floats) -> bool:
            try:
                self._problem(point)
            except NotSmoothError:
                return False
            return True

        sides = [
            builds(centre + x) - builds(centre - x) for x in np.diag(_FINGERPRINT_STEP * steps)
        ]
        return self._parameters.moved(_INSIDE * steps * sides) if any(sides) else None

    def description(self) -> Any:
        """Return the description of the problem at a point where every parameter has moved."""
        centre = self._parameters.centre
        steps = _FINGERPRINT_STEP * np.where(centre == 0, _SMALL, np.abs(centre))
        return self._problem(centre + steps * unrelated_shares(len(centre)))._describe()
