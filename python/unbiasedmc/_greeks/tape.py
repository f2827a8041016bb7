"""A recipe of each member of a family, as one set of expressions in the parameters' offsets."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._greeks.calculus import Calculus
from unbiasedmc._greeks.refusal import NotSmoothError
from unbiasedmc._greeks.steps.gamma import moved_gamma
from unbiasedmc._greeks.varying.family import Family, Member
from unbiasedmc._greeks.varying.stencil import Monomial
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.models.milstein.resolution import as_drift, edge_times
from unbiasedmc._sde.poisson.law import Candidate, Mark
from unbiasedmc._sde.recipe import Recipe, grid_of_dates
from unbiasedmc._sde.state import Layout, Rows, Tree, Values, leaves, substituted_rows
from unbiasedmc._sde.steps import Clock, unsettled_rows
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS, PATH, TIME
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
        """The name of the groups that share this leaf's rows."""
        return kind_of(self.group)


CUTS = Leaf("clock", CLOCK.index("steps_per_date"))  # 2^l on level l


class Program(NamedTuple):
    """One method of a recipe, which becomes one program of the core."""

    method: str
    on_date: bool = False

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups of inputs that the method takes after the clock."""
        own = {"drive": ("first", "drawn"), "merge": NOISES[1:], "coarse_step": ("state", *NOISES)}
        own["jump"] = "state", "mark"
        return own.get(self.method, ("state", "noise"))

    @property
    def kind(self) -> str:
        """The kind of the method's result, which is a state or a noise."""
        return "noise" if self.method in ("drive", "merge") else "state"


def _programs(recipe: Recipe, grid: TimeGrid) -> list[Program]:
    steps = ["step", *["coarse_step"] * recipe.has_coarse_step]
    others = ["drive", *["merge"] * (not recipe.exact or bool(grid.joins))]
    others += ["span"] * bool(grid.joins) + ["jump"] * bool(recipe.poisson)
    dated = (False, True)[: 1 + recipe.dated]
    return [*(Program(name, flag) for name in steps for flag in dated), *map(Program, others)]


def fixed_times(member: Member, *, with_bends: bool = False) -> Floats:
    """Return the times that a grid must hold. Its other points move in proportion between them."""
    grid = grid_of_dates(member.process, member.monitor, member.maturity)
    end = grid.maturity
    grid = grid.including(member.process.breaks(end))
    if in_time := member.monitor.in_time:
        traits = DISCONTINUITIES | KINKS * with_bends
        grid = grid.including(edge_times(as_drift(in_time, [0.0]), end, traits))
    grid = grid.including(member.process.bends(end)) if with_bends else grid
    return (grid.including(member.discount.knots) if member.pays_between else grid).knots


class Tape:
    """A family's recipe as expressions in the offsets of its parameters.

    `rows[program]` has an expression for each row of that program's result, or None. `paid` gives
    other outputs than the recipe's, from a level's clock and its final state.
    """

    def __init__(
        self,
        family: Family,
        recipes: Sequence[Recipe],
        grid: TimeGrid,
        paid: Callable[[Recipe, Clock, Tree], Values] | None = None,
    ) -> None:
        self.calculus, self._family, self.grid = Calculus(self._tangent), family, grid
        recipe = self.recipe = recipes[0]
        if len({str(x.draws.zeros()) for x in recipes}) > 1:
            raise NotSmoothError("its model draws other random numbers there")
        self._paid, self.unsettled = paid, unsettled_rows(recipe)
        self.layouts = {
            "state": Layout(recipe.initial_state),
            "noise": Layout(recipe.initial_noise),
            "drawn": Layout(recipe.draws.zeros()),
            "mark": Layout(
                recipe.poisson and (Candidate() if recipe.poisson.hazard else Mark(0.5, 0.5))
            ),
        }
        self.masks = {kind: [PATH] * layout.size for kind, layout in self.layouts.items()}
        self._programs, self.recorded = _programs(recipe, grid), self.layouts["state"].recorded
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
        inputs = self._inputs(recipes)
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

        paid = self._paid
        value = paid(recipe, clock, final("state")) if paid else recipe.value(final("state"))
        difference = [] if recipe.telescopes or paid else recipe.difference(*map(final, STATES))
        parts: list[Any] = [leaves(recipe.initial_state), leaves(recipe.initial_noise)]
        for outputs in (value, difference):
            parts.append([member.discount.factor * y for y in outputs])
        for program in self._programs:
            step: Callable[..., Tree] = getattr(recipe, program.method)
            result = step(clock._replace(on_date=program.on_date), *map(tree, program.groups))
            parts.append(self.layouts[program.kind].rows(result))
        self._unwritten = [[x is None for x in part] for part in parts]
        return [x for part in parts for x in part if x is not None]

    def leaf(self, name: Leaf) -> Value:
        """Return the leaf of this name, with the mask of its row."""
        if name.group == "clock":
            return self.calculus.leaf(name, TIME * (CLOCK[name.row] == "t"))
        return self.calculus.leaf(name, self.masks[name.kind][name.row])

    def _tangent(self, name: Leaf, direction: int) -> Value:
        group, row, monomial, date = name
        return self.leaf(Leaf(group, row, tuple(sorted((*monomial, direction))), date))

    def _inputs(self, recipes: Sequence[Recipe]) -> list[Value]:
        """Return the programs' inputs, where the clock and a gamma variate move with parameters."""
        calculus, family = self.calculus, self._family
        inputs = {name: self.leaf(name) for name in self._names}
        h, _, t = islice(inputs.values(), 3)
        # Steps longer than a bump would miss the curvature of a kink that it moves in time.
        moving = partial(fixed_times, with_bends=bool(self._paid and family.stencil.pairs))
        times, middle = family.expansion(moving), t + 0.5 * h
        knots = times.value

        def stretch(moves: Any) -> Value:
            rates = np.diff(moves) / np.diff(knots)
            if np.ptp(rates) <= _ALIKE * np.abs(rates).max():
                return float(moves[-1] / knots[-1])
            return stepped(middle, knots[1:-1], rates)

        inputs[Leaf("clock", 0)] = h * (1.0 + family.change(calculus, times, stretch))
        shift = family.change(calculus, times, lambda row: look_up("interp", t, knots, row))
        inputs[Leaf("clock", 2)] = t + shift
        if laws := [x for recipe in recipes if (x := recipe.draws.gamma_shape) is not None]:
            name = self._rows_of("drawn")[-1]
            inputs[name] = moved_gamma(
                inputs[name], laws, middle, family, calculus, is_bumped=bool(self._paid)
            )
        return list(inputs.values())

    def expressions(self) -> list[Value]:
        """Return every expression that the programs write."""
        return [x for rows in self.rows.values() for x in rows if x is not None]

    def _written(self) -> Iterator[tuple[str, int, Value]]:
        parts: list[tuple[str, Rows]] = [*self.initial.items()]
        for kind, rows in [*parts, *((p.kind, x) for p, x in self.rows.items())]:
            yield from ((kind, row, x) for row, x in enumerate(rows) if x is not None)

    def _spread_masks(self) -> None:
        """Widen the mask of each row until it covers all that is ever written to that row."""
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
        """Make a direction a constant drift in the first row of the noise, and return its score.

        The drift moves the Brownian motion's end by one standard deviation.
        """
        calculus, drawn = self.calculus, self.leaf(Leaf("noise", 0))
        share = apply("sqrt", self.leaf(Leaf("clock", 0)) / self.grid.maturity)
        pushed = drawn + apply("chain", calculus.offset(direction), share)
        for program, rows in self.rows.items():
            if program.kind == "state":
                rows[:] = substituted_rows(rows, [drawn], [pushed])
        return self.carried(0.0, lambda score: score + share * pushed)

    def new_row(self, kind: str, start: Value) -> int:
        """Return the number of a new row of the state or the noise, which nothing writes yet."""
        self.masks[kind].append(PATH)
        self.initial[kind].append(start)
        for program, rows in self.rows.items():
            rows.extend([None] * (program.kind == kind))
        return len(self.masks[kind]) - 1

    def carried(
        self, start: Value, change: Callable[[Value], Value], *, jumps: bool = False
    ) -> Value:
        """Return a new row of the state, which changes at each step, or else at each jump."""
        name = Leaf("state", self.new_row("state", start))
        for program, rows in self.rows.items():
            if program.kind == "state":
                changes = (program.method == "jump") == jumps
                rows[-1] = change(self.leaf(name)) if changes else self.leaf(name)
        self._spread_masks()
        return self.leaf(name)

    def branch(self) -> "Tape":
        """Return a copy that can be given more rows, and leave this one as it is."""
        other = copy.copy(self)
        other.masks = {kind: list(rows) for kind, rows in self.masks.items()}
        other.initial = {kind: list(rows) for kind, rows in self.initial.items()}
        other.rows = {program: list(rows) for program, rows in self.rows.items()}
        return other
