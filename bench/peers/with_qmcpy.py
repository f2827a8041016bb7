"""QMCPy's multilevel methods on the Asian call."""

import warnings

import qmcpy


def asian(rmse: float, seed: int, *, quasi: bool) -> float:
    sampler = (
        qmcpy.DigitalNetB2(seed=seed, replications=32) if quasi else qmcpy.IIDStdUniform(seed=seed)
    )
    option = qmcpy.FinancialOption(
        sampler, option="ASIAN", volatility=0.2, start_price=1, strike_price=1, interest_rate=0.05
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solution, _ = (qmcpy.CubMLQMC if quasi else qmcpy.CubMLMC)(
            option, rmse_tol=rmse
        ).integrate()
    return float(solution)
