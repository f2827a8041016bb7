"""The dates of a contract or a model: a count of equally spaced ones, or increasing times."""

import numbers
from typing import NamedTuple, TypeAlias

import numpy as np

from unbiasedmc._checks import Floats, Integers, reals, require_all, whole
from unbiasedmc._sde.grid import nearest

MAX_DATES = 100_000
# Dates closer than this share of the maturity differ by rounding. Summing the most dates that are
# allowed, one step at a time, errs by a hundredth of it.
_SAME_DATE = 1e-9

Dates: TypeAlias = int | list[float]


def checked_dates(name: str, dates: object) -> Dates:
    """Return a count of dates or a list of times, checked as far as can be without the maturity."""
    if isinstance(dates, numbers.Real) or (isinstance(dates, np.ndarray) and dates.ndim == 0):
        if not float(dates).is_integer() and np.isfinite(float(dates)):
            raise ValueError(
                f"{name} must be a whole number of dates or a list of times, not {dates}"
            )
        return whole(name, dates, at_most=MAX_DATES)
    if hasattr(dates, "__len__") and len(dates) > MAX_DATES:
        raise ValueError(f"{name} has {len(dates):,} dates, and the limit is {MAX_DATES:,}")
    times = reals(name, dates)
    require_all(name, times, times > 0, "be after time 0")
    require_all(name, times, np.diff(times, prepend=0) > 0, "increase, with none repeated")
    return list(times.tolist())


def optional_dates(name: str, dates: object) -> Dates | None:
    """Return checked dates, or None, which stands for all the time."""
    return None if dates is None else checked_dates(name, dates)


def count(dates: Dates) -> int:
    """Return the number of dates."""
    return dates if isinstance(dates, int) else len(dates)


def snapped(times: Floats, dates: Floats, horizon: float) -> Floats:
    """Return the times, each moved onto any of the sorted dates that is a rounding error away."""
    if len(dates) == 0:
        return times
    near = nearest(times, dates)
    return np.where(np.abs(times - near) <= _SAME_DATE * horizon, near, times)


class Schedule(NamedTuple):
    """A contract's dates on the grid, where those that are a rounding error apart share a point."""

    times: Floats
    positions: Integers  # of each date among the times

    @classmethod
    def of(cls, name: str, dates: Dates, maturity: float) -> "Schedule":
        """Return the schedule of some dates, after checking them against the maturity."""
        if isinstance(dates, int):
            return cls(np.linspace(0, maturity, dates + 1)[1:], np.arange(dates))
        given, gap = np.array(dates), _SAME_DATE * maturity
        require_all(name, given, given <= maturity + gap, f"not be past the maturity, {maturity:g}")
        require_all(name, given, given > gap, "be after time 0 by more than rounding")
        given[given >= maturity - gap] = maturity
        new = np.diff(given, prepend=0) > gap
        return cls(given[new], np.cumsum(new) - 1)
