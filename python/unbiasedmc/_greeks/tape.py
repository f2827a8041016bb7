"""A recipe of each member of a family, as one set of expressions in the parameters' offsets."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._greeks.calculus import Calculus
from unbiasedmc._greeks.steps.gamma import gamma_slope
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.state import Layout, Rows, Tree, Values, leaves, substituted_rows
from unbiasedmc._sde.steps import Clock
from unbiasedmc._trace.edges import PATH, TIME
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import Value, apply, look_up, mask, present, stepped

CLOCK = "h", "steps_per_date", "t", "share", "seen", "seen_first"
STATES, NOISES = ("state", "coarse"), ("noise", "first", "second")
# Intervals stretch alike if their rates differ by this share, as rounding makes short ones do.
_ALIKE = 1e-8


def _clock(inputs: Values) -> Clock:
    h, steps_per_date, t, *joint = inputs[: len(CLOCK)]
    return Clock(h, steps_per_date, t, False, *joint)


def kind_of(group: str) -> str:
    """Return the name that a group of inputs shares with the others that have the same rows."""
    return "state" if group in STATES else "noise" if group in NOISES else group


class Leaf(NamedTuple):
    """A derivative of one row of a program's inputs."""

    group: str
    row: int
    monomial: Monomial = ()
    date: int | None = None  # for a recorded row of a final state

    @property
    def kind(self) -> str:
        """Which groups share its rows."""
        return kind_of(self.group)


class Program(NamedTuple):
    """A method of a recipe."""

    method: str
    on_date: bool = False

    @property
    def groups(self) -> tuple[str, ...]:
        """Of its arguments after the clock."""
        own = {"drive": ("first", "drawn"), "merge": NOISES[1:], "coarse_step": ("state", *NOISES)}
        own["jump"] = "state", "mark"
        return own.get(self.method, ("state", "noise"))

    @property
    def kind(self) -> str:
        """Of its result."""
        return "noise" if self.method in ("drive", "merge") else "state"


def _programs(recipe: Recipe, grid: TimeGrid) -> list[Program]:
    steps = ["step", *["coarse_step"] * recipe.has_coarse_step]
    others = ["drive", *["merge"] * (not recipe.exact or bool(grid.joins))]
    others += ["span"] * bool(grid.joins) + ["jump"] * bool(recipe.poisson)
    dated = (False, True)[: 1 + recipe.dated]
    return [*(Program(name, flag) for name in steps for flag in dated), *map(Program, others)]


def walls(member: Member) -> Floats:
    """The times that a grid must hold. Its other points move in proportion between them."""
    monitor = member.monitor
    end = member.maturity if monitor.needs_maturity else float(monitor.dates[-1])
    grid = TimeGrid.of_dates(end, monitor.dates).including(member.process.breaks(end))
    return (grid.including(member.discount.knots) if member.pays_between else grid).knots


class Tape:
    """`rows[program]` has an expression for each row of its result, or None."""

    def __init__(self, family: Family, recipes: Sequence[Recipe], grid: TimeGrid) -> None:
        self.calculus, self._family, self.grid = Calculus(self._tangent), family, grid
        recipe = self.recipe = recipes[0]
        self.layouts = {
            "state": Layout(recipe.initial_state),
            "noise": Layout(recipe.initial_noise),
            "drawn": Layout(recipe.draws.zeros()),
            "mark": Layout(recipe.poisson and Mark(0.5, 0.5)),
        }
        self.masks = {kind: [PATH] * layout.size for kind, layout in self.layouts.items()}
        self._programs = _programs(recipe, grid)
        names = {"clock": [Leaf("clock", row) for row in range(len(CLOCK))]}
        names |= {group: self._rows_of(group) for group in (*STATES, *NOISES, "drawn", "mark")}
        for group in STATES[: 1 if recipe.telescopes else 2]:
            names[f"{group} record"] = self._record_of(group)
        self._names = [name for own in names.values() for name in own]
        self._sizes = {group: len(own) for group, own in names.items()}
        functions = [
            traced(partial(self._traced, *pair), len(self._names))
            for pair in zip(recipes, family.members, strict=True)
        ]
        inputs = self._inputs()
        self.clock = _clock(inputs)
        self.scores: list[int] = []  # rows of the state that only a likelihood ratio reads
        outputs = iter(family.replay(self.calculus, functions, inputs))
        parts = [
            [None if unwritten else next(outputs) for unwritten in part] for part in self._unwritten
        ]
        state, noise, self.value, self.difference = (list(map(present, x)) for x in parts[:4])
        self.initial = {"state": state, "noise": noise}
        self.rows = dict(zip(self._programs, parts[4:], strict=True))
        self._spread_masks()

    def _rows_of(self, group: str) -> list[Leaf]:
        return [Leaf(group, row) for row in range(self.layouts[kind_of(group)].size)]

    def _record_of(self, group: str) -> list[Leaf]:
        recorded, dates = self.layouts["state"].recorded, range(len(self.grid.dates))
        return [Leaf(group, row, (), date) for date in dates for row in recorded]

    def _traced(self, recipe: Recipe, member: Member, inputs: Values) -> Values:
        source, state = iter(inputs), self.layouts["state"]
        given = {group: list(islice(source, size)) for group, size in self._sizes.items()}
        clock = _clock(inputs)

        def tree(group: str) -> Tree:
            return self.layouts[kind_of(group)].named(given[group])

        def final(group: str) -> Tree:
            return state.final(given[group], given[f"{group} record"])

        difference = [] if recipe.telescopes else recipe.difference(*map(final, STATES))
        parts: list[Any] = [leaves(recipe.initial_state), leaves(recipe.initial_noise)]
        for outputs in (recipe.value(final("state")), difference):
            parts.append([member.discount.factor * y for y in outputs])
        for program in self._programs:
            step: Callable[..., Tree] = getattr(recipe, program.method)
            result = step(clock._replace(on_date=program.on_date), *map(tree, program.groups))
            parts.append(self.layouts[program.kind].rows(result))
        self._unwritten = [[x is None for x in part] for part in parts]
        return [x for part in parts for x in part if x is not None]

    def leaf(self, name: Leaf) -> Value:
        """With the mask of its row."""
        if name.group == "clock":
            return self.calculus.leaf(name, TIME * (CLOCK[name.row] == "t"))
        return self.calculus.leaf(name, self.masks[name.kind][name.row])

    def _tangent(self, name: Leaf, direction: int) -> Value:
        group, row, monomial, date = name
        return self.leaf(Leaf(group, row, tuple(sorted((*monomial, direction))), date))

    def _inputs(self) -> list[Value]:
        """The clock and a gamma variate depend on the parameters too."""
        calculus, family = self.calculus, self._family
        inputs = {name: self.leaf(name) for name in self._names}
        h, _, t = islice(inputs.values(), 3)
        times, middle = family.expansion(walls), t + 0.5 * h
        knots = times.value

        def stretch(moves: Any) -> Value:
            rates = np.diff(moves) / np.diff(knots)
            if np.ptp(rates) <= _ALIKE * np.abs(rates).max():
                return float(moves[-1] / knots[-1])
            return stepped(middle, knots[1:-1], rates)

        inputs[Leaf("clock", 0)] = h * (1.0 + family.change(calculus, times, stretch))
        shift = family.change(calculus, times, lambda row: look_up("interp", t, knots, row))
        inputs[Leaf("clock", 2)] = t + shift
        if (given := self.recipe.draws.gamma_shape) is not None:
            shapes = family.expansion(lambda member: member.process.draws.gamma_shape.values)  # type: ignore[union-attr]
            name, ends = self._rows_of("drawn")[-1], family.expansion(_gamma_ends).value.tolist()
            if shapes.terms:

                def during(row: Any) -> Value:
                    return stepped(middle, ends[:-1], row)

                slope = gamma_slope(inputs[name], shapes.value, during(range(len(given.values))))
                inputs[name] += apply("chain", family.change(calculus, shapes, during), slope)
        return list(inputs.values())

    def expressions(self) -> list[Value]:
        """Return everything that its programs write."""
        return [x for rows in self.rows.values() for x in rows if x is not None]

    def _written(self) -> Iterator[tuple[str, int, Value]]:
        parts: list[tuple[str, Rows]] = [*self.initial.items()]
        for kind, rows in [*parts, *((p.kind, x) for p, x in self.rows.items())]:
            yield from ((kind, row, x) for row, x in enumerate(rows) if x is not None)

    def _spread_masks(self) -> None:
        """Until each row has those of all that is ever written to it."""
        while True:
            before = {kind: list(masks) for kind, masks in self.masks.items()}
            for kind, row, value in self._written():
                self.masks[kind][row] |= mask(value) & ~TIME
            if before == self.masks:
                return
            for name in self.calculus.leaves:
                if isinstance(name, Leaf):
                    self.leaf(name)

    def with_drift(self, direction: int) -> Value:
        """Make that direction a constant drift in the first row of the noise, and give its score.

        The drift moves the Brownian motion's end by one standard deviation.
        """
        calculus, drawn = self.calculus, self.leaf(Leaf("noise", 0))
        share = apply("sqrt", self.leaf(Leaf("clock", 0)) / self.grid.maturity)
        pushed = drawn + apply("chain", calculus.offset(direction), share)
        for program, rows in self.rows.items():
            if program.kind == "state":
                rows[:] = substituted_rows(rows, [drawn], [pushed])
        return self.total(0.0, at_steps=share * pushed)

    def total(self, start: Value, at_steps: Value = 0.0, at_jumps: Value = 0.0) -> Value:
        """A new row of the state, which adds these up."""
        name = Leaf("state", len(self.masks["state"]))
        self.masks["state"].append(PATH)
        self.initial["state"].append(start)
        for program, rows in self.rows.items():
            if program.kind == "state":
                rows.append(self.leaf(name) + (at_jumps if program.method == "jump" else at_steps))
        self._spread_masks()
        return self.leaf(name)


def _gamma_ends(member: Member) -> Any:
    return member.process.draws.gamma_shape.times  # type: ignore[union-attr]
