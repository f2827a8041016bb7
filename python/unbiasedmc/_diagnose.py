"""Level-by-level statistics of a problem, and what they imply."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from unbiasedmc._checks import Floats, whole
from unbiasedmc._hierarchy import Hierarchy, Problem, hierarchy_of
from unbiasedmc._pilot.model import LevelModel
from unbiasedmc._pilot.pilot import Pilot
from unbiasedmc._pilot.rates import SAFE_SURPLUS, Rate, fit_decay
from unbiasedmc._planning.candidates import best_terms
from unbiasedmc._planning.plan import ESTIMATORS
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import RNG, Keys, seed_from
from unbiasedmc._sequences.coupled.lagged import Lagged
from unbiasedmc._stats import CLEAR, Stats, ratio
from unbiasedmc._table import Table, paragraphs
from unbiasedmc._trust.decay import too_slow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# With 20 levels, a consistent scheme passes this many standard errors once in 7,000 tries.
_INCONSISTENT = 4.5
_ROUNDING = 1e-24  # of a squared value, under which two means count as the same
_EXACT = 1e12  # the draws that a figure with no noise counts for
# By default, the levels that cost up to so many times level 0, within these numbers of them.
_DEAREST, _FEWEST_LEVELS, _MOST_LEVELS = 512, 4, 64
_HIGHEST_NATIVE, _HIGHEST = 30, 4096  # that may be asked for. More would not finish
_CHAIN_COPIES = 1000  # of lagged chains' estimator, each of which takes far longer than a meeting
_UNKNOWN = Rate(math.nan, math.nan)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `diagnose` found.

    Attributes
    ----------
    table : table
        By level: the mean, variance, kurtosis and cost of the difference (of Y itself on the
        first level), and `consistency`, a z-score of whether the level below has the same mean
        as the coarse side of this difference as it has by itself.
    rates : dict
        "weak", "variance" and "cost", each with a `value` and its standard `error`. Means and
        variances fall, and costs grow, as 2^(rate level) if `geometric`, or else as level^rate.
    geometric : bool
    consistent : bool
    finite : bool or None
        Whether some distribution has finite variance and cost; None if the data cannot tell.
    verdict : str
    predictions : table
        Each estimator's best base level and work times variance, with i.i.d. sampling.
    meetings : table
        For `Metropolis` and `CoupledChains`, by number of `steps`: the share of the pairs that are
        still `apart` after so many coupled ones, and a bound on the total variation `distance` from
        equilibrium of a chain that has taken so many.
    meeting_times : array
        The coupled steps that each of those pairs took to meet, or inf if it was given up.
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
        """Mean, variance, kurtosis and cost against the level, or meetings. Needs Matplotlib."""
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
    highest = _HIGHEST_NATIVE if hierarchy.native else _HIGHEST
    if levels is None:
        affordable = _DEAREST * hierarchy.cost((0,))
        finest = _FEWEST_LEVELS
        while (
            finest < min(_MOST_LEVELS, hierarchy.max_level or _MOST_LEVELS)
            and hierarchy.term_cost(finest + 1, 0) <= affordable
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
    last = chosen[-1] if hierarchy.max_level is None else min(chosen[-1], hierarchy.max_level)
    return range(min(chosen[0], last), last + 1)


def _consistency(pilot: Pilot) -> Floats:
    """For each difference, the larger z-score of two tests."""
    if not pilot.hierarchy.nested:
        return np.full_like(pilot.differences.mean, np.nan)
    gaps = Stats.of(pilot.gaps, pilot.hierarchy.outputs)
    own, again = pilot.values.rows(slice(-1)), pilot.below.rows(slice(1, None))
    rounding = _ROUNDING * (own.mean**2 + own.variance)
    paired = ratio(gaps.mean, np.sqrt(gaps.variance / gaps.size + rounding))
    apart = ratio(
        again.mean - own.mean, np.sqrt((own.variance + again.variance) / own.size + rounding)
    )
    return np.where(np.abs(paired) > np.abs(apart), paired, apart)


def _table(pilot: Pilot, model: LevelModel, consistency: Floats) -> Table:
    table, shaped = Table(), pilot.hierarchy.shaped
    scores = np.vstack([np.full(pilot.hierarchy.outputs, np.nan), consistency])
    for stats in (pilot.values.rows(slice(1)), pilot.differences):
        kurtosis = ratio(stats.size * ratio(stats.m4, stats.m2, np.nan), stats.m2, np.nan)
        for i, level in enumerate(stats.levels.tolist()):
            table.append(
                {
                    "level": level,
                    "mean": shaped(stats.mean[i]),
                    "variance": shaped(stats.variance[i]),
                    "kurtosis": shaped(kurtosis[i]),
                    "cost": float(model.term_cost[len(table)]),
                    "consistency": shaped(scores[len(table)]),
                }
            )
    return table


def _rates(pilot: Pilot, model: LevelModel) -> dict[str, Rate]:
    seen, x = model.observed, model.law.axis(model.observed.levels)
    variance = pilot.differences.variance @ model.weights
    squared_mean = pilot.differences.mean**2 @ model.weights
    # A mean is fitted only where it stands clear of zero.
    clarity = np.minimum(ratio(squared_mean * seen.draws, variance, _EXACT), _EXACT)
    clarity *= (seen.size > 0) & (clarity >= CLEAR**2)
    costs = model.term_cost[1 : len(x) + 1]
    fits = {
        "weak": fit_decay(x, np.sqrt(squared_mean), clarity),
        "variance": fit_decay(x, variance, seen.size),
        "cost": fit_decay(x, 1 / costs, np.full(len(x), _EXACT)),
    }
    return {name: fit or _UNKNOWN for name, fit in fits.items()}


def _finite(model: LevelModel) -> tuple[bool | None, str]:
    fit, bar = model.fit, SAFE_SURPLUS * model.needed
    if model.hierarchy.max_level is not None:
        return True, "Variance and cost are finite, as there are finitely many levels."
    defect = model.hierarchy.defect() or model.hierarchy.slowness(model.top)
    if defect is None and model.observed.vanishes(model.law):
        return True, "Variance and cost are finite: the differences vanish on the finest levels."
    if defect is None and fit is not None and fit.value + fit.error < bar:
        defect = too_slow(model.hierarchy, fit, model.needed)
    if defect is not None:
        return False, f"Variance or cost is infinite: {defect}."
    if fit is None or fit.value - 2 * fit.error < bar:
        return (
            None,
            "Whether variance and cost are finite is unclear: use more levels or a larger n.",
        )
    return True, "Variance and cost are finite: level variances fall faster than costs grow."


def diagnose(
    problem: Problem, *, levels: int | range | None = None, n: float = 10_000, rng: RNG = None
) -> Diagnosis:
    """Measure how a problem's approximations converge.

    Parameters
    ----------
    problem : as for `estimate`
    levels : int or range, optional
        The finest level, or the levels to use. By default, those that cost up to 512 times
        level 0.
    n : int
        Draws of each level, or pairs of chains.
    rng : as for `estimate`

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> call = umc.Expectation(umc.GBM(1, 0.05, 0.2), umc.Call(1), maturity=1)
    >>> round(umc.diagnose(call, rng=1).rates["variance"].value)
    2
    """
    hierarchy = hierarchy_of(problem)
    chosen, draws = _levels(hierarchy, levels), whole("n", n, at_least=16)
    keys = Keys.of(seed_from(rng))
    if not isinstance(hierarchy, Lagged):
        return _of_levels(hierarchy, chosen, draws, keys)
    seen = hierarchy.meetings(draws, np.random.default_rng(keys.paths))
    defect = hierarchy.defect() or seen.defect()
    verdict = f"No error bar can be trusted: {defect}." if defect else hierarchy.account(seen)
    found = _of_levels(hierarchy, chosen, min(draws, _CHAIN_COPIES), keys)
    return replace(
        found, finite=not defect, verdict=verdict, meetings=seen.table(), meeting_times=seen.times
    )


def _of_levels(hierarchy: Hierarchy, chosen: range, draws: int, keys: Keys) -> Diagnosis:
    pilot = Pilot(Engine(hierarchy), keys.pilot, chosen[0])
    pilot.probe(dict.fromkeys(chosen, draws), chosen[-1], draws)
    # Several outputs count equally; one keeps its own scale.
    weights = np.ones(1) if hierarchy.outputs == 1 else ratio(1.0, hierarchy.outputs * pilot.spread)
    model = LevelModel(pilot, weights)

    consistency = _consistency(pilot)
    consistent = not np.any(np.abs(consistency) > _INCONSISTENT)
    finite, verdict = _finite(model)
    if not consistent:
        level = chosen[int(np.abs(consistency).max(axis=1).argmax())]
        verdict += (
            f" The estimate is biased: level {level} changes its mean when drawn with a finer one."
        )
    predictions = Table()
    for name in ESTIMATORS[not hierarchy.nested :]:
        best = best_terms(model, name, stratified=False, base_is_free=True).candidate()
        product = best.work_variance if best.finite and finite is not False else math.inf
        predictions.append(
            {"estimator": name, "base_level": best.base_level, "work_x_variance": product}
        )
    table = _table(pilot, model, consistency)
    return Diagnosis(
        table, _rates(pilot, model), model.law.geometric, consistent, finite, verdict, predictions
    )
