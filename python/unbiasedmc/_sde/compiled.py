"""Programs for the core to run on a time grid."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from unbiasedmc import _core
from unbiasedmc._budget import budget
from unbiasedmc._checks import Floats
from unbiasedmc._core import Program
from unbiasedmc._sde.grid import TimeGrid
from unbiasedmc._sde.guide import Guide
from unbiasedmc._sde.poisson.arrivals import Arrival, Arrivals
from unbiasedmc._sde.poisson.law import Candidate, Mark
from unbiasedmc._sde.process import Process
from unbiasedmc._sde.state import Layout, Rows, Tree, Values, leaves, substituted_rows
from unbiasedmc._sde.steps import Clock, Steps, unsettled_rows
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Symbol, Value

_STEP = 2_000_000, "one step of this model, with its derivatives,"
_OUTPUTS = 1_000_000, "the payoff, on the paths of two levels,"
# A probe has this many paths, or fewer if they would take more steps or values than this.
_PROBE_PATHS, _FEWEST_PROBE_PATHS, _PROBE_STEPS, _PROBE_VALUES = 4096, 256, 2**22, 2**20
_FEWEST_LONG_PATHS = 16
# A step of more operations is not traced again from the start. The core folds its constants.
_LONG_STEP = 200


class _Outputs(NamedTuple):
    """What a program computes, as expressions in its groups of inputs."""

    graph: Graph
    clock: Values
    inputs: list[Values]
    values: Rows

    def lowered(self) -> Program:
        return self.graph.lowered(self.values)

    def from_state(self, state: Values) -> "_Outputs":
        """Return the same outputs, with these numbers as the first group of inputs.

        A new graph keeps the operations in their order, which keeps few values alive at a time.
        """
        graph, (_, noise) = Graph(*_STEP), self.inputs
        clock, drawn = graph.leaves(len(self.clock), None), graph.leaves(len(noise), 1)
        old, new = leaves([self.clock, self.inputs]), [*clock, *state, *drawn]
        return _Outputs(graph, clock, [[], drawn], substituted_rows(self.values, old, new))


def _outputs(
    limit: tuple[int, str], build: Callable[..., Rows], *groups: int, uneven: bool = False
) -> _Outputs:
    """Return the outputs of a function of the clock and of groups of inputs of these sizes."""
    graph = Graph(*limit)
    h, steps_per_date, t, *joint = clock = graph.leaves(6 if uneven else 3, None)
    inputs: list[Values] = [graph.leaves(rows, group) for group, rows in enumerate(groups)]
    values = build(Clock(h, steps_per_date, t, False, *joint), *inputs)
    return _Outputs(graph, clock, inputs, values)


def program_of(build: Callable[..., Rows], *groups: int) -> Program:
    """Return the program of a function of the clock and of groups of inputs of these sizes."""
    return _outputs(_STEP, build, *groups).lowered()


def idle(rows: int) -> Program:
    """Return a program that writes nothing, in place of one that is never run."""
    return Program([], [-1] * rows, [])


class StepPrograms(NamedTuple):
    """The programs of one kind of step, in the order of the core's StepPrograms."""

    start: Program
    fine: Program
    coarse: Program


class JumpPrograms(NamedTuple):
    """The programs that draw and apply jumps, as in the core's JumpSpec and JumpPrograms."""

    usual: float
    importances: list[float]
    programs: list[Program]


class GuidePrograms(NamedTuple):
    """The programs that move the guide, in the order of the core's GuideSpec and GuidePrograms."""

    initial: list[float]
    diffuses: bool
    programs: list[Program]


class Sweeps(NamedTuple):
    """The programs that go back along a path, in the order of the core's AdjointPrograms."""

    outputs: int
    kept: list[tuple[int, int]]
    seeds: list[Program]
    backward: list[tuple[Program, list["_core.SharesByCell"]]]


class Stepper:
    """The programs that move a state. What is made of the final state is left open.

    Without a `coarse_step`, which may be `step` itself, only one level can be drawn at a time.
    """

    def __init__(
        self, steps: Steps, grid: TimeGrid, coarse_step: Callable[..., Tree] | None = None
    ) -> None:
        self._steps, self.grid = steps, grid
        self.state, self._noise = Layout(steps.initial_state), Layout(steps.initial_noise)
        self.drawn = Layout(steps.draws.zeros())
        self.record_size = len(self.state.recorded) * len(grid.dates)
        programs = partial(self._step_programs, steps.step, coarse_step)
        self._plain = programs(on_date=False)
        self._dated = programs(on_date=True) if steps.dated else None
        self._spanning = None
        if grid.joins:
            self._spanning = self._step_programs(steps.span, steps.span, uneven=True)
        self._merge = idle(self._noise.size)
        if coarse_step:
            merge = self._traced(steps.merge, *[self._noise] * 3, uneven=bool(grid.joins))
            self._merge = merge.lowered()
        drive = self._traced(steps.drive, self._noise, self._noise, self.drawn)
        written, drawn = (
            [x.index if isinstance(x, Symbol) else None for x in rows]
            for rows in (drive.values, drive.inputs[1])
        )
        self._drive = None if written == drawn else drive.lowered()
        self.jumps: JumpPrograms | None = None
        self._guide: GuidePrograms | None = None
        if steps.poisson and steps.poisson.hazard:
            self.jumps, self._guide = self._guide_programs(Guide(cast("Process", steps.guide)))
        elif steps.poisson and steps.poisson.intensity.total(grid.maturity) > 0:
            self.jumps = self._jump_programs(Arrivals(steps.poisson, grid.maturity))

    def final_layout(self) -> Layout:
        """Return the layout of a final state, with all that it has recorded on its dates."""
        return Layout(self.state.final(self.state.initial, [0.0] * self.record_size))

    def steps(self, level: int) -> float:
        """Return the mean number of steps of one path on a level. Each jump adds an interval."""
        if level < 0:
            return self.grid.steps(level)
        return (len(self.grid) + (self.jumps.usual if self.jumps else 0.0)) * 2.0**level

    def _jump_programs(self, arrivals: Arrivals) -> JumpPrograms:
        one, rows = Layout(0.0), Layout(Arrival(0.0, 0.0, 0.0))

        def jump(clock: Clock, state: Tree, mark: Value) -> Tree:
            return self._steps.jump(clock, state, Mark.of(mark))

        programs = (
            self._traced(lambda _, u: arrivals.count(u), rows, one),
            self._traced(lambda _, last, u: arrivals.next(last, *u), rows, rows, Layout([0.0] * 2)),
            self._traced(jump, self.state, self.state, one),
        )
        return JumpPrograms(arrivals.usual, arrivals.importances, [x.lowered() for x in programs])

    def _guide_programs(self, guide: Guide) -> tuple[JumpPrograms, GuidePrograms]:
        own, increments = 1 + len(guide.initial), self._steps.draws.brownian
        programs = [
            program_of(guide.proposal, own),
            program_of(guide.followed, own, increments, 2, 2),
            *(program_of(partial(guide.finished, x), own, increments, 2) for x in (False, True)),
        ]
        jump = self._traced(self._steps.jump, self.state, self.state, Layout(Candidate()))
        jumps = [idle(0), idle(0), jump.lowered()]
        return (
            JumpPrograms(guide.usual, guide.importances, jumps),
            GuidePrograms(guide.initial, guide.diffuses, programs),
        )

    @property
    def operations(self) -> int:
        """The number of operations in the longest kind of step on the finest level."""
        return max(steps.fine.size for steps in (self._plain, self._dated) if steps)

    @staticmethod
    def _traced(
        function: Callable[..., Tree], result: Layout, *given: Layout, uneven: bool = False
    ) -> _Outputs:
        def build(clock: Clock, *groups: Values) -> Rows:
            trees = (layout.named(rows) for layout, rows in zip(given, groups, strict=True))
            return result.rows(function(clock, *trees))

        return _outputs(_STEP, build, *(layout.size for layout in given), uneven=uneven)

    def _step_programs(
        self,
        fine_step: Callable[..., Tree],
        coarse_step: Callable[..., Tree] | None,
        *,
        on_date: bool = False,
        uneven: bool = False,
    ) -> StepPrograms:
        steps, state, noise = self._steps, self.state, self._noise

        def program(step: Callable[..., Tree], *given: Layout) -> _Outputs:
            return self._traced(
                lambda clock, *trees: step(clock._replace(on_date=on_date), *trees),
                state,
                *given,
                uneven=uneven,
            )

        def start(clock: Clock, _: Tree, z: Tree) -> Tree:
            return fine_step(clock._replace(t=0.0), steps.initial_state, z)

        step = program(fine_step, state, noise)
        fine, coarse = step.lowered(), idle(state.size)
        if coarse_step == fine_step:
            coarse = fine
        elif coarse_step:
            coarse = program(coarse_step, state, *[noise] * 3).lowered()
        is_long = fine.size > _LONG_STEP
        first = step.from_state(state.initial) if is_long else program(start, Layout(None), noise)
        return StepPrograms(first.lowered(), fine, coarse)

    def of_state(self, function: Callable[[Clock, Tree], Values]) -> Program:
        """Return the program of a function of a level's first clock and its final state."""

        def build(clock: Clock, rows: Values, _: Values, record: Values) -> Values:
            return function(clock, self.state.final(rows, record))

        return _outputs(_OUTPUTS, build, self.state.size, 0, self.record_size).lowered()

    def of_states(self, function: Callable[[Clock, Tree, Tree], Values]) -> Program:
        """Return the program of a function that also takes the final state of a coarser level."""

        def build(clock: Clock, *rows: Values) -> Values:
            return function(clock, *map(self.state.final, rows[:2], rows[2:]))

        return _outputs(_OUTPUTS, build, *[self.state.size] * 2, *[self.record_size] * 2).lowered()

    def load(
        self, value: Program, difference: Program | None = None, centres: Sequence[float] = ()
    ) -> _core.PathScheme:
        """Return the core's scheme with these outputs.

        Those with `centres` take the jumps' weights.
        """
        steps, grid, shape = self._steps, self.grid, self._steps.draws.gamma_shape
        starts = grid.knots[:-1]
        usual, importances, jump_programs = self.jumps or (0.0, [], None)
        shapes = 0 * starts if shape is None else shape(starts + grid.lengths / 2)
        return _core.PathScheme(
            grid=np.array([starts, grid.lengths, grid.on_dates, shapes]).T,
            joins=grid.joins,
            refine_dates=steps.refine_dates,
            draws=(*steps.draws[:4], shape is not None),
            importance=steps.draws.importance or [1.0] * steps.draws.brownian,
            initial_state=self.state.initial,
            initial_noise=self._noise.initial,
            watched=steps.watched,
            recorded=self.state.recorded,
            drive=self._drive,
            merge=self._merge,
            steps=self._plain,
            dated=self._dated,
            spanning=self._spanning,
            value=value,
            difference=difference or idle(value.outputs),
            jumps=(usual, steps.dates_everywhere, importances, centres),
            jump_programs=jump_programs,
            unsettled=unsettled_rows(steps),
            faults=steps.faults,
            guide=self._guide,
        )

    def probe(
        self,
        function: Callable[..., Values],
        level: int,
        paths: int = _PROBE_PATHS,
        *,
        weighted: bool = False,
        paired: bool = False,
        life: float = 1.0,
    ) -> Floats:
        """Return a function of the final state, with a column for each path, on a key of its own.

        If `weighted`, a first row has each path's weight. If `paired`, the function also takes the
        final state of the level below. `life` is the share of their steps that paths take.
        """
        if paired:
            outputs = self.of_states(lambda _, *states: function(*states))
            scheme, levels = self.load(idle(outputs.outputs), outputs), [level - 1, level]
        else:
            outputs = self.of_state(lambda _, x: [*[1.0] * weighted, *function(x)])
            scheme, levels = self.load(outputs, centres=[0.0] * weighted), [level]
        paths = min(
            paths,
            max(_PROBE_STEPS // max(round(life * self.steps(level)), 1), _FEWEST_PROBE_PATHS),
            max(_PROBE_VALUES // outputs.outputs, _FEWEST_LONG_PATHS),
        )
        units = self.steps(level) / _core.largest_unit
        return _core.probe(scheme, levels, paths, units, budget()).T
