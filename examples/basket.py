"""A call on a basket of four correlated assets."""

import numpy as np

import unbiasedmc as umc

assets = umc.GBM(x0=[100] * 4, mu=0, sigma=0.4, correlation=0.5 + 0.5 * np.eye(4))
call = umc.Expectation(assets, lambda x: np.maximum(np.mean(x) - 110, 0), maturity=5)
result = umc.estimate(call, atol=1e-2, rng=1)

print(result)
