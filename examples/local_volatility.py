"""A smile of calls under a local volatility that depends on price and time."""

import numpy as np

import unbiasedmc as umc


def diffusion(x: np.ndarray, t: float) -> np.ndarray:
    at_the_money = np.interp(t, [0, 0.5, 2], [0.25, 0.2, 0.18])
    return at_the_money * (1 - 0.4 * np.tanh(x / 100 - 1)) * x


model = umc.SDE(x0=100, drift=lambda x, t: 0.03 * x, diffusion=diffusion)
# A strike of 0 is the asset itself, whose price must come out as 100.
strikes = [0, 80, 100, 120]
calls = umc.Expectation(model, umc.Call(strikes), maturity=1, discount_rate=0.03)
result = umc.estimate(calls, atol=2e-3, rng=1)

for strike, price, error in zip(strikes, result.estimate, result.standard_error, strict=True):
    print(f"strike {strike:3}: {price:8.4f} ± {error:.4f}")
