"""The names that contracts written for earlier releases import from here."""

from unbiasedmc._sde.dates import Schedule, checked_dates

__all__ = ["Schedule", "checked_dates"]
