"""The model and the contract of docs/architecture.md, each against all of the other kind."""

import re
from pathlib import Path

import numpy as np
import pytest

import unbiasedmc as umc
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
