"""Decide when each asset exits, and which delisting return its holder earns.

An asset that has no value for a while and then trades again has paused, and its holder earns
nothing meanwhile. An asset that never trades again exits at its first session without a value,
and its holder earns the delisting return once, at that step. Telling a pause from an exit needs
later rows, so only evaluation may use the result, never signals or weights.
"""

from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.panel.asset_returns import Exits
from alpha_plugin.panel.parsed_rows import ParsedRows
from alpha_plugin.reading.identifiers import label_text
from alpha_plugin.reading.tidy import asset_numbers
from alpha_plugin.timing.grid import Grid
from alpha_plugin.timing.sessions import day_numbers

NEVER = np.iinfo(np.int32).max
_COMBINED = {"first": "min", "traded": "max", "listed": "max", "event": "max", "paid": "last"}


def last_seen(rows: ParsedRows, grid: Grid) -> pd.DataFrame:
    """By asset, the steps of its first row, last value, last listing and last delisting return."""
    kept, is_event = rows.kept, ~np.isnan(rows.delistings[rows.kept])
    steps = grid.steps_of(day_numbers(rows.frame["date"])[kept]).astype(float)
    # Rows in an unfinished period show that an asset still trades.
    steps[steps < 0] = len(grid.days)
    marks = pd.DataFrame(
        {
            "first": steps,
            "traded": np.where(np.isnan(rows.values[kept]), np.nan, steps),
            "listed": np.where(rows.is_listed[kept] & ~is_event, steps, np.nan),
            "event": np.where(is_event, steps, np.nan),
            "paid": rows.delistings[kept],
        },
        asset_numbers(rows.frame)[kept],
    )
    seen = combine([marks])
    return seen.set_axis(label_text(rows.frame["asset"].cat.categories)[seen.index])


def combine(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Combine the `last_seen` results of a table's parts into that of the whole table."""
    return pd.concat(parts).sort_values("event", kind="stable").groupby(level=0).agg(_COMBINED)


def find_exits(
    seen: pd.DataFrame, labels: "pd.Index[Any]", grid: Grid, delisting_return: float
) -> Exits:
    marks = seen.reindex(label_text(labels)).fillna(
        dict.fromkeys(["first", "traded", "listed", "event"], -1)
    )
    first, traded, listed, event = (
        marks[name].to_numpy(np.int64) for name in ("first", "traded", "listed", "event")
    )
    is_reported = (event >= 0) & (event >= traded)
    alive = np.maximum(first, traded)
    # A listed asset can still be held, so a reported delisting is not paid while it is listed.
    steps = grid.sessions_after(np.where(is_reported, np.maximum(alive, listed), alive))
    # No asset exits after the last date on which the table has any value.
    last_step = min(len(grid.days) - 1, seen["traded"].max())
    return Exits(
        np.where((is_reported & (event <= steps)) | (steps > last_step), NEVER, steps),
        np.where(is_reported, marks["paid"], delisting_return),
        np.where(is_reported, event, NEVER),
    )
