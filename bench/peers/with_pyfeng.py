"""PyFENG's conditional Monte Carlo for Heston, with antithetic draws and its forward correction."""

from typing import Any

import numpy as np
import pyfeng

from workloads import SPOT

EXACT = "HestonMcChoiKwok2023PoisGe"  # exact but for the truncation of a series
_BATCH = 2**14  # paths at a time, to stay in the cache


def _model(scheme: str, heston: dict[str, float], rate: float, dt: float, seed: int) -> Any:
    named = {"vov": heston["xi"], "mr": heston["kappa"], "theta": heston["theta"]}
    model = getattr(pyfeng, scheme)(heston["v0"], rho=heston["rho"], intr=rate, **named)
    model.correct_fwd = True
    return model.configure(n_path=_BATCH, dt=dt, rn_seed=seed, antithetic=True)


def _summary(prices: list[float]) -> tuple[float, float]:
    return float(np.mean(prices)), float(np.std(prices, ddof=1) / np.sqrt(len(prices)))


def call(
    scheme: str,
    heston: dict[str, float],
    rate: float,
    maturity: float,
    steps: int,
    paths: int,
    seed: int,
) -> tuple[float, float]:
    model = _model(scheme, heston, rate, maturity / steps, seed)
    return _summary([model.price(SPOT, SPOT, maturity) for _ in range(paths // _BATCH)])


def asian(
    scheme: str, heston: dict[str, float], rate: float, paths: int, seed: int
) -> tuple[float, float]:
    """Return the value of a one-year Asian and its error, with a step for each monthly fixing."""
    model, prices = _model(scheme, heston, rate, 1 / 12, seed), []
    for _ in range(paths // _BATCH):
        v, price, average = np.full(_BATCH, heston["v0"]), SPOT, 0
        for month in range(1, 13):
            later, mean, _ = model.cond_states_step(1 / 12, v)
            v, price = later, price * np.exp(model.draw_log_return(1 / 12, v, later, mean))
            price *= SPOT * np.exp(rate * month / 12) / price.mean()
            average += price / 12
        prices.append(np.exp(-rate) * np.maximum(average - SPOT, 0).mean())
    return _summary(prices)
