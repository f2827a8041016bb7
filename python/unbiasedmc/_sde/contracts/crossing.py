"""The chance that a Brownian bridge stays between two levels."""

import math

from unbiasedmc._sde.monitor import Bridge
from unbiasedmc._sde.steps import TINY
from unbiasedmc._trace.symbol import Value, apply

# One less the exponential of this is exactly one. Lower exponents only bring slow subnormals.
_NO_CHANCE = -50.0


def survival(bridge: Bridge, low: float, high: float) -> Value:
    """Return the chance that a bridge stays between two levels, one of which may be infinite."""
    ends, width = (bridge.start, bridge.end), high - low
    if math.isfinite(width):
        a, b = ((y - low) / width for y in ends)
        nearer = apply("where", apply("less", a + b, 1.0), low, high)
        return apply("corridor", a, b, bridge.variance_towards(nearer) * (1 / width / width))
    variance = bridge.variance_towards(low if high == math.inf else high)
    first, second = (apply("maximum", y - low if high == math.inf else high - y, 0.0) for y in ends)
    exponent = first * second / (-0.5 * variance - TINY)
    return 1.0 - apply("exp", apply("maximum", exponent, _NO_CHANCE))
