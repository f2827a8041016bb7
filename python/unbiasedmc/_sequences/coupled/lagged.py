"""The mean of a chain over a window, with the correction that its lagged partner gives."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc import _core
from unbiasedmc._budget import spend
from unbiasedmc._checks import Floats, function
from unbiasedmc._hierarchy import Advice, Examination
from unbiasedmc._sequences.callback import differences_of, returned
from unbiasedmc._sequences.chain import Chain
from unbiasedmc._sequences.coupled.meetings import ADVICE, PATIENCE, Meetings, settle_lag
from unbiasedmc._sequences.coupled.pairs import Kernel, pairs

# The window starts after one lag and lasts so many, which leaves three quarters of the work in it.
_WINDOW_LAGS = 4
# A run waits this many times as long as the pilot's slowest pair. No geometric tail gets there.
_WAIT = 32
# Where no error bar will hold, a rough answer will do: this lag, window and wait at most.
_ROUGH = 256
_SIGNATURE_CHAINS = 256


class Tuned(NamedTuple):
    """A kernel as the pilot left it."""

    kernel: Kernel
    work: float
    defect: str | None = None
    remark: str = ""  # for a diagnosis


class Timing(NamedTuple):
    """Of each pair, in steps."""

    lag: int
    window: int
    patience: int


class Lagged(Chain):
    """There is one level, and it is exact. The pilot that sets it up has a fixed seed."""

    max_level = 0
    known = Chain.known._replace(batch=64)  # each draw takes thousands of steps
    advice = Advice(slow=ADVICE, rare="Allow more work")
    _state_size = 1  # until one has been seen

    def __init__(self, kernel: Kernel, f: Any) -> None:
        self._given, self._f = kernel, function("f", f)

    @abstractmethod
    def _tune(self, rng: np.random.Generator) -> Tuned:
        """From the kernel that was given."""

    @cached_property
    def _setup(self) -> tuple[Tuned, Meetings]:
        rng = np.random.default_rng(0)
        tuned = self._tune(rng)
        seen, work = settle_lag(tuned.kernel, rng)
        return tuned._replace(work=tuned.work + work, defect=tuned.defect or seen.defect()), seen

    @property
    def tuned(self) -> Tuned:
        """Made when it is first needed."""
        return self._setup[0]

    @cached_property
    def timing(self) -> Timing:
        """Any would be unbiased, as long as every pair meets."""
        seen = self._setup[1]
        if self.tuned.defect:
            return Timing(min(seen.lag, _ROUGH), _ROUGH, _ROUGH)
        patience = max(PATIENCE, _WAIT * int(seen.times[-1]))
        return Timing(seen.lag, _WINDOW_LAGS * seen.lag, patience)

    def examine(self) -> Examination:
        return Examination(self.tuned.defect, setup_work=self.tuned.work)

    def meetings(self, n: int, rng: np.random.Generator) -> Meetings:
        """Of n fresh pairs."""
        return Meetings.of(self.tuned.kernel, n, self.timing.lag, rng)

    def account(self, seen: Meetings) -> str:
        """Of pairs that all met."""
        lag, window, _ = self.timing
        return (
            f"Of {len(seen.times):,} pairs, half met within {seen.quantile(0.5):,.0f} steps and "
            f"all within {seen.times[-1]:,.0f}. The lag is {lag:,} steps, and so is the burn-in "
            f"before a window of {window:,}. {self.tuned.remark}"
        ).strip()

    def scheme(self, report: Callable[[str], None]) -> _core.Scheme:
        return self._scheme_of(partial(self.draw, report=report))

    def _values(self, x: Any) -> Floats:
        return returned("f(x)", self._f(self._given.position(x)), (len(x),), self._trailing)

    def draw(
        self,
        levels: Sequence[int],  # noqa: ARG002
        n: int,
        rng: np.random.Generator,
        report: Callable[[str], None] = warnings.warn,
    ) -> tuple[Floats, Floats]:
        lag, window, patience = self.timing
        total, defect = np.zeros((n, *(self._trailing or ()))), self.tuned.defect
        for steps, leading, apart, x, y in pairs(self.tuned.kernel, n, lag, rng, window):
            if leading is not None:
                total += self._values(leading)
            # How many times in the window lie a whole number of lags before this one.
            weight = steps // lag - max(steps - window, 0) // lag
            if weight and len(apart):
                total[apart] += weight * (self._values(x) - self._values(y))
            if steps >= patience and len(apart):
                defect = defect or (
                    f"a pair of chains had not met after {patience:,} steps, far longer than any "
                    f"in the pilot took, and was cut short, which is a bias. {ADVICE}"
                )
                break
        if defect:
            report(defect)
        return differences_of(total[None] / window)

    def cost(self, levels: Sequence[int]) -> float:  # noqa: ARG002
        return self._mean_cost

    @cached_property
    def _mean_cost(self) -> float:
        lag, window, patience = self.timing
        apart = np.minimum(self._setup[1].times, patience)
        return float(np.mean(lag + apart + np.maximum(apart, window - 1)))

    def _size(self, levels: Sequence[int]) -> float:  # noqa: ARG002
        return self._state_size

    def _few_steps(self, n: int, rng: np.random.Generator) -> Any:
        """States that every function of the kernel has had a hand in, and the pilot has not."""
        kernel = self._given
        spend(3 * n)  # a step and a coupled one
        x, y = kernel.step(kernel.start(n, rng), rng), kernel.start(n, rng)
        return kernel.coupled_step(x, y, rng)[0]

    def _term(self, level: int, n: int, rng: np.random.Generator) -> Floats:  # noqa: ARG002
        values = self._values(x := self._few_steps(n, rng))
        self._trailing, self._state_size = values.shape[1:], x[0].size
        return np.nan_to_num(values.reshape(n, -1), posinf=0, neginf=0)

    def _description(self) -> list[object]:
        return [self.kind, self.outputs]

    @cached_property
    def _signature(self) -> list[list[float]]:
        # Stored rounds are unbiased whatever the tuning was, so none of it may show here.
        x = self._few_steps(_SIGNATURE_CHAINS, np.random.Generator(np.random.PCG64(2)))
        table = np.column_stack([self._values(x), x.reshape(len(x), -1)])
        table = np.nan_to_num(table, posinf=0, neginf=0)
        return [table.mean(axis=0).tolist(), np.abs(table).mean(axis=0).tolist()]
