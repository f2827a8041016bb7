"""The problem of pricing a payoff under a model."""

import math
import numbers
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

from unbiasedmc._checks import choice, real
from unbiasedmc._hierarchy import Problem
from unbiasedmc._policy import Policy
from unbiasedmc._sde.contracts.base import Custom, Payoff
from unbiasedmc._sde.contracts.bermudan import Bermudan
from unbiasedmc._sde.described import Described
from unbiasedmc._sde.discount import Discount, ShortRate
from unbiasedmc._sde.exercise.effort import fitted_policy
from unbiasedmc._sde.exercise.hedged import with_hedge
from unbiasedmc._sde.horizon import FiniteHorizon, horizon_for
from unbiasedmc._sde.models.base import Model
from unbiasedmc._sde.parameters import Parameter, parameter
from unbiasedmc._sde.paths import Paths
from unbiasedmc._sde.schemes.choice import SCHEMES, chosen
from unbiasedmc._sde.schemes.pairing import Pairing
from unbiasedmc._sde.schemes.plain import plainest
from unbiasedmc._sde.truncated import Truncated
from unbiasedmc._target import Target
from unbiasedmc._trace.piecewise import Piecewise

# The exponential of a larger number overflows.
_LARGEST_EXPONENT = 700
_PLANS = ContextVar("plans", default=True)


@contextmanager
def unplanned() -> Iterator[None]:
    """Within this block, let a new Expectation put off its choice of a scheme until it is used."""
    token = _PLANS.set(False)
    try:
        yield
    finally:
        _PLANS.reset(token)


def _checked_rate(given: Any, model: Model, maturity: float) -> Parameter | ShortRate:
    if maturity == math.inf and not (isinstance(given, numbers.Real) and given == 0):
        raise ValueError(
            "discount_rate must be 0 if the maturity is infinite, since amounts are discounted "
            "from maturity. Discount to the exit in the function, as in np.exp(-rate * time)"
        )
    if callable(given) and not isinstance(given, Piecewise):
        return ShortRate(given, model._shape)
    return parameter("discount_rate", given, at_least=-_LARGEST_EXPONENT / maturity)


class Expectation(Described, Problem):
    """The discounted mean of a payoff under a model, in continuous time.

    Parameters
    ----------
    model : GBM, Vasicek, CEV, CIR, Heston, Merton, Kou, Bates, SDE, WithEvents or extend.Model
        The law of the state X.
    payoff : a contract, or a function of X(T)
        A function is traced once. If it returns a list, each entry is an output.
    maturity : float
        The time T. It may be `np.inf` for `ExitTime` and `AtExit`, with no `discount_rate`.
    discount_rate : float, Piecewise or function of (x, t)
        The continuously compounded rate. A function is a short rate, which is integrated along the
        path.
    scheme : {"auto", "milstein", "exact"}
        The steps of the model. "auto" takes exact ones where the model has them and they help,
        but keeps Milstein's for the paper's problems. The attribute `scheme` says which it chose.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> stock = umc.GBM(100, 0.05, 0.2)
    >>> call = umc.Expectation(stock, umc.Call(100), maturity=1, discount_rate=0.05)
    >>> round(umc.estimate(call, rtol=1e-5, rng=1).estimate, 2)
    10.45
    """

    model: Model
    payoff: Payoff
    maturity: float
    discount_rate: Parameter | ShortRate

    def __init__(
        self,
        model: Model,
        payoff: Payoff | Callable[[Any], Any],
        *,
        maturity: float,
        discount_rate: Parameter | Callable[[Any, Any], Any] = 0,
        scheme: str = "auto",
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model must be a model such as GBM(...) or SDE(...), not {model!r}")
        is_endless = isinstance(maturity, numbers.Real) and maturity == math.inf
        maturity = math.inf if is_endless else real("maturity", maturity, above=0)
        scheme = choice("scheme", scheme, SCHEMES)
        rate = _checked_rate(discount_rate, model, maturity)
        contract = payoff if isinstance(payoff, Payoff) else Custom("payoff", payoff, model._shape)
        contract = contract._for(model._shape)
        self._keep(model=model, payoff=contract, maturity=maturity, discount_rate=rate)
        self._asked, self._contract = scheme, contract._endless() if is_endless else contract
        self._needs_policy = isinstance(contract, Bermudan)
        if _PLANS.get():
            self._hierarchy.compile()

    @cached_property
    def _horizon(self) -> FiniteHorizon:
        if self.maturity < math.inf:
            return FiniteHorizon(self.maturity)
        return horizon_for(self.model, self._contract)

    @property
    def _terms(self) -> tuple[Payoff, float, Discount]:
        """The contract, the time at which its paths end, and the discounting up to then."""
        end, defect = self._horizon
        return self.payoff if defect else self._contract, end, Discount(self.discount_rate, end)

    def _paths(self, scheme: str) -> Paths:
        contract, end, discount = self._terms
        found = chosen(self.model, contract, end, discount, scheme)
        if defect := self._horizon.defect:
            found = found._replace(preview=found.preview._replace(defect=defect))
        return Paths(found, discount.factor, self._describe())

    @cached_property
    def _hierarchy(self) -> Paths:  # type: ignore[override]
        paths = self._paths(self._asked)
        if self._needs_policy and self._plainest(paths) is None:
            return Paths(with_hedge(paths.pairing), self._terms[2].factor, self._describe())
        return paths

    def _plainest(self, usual: Paths) -> Pairing | None:
        if usual.defect():
            return None
        return plainest(usual.pairing, *self._terms, is_slow=usual.slowness is not None)

    @cached_property
    def _truncated(self) -> Truncated | None:  # type: ignore[override]
        found = self._plainest(self._hierarchy)
        return found and Truncated(with_hedge(found), self._terms[2].factor, self._describe())

    def _fitted_policy(self, target: Target, seed: int, threads: int, **options: bool) -> Policy:
        def pairing_for(policy: Policy) -> Pairing:
            own = self._following(policy) if policy.gain else self
            return (own._truncated or own._hierarchy).pairing

        return fitted_policy(pairing_for, target, seed, threads, **options)

    def _following(self, policy: Policy) -> "Expectation":
        assert isinstance(self.payoff, Bermudan)
        same = self._with(payoff=self.payoff._following(policy))
        same._contract = same.payoff
        for levels in ("_hierarchy", "_truncated"):
            vars(same).pop(levels, None)
        return same

    @property
    def scheme(self) -> str:
        """The steps that were chosen, which are "milstein" or "exact"."""
        return self._hierarchy.pairing.name

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, scheme={self.scheme!r})"

    def _each_scheme(self) -> Iterator[Paths]:
        """Yield the problem's levels under each scheme that was allowed, with exact steps first."""
        model, maturity = self.model, self._horizon.time
        if self._asked != "auto" or model._exact(maturity) is None:
            yield self._paths(self._asked)
            return
        yield self._paths("exact")
        if model._suits_milstein(maturity) and model._milstein(maturity) is not None:
            yield self._paths("milstein")
