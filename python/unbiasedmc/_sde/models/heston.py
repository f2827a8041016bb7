"""Heston's model: exact variance steps, and a log price that is normal given them."""

from unbiasedmc._checks import real
from unbiasedmc._sde.contracts.asian import Asian
from unbiasedmc._sde.contracts.terminal import Call, Custom, Payoff, Put, Struck
from unbiasedmc._sde.models.sde import Model
from unbiasedmc._sde.models.square_root import SquareRoot
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.choice import Preview, of_exact_steps
from unbiasedmc._sde.schemes.heston_asian import DigitalFixings, Fixings, Integral
from unbiasedmc._sde.schemes.heston_terminal import AtMaturity, Black
from unbiasedmc._sde.schemes.last_step import Digital


class Heston(Model):
    """dX = mu X dt + sqrt(V) X dW and dV = kappa (theta - V) dt + xi sqrt(V) dB.

    W and B have correlation `rho`, and V starts at `v0`. Feller's condition is not needed.
    Payoffs see the price X.
    """

    x0: float
    mu: float
    v0: float
    rho: float

    def __init__(
        self, x0: float, mu: float, v0: float, kappa: float, theta: float, xi: float, rho: float
    ) -> None:
        named = {"v0": v0, "kappa": kappa, "theta": theta, "xi": xi}
        checked = {name: real(name, value, at_least=0) for name, value in named.items()}
        self._keep(
            x0=real("x0", x0, above=0),
            mu=real("mu", mu),
            **checked,
            rho=real("rho", rho, at_least=-1, at_most=1),
        )
        self._process = SquareRoot(checked["kappa"], checked["theta"], checked["xi"])

    def _is_deterministic(self) -> bool:
        return self.v0 == self._process.kappa * self._process.theta == 0

    def _jump_advice(self) -> str:
        return "Write the jump with DigitalCall or DigitalPut, which smooth it exactly"

    def _varies(self, maturity: float) -> bool:
        """Whether V moves enough for an error bar to stay above rounding once it is controlled."""
        process = self._process
        return process.xi**2 * maturity > 0.01 * max(self.v0, process.theta) > 0

    def _preview(self, payoff: Payoff, maturity: float) -> Preview:
        return of_exact_steps(self._recipe(payoff, maturity), maturity)

    def _recipe(self, payoff: Payoff, maturity: float) -> Recipe:
        paid = payoff.payoff if isinstance(payoff, Asian) else payoff
        if isinstance(paid, Digital) and abs(self.rho) == 1 and self._process.is_random:
            raise ValueError(
                "a digital payoff has no finite-variance scheme under Heston at |rho| = 1: "
                "the price has no noise of its own to smooth the jump. Use a narrow call spread"
            )
        if isinstance(payoff, Digital) or (
            isinstance(payoff, Call | Put) and self._varies(maturity)
        ):
            return Black(self, payoff, maturity)
        if isinstance(payoff, Struck | Custom):
            return AtMaturity(self, payoff)
        if isinstance(payoff, Asian):
            if not isinstance(paid, Digital):
                return (Fixings if payoff.fixings else Integral)(self, payoff, maturity)
            if payoff.fixings:
                return DigitalFixings(self, payoff, paid, maturity)
            raise ValueError(
                "a digital payoff on a continuous average has no finite-variance scheme here "
                "under Heston. Give fixings, or use a narrow call spread"
            )
        raise ValueError(
            f"payoff {type(payoff).__name__} has no finite-variance scheme under Heston: the "
            "price's extreme between steps depends on Lévy areas, so level variances would fall "
            "no faster than costs grow"
        )
