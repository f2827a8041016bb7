"""The steady-state wait in a queue with Poisson arrivals and uniform service times."""

import numpy as np

import unbiasedmc as umc


def service_less_gap(n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(0.5, 1.5, n) - rng.exponential(2, n)


# Lindley's recursion. Two queues fed the same customers agree once both have been empty.
queue = umc.Equilibrium(
    step=lambda wait, u: np.maximum(wait + u, 0), noise=service_less_gap, x0=0.0, f=lambda w: w
)
result = umc.estimate(queue, atol=3e-3, rng=1)

print(result)
print("Pollaczek and Khinchine's formula gives", 13 / 24)
