"""The model and the contract of docs/architecture.md, each against all of the other kind."""

import re
from pathlib import Path

import numpy as np
import pytest

import unbiasedmc as umc
from checks import assert_agrees
from pairings import MODELS, PAYOFFS

PAGE = (Path(__file__).parent.parent / "docs" / "architecture.md").read_text()


def defined(name):
    """From the one block that defines it, run by itself."""
    (block,) = (
        b for b in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if f"class {name}(" in b
    )
    exec(block, names := {"__name__": "manual"})
    return names[name]


def assert_same(first, second):
    """A false alarm once in 16,000."""
    a, b = (umc.estimate(p, n=5e4, allow_bias=True, rng=i) for i, p in enumerate((first, second)))
    assert a.success
    assert b.success
    assert abs(a.estimate - b.estimate) <= 4 * np.hypot(a.standard_error, b.standard_error) + 1e-14


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_the_new_model_under_every_contract(payoff):
    models = defined("Bachelier")(1, 0.1, 0.15), umc.SDE(1, lambda x, t: 0.1, lambda x, t: 0.15)
    assert_same(*(umc.Expectation(model, PAYOFFS[payoff], maturity=1) for model in models))


@pytest.mark.parametrize("model", MODELS)
def test_the_new_contract_under_every_model(model):
    start = np.ravel(MODELS[model].x0)

    def swings(x):
        return np.abs(np.diff(np.vstack([start, x.reshape(4, -1)]), axis=0)).sum()

    contracts = defined("Swings")(4), umc.OnDates(swings, 4)
    assert_same(*(umc.Expectation(MODELS[model], c, maturity=1) for c in contracts))


@pytest.mark.parametrize("name", ["Bachelier", "Swings"])
def test_they_have_derivatives_with_no_more_code(name):
    """Both are worth a multiple of the mean distance that a Brownian motion moves."""
    new = defined(name)

    def build(sigma):
        if name == "Bachelier":
            return umc.Expectation(new(1, 0, sigma), umc.Call(1), maturity=1)
        return umc.Expectation(umc.Vasicek(1, 0, 0, sigma), new(4), maturity=1)

    slope = (1 if name == "Bachelier" else 4) / np.sqrt(2 * np.pi)
    result = umc.estimate(umc.Sensitivities(build, {"sigma": 0.3}), n=1e5, rng=0)
    assert_agrees(result, [0.3 * slope, slope])
