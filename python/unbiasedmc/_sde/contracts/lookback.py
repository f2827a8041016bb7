"""Options on the running minimum or maximum."""

from collections.abc import Callable
from typing import Any

from unbiasedmc._checks import choice
from unbiasedmc._sde.contracts.terminal import Custom, Payoff, inner_payoff
from unbiasedmc._sde.models.milstein.dynamics import Dynamics, Step
from unbiasedmc._sde.recipe import Clock, Draws, Recipe, Values
from unbiasedmc._sde.schemes.bridged import Bridged
from unbiasedmc._sde.schemes.last_step import Digital
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value, apply


class Lookback(Payoff):
    """A function of X(T) and of the continuously monitored extreme of X on [0, T].

    Parameters
    ----------
    function_of_terminal_and_extreme : function of (x, m), Call or Put
        `lambda x, m: x - m` is a floating-strike call. A `Call` or `Put` is applied to the
        extreme, which gives a fixed-strike lookback.
    extreme : {"min", "max"}
    """

    function: Custom
    extreme: str

    def __init__(
        self, function_of_terminal_and_extreme: Callable[..., Any], extreme: str = "min"
    ) -> None:
        given = function_of_terminal_and_extreme
        if isinstance(given, Digital):
            raise ValueError(  # noqa: TRY004 (a pairing, like the others that are refused)
                "a digital payoff on the extreme has no finite-variance scheme as a Lookback. It "
                "is a touch option: use Barrier(lambda x: 1.0, level, kind)"
            )
        if isinstance(given, Payoff):
            on_extreme = inner_payoff(given)
            given = lambda _, m: on_extreme(m)  # noqa: E731
        self._keep(
            function=Custom("function_of_terminal_and_extreme", given, (), ()),
            extreme=choice("extreme", extreme, ("min", "max")),
        )

    def _milstein(self, dynamics: Dynamics, maturity: float) -> Recipe:  # noqa: ARG002
        self._require_scalar(dynamics)
        return _Extreme(dynamics, self.function._function(), self.extreme)


class _Extreme(Bridged):
    """The noise is the Brownian increment and an exponential, which samples a bridge's extreme."""

    rate = 2.0  # up to a logarithm
    draws = Draws(brownian=1, uniforms=1)
    initial_noise = (0.0, 0.0)

    def __init__(self, dynamics: Dynamics, payoff: Function, extreme: str) -> None:
        super().__init__(dynamics, payoff, dynamics.chart, dynamics.chart.to(dynamics.x0[0]))
        self._op, self._side = ("minimum", -0.5) if extreme == "min" else ("maximum", 0.5)

    def drive(self, clock: Clock, previous: Values, draws: Values) -> Values:  # noqa: ARG002
        return [draws[0], -apply("log", draws[1])]

    def merge(self, clock: Clock, first: Values, second: Values) -> Values:
        return [*super().merge(clock, first[:1], second[:1]), first[1]]

    def monitor(self, running: Value, step: Step, h: Value, noise: Values) -> Value:
        move = step.end - step.start
        reach = apply("sqrt", move * move + step.diffusion * step.diffusion * (2.0 * h) * noise[1])
        return apply(self._op, running, 0.5 * (step.start + step.end) + self._side * reach)

    def value(self, state: Values) -> Values:
        return self.payoff(*map(self.dynamics.observed, (state[0], self.chart.back(state[1]))))
