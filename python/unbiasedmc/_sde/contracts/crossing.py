"""The chance that a Brownian bridge stays between two levels."""

import math

from unbiasedmc._sde.monitor import Bridge
from unbiasedmc._sde.steps import TINY
from unbiasedmc._trace.symbol import Value, apply

# One less the exponential of this is exactly one. Lower exponents only bring slow subnormals.
_NO_CHANCE = -50.0
_NARROW, _MODES = 0.25, 5  # as in corridor_kernels.hpp


def survival(bridge: Bridge, low: float, high: float) -> Value:
    """One of the levels may be infinite."""
    ends, width = (bridge.start, bridge.end), high - low
    if math.isfinite(width):
        a, b = ((y - low) / width for y in ends)
        nearer = apply("where", apply("less", a + b, 1.0), low, high)
        return apply("corridor", a, b, bridge.variance_towards(nearer) * (1 / width / width))
    variance = bridge.variance_towards(low if high == math.inf else high)
    first, second = (apply("maximum", y - low if high == math.inf else high - y, 0.0) for y in ends)
    exponent = first * second / (-0.5 * variance - TINY)
    return 1.0 - apply("exp", apply("maximum", exponent, _NO_CHANCE))


def spelt_corridor(a: Value, b: Value, variance: Value) -> Value:
    """The core's `corridor` in operations that have derivatives, and with the same terms."""

    def chance(exponent: Value) -> Value:
        return apply("exp", apply("maximum", exponent, _NO_CHANCE))

    scale, wide = apply("divide", -2.0, variance), apply("maximum", variance, _NARROW)
    images = 1.0 + sum(chance(scale * (k * (k + b - a))) for k in (-2.0, -1.0, 1.0, 2.0))
    images -= sum(chance(scale * ((k + a) * (k + b))) for k in (-2.0, -1.0, 0.0, 1.0))
    modes = sum(
        chance(-0.5 * wave * wave * wide) * apply("sin", wave * a) * apply("sin", wave * b)
        for wave in (n * math.pi for n in range(1, _MODES + 1))
    )
    modes *= apply("sqrt", 8 * math.pi * wide) * apply("exp", (b - a) * (b - a) / (2.0 * wide))
    inside = apply("less", 0.0, apply("minimum", a * (1.0 - a), b * (1.0 - b)))
    return apply("chain", inside, apply("where", apply("less", variance, _NARROW), images, modes))
