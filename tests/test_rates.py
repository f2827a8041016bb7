"""The table of docs/contracts.md: each pairing is exact, has its rate, or needs allow_bias."""

import pytest

import unbiasedmc as umc
from checks import table_of
from pairings import MODELS, PAYOFFS, pairing, with_fixed_policy
from unbiasedmc._sde.schemes.bridged import Bridged
from unbiasedmc._sde.schemes.gated import Gated
from unbiasedmc._sde.schemes.heston_shared import Shared

QUICK = ("scalar SDE",)


def documented():
    table = table_of("contracts.md")
    for payoff in [*PAYOFFS, "Bermudan"]:
        for model in MODELS:
            entry = table[payoff][model]
            marks = () if model in QUICK or entry == "exact" else pytest.mark.slow
            yield pytest.param(model, payoff, entry, marks=marks)


@pytest.mark.parametrize(("model", "payoff", "entry"), list(documented()))
def test_variance_rates_and_agreement_in_mean(model, payoff, entry):
    problem = with_fixed_policy(pairing(model, payoff))
    if entry == "exact":
        assert umc.estimate(problem, n=1e5, rng=0).levels["level"].tolist() == [0]
        return
    # With no diffusion, two levels seldom fall on two sides of a strike, and soon never do.
    size = {"levels": 4, "n": 1e6} if model.endswith("alone") else {"levels": 8, "n": 20_000}
    found = umc.diagnose(problem, rng=0, **size)
    assert found.consistent
    if entry == "bias":
        assert found.finite is False
        # A fixed n is too few now and then, where the differences are rare and large.
        result = umc.estimate(problem, rtol=5e-2, allow_bias=True, rng=0)
        assert result.success
        assert result.bias > 0
        return
    rate = found.rates["variance"]
    assert problem._hierarchy.facts.rate == float(entry)
    # Within half the gap between the rates that occur, beyond the fit's own error.
    assert rate.value > float(entry) - 0.25 - 2 * rate.error


@pytest.mark.parametrize(
    ("scheme", "model", "payoff"),
    [
        (Bridged, "GBM", "Lookback"),
        (Bridged, "GBM", "Barrier"),
        (Gated, "scalar SDE", "Barrier on dates"),
        (Shared, "Heston", "On dates, discontinuous"),
    ],
)
def test_a_coarse_path_with_the_wrong_half_step_is_caught(scheme, model, payoff, monkeypatch):
    step = scheme.coarse_step
    monkeypatch.setattr(scheme, "coarse_step", lambda *args: step(*args[:-1], args[-2]))
    monkeypatch.setattr("unbiasedmc._sde.schemes.heston_shared._LARGEST_SQUARE", 2)
    found = umc.diagnose(pairing(model, payoff), levels=3, n=2e5, rng=0)
    assert not found.consistent
    assert "biased" in found.verdict
