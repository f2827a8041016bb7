"""The problem of pricing a payoff under a model."""

from collections.abc import Callable
from typing import Any

from unbiasedmc._checks import choice, real
from unbiasedmc._hierarchy import Problem
from unbiasedmc._sde.contracts.base import Custom, Payoff
from unbiasedmc._sde.described import Described
from unbiasedmc._sde.discount import Discount
from unbiasedmc._sde.models.base import Model
from unbiasedmc._sde.parameters import Parameter, parameter
from unbiasedmc._sde.paths import Paths
from unbiasedmc._sde.schemes.choice import SCHEMES, chosen

# The exponential of a larger number overflows.
_LARGEST_EXPONENT = 700


class Expectation(Described, Problem):
    """The continuous-time value of exp(-discount_rate * maturity) * E[payoff].

    Parameters
    ----------
    model : GBM, Vasicek, CEV, CIR, Heston or SDE
    payoff : a contract, or a function of X(T)
        A function is traced once. If it returns a list, each entry is an output.
    maturity : float
    discount_rate : float or Piecewise
    scheme : {"auto", "milstein", "exact"}
        The steps of the model. "auto" takes exact ones where the model has them and they help,
        but keeps Milstein's for the paper's problems. The attribute `scheme` says which it chose.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> umc.Expectation(umc.GBM(1, 0.05, 0.2), umc.Call(1), maturity=1).payoff
    Call(strike=1.0)
    """

    scheme: str

    def __init__(
        self,
        model: Model,
        payoff: Payoff | Callable[[Any], Any],
        *,
        maturity: float,
        discount_rate: Parameter = 0,
        scheme: str = "auto",
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model must be a model such as GBM(...) or SDE(...), not {model!r}")
        maturity, scheme = real("maturity", maturity, above=0), choice("scheme", scheme, SCHEMES)
        rate = parameter("discount_rate", discount_rate, at_least=-_LARGEST_EXPONENT / maturity)
        contract = payoff if isinstance(payoff, Payoff) else Custom("payoff", payoff, model._shape)
        contract = contract._for(model._shape)
        self._keep(model=model, payoff=contract, maturity=maturity, discount_rate=rate)
        discount = Discount(rate, maturity)
        found = chosen(model, contract, maturity, discount, scheme)
        self._hierarchy = Paths(found, discount.factor, self._describe())
        self._keep_options(scheme=found.name)
