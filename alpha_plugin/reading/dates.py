"""Parse dates in all common formats. Ambiguous dates raise an error instead of being guessed."""

import calendar
import datetime as dt
import re
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError
from alpha_plugin.reading.numbers import Place, is_missing
from alpha_plugin.settings import DateOrder
from alpha_plugin.timing.sessions import Stamps

# Columns that may number their periods: within a year, or from 1960 as Stata does.
PERIOD_NUMBERS = ("mdate", "ym", "qdate", "month", "quarter")
FIRST_YEAR, LAST_YEAR = 1800, 2200
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_TIME = re.compile(
    r"(?:t|,?\s+|(?<=\d{4}):)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r"\s*(?P<half>[ap]m)?\s*(?:z|[a-z]{3,4})?\s*(?:[-+]\d\d(?::?\d\d)?)?$"
)
_UTC_OR_WEST = re.compile(r":\d\d(\.\d+)? ?(z|utc|\+00:?00|-\d\d:?\d\d)$|^\d{9,13}$", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_FORMATS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})[-/.年 ]+(?P<month>\d\d?)[-/.月 ]+(?P<day>\d\d?)[日.z]?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)?(?:\.0+)?",
        r"(?P<year>\d{4})(?:[-/年m]|-m)(?P<month>\d\d?)月?",
        r"(?P<year>\d{4})[- ]?q(?P<quarter>[1-4])",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        r"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*{_NAME}[-/, ]*(?P<year>\d{{4}}|\d\d)",
        rf"{_NAME}[-/ ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}}|\d\d)",
        rf"{_NAME}[-/, ]*(?P<year>\d{{4}})",
        rf"{_NAME}[-/ ](?P<year>\d\d)",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}(?:[-/ ](?P<day>\d\d?))?",
        r"\d{4}-\d\d-\d\d/(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)",  # a weekly Period
        r"(?P<year>\d{4})(?:\.0+)?",
    )
]
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
_UNIX_EPOCH = dt.datetime(1970, 1, 1)


class _Reading(NamedTuple):
    """A cell's date when read day-first and month-first. None means that reading is invalid."""

    day_first: dt.datetime | None
    month_first: dt.datetime | None
    remark: str | None = None


def is_date(text: str, column: str = "") -> bool:
    """Whether a cell is a date. `column` is the folded name of its column."""
    is_number = column in PERIOD_NUMBERS and re.fullmatch(r"\s*-?\d{1,3}(\.0)?\s*", text)
    return bool(is_number) or any(_read(text)[:2])


def parse_dates(
    column: "pd.Series[Any]",
    place: Place,
    audit: Audit,
    order: DateOrder | None = None,
    evenings: bool | None = None,
) -> Stamps:
    """Parse local timestamps, NaT where missing. A month, quarter or year becomes its last day.

    `evenings` says that the timestamps are the next day's midnights, shown in a time zone further
    west. By default this is detected from the timestamps.
    """
    if (days := _plain_days(column)) is not None and not evenings:
        return days
    codes, distinct = pd.factorize(column)

    def refuse(position: int, problem: str) -> InputError:
        where = place(int(np.argmax(codes == position)))
        cell = str(distinct[position])[:60]
        return InputError(f"{cell!r} in the date column, {where}, {problem}")

    if isinstance(distinct, pd.PeriodIndex):
        stamps = distinct.end_time.normalize().to_numpy()
    elif isinstance(distinct, pd.DatetimeIndex):
        stamps = distinct.tz_localize(None).to_numpy()
    else:
        stamps = _parse_cells([str(cell) for cell in distinct], refuse, audit, order)
    years = stamps.astype("datetime64[Y]").astype(np.int64) + 1970
    outside = ~np.isnat(stamps) & ((years < FIRST_YEAR) | (years > LAST_YEAR))
    if outside.any():
        raise refuse(int(outside.argmax()), f"is outside the years {FIRST_YEAR} to {LAST_YEAR}.")
    stamps = stamps.astype("datetime64[s]")
    if evenings is None:
        evenings = len(distinct) > 0 and are_evenings(stamps, str(distinct[0]))
    if evenings:
        audit.warn(
            "The stamps are on the evenings before a market's dates, so they are read as the next "
            "day's midnight. If that is wrong, write the dates without times."
        )
        audit.evenings = True
        stamps = (stamps + np.timedelta64(13, "h")).astype("datetime64[D]").astype(stamps.dtype)
    return np.asarray(np.append(stamps, np.datetime64("NaT", "s"))[codes])


def _plain_days(column: "pd.Series[Any]") -> Stamps | None:
    """Fast path for a datetime column of naive midnights that are all in range. Otherwise None."""
    if not (isinstance(column.dtype, np.dtype) and column.dtype.kind == "M" and len(column)):
        return None
    ticks = column.to_numpy().view(np.int64)
    per_day = np.array("1970-01-02", column.dtype).view(np.int64)
    days = ticks // per_day
    first, last = (np.datetime64(str(year), "D").astype(int) for year in (FIRST_YEAR, LAST_YEAR))
    if days.min() < first or days.max() > last or not np.array_equal(days * per_day, ticks):
        return None  # this includes NaT, the smallest integer
    return np.asarray(days * 86_400).view("datetime64[s]")


def _parse_cells(
    cells: list[str],
    refuse: Callable[[int, str], InputError],
    audit: Audit,
    order: DateOrder | None,
) -> Stamps:
    readings = {i: _read(cell) for i, cell in enumerate(cells) if not is_missing(cell)}
    for position, reading in readings.items():
        if not any(reading[:2]):
            raise refuse(position, "is not a date. Write dates as YYYY-MM-DD.")
    _require_years(readings, refuse)
    if order is None:
        order = _infer_order(readings, refuse)
    stamps: list[dt.datetime | None] = [None] * len(cells)
    for position, reading in readings.items():
        stamps[position] = reading.day_first if order == "day-first" else reading.month_first
        if stamps[position] is None:
            raise refuse(position, f"is not a {order} date. Use one order for every date.")
        if reading.day_first != reading.month_first:
            audit.note(f"Dates are read {order}.")
            if order not in audit.date_orders:
                audit.date_orders.append(order)
        if reading.remark:
            audit.note(reading.remark)
    result = np.array(stamps, dtype="datetime64[s]")
    serials = [i for i, reading in readings.items() if reading.remark == _SERIAL_REMARK]
    if serials and result[serials].max() < np.datetime64(_UNIX_EPOCH):
        raise refuse(
            serials[0],
            "could count days from 1900 (Excel), 1960 (SAS, Stata) or 1970 (R). "
            "Write dates as YYYY-MM-DD.",
        )
    return result


def _require_years(readings: dict[int, _Reading], refuse: Callable[[int, str], InputError]) -> None:
    """Reject cells such as Jan-18 if they could be days with no year, as in Jan-18, Jan-19."""
    short = {i: one.day_first for i, one in readings.items() if one.remark == _MONTH_REMARK}
    months = [date.month for date in short.values() if date]
    changes = sum(first != second for first, second in pairwise(months))
    is_daily = len(set(months)) > 1 and 2 * changes < len(months) - 1
    if short and (len(short) < len(readings) or is_daily):
        raise refuse(next(iter(short)), "could be a month or a day. Write dates as YYYY-MM-DD.")


def _infer_order(
    readings: dict[int, _Reading], refuse: Callable[[int, str], InputError]
) -> DateOrder:
    for reading in readings.values():
        if None in reading[:2]:
            return "day-first" if reading.day_first else "month-first"
    for position, reading in readings.items():
        if reading.day_first != reading.month_first:
            raise refuse(
                position,
                "could be day-first or month-first, and no other date settles it. Say which with "
                "--date-order day-first or month-first (date_order= in Python).",
            )
    return "day-first"


_SERIAL_REMARK = "Dates are read as Excel serial numbers."
_MONTH_REMARK = "Dates such as Jan-18 are read as a month and a year that is not in the future."


@lru_cache(maxsize=2**16)  # the files of a folder repeat their dates
def _read(cell: str) -> _Reading:
    text = _WEEKDAY.sub("", " ".join(cell.casefold().split()).lstrip("'"))
    clock = dt.timedelta()
    if time := _TIME.search(text):
        hour = int(time["hour"])
        if time["half"]:
            hour = hour % 12 + 12 * (time["half"] == "pm")
        clock = dt.timedelta(0, 3600 * hour + 60 * int(time["minute"]) + int(time["second"] or 0))
        text = text[: time.start()]
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _FORMATS)), None)
    if found is None:
        return _read_serial(text)
    parts = {key: value for key, value in found.groupdict().items() if value}
    year, remark = int(parts["year"]), None
    if len(parts["year"]) == 2:
        year += 2000 if 2000 + year <= dt.date.today().year + 1 else 1900
        remark = "Two-digit years are read as the latest such year that is not in the future."
        remark = _MONTH_REMARK if parts.keys() == {"name", "year"} else remark
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        return _Reading(
            _date(year, second, first, clock), _date(year, first, second, clock), remark
        )
    month = int(parts.get("month", 3 * int(parts.get("quarter", 4))))
    if "name" in parts:
        month = _MONTHS.index(parts["name"]) + 1
    stamp = _date(year, month, int(parts["day"]) if "day" in parts else None, clock)
    return _Reading(stamp, stamp, remark)


def _date(year: int, month: int, day: int | None, clock: dt.timedelta) -> dt.datetime | None:
    if not FIRST_YEAR <= year <= LAST_YEAR:
        return None
    try:
        last = calendar.monthrange(year, month)[1]
        return dt.datetime(year, month, last if day is None else day) + clock
    except ValueError:
        return None


def _read_serial(text: str) -> _Reading:
    """Read a number as an Excel serial date, or as Unix seconds or milliseconds."""
    if re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", text):
        stamp = _EXCEL_EPOCH + dt.timedelta(0, round(float(text.replace(",", ".")) * 86400))
        return _Reading(stamp, stamp, _SERIAL_REMARK)
    if re.fullmatch(r"([3-9]\d{8}|[12]\d{9})(\d{3})?", text):
        stamp = _UNIX_EPOCH + dt.timedelta(0, int(text) // (1000 if len(text) > 10 else 1))
        return _Reading(stamp, stamp, "Dates are read as Unix time, in UTC.")
    return _Reading(None, None)


def are_evenings(stamps: Stamps, example: str) -> bool:
    """Whether the times are midnights of a zone further east, which in winter may be this one.

    They are if the next days look like a market's dates, and the days themselves do not.
    """
    if not _UTC_OR_WEST.search(example):
        return False
    present = pd.DatetimeIndex(stamps).dropna()
    late = present[present != present.normalize()]
    if late.empty or (late.minute % 30 != 0).any():
        return False
    shares = np.bincount(late.day_of_week, minlength=7) / len(late)
    starts_months = len(late) > 2 and late.is_month_end.all() and late.hour.min() >= 11
    if len(late) < len(present):
        return bool((late.hour == 23).all() and (starts_months or shares[4:6].sum() == 0))
    # Markets that trade from Sunday to Thursday close earlier, and New Zealand's midnight is too.
    if late.hour.min() < 13 and set(late.hour) != {11, 12}:
        return False
    monday, thursday, friday, saturday, sunday = shares[[0, 3, 4, 5, 6]]
    is_daily = friday + saturday < 0.02 and (shares[[6, 0, 1, 2, 3]] > 0).all()
    is_daily |= thursday + friday == 0 and min(saturday, sunday, monday) > 0.1  # a Sunday market
    is_weekly = len(late) > 7 and friday + saturday == 0 and max(thursday, sunday) > 0.7
    # At these hours, a time that moves with summer time is a close in Europe or America.
    times = len(set(late.time))
    is_midnight = times == 1 or (times == 2 and not 15 <= late.hour.min() <= 20)
    return bool(is_daily or (is_midnight and (is_weekly or starts_months)))
