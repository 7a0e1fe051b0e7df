"""Create a temporary Zipline bundle and calendar for one backtest.

Zipline's own calendars go back only 20 years and differ from the panel's on some days. Some close
after midnight, which makes Zipline use the next day's Pipeline output. Daily bars need only dates.
"""

import datetime as dt
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import exchange_calendars
import numpy as np
import pandas as pd
from zipline.data import bundles

from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Ints
from alpha_plugin.timing.sessions import day_numbers, sessions_between, to_dates
from alpha_plugin.zipline.bars import in_lots

# Zipline stores volumes, and dates in seconds from 1970, as unsigned 32-bit integers.
_LARGEST = np.iinfo(np.uint32).max
# Days of calendar around the bars: Zipline needs a session before the first and after the last.
_MARGIN = 60


@contextmanager
def registered_calendar(name: str, sessions: pd.DatetimeIndex) -> Iterator[Any]:
    members = {
        "name": name,
        # Zipline starts every day at 8:45 in New York, whatever the market.
        "tz": ZoneInfo("America/New_York"),
        "open_times": ((None, dt.time(9, 30)),),
        "close_times": ((None, dt.time(16)),),
        "weekmask": "1111111",
        "adhoc_holidays": list(pd.date_range(sessions[0], sessions[-1]).difference(sessions)),
    }
    kind = type("Sessions", (exchange_calendars.ExchangeCalendar,), members)
    calendar = kind(sessions[0], sessions[-1], side="right")
    # Zipline always passes arguments, which a calendar registered as an instance refuses.
    exchange_calendars.register_calendar_type(name, lambda **_: calendar)
    try:
        yield calendar
    finally:
        exchange_calendars.deregister_calendar(name)


@dataclass(frozen=True)
class Bundle:
    name: str
    environ: dict[str, str]
    calendar: Any
    sids: dict[Any, int]
    bars: pd.DataFrame  # as ingested: in lots, and with a `sid`


@contextmanager
def scratch_bundle(
    bars: pd.DataFrame, calendar_name: str, closures: Ints | None = None
) -> Iterator[Bundle]:
    """Ingest `read_bars` rows. The user's own Zipline folder is never touched.

    `closures` are days that the calendar lists as sessions although the market was closed.
    """
    days = day_numbers(bars["date"])
    if days.min() < 0:
        raise InputError("Zipline stores no bar before 1970. Begin later, with --start (start=).")
    sessions = sessions_between(calendar_name, days.min() - _MARGIN, days.max() + _MARGIN)
    sessions = sessions if closures is None else np.setdiff1d(sessions, closures)
    bars = in_lots(bars[np.isin(days, sessions)])
    codes, labels = pd.factorize(bars["asset"])
    bars, sids = bars.assign(sid=codes), {label: sid for sid, label in enumerate(labels)}
    name = f"alpha-plugin-{uuid.uuid4().hex}"
    with registered_calendar(name, to_dates(sessions)) as calendar:
        # Zipline cannot start on a bundle's first session.
        start, end = calendar.previous_session(bars["date"].min()), bars["date"].max()
        bundles.register(name, partial(_ingest, bars), name, start, end)
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as root:
                environ = {"ZIPLINE_ROOT": root}
                bundles.ingest(name, environ)
                yield Bundle(name, environ, calendar, sids, bars)
        finally:
            bundles.unregister(name)


def _ingest(
    bars: pd.DataFrame,
    _: object,
    assets: Any,
    __: object,
    daily: Any,
    adjustments: Any,
    calendar: Any,
    *___: object,
) -> None:
    spans = bars.groupby("sid")["date"].agg(start_date="min", end_date="max")
    equities = spans.assign(
        symbol=[f"A{sid}" for sid in spans.index],  # Zipline rewrites or rejects many real symbols
        auto_close_date=[calendar.next_session(date) for date in spans["end_date"]],
        exchange="SCRATCH",
    )
    # Without a country, a US pipeline finds no assets.
    exchanges = pd.DataFrame(
        {"exchange": ["SCRATCH"], "canonical_name": "SCRATCH", "country_code": "US"}
    )
    assets.write(equities=equities, exchanges=exchanges)

    def by_asset() -> Iterator[tuple[int, pd.DataFrame]]:
        for sid, rows in bars.groupby("sid"):
            sessions = calendar.sessions_in_range(rows["date"].iloc[0], rows["date"].iloc[-1])
            rows = rows.set_index("date").reindex(sessions)
            prices = dict.fromkeys(["open", "high", "low", "close"], rows["close"])
            yield (
                int(str(sid)),
                pd.DataFrame(prices | {"volume": rows["volume"].fillna(0).clip(0, _LARGEST - 1)}),
            )

    daily.write(by_asset())
    splits, paid = bars[bars["split"] != 1], _payments(bars, calendar.sessions)
    adjustments.write(
        splits=pd.DataFrame(
            {"sid": splits["sid"], "effective_date": splits["date"], "ratio": 1 / splits["split"]}
        ),
        dividends=pd.DataFrame(
            {"sid": paid["sid"], "amount": paid["amount"]}
            | dict.fromkeys(["ex_date", "record_date", "declared_date", "pay_date"], paid["date"])
        ),
    )


def _payments(bars: pd.DataFrame, sessions: pd.DatetimeIndex) -> pd.DataFrame:
    """Dividends and delisting returns as cash per pre-split share, as Zipline pays them first."""
    dividends = bars.assign(amount=bars["dividend"] * bars["split"])
    # Zipline closes a position at its last price, and cannot store a price of zero, so a delisting
    # return is paid in cash on the next session.
    following = sessions[sessions.searchsorted(bars["date"], side="right")]
    exits = bars.assign(amount=bars["exit"] * bars["close"], date=following)
    return pd.concat([one[one["amount"] != 0] for one in (dividends, exits)], ignore_index=True)
