"""Date arithmetic on trading sessions and calendar periods. Days are integers counted from 1970."""

from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from alpha_plugin.errors import unknown
from alpha_plugin.model.arrays import Ints
from alpha_plugin.settings import DEFAULT_CALENDAR

Stamps = NDArray[np.datetime64]

Frequency = Literal["daily", "weekly", "monthly", "quarterly", "annual", "irregular"]

PERIODS_PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "annual": 1}
MONTHS_PER_PERIOD = {"monthly": 1, "quarterly": 3, "annual": 12}
_DAYS_PER_PART = 2048
_USUAL_GAPS: dict[Frequency, tuple[int, int]] = {
    "daily": (1, 4),
    "weekly": (6, 8),
    "monthly": (26, 35),
    "quarterly": (85, 95),
    "annual": (360, 370),
}


def day_numbers(dates: "pd.Series[Any] | pd.Index[Any] | Stamps") -> Ints:
    """Days since 1970."""
    return np.asarray(dates).astype("datetime64[D]").view(np.int64)


def to_dates(days: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[ns]"), name="date")


@cache
def market_calendar(name: str) -> Any:
    import pandas_market_calendars as calendars

    known = {choice.casefold(): choice for choice in calendars.get_calendar_names()}
    if str(name).casefold() not in known:
        raise unknown("calendar", name, known.values())
    return calendars.get_calendar(known[name.casefold()])


def sessions_between(calendar: str, first: int, last: int) -> Ints:
    parts = range(int(first) // _DAYS_PER_PART, int(max(first, last)) // _DAYS_PER_PART + 1)
    sessions = np.concatenate([_sessions_in(calendar, part) for part in parts])
    return sessions[(sessions >= first) & (sessions <= last)]


@cache
def _sessions_in(calendar: str, part: int) -> Ints:
    """The sessions in span number `part` of `_DAYS_PER_PART` days. Cached, as it is slow."""
    start, end = to_dates(part * _DAYS_PER_PART + np.array([0, _DAYS_PER_PART - 1]))
    return day_numbers(market_calendar(calendar).valid_days(start, end, tz=None))


def last_sessions(calendar: str, days: Ints, also: Ints | None = None) -> Ints:
    """The last session on or before each day. `also` are days known to have had a close."""
    sessions = sessions_between(calendar, days.min() - 200, days.max())
    sessions = sessions if also is None else np.union1d(sessions, also)
    found = np.searchsorted(sessions, days, "right") - 1
    return np.where(found < 0, days, np.append(sessions, 0)[found])  # before the calendar starts


def next_sessions(calendar: str, days: Ints) -> Ints:
    """The first session on or after each day."""
    sessions = sessions_between(calendar, days.min(), days.max() + 200)
    found = np.searchsorted(sessions, days)
    return np.where(found == len(sessions), days, np.append(sessions, 0)[found])


def first_close_after(calendar: str, stamps: Stamps) -> Ints:
    """The day of each market-time stamp, or the next day if it is after that day's close.

    A stamp at midnight is treated as a date with no time.
    """
    days = day_numbers(stamps)
    is_timed = stamps > stamps.astype("datetime64[D]")
    if not is_timed.any():
        return days
    market, (first, last) = market_calendar(calendar), to_dates(np.sort(days[is_timed])[[0, -1]])
    schedule = market.schedule(first, last)
    if schedule.empty:
        return days
    closes = schedule["market_close"].dt.tz_convert(market.tz).dt.tz_localize(None)
    on_day = closes.set_axis(day_numbers(schedule.index)).reindex(days).to_numpy()
    return np.asarray(days + (is_timed & (stamps > on_day)))


def sessions_per_year(calendar: str, first: int, last: int) -> int:
    """Average sessions per year over the years from `first` to `last`. 248 to 255 counts as 252."""
    return _sessions_per_year(calendar, *period_numbers(np.array([first, last]), "annual").tolist())


@cache
def _sessions_per_year(calendar: str, first_year: int, last_year: int) -> int:
    before, end = period_ends(np.array([first_year - 1, last_year]), "annual")
    count = len(sessions_between(calendar, before + 1, end)) / (last_year - first_year + 1)
    return 252 if 248 <= count <= 255 else min(round(count), 365)


@cache
def _days_before_monday(calendar: str) -> int:
    """Return 1 for a market whose trading week starts on Sunday, and otherwise 0."""
    if calendar == DEFAULT_CALENDAR:
        return 0
    by_weekday = np.bincount((sessions_between(calendar, 16_000, 18_000) + 3) % 7, minlength=7)
    return int(by_weekday[6] > 2 * by_weekday[5])


def detect_frequency(days: Ints, assets: Ints) -> Frequency:
    """Infer the frequency from the median gap between rows of the 25 assets with the most rows."""
    counts = np.bincount(assets)
    is_sampled = np.zeros(len(counts), dtype=bool)
    is_sampled[np.argsort(-counts, kind="stable")[:25]] = True
    sampled = np.flatnonzero(is_sampled[assets])
    gaps = np.diff(np.sort(assets[sampled] * 2**32 + days[sampled]))
    gaps = gaps[(gaps > 0) & (gaps < 2**31)]
    if len(gaps) == 0:
        gaps = np.diff(np.unique(days))
    gap = np.quantile(gaps, 0.5, method="lower") if len(gaps) else 0
    if 6 <= gap <= 8 and (gaps < 5).mean() > 0.25:
        return "irregular"  # events that merely come once a week on average
    matching = (name for name, (low, high) in _USUAL_GAPS.items() if low <= gap <= high)
    return next(matching, "irregular")


def period_numbers(days: Ints, frequency: str, calendar: str = DEFAULT_CALENDAR) -> Ints:
    """Consecutive numbers for consecutive days, trading weeks, months and so on."""
    if frequency in MONTHS_PER_PERIOD:
        months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        return months // MONTHS_PER_PERIOD[frequency]
    return (days + 3 + _days_before_monday(calendar)) // 7 if frequency == "weekly" else days


def period_ends(numbers: Ints, frequency: str, calendar: str = DEFAULT_CALENDAR) -> Ints:
    """The last calendar day of each numbered period."""
    if frequency in MONTHS_PER_PERIOD:
        following = (numbers + 1) * MONTHS_PER_PERIOD[frequency]
        return day_numbers(following.astype("datetime64[M]")) - 1
    return numbers * 7 + 3 - _days_before_monday(calendar) if frequency == "weekly" else numbers


def month_ends(days: Ints) -> Ints:
    return period_ends(period_numbers(days, "monthly"), "monthly")


def add_months(days: Ints, months: int) -> Ints:
    """The same day of another month. A month end stays a month end."""
    moved = day_numbers(to_dates(days) + pd.DateOffset(months=months))
    return np.where(days == month_ends(days), month_ends(moved), moved)


def stands_for_period(days: Ints, frequency: Frequency, calendar: str) -> bool:
    """Whether the dates stand for whole periods, as their first day, last session or last day."""
    days = days[:: max(1, len(days) // 10_000)]
    if frequency == "weekly":
        weekdays = np.bincount((days + 3 + _days_before_monday(calendar)) % 7, minlength=7)
        # Holidays move a few stamps, but never into a weekend.
        usual, shares = weekdays.argmax(), weekdays / max(len(days), 1)
        is_steady = shares[usual] > 0.5 and (usual > 4 or shares[5:].sum() < 0.02)
        return bool(is_steady and usual not in (1, 2, 3))
    if frequency not in MONTHS_PER_PERIOD:
        return False
    into_month = days - period_ends(period_numbers(days, "monthly") - 1, "monthly")
    numbers = period_numbers(days, frequency)
    in_last_month = month_ends(days) == period_ends(numbers, frequency)
    at_start = days - period_ends(numbers - 1, frequency) <= 4
    at_end = in_last_month & ((into_month <= 4) | (month_ends(days) - days <= 4))
    return bool((at_start | at_end).mean() > 0.8)


def may_be_opening_closes(days: Ints, frequency: Frequency, calendar: str) -> bool:
    """Whether dates at the start of their periods could be the actual dates of the closes.

    Mondays and first sessions could be. The first of every month, weekends included, could not.
    """
    if not stands_for_period(days, frequency, calendar):
        return False
    days = np.unique(days)
    to_end = period_ends(period_numbers(days, frequency, calendar), frequency, calendar) - days
    if frequency == "weekly":
        return bool(np.median(to_end) > 4)
    return bool(np.median(to_end) > 20 and (days - 1 != month_ends(days - 1)).mean() > 0.1)


def is_finer(frequency: Frequency, than: Frequency) -> bool:
    return PERIODS_PER_YEAR.get(frequency, 365) > PERIODS_PER_YEAR.get(than, 365)
