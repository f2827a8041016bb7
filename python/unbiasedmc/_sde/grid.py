"""The coarsest time grid. Each level halves every one of its intervals."""

from dataclasses import dataclass

import numpy as np

from unbiasedmc._checks import Floats

# Times closer than this share of the maturity differ by rounding, and are one point of the grid.
SAME_TIME = 1e-12
# The most intervals that a model's dependence on time may call for.
MAX_INTERVALS = 2**17


def distance(times: Floats, others: Floats) -> Floats:
    """From each time to the nearest of the sorted `others`."""
    return np.abs(times - nearest(times, others))


def nearest(times: Floats, others: Floats) -> Floats:
    """For each time, the nearest of the sorted `others`."""
    return np.asarray(others[np.searchsorted((others[:-1] + others[1:]) / 2, times)])


@dataclass(frozen=True)
class TimeGrid:
    """Equally spaced dates, of which the last is the maturity, and extra points among them."""

    maturity: float
    dates: int
    knots: Floats  # all the points, from 0

    @classmethod
    def of_dates(cls, maturity: float, dates: int) -> "TimeGrid":
        """With no extra points."""
        return cls(maturity, dates, np.linspace(0, maturity, dates + 1))

    def __len__(self) -> int:
        return len(self.knots) - 1

    def including(self, times: Floats) -> "TimeGrid":
        """With those of these times that lie within it, and are not there already."""
        gap, new = SAME_TIME * self.maturity, np.sort(times[(times > 0) & (times < self.maturity)])
        new = new[(distance(new, self.knots) > gap) & (np.diff(new, prepend=0) > gap)]
        return TimeGrid(self.maturity, self.dates, np.sort(np.append(self.knots, new)))

    def cut(self, pieces: Floats) -> "TimeGrid":
        """With each interval in so many equal pieces."""
        counts = np.append(0, np.cumsum(pieces))
        return self.including(np.interp(np.arange(counts[-1]), counts, self.knots))

    @property
    def lengths(self) -> Floats:
        """Of the intervals. The core saves work where they are equal to the bit."""
        if len(self) == self.dates:
            return np.full(self.dates, self.maturity / self.dates)
        return np.diff(self.knots)

    def rows(self) -> Floats:
        """For the core: each interval's start, its length, and whether it ends on a date."""
        on_date = np.isin(self.knots[1:], np.linspace(0, self.maturity, self.dates + 1))
        return np.column_stack([self.knots[:-1], self.lengths, on_date])
