"""A recipe that carries along the derivatives of its state which some outputs need."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain, repeat
from typing import cast

from unbiasedmc._checks import Floats
from unbiasedmc._greeks.calculus import EVERY, Calculus
from unbiasedmc._greeks.tape import CLOCK, Leaf, Program, Tape, kind_of
from unbiasedmc._sde.compiled import Stepper
from unbiasedmc._sde.poisson.law import Mark
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.state import Recorded, Tree, Values, leaves
from unbiasedmc._sde.steps import Clock, Drawn
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.symbol import Value, is_constant


def _row_of(name: Leaf) -> Leaf:
    return Leaf(name.kind, name.row, name.monomial)


def _derivative(calculus: Calculus, value: Value, monomial: Sequence[int]) -> Value:
    for order, direction in enumerate(monomial):
        # One sweep gives all the first derivatives. Few of the higher ones are needed.
        found = calculus.slopes(value, EVERY) if order == 0 else None
        value = calculus.slope(value, direction) if found is None else found.get(direction, 0.0)
    return value


class Rows:
    """The rows of a tape's state and noise, with each derivative that some outputs need."""

    def __init__(self, tape: Tape, outputs: Values) -> None:
        self._tape, self.written = tape, cache(self._written)
        own = [Leaf(kind, row) for kind, x in tape.initial.items() for row in range(len(x))]
        found, fresh = dict.fromkeys(own), list(outputs)
        while fresh:
            names = tape.calculus.names_in(fresh)
            rows = {_row_of(x): None for x in names if isinstance(x, Leaf) and x.monomial}
            fresh = [x for row in rows if row not in found for x in self.written(row).values()]
            found |= rows
        self.all = list(found)
        self.initial = {row: self._start(row) for row in found}
        self.fixed = self._fixed(dict(self.initial))

    def _written(self, row: Leaf) -> dict[Program, Value]:
        tape = self._tape
        plain = ((p, rows[row.row]) for p, rows in tape.rows.items() if p.kind == row.kind)
        return {p: _derivative(tape.calculus, x, row.monomial) for p, x in plain if x is not None}

    def _start(self, row: Leaf) -> float:
        calculus = self._tape.calculus
        value = _derivative(calculus, self._tape.initial[row.kind][row.row], row.monomial)
        return float(calculus.evaluated([value], float)[0])

    def _fixed(self, guess: dict[Leaf, float]) -> dict[Leaf, float]:
        """Return the rows that never change, such as the derivative of a log price in its start."""
        tape = self._tape
        while True:
            pairs = [(row, x) for row in guess for x in self.written(row).values()]
            found = tape.calculus.evaluated(
                [x for _, x in pairs], lambda name: guess.get(_row_of(name), tape.leaf(name))
            )
            rows = (row for row, _ in pairs)
            moved = {
                row for row, x in zip(rows, found, strict=True) if not is_constant(x, guess[row])
            }
            if not moved:
                return guess
            for row in moved:
                del guess[row]

    def fixed_value(self, name: Leaf) -> float | None:
        """Return the value of a leaf whose row never changes, and None for any other."""
        return self.fixed.get(_row_of(name))

    def order(self, kind: str, but: Sequence[int] = ()) -> int:
        """Return the order of the highest derivative of the path, in all but these rows."""
        left_out = [Leaf("state", row) for row in (*self._tape.scores, *but)]
        own = (x for x in self.all if x.kind == kind and x._replace(monomial=()) not in left_out)
        return max((len(row.monomial) for row in own), default=0)

    def of(self, kind: str) -> list[Leaf]:
        """Return the rows that a run carries: the recipe's own, and the derivatives that change."""
        own = (row for row in self.all if row.kind == kind)
        return [row for row in own if not (row.monomial and row in self.fixed)]


class Jets(Recipe):
    """A recipe that steps a path together with its derivatives.

    Its state is two lists of rows: those that are not recorded, with the recipe's own first, and
    those that are.
    """

    min_base = 0  # of its weights

    def __init__(
        self, tape: Tape, rows: Rows, value: Values, difference: Values = (), claims: Values = ()
    ) -> None:
        own = tape.recipe
        super().__init__(own.process, own.monitor)
        self.draws, self.dated, self.watched = own.draws, own.dated, own.watched
        self.exact, self.telescopes, self.faults = own.exact, not difference, own.faults
        self.copies, self.extra_copies = own.copies, own.extra_copies
        self.deterministic, self.order = own.deterministic, rows.order("state")
        self._own_coarse_step = own.has_coarse_step
        self.controls_of: Callable[[Values], Values] | None = None

        recorded = set(tape.recorded)
        plain, kept = (
            [row for row in rows.of("state") if (row.row in recorded) == flag]
            for flag in (False, True)
        )
        carried = {"state": plain + kept, "noise": rows.of("noise")}
        for kind in ("drawn", "mark"):
            carried[kind] = [Leaf(kind, row) for row in range(tape.layouts[kind].size)]
        self._unsettled = [
            # A score for the intensity of jumps has the mean zero only over the whole horizon.
            [] if tape.scores else [i for i, x in enumerate(plain) if x.row in numbers]
            for numbers in tape.unsettled
        ]
        self._sizes, self.carried = (len(plain), len(kept)), carried
        self.initial_state = self._state([rows.initial[row] for row in carried["state"]])
        self._initial_noise = [rows.initial[row] for row in carried["noise"]]

        def function(outputs: Values, names: list[Leaf]) -> Function:
            return tape.calculus.function(outputs, names, rows.fixed_value)

        self._programs: dict[Program, tuple[Function, list[bool]]] = {}
        for program in tape.rows:
            names = [Leaf("clock", row) for row in range(len(CLOCK))]
            for group in program.groups:
                names += [Leaf(group, x.row, x.monomial) for x in carried[kind_of(group)]]
            outputs = [rows.written(row).get(program) for row in carried[program.kind]]
            written = [x is not None for x in outputs]
            self._programs[program] = (
                function([x for x in outputs if x is not None], names),
                written,
            )

        def final(group: str) -> list[Leaf]:
            dates = range(len(tape.grid.dates))
            record = [Leaf(group, x.row, x.monomial, date) for date in dates for x in kept]
            return [Leaf(group, x.row, x.monomial) for x in plain] + record

        fine = final("state")
        self._value, self._claims = function(value, fine), function(claims, fine)
        self._difference = function(difference, fine + final("coarse")) if difference else None
        self.constants, self._dates = self._value.constants(), len(tape.grid.dates)

    def noiseless(self) -> list[bool]:
        """Return whether each output is out of the reach of the noise, as a forward's delta is."""
        if self.poisson:  # the steps themselves are random
            return [x is not None for x in self.constants]
        noisy, count = [False] * sum(self._sizes), -1
        steps = [x for program, x in self._programs.items() if program.kind == "state"]
        while sum(noisy) > count:  # the noise spreads from row to row
            count = sum(noisy)
            for function, written in steps:
                found = iter(function.depends_on(chain([False] * len(CLOCK), noisy, repeat(True))))
                noisy = [
                    (flag and next(found)) or x for flag, x in zip(written, noisy, strict=True)
                ]
        plain, kept = noisy[: self._sizes[0]], noisy[self._sizes[0] :]
        return [not x for x in self._value.depends_on(plain + kept * self._dates)]

    def draw_as(self, base: Recipe) -> None:
        """Take the jumps and the streams of random numbers of the problem itself."""
        own, self.poisson, self._guide = base.process.draws, base.poisson, base.process
        self.draws = self.draws._replace(gamma_shape=own.gamma_shape, importance=own.importance)

    def _state(self, rows: Sequence[Value | None]) -> Tree:
        return [list(rows[: self._sizes[0]]), Recorded(cast("Values", rows[self._sizes[0] :]))]

    def _run(self, method: str, clock: Clock, *trees: Tree) -> list[Value | None]:
        dated = clock.on_date and self.dated and method not in ("span", "jump")
        function, written = self._programs[Program(method, dated)]
        outputs = iter(function(*(getattr(clock, name) for name in CLOCK), *leaves(trees)))
        return [next(outputs) if flag else None for flag in written]

    @property
    def initial_noise(self) -> Values:
        return self._initial_noise

    @property
    def has_coarse_step(self) -> bool:
        return self._own_coarse_step

    def drive(self, clock: Clock, previous: Values, drawn: Drawn) -> Tree:
        return self._run("drive", clock, previous, drawn)

    def merge(self, clock: Clock, first: Values, second: Values) -> Tree:
        return self._run("merge", clock, first, second)

    def step(self, clock: Clock, state: Tree, noise: Values) -> Tree:
        return self._state(self._run("step", clock, state, noise))

    def span(self, clock: Clock, state: Tree, noise: Values) -> Tree:
        return self._state(self._run("span", clock, state, noise))

    def jump(self, clock: Clock, state: Tree, mark: Mark) -> Tree:
        return self._state(self._run("jump", clock, state, mark))

    def coarse_step(self, clock: Clock, state: Tree, noise: Values, *halves: Values) -> Tree:
        return self._state(self._run("coarse_step", clock, state, noise, *halves))

    def unsettled(self, state: Tree, *, coarse: bool) -> Values:
        return [state[0][i] for i in self._unsettled[coarse]]

    def value(self, state: Tree) -> Values:
        return self._value(*leaves(state))

    def claims(self, state: Tree) -> Values:
        """Return the rows of the method's claims, for a final state."""
        return self._claims(*leaves(state))

    def difference(self, fine: Tree, coarse: Tree) -> Values:
        if self._difference is None:
            return super().difference(fine, coarse)
        return self._difference(*leaves([fine, coarse]))

    def controls(self, state: Tree) -> Values:
        return self.controls_of(state[0]) if self.controls_of else []


def probed(
    tape: Tape, outputs: Values, levels: Sequence[int], paths: int, *, weighted: bool = False
) -> list[Floats]:
    """Return expressions in the final state on each level, as `Stepper.probe` does."""
    jets = Jets(tape, Rows(tape, outputs), outputs)
    stepper = Stepper(jets, tape.grid)
    return [stepper.probe(jets.value, level, paths, weighted=weighted) for level in levels]
