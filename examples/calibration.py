"""Heston's model fitted to ten calls, with the prices and their gradients from the same paths."""

from functools import cache

import numpy as np
from scipy.optimize import least_squares

import unbiasedmc as umc

STRIKES = [80, 90, 100, 110, 120]
# Fourier prices at v0 = 0.05, theta = 0.08, xi = 0.35 and rho = -0.6, for each maturity.
QUOTES = {
    0.5: [21.0642, 12.9738, 6.7581, 2.8394, 0.9373],
    2.0: [26.0698, 19.7630, 14.5606, 10.4306, 7.2733],
}


def calls(fitted: np.ndarray, maturity: float) -> umc.Expectation:
    v0, theta, xi, rho = fitted
    model = umc.Heston(x0=100, mu=0, v0=v0, kappa=2, theta=theta, xi=xi, rho=rho)
    return umc.Expectation(model, umc.Call(STRIKES), maturity=maturity)


@cache
def priced(*fitted: float) -> np.ndarray:
    """Return the prices in the first row, and their derivatives in each parameter in the others."""
    blocks = []
    for maturity in QUOTES:
        greeks = umc.Sensitivities(lambda p, t=maturity: calls(p, t), {"p": fitted})
        # Only the prices need to be precise: the gradients merely steer.
        atol = np.repeat([5e-3, 1, 1, 1, 1], len(STRIKES))
        blocks.append(umc.estimate(greeks, atol=atol, rng=1).estimate.reshape(-1, len(STRIKES)))
    return np.hstack(blocks)


fit = least_squares(
    lambda p: priced(*p)[0] - np.concatenate(list(QUOTES.values())),
    x0=[0.04, 0.05, 0.25, -0.3],
    jac=lambda p: priced(*p)[1:].T,
    bounds=([0.01, 0.04, 0.1, -0.95], [0.5, 0.5, 0.55, 0.95]),
    method="dogbox",  # the default's short steps can be lost in the noise, and stop the fit early
    x_scale="jac",
    xtol=1e-3,  # a smaller step would be lost in the prices' noise
)
print(dict(zip(("v0", "theta", "xi", "rho"), fit.x.round(3).tolist(), strict=True)))
