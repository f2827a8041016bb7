"""What a contract offers: a state of its own, which follows the path and says what it pays."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._sde.chart import PLAIN, Chart
from unbiasedmc._sde.discount import Discount
from unbiasedmc._sde.state import Tree, Values
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value, apply, is_constant


class Setting(NamedTuple):
    """All that a contract is told of its problem."""

    x0: list[float]
    chart: Chart  # of the process
    maturity: float
    discount: Discount


class Reads(Enum):
    """What a monitor takes from the path between grid points."""

    NOTHING = auto()
    INTEGRAL = auto()
    EXTREME = auto()
    CROSSING = auto()


class Point(NamedTuple):
    """The path on a date."""

    t: Value
    x: Values
    y: Value  # the watched number, in the monitor's chart, or NaN if there is none
    width: Value | None = None  # over which a comparison of that number is smoothed, if it is
    discount: Value = 1.0  # along the path so far, under a short rate
    hidden: Values = ()  # what else the future depends on


class Bridge(NamedTuple):
    """The watched number between two grid points, in the monitor's chart."""

    t: Value  # stands for any time on it
    start: Value
    end: Value
    variance: Value  # that a Brownian motion with its diffusion gains on it
    integral: Value | None = None  # for Reads.INTEGRAL
    exponential: Value | None = None  # a standard one, for Reads.EXTREME
    skew: Value = 0.0  # the slope of `variance` in the watched number
    discount: Value = 1.0  # along the path up to `t`, under a short rate
    h: Value = 0.0  # the length of the step that it lies on, whose middle is `t`
    # If it is only a part of that step: from which share of it to which, and the `start`, `end` and
    # `variance` of the whole.
    part: tuple[float, float] = (0, 1)
    whole: tuple[Value, Value, Value] | None = None

    def variance_towards(self, level: Value) -> Value:
        """Return the variance that a bridge meets, on average, on its way out to this level."""
        if is_constant(self.skew, 0):
            return self.variance
        shifted = self.variance + self.skew * (0.5 * level - 0.25 * (self.start + self.end))
        # The slope holds only nearby.
        return apply("maximum", shifted, 0.25 * self.variance)


class Cash(NamedTuple):
    """A payoff that is `amount` on one side of each strike."""

    strikes: list[float]
    side: float  # 1 if it pays above the strike, -1 below
    amount: float

    def region(self, strike: float) -> tuple[float, float]:
        """Return the two levels between which the payoff pays, for one strike."""
        return (strike, math.inf) if self.side > 0 else (-math.inf, strike)


class Monitor:
    """Follows a path for a contract, and knows nothing of the model.

    This base class looks at the end of the path alone.
    """

    reads = Reads.NOTHING
    on: Function | None = None  # from the state to the watched number, unless they are the same
    chart = PLAIN  # in which it takes that number
    dates: Floats = np.zeros(0)  # on which `on_date` is called
    initial_state: Tree = None
    spans_dates = False  # whether it has `across`, so that levels can be coarser than its dates
    needs_maturity = True  # or may the path stop at the last date?
    cash: Cash | None = None  # if `payoff` is a digital
    is_discontinuous = False  # whether the state can change abruptly when the path moves a little
    stops = False  # whether that is only at an optimal time, which first derivatives hold fixed
    timed = False  # whether it matters when on a bridge something happens
    settled = False  # whether the outputs are known at time 0
    must_settle = False  # whether it is an error for a path to be `unsettled` at the end
    # Its own functions of the time, which the grid must resolve. A first input is not read.
    in_time: Function | None = None

    def __init__(self, payoff: Function) -> None:
        self.payoff = payoff

    def watched(self, x: Values) -> Value:
        """Return the number that is watched, given X."""
        return (x if self.on is None else self.on(*x))[0]

    def between(self, state: Tree, bridge: Bridge) -> Tree:  # noqa: ARG002
        """Return the state after a stretch of the path. It is not called for Reads.NOTHING."""
        return state

    def on_date(self, state: Tree, point: Point) -> Tree:  # noqa: ARG002
        """Return the state after a date."""
        return state

    def across(self, state: Tree, first: Point, last: Point, area: Value) -> Tree:
        """Return roughly the state after all the dates between two points, and any on the second.

        `area` lies between the watched number and a straight line. It is 0 if it is not known.
        """
        raise NotImplementedError

    def unsettled(self, state: Tree) -> Values:  # noqa: ARG002
        """Return entries of the state which, once all are zero, fix the outputs for good."""
        return []

    def arguments(self, state: Tree, x: Values) -> Values:  # noqa: ARG002
        """Return the arguments of `payoff`, given the final state and the end of the path."""
        return x

    def value(self, state: Tree, x: Values) -> Values:
        """Return the outputs, as amounts at maturity."""
        return self.payoff(*self.arguments(state, x))

    def discounted(self, state: Tree, x: Values, factor: Value) -> Values:
        """Return the outputs under a short rate, given the path's discount factor to maturity."""
        return [factor * y for y in self.value(state, x)]

    def events(self, state: Tree) -> Values:  # noqa: ARG002
        """Return the chances, given the path, of events that switch the outputs."""
        return []

    def outcomes(self, state: Tree, x: Values) -> list[Values]:
        """Return the outputs under each way that the `events` could have gone."""
        return [self.value(state, x)]

    def constants(self) -> list[bool]:
        """Return whether each output is the same on all paths, however they move."""
        return [value is not None for value in self.payoff.constants()]
