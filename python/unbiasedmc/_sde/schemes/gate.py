"""A step's noise, given that the watched number ends between two levels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from unbiasedmc._sde.chart import PLAIN
from unbiasedmc._sde.schemes.normal import Curve
from unbiasedmc._sde.schemes.walk import Noise, Walk
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._sde.steps import TINY, Clock, dot
from unbiasedmc._trace.symbol import Value, apply


class Conditioned(NamedTuple):
    chance: Value
    noise: Noise
    halves: Sequence[Noise]


class Gate:
    """Where one step ends, as a quadratic in the one normal that moves the watched number.

    That is exact for a scalar model's own state, and otherwise errs by less than the step does.
    """

    def __init__(
        self, walk: Walk, clock: Clock, start: Tree, noise: Noise, halves: Sequence[Noise]
    ) -> None:
        process, monitor = walk.process, walk.monitor
        self._process, self._noise, self._halves = process, noise, halves
        z = process.normals(noise.process)
        axis: Values = [1.0]
        rest: Values = [0.0]
        if len(z) > 1:
            loadings = walk.gauge.loadings(clock, start, noise.process)
            length = apply("sqrt", dot(zip(loadings, loadings, strict=True)) + TINY)
            axis = [apply("divide", b, length) for b in loadings]
            rest = _pushed(z, axis, -dot(zip(axis, z, strict=True)))

        def ending(normal: float) -> Value:
            own = process.with_normals(noise.process, _pushed(rest, axis, normal))
            end = process.step(clock, start, own)
            return monitor.watched(process.observe(end)) if monitor.on else process.stepped(end)[0]

        centre, up = ending(0.0), ending(1.0)
        if process.dated:  # a normal that spans two dates adds to the log price, and only that
            self._axis, curve = axis, Curve(centre, up - centre)
        elif process.is_gaussian and not monitor.on:
            self._axis, curve = axis, Curve(centre, process.deviation(clock))
        else:
            down = ending(-1.0)
            self._axis = [dot([(u, apply("copysign", 1.0, up - down))]) for u in axis]
            curve = Curve(centre, 0.5 * abs(up - down), 0.5 * (up + down) - centre)
        self._curve = curve._replace(
            known=self._along(halves[0]) if halves else None,
            chart=PLAIN if monitor.on else process.stepped(start)[1],
        )

    def _along(self, noise: Noise) -> Value:
        """Return the normal that moves the watched number."""
        return dot(zip(self._axis, self._process.normals(noise.process), strict=True))

    def _moved(self, noise: Noise, shift: Value) -> Noise:
        """Return the noise with so much added to the normal that moves the watched number."""
        normals = _pushed(self._process.normals(noise.process), self._axis, shift)
        return noise._replace(process=self._process.with_normals(noise.process, normals))

    def given(self, low: float, high: float) -> Conditioned:
        """Return the step, given that it ends in this range. Of two halves, the second moves."""
        drawn = self._along(self._halves[1] if self._halves else self._noise)
        chance, normal = self._curve.between(low, high, drawn)
        if not self._halves:
            return Conditioned(chance, self._moved(self._noise, normal - drawn), ())
        first, second = self._halves
        noise = self._moved(self._noise, (normal - drawn) * math.sqrt(0.5))
        return Conditioned(chance, noise, (first, self._moved(second, normal - drawn)))


def _pushed(z: Values, axis: Values, shift: Value) -> Values:
    return [entry + dot([(u, shift)]) for entry, u in zip(z, axis, strict=True)]
