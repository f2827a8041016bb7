"""The fitted policy that says when a Bermudan option is exercised."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Fits:
    """Regressions, with a row of each table for each date but the last."""

    most_terms: int  # which the basis was chosen by
    centres: Sequence[Sequence[float]]  # of the variables,
    scales: Sequence[Sequence[float]]  # which are then multiplied by these
    coefficients: Sequence[Sequence[float]]  # for one target after another


@dataclass(frozen=True)
class Policy:
    """A rule that exercises where that pays, unless a regression says that waiting gains more."""

    gain: Fits | None = None  # with none, it waits for the last date
    hedge: Fits | None = None  # which takes noise out of its value, and leaves the mean
    gap: float | None = None  # a bound on how far its value is below the optimum, if there is one
    work: float = 0.0  # that it took to fit it and to find that bound
