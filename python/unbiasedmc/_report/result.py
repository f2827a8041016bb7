"""What a run returns."""

import math
import re
from dataclasses import dataclass, fields
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from unbiasedmc._checks import real
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._table import Table, paragraphs, plain

_MOST_LINES, _FIRST_LINES, _LAST_LINES = 20, 15, 3  # of a printed result with many outputs


class UnreliableWarning(RuntimeWarning):
    """The error bar of a result cannot be trusted. Its message gives the cause."""


class ConfidenceInterval(NamedTuple):
    """Floats, or arrays for several outputs."""

    low: Any
    high: Any


class Derivative(NamedTuple):
    """Floats, or arrays in the shape of a parameter with any outputs of the payoff last."""

    estimate: Any
    standard_error: Any
    bias: Any


def with_error(value: float, error: float) -> str:
    """A value to the digits that its error supports."""
    if not 0 < error < math.inf:
        return f"{value:.15g} ± {error:g}"
    digits = 2 + math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error))
    return f"{value:#.{min(digits, 17)}g}".rstrip(".") + f" ± {error:.2g}"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An estimate with its error bar, and how it was made.

    Attributes
    ----------
    estimate, standard_error : float, or array for several outputs
    degrees_of_freedom : number
        Of Student's t in `confidence_interval`.
    n : int
        Copies of the estimator.
    work, pilot_work : number
        Time steps computed, coarse paths too, or the sum of a sequence's `cost`.
    elapsed : float
        Seconds.
    estimator, sampling, base_level, distribution
        What was run.
    levels : table
        For each level visited: q, and the count, mean and variance of its term.
    seed : int
        Passing it as `rng` replays the run.
    status : {"converged", "budget", "unreliable"}
    message : str
    bias : float, or array for several outputs
        A bound on it, which is 0 unless `allow_bias=True` was given and used.
    names : tuple of str
        One for each output.
    """

    estimate: Any
    standard_error: Any
    degrees_of_freedom: float
    n: int
    work: float
    pilot_work: float
    elapsed: float
    estimator: str
    sampling: str
    base_level: int
    distribution: LevelDistribution
    levels: Table
    seed: int
    status: str
    message: str
    bias: Any = 0.0
    names: tuple[str, ...] = ()

    @property
    def success(self) -> bool:
        """Whether the status is "converged"."""
        return self.status == "converged"

    @property
    def outputs(self) -> Table:
        """A row for each output: its name, estimate, standard error and bias."""
        keys = "estimate", "standard_error", "bias"
        columns = np.broadcast_arrays(*(np.atleast_1d(getattr(self, key)) for key in keys))
        return Table(
            {"name": name, **dict(zip(keys, map(float, row), strict=True))}
            for name, *row in zip(self.names or map(str, count()), *columns, strict=False)
        )

    def derivative(self, name: str) -> Derivative:
        """Return the first derivatives in one parameter of a `Sensitivities`, in its shape."""
        pattern = rf"d/d{re.escape(str(name))}(?:\[([\d, ]+)\])?(?: value\[(\d+)\])?"
        found = {i: x for i, own in enumerate(self.names) if (x := re.fullmatch(pattern, own))}
        if not found:
            raise ValueError(f"this result has no derivative in {name!r}")
        last = " ".join(found[max(found)].groups(""))
        shape = [int(index) + 1 for index in re.findall(r"\d+", last)]
        columns = np.broadcast_arrays(self.estimate, self.standard_error, self.bias)
        return Derivative(*(x[list(found)].reshape(shape)[()] for x in columns))

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The two-sided interval for each output, widened by `bias` on each side."""
        from scipy.special import stdtrit  # noqa: PLC0415 (slow to import)

        level = real("confidence_level", confidence_level, above=0, below=1)
        half = self.bias + self.standard_error * -float(
            stdtrit(max(self.degrees_of_freedom, 1), (1 - level) / 2)
        )
        return ConfidenceInterval(self.estimate - half, self.estimate + half)

    def to_dict(self, *, seed_as_text: bool = False) -> dict[str, Any]:
        """Return every field, as built-in types that `json.dumps` accepts.

        Parameters
        ----------
        seed_as_text : bool
            Give the seed as text such as "0x2a", which `rng` accepts. A fresh seed has 128 bits,
            and as a JSON number it is rounded by JavaScript and refused by pandas.
        """
        entries = {field.name: getattr(self, field.name) for field in fields(self)}
        if seed_as_text:
            entries["seed"] = hex(self.seed)  # pandas would turn decimal digits into a float
        shown = self.distribution._to_dict() or {"table": self.distribution.table}
        result: dict[str, Any] = plain(entries | {"distribution": shown, "success": self.success})
        return result

    def _values(self) -> Table:
        """A row for each output, to the digits that it supports."""
        rows = Table()
        for row in self.outputs:
            bias = f", with a bias of at most {row['bias']:.2g}" * bool(np.any(self.bias))
            text = with_error(row["estimate"], row["standard_error"]) + bias
            rows.append({"output": row["name"], "estimate": text})
        return rows

    def _account(self) -> list[str]:
        method = "single term" if self.estimator == "single" else f"{self.estimator} sum"
        return [
            f"{self.status}: {self.message}",
            f"{method}, {self.sampling} sampling, base level {self.base_level}; n = {self.n:.3g}, "
            f"work = {self.work:.3g} (pilot {self.pilot_work:.3g}), {self.elapsed:.2g} s",
        ]

    def __repr__(self) -> str:
        rows = self._values()
        width = (max(len(row["output"]) for row in rows) + 2) * np.ndim(self.estimate)
        lines = [row["output"].ljust(width)[:width] + row["estimate"] for row in rows]
        if len(lines) > _MOST_LINES:
            lines[_FIRST_LINES:-_LAST_LINES] = ["..."]
        return "\n".join(lines + self._account())

    def _repr_html_(self) -> str:
        rows = self._values()
        values = rows._repr_html_() if np.ndim(self.estimate) else paragraphs(rows[0]["estimate"])
        levels = f"<details><summary>Levels</summary>{self.levels._repr_html_()}</details>"
        return values + paragraphs(*self._account()) + levels
