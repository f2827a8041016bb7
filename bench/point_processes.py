"""Processes whose rate of jumps depends on their state, and whose moments are known."""

import numpy as np
from scipy.linalg import expm

import unbiasedmc as umc


def hawkes(base: float, boost: float, decay: float) -> umc.SDE:
    """Return the rate, which starts at its base, and the count."""
    return umc.SDE(
        [base, 0],
        lambda x, t: [decay * (base - x[0]), 0],
        lambda x, t: [0, 0],
        hazard=lambda x, t: x[0],
        jump=lambda x, t, u: [boost, 1],
    )


def hawkes_moments(base: float, boost: float, decay: float, horizon: float) -> list[float]:
    """Return E N and E N^2, from the linear equations of E 1, E h, E N, E h^2, E hN and E N^2."""
    push, net = decay * base, boost - decay
    generator = [
        [0, 0, 0, 0, 0, 0],
        [push, net, 0, 0, 0, 0],
        [0, 1, 0, 0, 0, 0],
        [0, 2 * push + boost**2, 0, 2 * net, 0, 0],
        [0, boost, push, 1, net, 0],
        [0, 1, 0, 0, 2, 0],
    ]
    moments = expm(horizon * np.array(generator)) @ [1, base, 0, base**2, 0, 0]
    return [float(moments[2]), float(moments[5])]


def birth_and_death(start: int, birth: float, death: float) -> umc.SDE:
    """Return a population whose members each give birth and die at these rates."""
    return umc.SDE(
        start,
        lambda x, t: 0,
        lambda x, t: 0,
        hazard=lambda x, t: (birth + death) * x,
        jump=lambda x, t, u: np.where(u < birth / (birth + death), 1, -1),
    )


def extinct_by(start: int, birth: float, death: float, horizon: float) -> float:
    """Return the chance that it has died out, if the two rates differ."""
    growth = np.exp((birth - death) * horizon)
    return float((death * (growth - 1) / (birth * growth - death)) ** start)
