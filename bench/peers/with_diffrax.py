"""diffrax in double precision, compiled and vectorised over paths."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", val=True)

Run = Callable[[], tuple[float, float]]


def _runner(n: int, steps: int, terms: Any, solver: Any, x0: Any, payoff: Any) -> Run:
    def path(key: Any) -> Any:
        noise = diffrax.UnsafeBrownianPath(jnp.shape(x0), key)
        both = diffrax.MultiTerm(diffrax.ODETerm(terms[0]), diffrax.ControlTerm(terms[1], noise))
        solution = diffrax.diffeqsolve(
            both, solver, 0, 1, 1 / steps, x0, adjoint=diffrax.ForwardMode()
        )
        return payoff(solution.ys[0])

    paths = jax.jit(jax.vmap(path))
    keys = jax.random.split(jax.random.key(1), n)

    def run() -> tuple[float, float]:
        y = paths(keys)
        return float(y.mean()), float(y.std() / n**0.5)

    return run


def cir(n: int, steps: int) -> Run:
    terms = lambda t, x, _: 5 * (0.04 - x), lambda t, x, _: 0.25 * jnp.sqrt(jnp.maximum(x, 1e-300))
    return _runner(
        n, steps, terms, diffrax.ItoMilstein(), jnp.array(0.04), lambda x: jnp.maximum(x - 0.03, 0)
    )


def two_factor(n: int, steps: int) -> Run:
    """Return a run of the two-factor model.

    It takes Euler's cheaper steps, since diffrax's Milstein is for commuting noise only.
    """

    def diffusion(_t: Any, x: Any, _args: Any) -> Any:
        return jnp.sqrt(jnp.maximum(x[1], 0)) * jnp.array([[x[0], 0], [-0.125, 0.25 * 0.75**0.5]])

    terms = lambda t, x, _: jnp.array([0.05 * x[0], 5 * (0.04 - x[1])]), diffusion
    return _runner(
        n, steps, terms, diffrax.Euler(), jnp.array([1, 0.04]), lambda x: jnp.maximum(x[0] - 1, 0)
    )
