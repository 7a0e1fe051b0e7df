"""Place portfolios that were made elsewhere on a panel's dates. Each date is a complete list."""

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, counted, listing
from alpha_plugin.model.arrays import Floats, Ints
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.reading.lookup import GridLookup
from alpha_plugin.reading.tidy import asset_codes
from alpha_plugin.timing.asof import AsOf
from alpha_plugin.timing.sessions import day_numbers, to_dates


def latest_lists(
    name: str, frame: pd.DataFrame, lookup: GridLookup, outcomes: Outcomes, audit: Audit
) -> Floats:
    """By row of the panel, the latest list's value: 0 if it lacks the asset, NaN before any."""
    panel, days, values = outcomes.panel, day_numbers(frame["date"]), frame[name].to_numpy()
    dates, lists = np.unique(days, return_inverse=True)
    known = np.full(len(dates), days.min())
    np.maximum.at(known, lists, lookup.known)  # a list is known once all of its rows are
    closes = lookup.closes[panel.steps]
    latest = np.searchsorted(np.maximum.accumulate(known), closes, "right") - 1
    day = dates[latest][outcomes.date_codes]
    index = AsOf(asset_codes(frame, panel.assets, panel.identifier_kind), days)
    rows = index.latest(outcomes.assets, day - 1, day)
    placed = np.where(rows < 0, 0.0, values[rows])

    _warn_of_timing(name, dates, known, latest[-1], closes, outcomes, audit)
    is_distinct = ~frame.duplicated().to_numpy()
    wanted = np.bincount(lists, np.abs(values) * is_distinct)[latest]
    held = np.bincount(outcomes.date_codes, np.abs(placed), len(latest))
    lost = (latest >= 0) * (wanted - held) / np.where(wanted > 0, wanted, 1)
    if (is_short := lost > 1e-9).any():
        t = int(lost.argmax())
        listed = np.flatnonzero((lists == latest[t]) & (values != 0) & is_distinct)
        missing = frame["asset"].iloc[np.setdiff1d(listed, rows[outcomes.at(t)])]
        audit.warn(
            f"On {counted(int(is_short.sum()), 'date')}, part of the list of {name!r} is outside "
            f"the universe and is not held. It is up to {lost[t]:.0%}, on "
            f"{panel.dates[t]:%Y-%m-%d}: "
            f"{listing(missing.unique())}.",
            is_serious=bool(lost[t] > 0.05),
        )
    return np.where(latest[outcomes.date_codes] < 0, np.nan, placed)


def _warn_of_timing(
    name: str, dates: Ints, known: Ints, last: int, closes: Ints, outcomes: Outcomes, audit: Audit
) -> None:
    """`dates` and `known` are by list, and `last` is the one in use at the last of `closes`."""
    if last < 0:
        return
    panel, shown = outcomes.panel, to_dates(dates).strftime("%Y-%m-%d")
    end, doubts = f"{panel.dates[-1]:%Y-%m-%d}", []
    skipped = np.searchsorted(closes, known) - np.searchsorted(closes, dates + 3)
    if np.median(skipped) > 0:
        doubts.append(
            f"The list of {name!r} dated {shown[0]} is held only from "
            f"{to_dates(known)[0]:%Y-%m-%d}, and others are as late. A date at the start of a "
            "period stands for that period. To state when each list became known, add a column "
            "'published'."
        )
    longest_gap = max(np.diff(dates).max(initial=0), np.diff(closes).max(initial=0))
    if last < len(dates) - 1 and not panel.settings.get("end"):
        doubts.append(
            f"The newest list of {name!r}, of {shown[-1]}, was not known at the last rebalance, on "
            f"{end}. So any orders are for the list of {shown[last]}. To order the newest, date it "
            "on the last rebalance, without a time."
        )
    elif closes[-1] - dates[-1] > 1.2 * longest_gap:
        doubts.append(
            f"The last list of {name!r} is of {shown[-1]}, and is held until the panel ends on "
            f"{end}. To end it, add a list of zeros."
        )
    for doubt in doubts:
        audit.warn(doubt, is_serious=True)


def require_signed(name: str, values: Floats, source: pd.DataFrame) -> None:
    """Refuse weights that are short only by a word in another column."""
    for column, cells in source.iloc[:, 2:].select_dtypes(exclude="number").items():
        is_short = cells.astype(str).str.strip().str.casefold().isin(["short", "sell"])
        if (is_short & (values > 0)).any():
            raise InputError(
                f"Column {column!r} says short or sell beside a positive weight of {name!r}. Make "
                "the weights of shorts negative, or remove that column."
            )
