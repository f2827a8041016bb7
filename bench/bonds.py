"""Bonds and their calls under Vasicek's and the Cox-Ingersoll-Ross model, in closed form."""

from typing import Any

import numpy as np
from scipy.special import ndtr
from scipy.stats import ncx2

import unbiasedmc as umc

Model = umc.Vasicek | umc.CIR


def _affine(model: Model, term: float) -> tuple[float, float]:
    """Return A and B, for a price of A exp(-B r)."""
    kappa, theta, sigma = model.kappa, model.theta, model.sigma
    if isinstance(model, umc.Vasicek):
        b = -np.expm1(-kappa * term) / kappa
        return np.exp(
            (theta - sigma**2 / 2 / kappa**2) * (b - term) - (sigma * b) ** 2 / 4 / kappa
        ), b
    root = np.sqrt(kappa**2 + 2 * sigma**2)
    below = 2 * root + (kappa + root) * np.expm1(root * term)
    a = (2 * root * np.exp((kappa + root) * term / 2) / below) ** (2 * kappa * theta / sigma**2)
    return a, 2 * np.expm1(root * term) / below


def bond(model: Model, rate: Any, term: float) -> Any:
    """Return the price of one unit that is paid so much later. The rate may be traced."""
    a, b = _affine(model, term)
    return a * np.exp(-b * rate)


def bond_call(model: Model, expiry: float, maturity: float, strike: float) -> float:
    """Return a call on a bond, by Jamshidian (1989) or Cox, Ingersoll and Ross (1985)."""
    kappa, theta, sigma = model.kappa, model.theta, model.sigma
    near, far = strike * bond(model, model.x0, expiry), bond(model, model.x0, maturity)
    a, b = _affine(model, maturity - expiry)
    if isinstance(model, umc.Vasicek):
        spread = sigma * b * np.sqrt(-np.expm1(-2 * kappa * expiry) / 2 / kappa)
        d = np.log(far / near) / spread + spread / 2
        return float(far * ndtr(d) - near * ndtr(d - spread))
    root = np.sqrt(kappa**2 + 2 * sigma**2)
    rho, psi = 2 * root / sigma**2 / np.expm1(root * expiry), (kappa + root) / sigma**2

    def chance(scale: float) -> float:
        centre = 2 * rho**2 * model.x0 * np.exp(root * expiry) / scale
        return ncx2.cdf(2 * np.log(a / strike) / b * scale, 4 * kappa * theta / sigma**2, centre)

    return float(far * chance(rho + psi + b) - near * chance(rho + psi))
