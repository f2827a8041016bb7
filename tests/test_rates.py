"""The table of docs/contracts.md: each pairing has the rate given there, or is refused."""

from pathlib import Path

import numpy as np
import pytest

import unbiasedmc as umc
from unbiasedmc._sde.schemes.bridged import Bridged

MODELS = {
    "GBM": umc.GBM(1, 0.05, 0.2),
    "scalar SDE": umc.CEV(1, 0.05, 0.3, 0.7),
    "vector SDE": umc.SDE([1, 0], lambda x, t: [0, 0], lambda x, t: [0.2 + 0.2 * np.sin(x[1]), 1]),
    "CIR": umc.CIR(1, 1, 1, 0.3),
    "CIR past Feller": umc.CIR(1, 0.5, 0.5, 1),
    "Heston": umc.Heston(1, 0, 0.04, 0.5, 0.04, 0.5, -0.5),
}
PAYOFFS = {
    "At maturity": umc.Call(1),
    "Digital": umc.DigitalCall(1),
    "Asian": umc.Asian(umc.Call(1)),
    "Asian, geometric": umc.Asian(umc.Call(1), "geometric"),
    "Asian, fixings": umc.Asian(umc.Call(1), fixings=3),
    "Asian of a digital": umc.Asian(umc.DigitalCall(1)),
    "Asian of a digital, fixings": umc.Asian(umc.DigitalCall(1), fixings=3),
    "Lookback": umc.Lookback(lambda x, m: x - m),
    "Barrier": umc.Barrier(umc.Put(1.1), 0.8),
    "Barrier of a digital": umc.Barrier(umc.DigitalCall(1), 0.8),
}


def documented():
    page = (Path(__file__).parent.parent / "docs" / "contracts.md").read_text()
    lines = page[page.index("| Payoff |") :].split("\n\n")[0].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    table = {row[0]: dict(zip(header, row, strict=True)) for row in rows}
    return [(model, payoff, table[payoff][model]) for payoff in PAYOFFS for model in MODELS]


@pytest.mark.parametrize(("model", "payoff", "entry"), documented())
def test_variance_rates_and_agreement_in_mean(model, payoff, entry):
    contract = PAYOFFS[payoff]
    if (model, payoff) == ("vector SDE", "At maturity"):
        contract = lambda x: np.maximum(x[0] - 1, 0)  # noqa: E731
    if entry == "refused":
        with pytest.raises(ValueError, match="no finite-variance scheme|one state variable"):
            umc.Expectation(MODELS[model], contract, maturity=1)
        return
    problem = umc.Expectation(MODELS[model], contract, maturity=1)
    if entry == "exact":
        assert umc.estimate(problem, n=1e5, rng=0).levels["level"].tolist() == [0]
        return
    found = umc.diagnose(problem, levels=8, n=20_000, rng=0)
    rate = found.rates["variance"]
    assert problem._hierarchy.rate == float(entry)
    # Within half the gap between the rates that occur, beyond the fit's own error.
    assert abs(rate.value - float(entry)) < 0.25 + 2 * rate.error
    assert found.consistent


@pytest.mark.parametrize("payoff", ["Lookback", "Barrier"])
def test_a_coarse_path_with_the_wrong_midpoint_is_caught(payoff, monkeypatch):
    step = Bridged.coarse_step
    monkeypatch.setattr(Bridged, "coarse_step", lambda *args: step(*args[:-1], args[-2]))
    found = umc.diagnose(umc.Expectation(MODELS["GBM"], PAYOFFS[payoff], maturity=1), rng=0)
    assert not found.consistent
    assert "biased" in found.verdict
