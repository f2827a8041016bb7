"""The problem of pricing a payoff under a model."""

import math
from collections.abc import Callable
from typing import Any

from unbiasedmc._checks import real
from unbiasedmc._hierarchy import Problem
from unbiasedmc._sde.contracts.terminal import Custom, Payoff
from unbiasedmc._sde.models.sde import SDE, Described, Model
from unbiasedmc._sde.paths import Paths


class Expectation(Described, Problem):
    """The continuous-time value of exp(-discount_rate * maturity) * E[payoff].

    Parameters
    ----------
    model : GBM, Vasicek, CEV, CIR, Heston or SDE
    payoff : a contract, or a function of X(T)
        A function is traced once. If it returns a list, each entry is an output.
    maturity : float
    discount_rate : float

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> umc.Expectation(umc.GBM(1, 0.05, 0.2), umc.Call(1), maturity=1).payoff
    Call(strike=1.0)
    """

    def __init__(
        self,
        model: Model,
        payoff: Payoff | Callable[[Any], Any],
        *,
        maturity: float,
        discount_rate: float = 0,
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model must be a model such as GBM(...) or SDE(...), not {model!r}")
        maturity = real("maturity", maturity, above=0)
        discount_rate = real("discount_rate", discount_rate, at_least=-700 / maturity)
        if not isinstance(payoff, Payoff):
            payoff = Custom(
                "payoff", payoff, model._dynamics.shape if isinstance(model, SDE) else ()
            )
        self._keep(model=model, payoff=payoff, maturity=maturity, discount_rate=discount_rate)
        discount = math.exp(-discount_rate * maturity)
        self._hierarchy = Paths(model, model._preview(payoff, maturity), discount, self._describe())
