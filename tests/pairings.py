"""The columns and rows of the table in docs/contracts.md."""

import numpy as np

import unbiasedmc as umc
from unbiasedmc._target import Target


def _coupled(x0, s):
    return umc.SDE([x0, 1], lambda x, t: [0, 0], lambda x, t: [s * (0.1 + 0.2 * np.sin(x[1])), 1])


def _jumping(x0, s, diffusion, level=1.1):
    return umc.SDE(
        x0,
        lambda x, t: 0.9 * (level - x),
        diffusion,
        intensity=lambda t: s * (1 + t),
        jump=lambda x, t, u: 0.6 * x * (u - 0.5),
    )


def _smooth(s, x):
    return 0.2 * s * np.sqrt(1 + x * x) / 1.4


def _paying(model):
    return umc.WithEvents(model, [0.2, 0.5], lambda x, t: 0.98 * x + 0.01)


def _excited(x0, s, diffusion, level=1.1):
    return umc.SDE(
        x0,
        lambda x, t: 0.9 * (level - x),
        diffusion,
        hazard=lambda x, t: s * (1 + np.sin(x)),
        jump=lambda x, t, u: 0.6 * x * (u - 0.5),
    )


# Of the start, and of a factor on the noise.
MAKERS = {
    "GBM": lambda x0, s: umc.GBM(x0, 0.05, 0.2 * s),
    "GBM, several": lambda x0, s: umc.GBM([x0, 1], 0.05, [0.2 * s, 0.3], [[1, 0.5], [0.5, 1]]),
    "Vasicek": lambda x0, s: umc.Vasicek(x0, 1, 1, 0.2 * s),
    "scalar SDE": lambda x0, s: umc.CEV(x0, 0.05, 0.3 * s, 0.7),
    "vector SDE": _coupled,
    "CIR": lambda x0, s: umc.CIR(x0, 1, 1, 0.3 * s),
    "CIR near zero": lambda x0, s: umc.CIR(x0, 0.2, 0.4, 0.6 * s),
    "Heston": lambda x0, s: umc.Heston(x0, 0, 0.04 * s, 2, 0.04, 0.3, -0.5),
    "Merton": lambda x0, s: umc.Merton(x0, 0.05, 0.2 * s, 1.5 * s, -0.1 * s, 0.15),
    "Kou": lambda x0, s: umc.Kou(x0, 0.05, 0.2 * s, 1.5, 0.4 * s, 10, 6),
    "Bates": lambda x0, s: umc.Bates(x0, 0, 0.04 * s, 2, 0.04, 0.3, -0.5, 1.5 * s, -0.1, 0.15),
    "SDE with jumps": lambda x0, s: _jumping(x0, s, lambda x, t: _smooth(s, x)),
    "jumps alone": lambda x0, s: _jumping(x0, s, lambda x, t: 0, level=1.5),
}
OF_FORMAT_2 = list(MAKERS)
# The release that wrote that format also imports this file, to write its checkpoints.
_IS_LATER = hasattr(umc, "WithEvents")
MAKERS |= (
    {
        "GBM, events": lambda x0, s: _paying(umc.GBM(x0, 0.05, 0.2 * s)),
        "SDE, events": lambda x0, s: _paying(
            umc.SDE(x0, lambda x, t: 0.05, lambda x, t: _smooth(s, x))
        ),
        "Vasicek, short rate": lambda x0, s: umc.Vasicek(x0, 1, 1, 0.2 * s),
        "SDE with hazard": lambda x0, s: _excited(x0, s, lambda x, t: _smooth(s, x)),
        "hazard alone": lambda x0, s: _excited(x0, s, lambda x, t: 0, level=0.7),
    }
    if _IS_LATER
    else {}
)
MODELS = {name: make(1, 1) for name, make in MAKERS.items()}


def payoffs(*, vector):
    """On a vector state, they are all on its first variable."""
    on = {"on": lambda x: x[0]} if vector else {}
    call, digital = umc.Call(1), umc.DigitalCall(1)

    def first(x):
        return x[..., 0] if vector else x

    return {
        "At maturity": (lambda x: call(x[0])) if vector else call,
        "Digital": (lambda x: digital(x[0])) if vector else digital,
        "On dates": umc.OnDates(lambda x: first(x).max() - first(x).min(), 3),
        "On dates, discontinuous": umc.OnDates(lambda x: first(x)[0] > first(x)[2], 3),
        "Asian": umc.Asian(call, **on),
        "Asian, geometric": umc.Asian(
            call, "geometric", **({"on": lambda x: np.exp(x[0] - 1)} if vector else {})
        ),
        "Asian, fixings": umc.Asian(call, fixings=3, **on),
        "Asian of a digital": umc.Asian(digital, **on),
        "Asian of a digital, fixings": umc.Asian(digital, fixings=3, **on),
        "Lookback": umc.Lookback(lambda x, m: x - m, **on),
        "Lookback on dates": umc.Lookback(lambda x, m: x - m, monitoring=3, **on),
        "Barrier": umc.Barrier(umc.Put(1.1), 0.8, **on),
        "Barrier of a digital": umc.Barrier(digital, 0.8, **on),
        "Barrier on dates": umc.Barrier(umc.Put(1.1), 0.8, monitoring=3, **on),
        "Knock-out with a rebate": umc.Barrier(call, 0.8, rebate=0.5, **on),
        "Double barrier": umc.DoubleBarrier(umc.Put(1.5), 0.8, 1.6, **on),
        "Exit time": umc.ExitTime(0.8, 1.3, **on),
    } | (
        {"At exit": umc.AtExit(lambda t, side: t + side, 0.8, lambda t: 1.3 - 0.1 * t, **on)}
        if _IS_LATER
        else {}
    )


PAYOFFS = payoffs(vector=False)


def pairing(model, payoff, x0=1, s=1):
    vector, rate = np.ndim(MODELS[model].x0) > 0, 0.05
    if payoff == "Bermudan":
        contract = umc.Bermudan(lambda x: 1.1 - (x[0] if vector else x), 3)
    else:
        contract = payoffs(vector=vector)[payoff]
    if model.endswith("short rate"):
        rate = lambda x, t: 0.5 * x  # noqa: E731
    return umc.Expectation(MAKERS[model](x0, s), contract, maturity=1, discount_rate=rate)


def with_fixed_policy(problem):
    """Return the levels that a run of it would have, as a problem that needs no policy."""
    if not problem._needs_policy:
        return problem
    fixed = problem._following(problem._fitted_policy(Target(rtol=1e-2), 0, 1, with_gap=False))
    fixed._needs_policy = False
    return fixed
