"""Level-by-level statistics of a problem, and what they imply."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from unbiasedmc import _core
from unbiasedmc._checks import Floats, whole
from unbiasedmc._hierarchy import Hierarchy, Job, Problem, hierarchy_of
from unbiasedmc._report.messages import sentence
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import RNG, Keys, seed_from
from unbiasedmc._sequences.coupled.lagged import Lagged
from unbiasedmc._table import Table, paragraphs
from unbiasedmc._target import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By default, the levels that cost up to _DEAREST times level 0, within these numbers of them.
_DEAREST, _FEWEST_LEVELS, _MOST_LEVELS = 512, 4, 64
_HIGHEST_NATIVE, _HIGHEST = 30, 4096  # that may be asked for. More would not finish
_CHAIN_COPIES = 1000  # of lagged chains' estimator, each of which takes far longer than a meeting
_VERDICTS = {
    "few_levels": "Variance and cost are finite, as there are finitely many levels.",
    "vanishing": "Variance and cost are finite: the differences vanish on the finest levels.",
    "falling": "Variance and cost are finite: level variances fall faster than costs grow.",
    "unclear": "Whether variance and cost are finite is unclear: use more levels or a larger n.",
}


class Rate(NamedTuple):
    """A fitted exponent and its standard error. Both are NaN if there was too little to fit."""

    value: float = math.nan
    error: float = math.nan


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The level-by-level statistics that `diagnose` returns.

    Attributes
    ----------
    table : table
        A row for each level, with the mean, variance, kurtosis and cost of its difference (of Y
        itself on the first level). `consistency` is a z-score that compares the mean of the level
        below, drawn by itself, with its mean as the coarse side of this difference.
    rates : dict
        The keys are "weak", "variance" and "cost", and each entry has a `value` and its standard
        `error`. They say how fast the means and the variances fall, and how fast the costs grow.
    geometric : bool
        Whether those change as 2^(rate level). Otherwise they change as level^rate.
    consistent : bool
        Whether every level keeps its mean when it is drawn with a finer one.
    finite : bool or None
        Whether some level distribution has finite variance and cost, or None if the data cannot
        tell.
    verdict : str
        The finding, as a sentence.
    predictions : table
        Each estimator's best base level and its work times variance, with i.i.d. sampling.
    meetings : table
        For `Metropolis` and `CoupledChains`, a row for each number of `steps`. `apart` is the share
        of pairs that have not met by then. `distance` bounds the total variation between
        equilibrium and a chain that has taken that many steps.
    meeting_times : array
        The coupled steps that each of those pairs took to meet, or inf if it was given up.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> call = umc.Expectation(umc.GBM(1, 0.05, 0.2), umc.Call(1), maturity=1)
    >>> found = umc.diagnose(call, levels=6, rng=1)
    >>> found.finite, found.table["level"].tolist()
    (True, [0, 1, 2, 3, 4, 5, 6])
    """

    table: Table
    rates: dict[str, Rate]
    geometric: bool
    consistent: bool
    finite: bool | None
    verdict: str
    predictions: Table
    meetings: Table = field(default_factory=Table)
    meeting_times: Floats = field(default_factory=lambda: np.zeros(0))

    def plot(self) -> "Figure":
        """Draw the statistics of the levels, or the meetings of chains. This needs Matplotlib."""
        from unbiasedmc.plot import diagnosis  # noqa: PLC0415 (an optional dependency)

        return diagnosis(self)

    def _lines(self) -> list[str]:
        rates = ", ".join(
            f"{name} "
            + ("unknown" if math.isnan(rate.value) else f"{rate.value:.2f} ± {rate.error:.2f}")
            for name, rate in self.rates.items()
        )
        scale = "base-2 exponents per level" if self.geometric else "powers of the level"
        return [f"Rates ({scale}): {rates}.", self.verdict]

    def __repr__(self) -> str:
        if self.meetings:
            return f"{self.meetings!r}\n\n{self.verdict}"
        return "\n\n".join([repr(self.table), "\n".join(self._lines()), repr(self.predictions)])

    def _repr_html_(self) -> str:
        if self.meetings:
            return self.meetings._repr_html_() + paragraphs(self.verdict)
        return (
            self.table._repr_html_() + paragraphs(*self._lines()) + self.predictions._repr_html_()
        )


def _levels(hierarchy: Hierarchy, levels: object) -> range:
    facts, cost = hierarchy.facts, hierarchy.costs()
    highest = _HIGHEST_NATIVE if facts.native else _HIGHEST
    if levels is None:
        affordable = _DEAREST * cost([0])
        finest = _FEWEST_LEVELS
        while (
            finest < min(_MOST_LEVELS, facts.max_level or _MOST_LEVELS)
            and cost([finest, finest + 1]) <= affordable
        ):
            finest += 1
        chosen = range(finest + 1)
    elif isinstance(levels, range) and levels.step == 1 and len(levels) > 0:
        first, last = (
            whole("levels", x, at_least=0, at_most=highest) for x in (levels[0], levels[-1])
        )
        chosen = range(first, last + 1)
    else:
        chosen = range(whole("levels", levels, at_most=highest) + 1)
    last = chosen[-1] if facts.max_level is None else min(chosen[-1], facts.max_level)
    return range(min(chosen[0], last), last + 1)


def diagnose(
    problem: Problem, *, levels: int | range | None = None, n: float = 10_000, rng: RNG = None
) -> Diagnosis:
    """Measure how fast a problem's approximations converge.

    Parameters
    ----------
    problem : Expectation or any other problem
        Anything that `estimate` takes, except a `Bermudan`.
    levels : int or range, optional
        The finest level, or the levels to use. By default they are those that cost up to 512 times
        as much as level 0.
    n : int
        The number of draws of each level, or of pairs of chains.
    rng : int, str, SeedSequence, BitGenerator or Generator, optional
        The source of randomness, as for `estimate`.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> call = umc.Expectation(umc.GBM(1, 0.05, 0.2), umc.Call(1), maturity=1)
    >>> round(umc.diagnose(call, rng=1).rates["variance"].value)
    2
    """
    hierarchy = hierarchy_of(problem)
    chosen, draws = _levels(hierarchy, levels), whole("n", n, at_least=16)
    seed = seed_from(rng)
    hierarchy, keys = hierarchy.for_job(Job(seed, Target(draws))), Keys.of(seed)
    if not isinstance(hierarchy, Lagged):
        return _of_levels(hierarchy, chosen, draws, keys)
    seen = hierarchy.meetings(draws, np.random.default_rng(keys.paths))
    # The pilot has judged the tail where it settles, which these few pairs may not reach.
    defect = hierarchy.examine().defect or (
        seen.defect(hierarchy.advice.slow) if seen.unmet else None
    )
    verdict = f"No error bar can be trusted: {defect}." if defect else hierarchy.account(seen)
    found = _of_levels(hierarchy, chosen, min(draws, _CHAIN_COPIES), keys)
    return replace(
        found, finite=not defect, verdict=verdict, meetings=seen.table(), meeting_times=seen.times
    )


def _of_levels(hierarchy: Hierarchy, chosen: range, draws: int, keys: Keys) -> Diagnosis:
    found = _core.diagnose(Engine(hierarchy), keys.pilot, chosen[0], chosen[-1], draws)
    for row in found["levels"]:
        for name in ("mean", "variance", "kurtosis", "consistency"):
            row[name] = hierarchy.wording.shaped(row[name])
    rates = {name: Rate(**fit or {}) for name, fit in found["rates"].items()}
    finite: bool | None = None if found["finiteness"] == "unclear" else not found["reason"]
    if found["reason"]:
        verdict = f"Variance or cost is infinite: {sentence(found['reason'], hierarchy)}."
    else:
        verdict = _VERDICTS[found["finiteness"]]
    if (level := found["inconsistent"]) is not None:
        verdict += (
            f" The estimate is biased: level {level} changes its mean when drawn with a finer one."
        )
    table, predictions = Table(found["levels"]), Table(found["predictions"])
    return Diagnosis(table, rates, found["geometric"], level is None, finite, verdict, predictions)
