from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Key: TypeAlias = tuple[int, int]

instruction_set: str
instruction_sets: list[str]

class NonFiniteError(FloatingPointError): ...
class OutOfTime(BaseException): ...

def philox(key: _Key, counter: Sequence[int], /) -> list[int]: ...
def inverse_normal(uniforms: ArrayLike, /) -> _Floats: ...

class Stream:
    def __init__(self, key: _Key, round: int, task: int, unit: int, /) -> None: ...
    def bits(self, count: int, /) -> NDArray[np.uint64]: ...
    def uniforms(self, count: int, /) -> _Floats: ...
    def normals(self, count: int, /) -> _Floats: ...
    def centred_gammas(self, shape: float, count: int, /) -> _Floats: ...
    def binomial(self, trials: int, chance: float, /) -> int: ...
    def discard_normals(self, count: int, /) -> None: ...

class Sobol:
    def __init__(self, directions: Sequence[int], /) -> None: ...
    def digits(self, dimension: int, count: int, /) -> NDArray[np.uint32]: ...
    def scrambled(self, dimension: int, count: int, key: _Key, /) -> _Floats: ...

def lower_hull(t: ArrayLike, gamma: ArrayLike, /) -> _Floats: ...
def optimal_survival(t: ArrayLike, gamma: ArrayLike, /) -> _Floats: ...
def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float, /) -> _Floats | float: ...

class MomentTable:
    def __init__(self, levels: ArrayLike = ..., data: ArrayLike = ..., /) -> None: ...
    def merge(self, other: MomentTable, /) -> None: ...
    def pooled(self) -> MomentTable: ...
    def arrays(self) -> tuple[NDArray[np.int64], _Floats]: ...

class Program:
    def __init__(
        self,
        nodes: Sequence[tuple[str, Sequence[int], float]],
        outputs: Sequence[int],
        tables: Sequence[Any],
        /,
    ) -> None: ...
    def evaluate(self, inputs: ArrayLike, time: float, /) -> _Floats: ...

class Scheme: ...

class PathScheme(Scheme):
    def __init__(
        self,
        *,
        grid: ArrayLike,
        joins: Sequence[Sequence[int]],
        refine_dates: bool,
        draws: tuple[int, int, int, int, bool],
        importance: Sequence[float],
        initial_state: Sequence[float],
        initial_noise: Sequence[float],
        watched: int,
        recorded: Sequence[int],
        drive: Program | None,
        merge: Program,
        steps: Sequence[Program],
        dated: Sequence[Program] | None,
        spanning: Sequence[Program] | None,
        value: Program,
        difference: Program,
        tilt: Sequence[Sequence[float]],
        jumps: tuple[float, bool, Sequence[float], Sequence[float]],
        jump_programs: Sequence[Program] | None,
        unsettled: Sequence[Sequence[int]],
    ) -> None: ...
    def replay(self, levels: Sequence[int], draws: ArrayLike, /) -> _Floats: ...

class CallbackScheme(Scheme):
    def __init__(
        self, draw: Callable[[list[int], int, list[int]], _Floats], outputs: int, block: int, /
    ) -> None: ...

class Survey:
    values: MomentTable
    differences: MomentTable
    remainders: MomentTable
    gaps: MomentTable
    def eta_bar(self, output: int, /) -> list[float]: ...
    def eta_tilde(self, output: int, /) -> list[float]: ...

def run_probes(
    scheme: Scheme,
    probes: Sequence[tuple[Sequence[int], int, float]],
    key: _Key,
    round: int,
    threads: int,
    seconds: float,
    /,
) -> list[Survey]: ...
def search_lines(
    scheme: PathScheme,
    claims: Program,
    level: int,
    lines: int,
    splits: int,
    along_sizes: bool,
    seconds: float,
) -> tuple[_Floats, list[float]]: ...
def run_tasks(
    scheme: Scheme,
    estimator: str,
    levels: ArrayLike,
    weights: ArrayLike,
    tasks: Sequence[tuple[int, int, Sequence[tuple[int, int, int, float]]]],
    key: _Key,
    sobol: Sobol | None,
    quasi_terms: int,
    threads: int,
    seconds: float,
    copies: _Floats | None = None,
) -> list[tuple[MomentTable, MomentTable]]: ...
