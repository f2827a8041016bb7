"""A problem of every kind, for the checkpoints that commit a7ffb39 wrote in format 2.

Run with that commit installed, this file writes them. Stored files depend on these problems, so
no entry may change.
"""

import contextlib
import json
from functools import partial
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import statements
import unbiasedmc as umc
from applications import NORMAL, OPTION, daily_queue, gibbs, noisy, normals
from checks import DIGITS, queue
from pairings import MAKERS, OF_FORMAT_2, pairing, payoffs
from problems import GBM, OWN, discounted

try:
    from unbiasedmc._run.fingerprint import definition
except ImportError:  # as in that commit
    from unbiasedmc._fingerprint import definition

FOLDER = Path(__file__).with_name("fixtures") / "format-2"
DEFINITIONS = FOLDER.with_name("definitions-2.json")
_CURVE = umc.traceable(CubicSpline([0, 0.7, 1.3, 4], [0.31, 0.24, 0.2, 0.27]))


def _note(x):
    worst = x.min(axis=1)
    return np.select(worst >= 1, [1.02, 1.04, 1.06], np.where(worst[-1] < 0.7, worst[-1], 1))


def _simplifiable(x):
    gain = np.maximum(np.maximum(x - 1, 0), 0)
    return np.where(x - 1 > 0, gain + (x > 1), np.abs(np.abs(x)) * ~(x > 1))


def _arrays(x):
    signs = np.sign(x - 1) * np.log2(x) ** 2 + np.ceil(x) ** -1.5
    ranked = np.sort(x) @ np.arange(4.0) + np.cumsum(x > 1).max() + np.count_nonzero(x != 1)
    return [signs.sum(), ranked, np.maximum.accumulate(x).mean() + np.any((x > 1.2) | (x < 0.8))]


def _cliquet(sigma, cap):
    paid = umc.OnDates(lambda x: np.clip(x[1:] / x[:-1] - 1, -0.02, cap).sum(), 6)
    return discounted(paid, umc.GBM(1, 0.05, sigma))


def _basket(spot, sigma):
    stocks = umc.GBM(spot, 0.05, sigma, 0.3 + 0.7 * np.eye(8))
    return discounted(lambda x: np.maximum(x.mean() - 1, 0), stocks)


def _local(spot, knots):
    def diffusion(x, t):
        return x * np.interp(t, [0, 0.5, 1], knots)

    return discounted(np.square, umc.SDE(spot, lambda x, t: 0.05 * x, diffusion))


def _paired(model, payoff):
    return lambda: pairing(model, payoff)


# Each model and each contract is in one pairing at least.
_PAIRED = zip(2 * OF_FORMAT_2, [x for x in payoffs(vector=False) if x != "At exit"], strict=False)
KINDS = {f"{model}, {payoff}": _paired(model, payoff) for model, payoff in _PAIRED} | {
    "note": lambda: discounted(umc.OnDates(_note, 3), umc.GBM([1, 1], 0.05, [0.2, 0.3])),
    "simplifiable": lambda: discounted(_simplifiable),
    "arrays": lambda: discounted(umc.OnDates(_arrays, 4)),
    "spline": lambda: discounted(
        umc.Put(1), umc.SDE(1, lambda x, t: 0 * x, lambda x, t: x * _CURVE(np.clip(x, 0, 4)))
    ),
    "matrix diffusion": lambda: discounted(
        lambda x: x @ x,
        umc.SDE([1, 2], lambda x, t: [[-1, 0.5], [0, -2]] @ x, lambda x, t: np.diag(0.2 * x)),
    ),
    "term structure": lambda: discounted(
        umc.Call([0.9, 1.1]), umc.GBM(1, 0, umc.Piecewise([0.4], [0.3, 0.2]))
    ),
    "cliquet Greeks": lambda: umc.Sensitivities(_cliquet, {"sigma": 0.2, "cap": 0.03}),
    "basket Greeks": lambda: umc.Sensitivities(
        _basket, {"spot": np.ones(8), "sigma": np.linspace(0.1, 0.3, 8)}
    ),
    "table Greeks": lambda: umc.Sensitivities(
        _local, {"spot": 1, "knots": [0.2, 0.3, 0.25]}, [("spot", "spot")]
    ),
    "digital gamma": lambda: umc.Sensitivities(
        lambda k: discounted(lambda x: 1.0 * (x > k), GBM), {"k": 1}, [("k", "k")]
    ),
    "SABR": lambda: umc.Expectation(
        umc.SDE(
            [1, 0.25],
            lambda x, t: [0, 0],
            lambda x, t: [x[1] * x[0], 0.4 * x[1]],
            [[1, -0.6], [-0.6, 1]],
        ),
        lambda x: np.maximum(x[0] - 1, 0),
        maturity=10,
    ),
    "Approximations": lambda: DIGITS,
    "Differences": lambda: umc.Differences(lambda i, n, rng: rng.random(n) / 8**i, lambda i: 2**i),
    "Equilibrium": queue,
    "FunctionOfMean": lambda: umc.FunctionOfMean(np.log, lambda n, rng: 1 + rng.random(n)),
    "Nested": OPTION,
    "Nested with a jump": lambda: umc.Nested(normals, noisy, lambda x, means: means > 1),
    "Metropolis with a scale": lambda: umc.Metropolis(
        lambda x: -(x * x).sum(axis=1) / 2,
        lambda n, rng: rng.normal(2, 1, (n, 2)),
        lambda x: x[:, 0] ** 2,
        [[1, 0.5], [0, 2]],
    ),
    "CoupledChains": gibbs,
    "Metropolis": NORMAL.build,
    "Horizon": daily_queue(50).build,
}


def _delta_of_average(payoff):
    def build(spot):
        stock = umc.SDE(spot, lambda x, t: 0 * x, lambda x, t: 0.2 * x)
        return umc.Expectation(stock, umc.Asian(payoff, "geometric", 52), maturity=1)

    return lambda: umc.Sensitivities(build, {"spot": 1})


# That commit differentiated these calls on other steps, and the second only with a bias.
SIMPLIFIED = {
    "nested floor": _delta_of_average(lambda a: np.maximum(np.maximum(a - 1, 0), 0)),
    "call twice": _delta_of_average(lambda a: (a > 1) * np.maximum(a - 1, 0)),
}


def _skewed(x):
    return np.interp(x, [0.7, 1, 1.3], [0.3, 0.2, 0.18])


def _two_factors():
    def diffusion(x, t):
        root = np.sqrt(np.maximum(x[1], 0))
        return [5 * _skewed(x[0]) * x[0] * root, 0.7 * root]

    return umc.SDE([1, 0.04], lambda x, t: [0, 0.06 - 1.5 * x[1]], diffusion)


_LOCAL = umc.SDE(1, lambda x, t: 0.05 * x, lambda x, t: x * _skewed(x))
_ABOVE = umc.OnDates(lambda x: np.any(x > 1.1), 4)
# That commit ran these on the usual levels, where a run that allows a bias now takes others.
DESK = {
    "local call": lambda: discounted(umc.Call(1), _LOCAL),
    "local note": lambda: discounted(_ABOVE, _LOCAL),
    "Heston note": lambda: discounted(_ABOVE, MAKERS["Heston"](1, 1)),
    "own variance": lambda: discounted(lambda x: x[0] > 1, _two_factors()),
}

_CASH, _HESTON = umc.DigitalCall(1), MAKERS["Heston"](1, 1)
_WEEKLY = umc.Barrier(umc.Call(1), 0.9, monitoring=52)
# That commit conditioned each of these on one normal, with the levels that they still have.
CONDITIONED = {
    "own digital": lambda: discounted(_CASH, OWN),
    "own digital average": lambda: discounted(umc.Asian(_CASH), OWN),
    "own weekly barrier": lambda: discounted(_WEEKLY, OWN),
    "Heston digital": lambda: discounted(_CASH, _HESTON),
    "Heston digital average": lambda: discounted(umc.Asian(_CASH, fixings=4), _HESTON),
    "Heston weekly barrier": lambda: discounted(_WEEKLY, _HESTON),
}
# It priced the first by the reflection principle, and the second wrongly.
KNOCKED_DIGITALS = {
    "reflected digital": lambda: discounted(umc.Barrier(_CASH, 0.9), OWN),
    "digital with a rebate": lambda: discounted(umc.Barrier(_CASH, 0.9, rebate=0.3)),
}


def _greeks(model, payoff):
    return lambda: umc.Sensitivities(partial(pairing, model, payoff), {"x0": 1, "s": 1})


def _local_delta():
    def build(spot):
        stock = umc.SDE(spot, lambda x, t: 0.05 * x, lambda x, t: x * _skewed(x))
        return discounted(umc.Asian(umc.Call(1), fixings=52), stock)

    return umc.Sensitivities(build, {"spot": 1})


# That commit took these along the path, with a bias. It had levels below 0 for the first, and took
# Milstein's steps for the last.
BIASED_GREEKS = {
    "local delta": _local_delta,
    "Heston Asian Greeks": _greeks("Heston", "Asian"),
    "CIR barrier Greeks": _greeks("CIR", "Barrier on dates"),
}
# That commit had a scheme of its own for these, and gave the digital's edge a weight.
SURVIVING = {
    "dated barrier Greeks": _greeks("GBM", "Barrier on dates"),
    "knocked digital Greeks": _greeks("GBM", "Barrier of a digital"),
    "rebate Greeks": _greeks("GBM", "Knock-out with a rebate"),
    "Merton barrier Greeks": _greeks("Merton", "Barrier"),
}


def _square_root_delta(sigma):
    def build(x0):
        return umc.Expectation(umc.CIR(x0, 1, 0.04, sigma), umc.DigitalCall(0.04), maturity=1)

    return lambda: umc.Sensitivities(build, {"x0": 0.04})


# That commit took weights on steps that were too long. The second now has no unbiased method.
NEAR_ZERO = {
    "CIR digital delta": _square_root_delta(0.2),
    "CIR digital delta nearer zero": _square_root_delta(0.25),
}


def file_of(name):
    return FOLDER / (name.lower().replace(",", "").replace(" ", "-") + ".json")


def definition_of(lines):
    """Return the hash of a payoff that runs these lines of tests/statements.py."""
    function, stocks = statements.as_function(lines), umc.GBM(np.ones(7), 0, 0.2)
    problem = umc.Expectation(stocks, lambda x: function(x[:6].reshape(2, 3), x[6]), maturity=1)
    return definition(problem._hierarchy)


def _write_desk():
    for name, make in DESK.items():
        umc.estimate(make(), rtol=2e-2, allow_bias=True, rng=0, checkpoint=file_of(name))


def _write_conditioned():
    for name, make in (CONDITIONED | KNOCKED_DIGITALS).items():
        umc.estimate(make(), rtol=1e-2, rng=0, checkpoint=file_of(name))


def _write_greeks():
    for name, make in (BIASED_GREEKS | SURVIVING).items():
        umc.estimate(make(), atol=5e-3, allow_bias=True, rng=0, checkpoint=file_of(name))


def _write_near_zero():
    for name, make in NEAR_ZERO.items():
        umc.estimate(make(), n=2e4, rng=0, checkpoint=file_of(name))


def _write():
    FOLDER.mkdir()
    for name, make in (KINDS | SIMPLIFIED).items():
        umc.estimate(make(), rtol=2e-2, atol=1e-2, allow_bias=True, rng=0, checkpoint=file_of(name))
    _write_desk()
    _write_conditioned()
    _write_greeks()
    _write_near_zero()
    found = {}
    for statement in statements.STATEMENTS:
        # The last digits of a fitted coefficient depend on the processor.
        if "spline" not in statement and "surface" not in statement:
            lines = statements.program([(statement, seed) for seed in range(3)])
            with contextlib.suppress(TypeError, ValueError):  # that commit could not trace them all
                found["\n".join(lines[len(statements.START) :])] = definition_of(lines)
    DEFINITIONS.write_text(json.dumps(found, indent=0) + "\n")


if __name__ == "__main__":
    _write()
