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
    """The warning that a result's error bar cannot be trusted. Its message gives the cause.

    Examples
    --------
    >>> import warnings, unbiasedmc as umc
    >>> call = umc.Expectation(umc.GBM(1, 0.05, 0.2), umc.Call(1), maturity=1)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", umc.UnreliableWarning)  # or "error", in a batch job
    ...     umc.estimate(call, n=1).message
    'The error bar cannot be trusted: one copy gives no error bar. Use a larger n.'
    """


class ConfidenceInterval(NamedTuple):
    """The two ends of a confidence interval, as floats or as arrays for several outputs."""

    low: Any
    high: Any


class Derivative(NamedTuple):
    """The derivatives in one parameter, in its shape with any outputs of the payoff last."""

    estimate: Any
    standard_error: Any
    bias: Any


def with_error(value: float, error: float) -> str:
    """Return a value with its error as text, to the digits that the error supports."""
    if not 0 < error < math.inf:
        return f"{value:.15g} ± {error:g}"
    digits = 2 + math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error))
    return f"{value:#.{min(digits, 17)}g}".rstrip(".") + f" ± {error:#.2g}".rstrip(".")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An estimate with its error bar, and how it was made.

    Attributes
    ----------
    estimate, standard_error : float or array
        The estimate and its standard error. An array has an entry for each output.
    bias : float or array
        A bound on the bias, which is 0 unless `allow_bias=True` was given and used.
    names : tuple of str
        The name of each output.
    status : {"converged", "budget", "unreliable"}
        Whether the target was met, the budget ran out first, or the error bar cannot be trusted.
    message : str
        What happened, and what to do about it if the run is no success.
    degrees_of_freedom : float
        Those of Student's t in `confidence_interval`.
    n : int
        The number of copies of the estimator.
    work, pilot_work : float
        The time steps of the run and of its pilot, coarse paths included, or the sum of a
        sequence's `cost`. A path that stops at an exit counts the steps of the mean life.
    elapsed : float
        The time that the run took, in seconds.
    estimator, sampling : str
        The estimator and the sampling that were used.
    base_level : int
        The coarsest level that was used.
    distribution : LevelDistribution
        The law of the random level.
    levels : table
        A row for each level visited, with q and the count, mean and variance of its term.
    seed : int
        Passing this as `rng` replays the run.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> calls = umc.Expectation(umc.GBM(100, 0, 0.2), umc.Call([90, 110]), maturity=1)
    >>> result = umc.estimate(calls, rtol=1e-4, rng=1)
    >>> result.success, result.estimate.round(1).tolist()
    (True, [13.6, 4.3])
    >>> result.outputs["name"].tolist()
    ['value[0]', 'value[1]']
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
        """A table with a row for each output: its name, estimate, standard error and bias."""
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
        """Return the two-sided interval for each output, widened by `bias` on each side."""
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
        """Return a row of text for each output, to the digits that its error supports."""
        rows = Table()
        for row in self.outputs:
            bias = f", with a bias of at most {row['bias']:.2g}" * bool(row["bias"])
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
