"""The problems that the benchmarks share, with their exact values."""

import math
from typing import Any, NamedTuple

import numpy as np

import unbiasedmc as umc


class Case(NamedTuple):
    problem: Any
    value: float


GBM = umc.GBM(x0=1, mu=0.05, sigma=0.2)
OWN = umc.SDE(1, lambda x, t: 0.05 * x, lambda x, t: 0.2 * x)  # the same, as a user writes it
MILSTEIN_CIR = umc.SDE(
    0.04, lambda x, t: 5 * (0.04 - x), lambda x, t: 0.25 * np.sqrt(np.maximum(x, 0))
)
HESTON = umc.Heston(x0=1, mu=0.05, v0=0.04, kappa=5, theta=0.04, xi=0.25, rho=-0.5)


def discounted(payoff: Any, model: Any = GBM) -> umc.Expectation:
    return umc.Expectation(model, payoff, maturity=1, discount_rate=0.05)


# The examples of Rhee and Glynn (2015), "Unbiased estimation with square root convergence for
# SDE models", and its e-companion. The values are from closed forms and transforms.
RHEE_GLYNN = {
    "call": Case(discounted(umc.Call(1)), 0.10450583572185577),
    "Asian": Case(discounted(umc.Asian(umc.Call(1))), 0.05763087902964674),
    "lookback": Case(discounted(umc.Lookback(lambda x, m: x - m)), 0.1721680223736088),
    "digital": Case(discounted(umc.DigitalCall(1)), 0.5323248154537634),
    "barrier": Case(discounted(umc.Barrier(umc.Call(1), 0.85)), 0.09949270308634231),
    "CIR": Case(umc.Expectation(MILSTEIN_CIR, umc.Call(0.03), maturity=1), 0.012012411281206389),
    "Vasicek": Case(
        umc.Expectation(
            umc.Vasicek(0.04, 5, 0.04, 0.05), lambda x: x, maturity=1, scheme="milstein"
        ),
        0.04,
    ),
    "Heston": Case(discounted(umc.Call(1), HESTON), 0.10459671664618485),
}


def _undiscounted(model: Any, payoff: Any, maturity: float = 1) -> umc.Expectation:
    return umc.Expectation(model, payoff, maturity=maturity)


# Problems on which no constant of the planner or the error bar was tuned. The values are from
# closed forms, and for Heston from Lewis's integral.
HELD_OUT = {
    "far call": Case(discounted(umc.Call(1.6)), 0.00158954254701),
    "wild call": Case(_undiscounted(umc.GBM(1, 0, 1), umc.Call(1), 2), math.erf(0.5)),
    "up-and-out": Case(
        _undiscounted(umc.GBM(50, 0.01, 0.3), umc.Barrier(umc.Call(50), 65, "up-out")),
        0.73152945 * math.exp(0.01),
    ),
    "Asian digital": Case(discounted(umc.Asian(umc.DigitalCall(1), "geometric")), 0.524773045869),
    "CEV": Case(_undiscounted(umc.CEV(1, 0, 0.3, 0.5), umc.Call(1.1)), 0.0787244798772),
    "Lévy area": Case(
        _undiscounted(
            umc.SDE([0, 0], lambda x, t: [0, 0], lambda x, t: [1, x[0]]), lambda x: np.cos(x[1])
        ),
        math.cosh(1) ** -0.5,
    ),
    "CIR bond": Case(
        _undiscounted(umc.CIR(0.05, 0.1, 0.1, 0.5), umc.Asian(lambda a: np.exp(-10 * a)), 10),
        0.72368763,
    ),
    "wild Heston": Case(
        _undiscounted(umc.Heston(100, 0, 0.04, 0.5, 0.04, 1.1, 0.1), umc.Call(100)), 5.3159613
    ),
    "chain": Case(
        umc.Equilibrium(
            lambda x, u: 0.8 * x + u, lambda n, rng: rng.normal(size=n), 0.0, np.square
        ),
        1 / 0.36,
    ),
    "log of mean": Case(
        umc.FunctionOfMean(np.log, lambda n, rng: rng.uniform(1, 3, n)), math.log(2)
    ),
    "power law": Case(
        umc.Differences(lambda i, n, rng: rng.normal(1, 1, n) / (i + 1) ** 4, lambda i: i + 1),
        math.pi**4 / 90,
    ),
}

# Rhee and Glynn's work times mean squared error for the coupled and independent sums and the
# single term.
PUBLISHED = {
    "call": (0.035, 0.031, 0.028),
    "Asian": (0.010, 0.010, 0.010),
    "lookback": (0.048, 0.054, 0.057),
    "digital": (0.057, 0.096, 0.087),
    "barrier": (0.052, 0.049, 0.046),
    "CIR": (0.011, 0.103, 0.096),
    "Vasicek": (0.015, 0.238, 0.221),
    "Heston": (0.479, 0.621, 0.585),
}

# The coupled sum's q for the call, as `table1` finds it.
PAPER_Q = umc.LevelDistribution([1, 0.0352, 0.0131, 0.00478, 0.00172]).with_geometric_tail(2**-1.5)
