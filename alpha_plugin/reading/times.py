"""Keep the times of day that a tidy table's dates lose, and tell which are after the close.

A table's `Audit` keeps each day's latest time. A column keeps each row's too, if a day has several
or if they are from a long file of signals. A time is ISO text, with its zone if it has one.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.model.arrays import Ints
from alpha_plugin.timing import sessions as cal
from alpha_plugin.timing.sessions import Stamps, day_numbers

TIMES = "(time of day)"
_ZONE = re.compile(r":\d\d(?:\.\d+)? ?([zZ]|UTC|[-+]\d\d:?\d\d)$")
_UNIX_TIME = re.compile(r"\d{9,13}")


def times_of(
    cells: "pd.Series[Any]", stamps: Stamps, *, ends_days: bool = True
) -> "pd.Categorical[Any] | None":
    """Each row's time, blank if it has only a date; None if no row has one. `stamps` are parsed.

    Midnight stands for a whole day, and with `ends_days` so does 23:59:59.
    """
    seconds = stamps.view(np.int64) % 86_400
    is_timed = (seconds > 0) & (seconds < 86_400 - ends_days) & ~np.isnat(stamps)
    if not is_timed.any():
        return None
    codes, distinct = pd.factorize(cells.where(is_timed))
    firsts = np.unique(codes, return_index=True)[1][-len(distinct) :]
    times = [
        f"{stamp}{_zone(str(cell))}" for stamp, cell in zip(stamps[firsts], distinct, strict=True)
    ]
    return pd.Categorical(times).take(codes, allow_fill=True)


def _zone(cell: str) -> str:
    if found := _ZONE.search(cell):
        return "Z" if found[1].isalpha() else found[1]
    return "+00:00" if _UNIX_TIME.fullmatch(cell) else ""


def latest_by_day(times: "pd.Categorical[Any]") -> dict[str, str]:
    return {time[:10]: time for time in sorted(times.categories)}


def times_on(days: Ints, latest: Mapping[str, str]) -> "pd.Categorical[Any]":
    known = day_numbers(np.array(list(latest), "datetime64[s]"))
    return pd.Categorical.from_codes(
        pd.Index(known).get_indexer(pd.Index(days)), pd.Index(latest.values())
    )


def market_times(times: "pd.Categorical[Any]", calendar: str) -> Stamps:
    """The times on the market's clock, NaT where blank."""
    texts = times.categories.to_series()
    stamps = texts.str[:19].to_numpy().astype("datetime64[s]")
    if (has_zone := (texts.str.len() > 19).to_numpy()).any():
        instants = pd.to_datetime(texts[has_zone], utc=True, format="ISO8601")
        local = instants.dt.tz_convert(cal.market_calendar(calendar).tz).dt.tz_localize(None)
        moved = local.to_numpy(stamps.dtype)
        # Some sources write Z after a local time, so such a time is never moved to an earlier hour.
        is_doubtful = texts[has_zone].str.endswith("Z")
        stamps[has_zone] = np.where(is_doubtful, np.maximum(moved, stamps[has_zone]), moved)
    return np.asarray(np.append(stamps, np.datetime64("NaT", "s"))[times.codes])
