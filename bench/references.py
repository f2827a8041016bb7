"""Published prices. reference_prices.json gives the source of each case and of its value."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import unbiasedmc as umc
from problems import RHEE_GLYNN
from timing import target

CASES = json.loads(Path(__file__).with_name("reference_prices.json").read_text())
_MODELS = {
    "gbm": umc.GBM,
    "multi_gbm": umc.GBM,
    "cir": umc.CIR,
    "heston": umc.Heston,
    "cev": umc.CEV,
    "vasicek": umc.Vasicek,
}


def _payoffs(name: str, terms: dict[str, Any]) -> list[Any]:
    """Return contracts whose values add up to that of the case."""
    kind, _, side = name.rpartition("_")
    is_call, strike, so_far = side == "call", terms.get("strike", 0), terms.get("running_extreme")
    vanilla = (umc.Call if is_call else umc.Put)(strike)
    lower, higher = (np.minimum, "min"), (np.maximum, "max")
    fixed, floating = (higher, lower) if is_call else (lower, higher)
    sign = 1 if is_call else -1
    build = {
        "european": lambda: [vanilla],
        "terminal": lambda: [lambda x: x],
        "digital": lambda: [
            (umc.DigitalCall if is_call else umc.DigitalPut)(strike, terms["cash"])
        ],
        "asset_or_nothing": lambda: [umc.DigitalPut(strike, cash=strike), lambda x: -vanilla(x)],
        "asian_arithmetic": lambda: [umc.Asian(vanilla)],
        "asian_geometric": lambda: [umc.Asian(vanilla, mean="geometric")],
        "barrier": lambda: [umc.Barrier(vanilla, terms["barrier"], terms["kind"])],
        "lookback_fixed": lambda: [
            umc.Lookback(lambda x, m: vanilla(fixed[0](m, so_far)), fixed[1])
        ],
        "lookback_floating": lambda: [
            umc.Lookback(lambda x, m: sign * (x - floating[0](m, so_far)), floating[1])
        ],
        "basket": lambda: [lambda x: vanilla(np.dot(terms["weights"], x))],
        "min": lambda: [lambda x: vanilla(np.min(x))],
        "max": lambda: [lambda x: vanilla(np.max(x))],
    }
    return build[kind]()


def z_score(case: dict[str, Any], rtol: float, seed: int) -> float:
    model = _MODELS[case["model"]](**case["params"])
    timing = {"maturity": case["maturity"], "discount_rate": case["discount_rate"]}
    rng = np.random.default_rng(seed)
    results = [
        umc.estimate(umc.Expectation(model, payoff, **timing), rtol=rtol, rng=rng, progress=False)
        for payoff in _payoffs(case["payoff"], case["payoff_params"])
    ]
    if not all(result.success for result in results):
        raise AssertionError(f"{case['id']}: {[result.message for result in results]}")
    error = np.sqrt(sum(result.standard_error**2 for result in results))
    return float((sum(result.estimate for result in results) - case["value"]) / error)


def run() -> None:
    """Run every published case at rtol=1e-3."""
    scores = {case["id"]: z_score(case, 1e-3, seed) for seed, case in enumerate(CASES)}
    as_sde = umc.estimate(RHEE_GLYNN["CIR"].problem, rtol=1e-3, rng=len(CASES))
    scores["rg15_cir_call as an SDE"] = (
        as_sde.estimate - RHEE_GLYNN["CIR"].value
    ) / as_sde.standard_error
    z = np.array(list(scores.values()))
    worst = max(scores, key=lambda name: abs(scores[name]))
    print(f"  {len(z)} cases: z is {z.mean():.2f} ± {z.std(ddof=1):.2f}; the worst is {worst}")
    target("largest |z|", abs(scores[worst]), high=4)
    target("Kolmogorov-Smirnov p-value against N(0, 1)", stats.kstest(z, "norm").pvalue, low=0.01)
