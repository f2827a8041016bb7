"""Random-walk Metropolis steps, alone and under the reflection-maximal coupling."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from unbiasedmc._checks import Floats
from unbiasedmc._core import NonFiniteError
from unbiasedmc._sequences.callback import returned, shared
from unbiasedmc._sequences.chain import states


@dataclass(frozen=True)
class RandomWalk:
    """A state is a row: the point, flattened, and then its log density."""

    log_density: Any
    drawn: Any  # the user's start
    shape: tuple[int, ...]  # of one point
    factor: Floats  # a proposal moves by this matrix times standard normals
    settled: Floats | None = None  # states to start from, in place of the user's

    def position(self, x: Floats) -> Any:
        """Points in the user's shape."""
        return shared("x", x[:, :-1].reshape(len(x), *self.shape), len(x))

    def _weighed(self, points: Floats) -> Floats:
        n = len(points)
        given = self.log_density(shared("x", points.reshape(n, *self.shape), n))
        logs = returned("log_density(x)", given, (n,), ())
        if not logs.max() < np.inf:
            first = int(np.argmin(logs < np.inf))
            raise NonFiniteError(
                f"log_density(x) gave {logs[first]} at x = {self._shown(points[first])}. Outside "
                "the support it must give -inf"
            )
        return np.column_stack([points, logs])

    def _shown(self, point: Floats) -> str:
        return np.array2string(point.reshape(self.shape), threshold=10, separator=", ")

    def start(self, n: int, rng: np.random.Generator) -> Floats:
        """Of n independent chains."""
        if self.settled is not None:
            return self.settled[rng.integers(len(self.settled), size=n)]
        name = f"start(n={n}, rng)"
        points = returned(name, states(name, self.drawn(n, rng), n), (n,), self.shape)
        x = self._weighed(points.reshape(n, -1))
        if x[:, -1].min() == -np.inf:
            raise ValueError(
                f"{name} gave {self._shown(x[x[:, -1].argmin(), :-1])}, which is outside the "
                "support: log_density is -inf there"
            )
        return x

    def propose(self, x: Floats, normals: Floats) -> Floats:
        """The states that these normals lead to."""
        return self._weighed(x[:, :-1] + np.dot(normals, self.factor.T))

    def step(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Of each chain by itself."""
        proposed = self.propose(x, rng.standard_normal((len(x), len(self.factor))))
        return accepted(x, proposed, rng.standard_exponential(len(x)))

    @cached_property
    def inverse(self) -> Floats:
        """Of the factor."""
        return np.asarray(np.linalg.inv(self.factor))

    def coupled_step(self, x: Floats, y: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Both propose one point as often as can be, and otherwise mirror each other's move."""
        normals = rng.standard_normal((len(x), len(self.factor)))
        gap = np.dot(x[:, :-1] - y[:, :-1], self.inverse.T)
        along, square = np.einsum("ij,ij->i", normals, gap), np.einsum("ij,ij->i", gap, gap)
        mirrored = rng.standard_exponential(len(x)) < along + square / 2
        for_x = self.propose(x, normals)
        for_y = for_x.copy()
        if mirrored.any():
            turn = (2 * along[mirrored] / square[mirrored])[:, None] * gap[mirrored]
            for_y[mirrored] = self.propose(y[mirrored], normals[mirrored] - turn)
        slack = rng.standard_exponential(len(x))
        return accepted(x, for_x, slack), accepted(y, for_y, slack)


def accepted(x: Floats, proposed: Floats, slack: Floats) -> Floats:
    """Metropolis' rule, with `slack` standard exponential."""
    return np.where((proposed[:, -1] + slack > x[:, -1])[:, None], proposed, x)
