"""The as-of rule: a value is used from the first close at or after it became known.

A "stamp" is the date written on a row.
- In a weekly, monthly, quarterly or annual series, a stamp can stand for a whole period. The value
  is then known at the period's last close, even if it is stamped on the Sunday after.
- Any other stamp is the day on which the value became known. A Sunday value is used on Monday.

`known_when` dates the joined values, `closes_of` dates the rows that receive them, and `AsOf`
matches the two.
"""

from typing import NamedTuple

import numpy as np

from alpha_plugin.audit import Audit
from alpha_plugin.model.arrays import Ints
from alpha_plugin.timing import sessions as cal
from alpha_plugin.timing.sessions import Frequency

_EARLY_STAMPS = (
    "Rows stamped on Mondays or on first sessions may have been observed then, so more frequent "
    "data is joined as of those days. If each row covers its whole period, stamp it at the "
    "period's end to get later values."
)


class RowDates(NamedTuple):
    """A table's dates as written, and the ends of the periods they stand for, as day numbers."""

    stamps: Ints
    ends: Ints  # the end of the period that the stamp stands for, or else the stamp itself
    frequency: Frequency
    names_periods: bool


def read_stamps(stamps: Ints, assets: Ints, calendar: str) -> RowDates:
    frequency = cal.detect_frequency(stamps, assets)
    if cal.stands_for_period(stamps, frequency, calendar):
        numbers = cal.period_numbers(stamps, frequency, calendar)
        ends = cal.period_ends(numbers, frequency, calendar)
        ends = np.maximum(stamps, ends - 2) if frequency == "weekly" else ends
        return RowDates(stamps, ends, frequency, True)
    # Dates that are all month ends also stand for periods: fiscal quarters, half-years and so on.
    distinct = np.unique(stamps) if frequency != "daily" else stamps[:0]
    enough = len(distinct) > (2 if frequency == "irregular" else 1)
    return RowDates(
        stamps, stamps, frequency, enough and bool((distinct == cal.month_ends(distinct)).all())
    )


def exact(days: Ints) -> RowDates:
    """Treat `days` as the exact days on which values became known, such as publication dates."""
    return RowDates(days, days, "irregular", False)


def known_when(values: RowDates, table: RowDates, calendar: str) -> Ints:
    """For each value, the day from which a close of `table` may use it."""
    if not values.names_periods:
        return values.stamps
    # A daily table shows which days had a close, whatever the calendar says.
    own_closes = np.unique(table.stamps) if table.frequency == "daily" else None
    return cal.last_sessions(calendar, values.ends, own_closes)


def closes_of(table: RowDates, values: RowDates, calendar: str, audit: Audit) -> Ints:
    """For each row of `table`, the close as of which `values` are joined to it."""
    if table.frequency == "daily":
        return table.ends
    if cal.is_finer(values.frequency, table.frequency) and cal.may_be_opening_closes(
        table.stamps, table.frequency, calendar
    ):
        audit.warn(_EARLY_STAMPS)
        return table.stamps
    if (
        not table.names_periods
        and values.frequency == table.frequency
        and are_among(values.stamps, table.stamps)
    ):
        return table.stamps  # both tables use the same dates
    return cal.last_sessions(calendar, table.ends)


def are_among(days: Ints, others: Ints) -> bool:
    """Whether every one of `days` within the span of `others` is one of them."""
    return bool(np.isin(days[(days >= others.min()) & (days <= others.max())], others).all())


class AsOf:
    """An index of values by asset and day known. Of two known on one day, the later row wins."""

    def __init__(self, assets: Ints, known: Ints) -> None:
        keys = by_asset_and_day(assets, known)
        self.order = np.argsort(keys, kind="stable")
        self._keys = keys[self.order]

    def count_to(self, assets: Ints, days: Ints) -> Ints:
        """The place in `order` just after each asset's last value that was known by its day."""
        return np.searchsorted(self._keys, by_asset_and_day(assets, days), "right")

    def latest(self, assets: Ints, after: Ints, closes: Ints) -> Ints:
        """The position of each asset's last value that became known in (after, close], or -1."""
        found = self.count_to(assets, closes) - 1
        fresh = (found >= 0) & (self._keys[found] > by_asset_and_day(assets, after))
        return np.where(fresh, self.order[found], -1)


def by_asset_and_day(assets: Ints, days: Ints) -> Ints:
    """One number that sorts by asset, then by day."""
    return assets * 2**18 + np.clip(days + 2**17, 0, 2**18 - 1)
