"""QuantLib's pseudo-random Monte Carlo engines. Each returns (estimate, standard error)."""

from typing import Any

import QuantLib as ql  # noqa: N813

_TODAY = ql.Date(2, 1, 2025)
ql.Settings.instance().evaluationDate = _TODAY
_DAYS = ql.Actual365Fixed()
_RATE, _NO_YIELD = (
    ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, r, _DAYS)) for r in (0.05, 0)
)
_SPOT = ql.QuoteHandle(ql.SimpleQuote(1))
_VOLATILITY = ql.BlackVolTermStructureHandle(
    ql.BlackConstantVol(_TODAY, ql.NullCalendar(), 0.2, _DAYS)
)
_GBM = ql.BlackScholesProcess(_SPOT, _RATE, _VOLATILITY)
_HESTON = ql.HestonProcess(_RATE, _NO_YIELD, _SPOT, 0.04, 5, 0.04, 0.25, -0.5)
_CALL = ql.PlainVanillaPayoff(ql.Option.Call, 1), ql.EuropeanExercise(_TODAY + 365)


def _price(option: Any, engine: Any, process: Any, **settings: Any) -> tuple[float, float]:
    option.setPricingEngine(engine(process, "pseudorandom", seed=1, **settings))
    return option.NPV(), option.errorEstimate()


def european(samples: int) -> tuple[float, float]:
    return _price(
        ql.VanillaOption(*_CALL), ql.MCEuropeanEngine, _GBM, timeSteps=1, requiredSamples=samples
    )


def barrier(steps: int, samples: int) -> tuple[float, float]:
    """Return the value of a barrier option and its error.

    QuantLib's Brownian-bridge correction is exact for this model in a single step.
    """
    option = ql.BarrierOption(ql.Barrier.DownOut, 0.85, 0, *_CALL)
    return _price(
        option,
        ql.MCBarrierEngine,
        _GBM,
        timeSteps=steps,
        requiredSamples=samples,
        antitheticVariate=True,
    )


def heston(steps: int, samples: int) -> tuple[float, float]:
    """Return the value of a Heston call and its error.

    It uses Andersen's quadratic-exponential scheme, which is QuantLib's default.
    """
    return _price(
        ql.VanillaOption(*_CALL),
        ql.MCEuropeanHestonEngine,
        _HESTON,
        timeSteps=steps,
        requiredSamples=samples,
        antitheticVariate=True,
    )
