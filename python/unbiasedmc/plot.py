"""Pictures of hulls, distributions, derivatives, policies and diagnoses. They need Matplotlib."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._checks import Floats, real
from unbiasedmc._levels.distribution import LevelDistribution, checked_distribution
from unbiasedmc._levels.hull import lower_hull
from unbiasedmc._report.result import Result
from unbiasedmc._sampling.cores import thread_count
from unbiasedmc._sde.exercise.region import exercise_region
from unbiasedmc._sde.expectation import Expectation
from unbiasedmc._seeds import RNG, seed_from
from unbiasedmc._table import Table
from unbiasedmc._target import DEFAULT_RTOL, Target

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.colors import CenteredNorm, ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError(
        "pictures need Matplotlib: install unbiasedmc with its `plot` extra"
    ) from error


class _Diagnosis(Protocol):
    """What is drawn of a Diagnosis, which imports this module."""

    @property
    def table(self) -> Table: ...
    @property
    def rates(self) -> Mapping[str, tuple[float, float]]: ...
    @property
    def meetings(self) -> Table: ...
    @property
    def meeting_times(self) -> Floats: ...


__all__ = ["derivative", "diagnosis", "distribution", "exercise", "hull"]

_BINS = 50
_DECISIONS = {"hold": "#dbe7f3", "exercise": "#d9622b"}


class _ShownOnce(Figure):
    """A notebook draws a cell's value, and then every figure that is still open."""

    def _repr_html_(self) -> str | None:
        if "inline" in plt.get_backend():
            plt.close(self)
        return super()._repr_html_()


def _panels(rows: int, height: float) -> tuple[Figure, list[Axes]]:
    figure = plt.figure(figsize=(8, height), layout="constrained", FigureClass=_ShownOnce)
    return figure, list(figure.subplots(rows, 2, sharex=True, squeeze=False).flat)


def _axes(ax: Axes | None) -> Axes:
    axes = plt.subplots(layout="constrained")[1] if ax is None else ax
    axes.grid(alpha=0.3)
    return axes


def _fit_scale(axes: Axes, values: Floats) -> None:
    positive = values[values > 0]
    if len(positive) and positive.max() > 10 * positive.min():
        axes.set_yscale("log")


def hull(t: ArrayLike, gamma: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw the points (t, gamma) and their lower hull, as in the paper's Figure 1.

    Parameters
    ----------
    t, gamma : array
        These are as for `lower_hull`.
    ax : Axes, optional
        The axes to draw on. By default they are new.

    Examples
    --------
    >>> from unbiasedmc import plot
    >>> axes = plot.hull(range(7), [20, 22, 14, 5, 4, 1, 0])
    """
    lower = lower_hull(t, gamma)
    axes = _axes(ax)
    axes.plot(t, gamma, "s-", fillstyle="none", label=r"$\gamma$")
    axes.plot(t, lower, "*-", color="tab:red", label=r"lower hull $\gamma'$")
    axes.set(xlabel="cost $t$", ylabel=r"$\gamma$")
    axes.legend()
    return axes


def distribution(q: LevelDistribution, *, ax: Axes | None = None) -> Axes:
    """Draw P(N >= i) against the level i. A flat stretch is levels that the hull has pooled.

    Parameters
    ----------
    q : LevelDistribution
        The law of the random level, such as a result's `distribution`.
    ax : Axes, optional
        The axes to draw on. By default they are new.

    Examples
    --------
    >>> from unbiasedmc import LevelDistribution, plot
    >>> axes = plot.distribution(LevelDistribution([1, 0.1]).with_geometric_tail(0.35))
    """
    table = checked_distribution(q).table
    axes = _axes(ax)
    axes.plot(table["level"], table["survival"], "o-", drawstyle="steps-post", markersize=4)
    _fit_scale(axes, table["survival"])
    axes.set(xlabel="level $i$", ylabel=r"$q_i = P(N \geq i)$")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return axes


def derivative(result: Result, name: str) -> Figure:
    """Draw the derivatives in an array or a table of parameters, with their 95% intervals.

    Parameters
    ----------
    result : Result
        The result of a `Sensitivities`.
    name : str
        The name of a parameter that has one or two axes.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> from unbiasedmc import plot
    >>> def basket(spots):
    ...     return umc.Expectation(umc.GBM(spots, 0, 0.2), lambda x: x.max(), maturity=1)
    >>> deltas = umc.estimate(umc.Sensitivities(basket, {"spots": [90, 100, 110]}), n=1e4, rng=1)
    >>> figure = plot.derivative(deltas, "spots")
    """
    estimate = result.derivative(name).estimate
    if np.ndim(estimate) not in (1, 2):
        raise ValueError(f"a picture needs one or two axes, and d/d{name} has {np.ndim(estimate)}")
    widths = result.confidence_interval().high - result.estimate
    errors = replace(result, estimate=widths).derivative(name).estimate
    figure = plt.figure(figsize=(8, 3.5), layout="constrained", FigureClass=_ShownOnce)
    figure.suptitle(f"d/d{name}", parse_math=False)
    if estimate.ndim == 1:
        axes = _axes(figure.subplots())
        axes.errorbar(range(len(estimate)), estimate, errors, fmt="o-", markersize=4, capsize=2)
        axes.set(xlabel="entry")
        axes.locator_params("x", integer=True)
        return figure
    left, right = figure.subplots(1, 2, sharey=True)
    images = (
        left.imshow(estimate, "RdBu_r", CenteredNorm(), aspect="auto"),
        right.imshow(errors, "Greys", vmin=0, aspect="auto"),
    )
    for axes, image, title in zip((left, right), images, ("estimate", "± at 95%"), strict=True):
        figure.colorbar(image)
        axes.set(title=title, xlabel="column")
        axes.locator_params(integer=True)
    left.set(ylabel="row")
    return figure


def exercise(
    problem: Expectation,
    *,
    date: float | None = None,
    rtol: float = DEFAULT_RTOL,
    rng: RNG = None,
    ax: Axes | None = None,
) -> Axes:
    """Fit the policy of a Bermudan option, and draw where it exercises.

    One state variable is drawn against the time, and two against each other. Heston's variance is
    held at its start. States that paths hardly reach are left blank, since the fit says nothing of
    them.

    Parameters
    ----------
    problem : Expectation
        A problem whose payoff is a `Bermudan`.
    date : float, optional
        Two variables are drawn on the exercise date nearest to this. By default it is the middle
        one.
    rtol : float
        The tolerance that the policy is fitted for.
    rng : int, str, SeedSequence, BitGenerator or Generator, optional
        The source of randomness, as for `estimate`.
    ax : Axes, optional
        The axes to draw on. By default they are new.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> from unbiasedmc import plot
    >>> put = umc.Bermudan(umc.Put(40), times=10)
    >>> problem = umc.Expectation(umc.GBM(36, 0.06, 0.2), put, maturity=1, discount_rate=0.06)
    >>> axes = plot.exercise(problem, rtol=1e-2, rng=1)
    """
    if not (isinstance(problem, Expectation) and problem._needs_policy):
        raise TypeError(f"problem must be an Expectation of a Bermudan, not {problem!r}")
    target = Target(rtol=real("rtol", rtol, above=0))
    # Like a derivative, a boundary shows the policy's error itself and not its square.
    options = {"with_gap": False, "for_derivatives": True}
    policy = problem._fitted_policy(target, seed_from(rng), thread_count(-1), **options)
    date = None if date is None else real("date", date)
    region = exercise_region(problem._following(policy)._hierarchy.pairing, date)
    axes, colours = _axes(ax), ListedColormap(list(_DECISIONS.values()))
    axes.pcolormesh(region.across, region.up, region.exercises, cmap=colours, vmin=0, vmax=1)
    axes.legend(handles=[Patch(color=x, label=name) for name, x in _DECISIONS.items()])
    if region.date is None:
        axes.set(xlabel="time", ylabel="x")
    else:
        axes.set(xlabel="x[0]", ylabel="x[1]", title=f"t = {region.date:g}")
    return axes


def _meetings(found: _Diagnosis) -> Figure:
    figure, (left, right) = _panels(1, 3)
    steps, bound, times = found.meetings["steps"], found.meetings["distance"], found.meeting_times
    width = steps[-1] // _BINS + 1  # whole steps, or some bins would hold more of them than others
    _axes(left).hist(times[np.isfinite(times)], list(np.arange(-0.5, steps[-1] + width, width)))
    unmet = int(np.isinf(times).sum())
    left.set(title="meeting times" + f" ({unmet:,} never met)" * bool(unmet), ylabel="pairs")
    _axes(right).plot(steps, np.where(bound > 0, bound, np.nan), "o-", markersize=4)
    _fit_scale(right, bound)
    right.set(title="distance from equilibrium, at most")
    figure.supxlabel("steps")
    return figure


def diagnosis(found: _Diagnosis) -> Figure:
    """Draw the mean, variance, kurtosis and cost of each level, or the meetings of coupled chains.

    Parameters
    ----------
    found : Diagnosis
        What `diagnose` returned. `found.plot()` does the same.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> from unbiasedmc import plot
    >>> call = umc.Expectation(umc.GBM(1, 0.05, 0.2), umc.Call(1), maturity=1)
    >>> figure = plot.diagnosis(umc.diagnose(call, levels=5, rng=1))
    """
    if found.meetings:
        return _meetings(found)
    figure, grid = _panels(2, 5.5)
    rates = {"mean": "weak", "variance": "variance", "kurtosis": None, "cost": "cost"}
    levels = found.table["level"]
    for axes, (column, name) in zip(grid, rates.items(), strict=True):
        values = np.abs(found.table[column])
        _axes(axes).plot(levels, np.where(values > 0, values, np.nan), "o-", markersize=4)
        _fit_scale(axes, values)
        title = "|mean|" if column == "mean" else column
        if name and not math.isnan((rate := found.rates[name])[0]):
            title += f": rate {rate[0]:.2f} ± {rate[1]:.2f}"
        axes.set_title(title)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.supxlabel("level")
    return figure
