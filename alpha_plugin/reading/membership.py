"""Read index members and sectors that come as lists, as spells, or with no dates at all."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Ints
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.identifiers import kind_of
from alpha_plugin.reading.lookup import FOREVER
from alpha_plugin.reading.numbers import looks_numeric, sample_cells
from alpha_plugin.reading.tidy import holds_dates
from alpha_plugin.settings import DateOrder
from alpha_plugin.timing.sessions import day_numbers, to_dates

MEMBER = "member"
_START = r"(date|mbr|index)?(start|from|begin|added|entry|join(ed)?|in)(date|dt)?"
_END = r"(date|mbr|index)?(end(ing)?|to|thru|until|removed|exit|left|out)(date|dt)?"
_LISTS = ("tickers", "symbols", "members", "constituents", "assets", "components")
_GROUP = r".*(sector|industry|gics|sic|naics|group).*"
_ALWAYS = -60_000  # a day number earlier than any date in the data


class Spells(NamedTuple):
    """Rows that each hold from their `date` to a last day."""

    table: pd.DataFrame
    last_days: Ints
    asset: str  # the original name of the asset column
    is_universe: bool


def could_be_header(row: list[str]) -> bool:
    return names.usual(row, (*names.ASSETS, *_LISTS)) is not None


def as_spells(frame: pd.DataFrame, order: DateOrder | None, audit: Audit) -> Spells | None:
    """The frame as spells, or None if it is an ordinary table with a row per date and asset."""

    def matching(pattern: str) -> list[Any]:
        return [name for name in frame.columns if re.fullmatch(pattern, names.fold(name))]

    def days_of(column: Any, blank: int) -> Ints:
        cells = frame[column].mask(frame[column].astype(str).str.match("(?i)9999|present|current"))
        stamps = parse_dates(cells, lambda row: f"row {row + 1} of {column!r}", audit, order)
        return np.where(np.isnat(stamps), blank, day_numbers(stamps))

    asset, lists = names.usual(frame, names.ASSETS), names.usual(frame, _LISTS)
    if frame.empty or not (asset or lists):
        return None
    ends = [
        one for one in matching(_END) if holds_dates(frame[one]) or not sample_cells(frame[one])
    ]
    starts = [one for one in matching(_START) if holds_dates(frame[one])]
    possible = names.possible_characteristics(frame.columns.drop([asset or lists]))
    dated = [
        one
        for one in frame.columns
        if one != asset
        and holds_dates(frame[one])
        and (
            names.fold(one) in names.DATES or not looks_numeric(frame[one]) or one in starts + ends
        )
    ]
    numeric = [
        one
        for one in possible
        if looks_numeric(frame[one])
        and one not in dated
        and not re.fullmatch(_GROUP, names.fold(one))
    ]
    if (
        lists
        and dated
        and any(re.search(r"\w[,; ]+\W*\w", cell) for cell in sample_cells(frame[lists]))
    ):
        members = frame[lists].astype(str).map(lambda cell: re.findall(r"[^\s,;\[\]'\"]+", cell))
        table = (
            pd.DataFrame({"day": days_of(dated[0], _ALWAYS), "asset": members})
            .explode("asset")
            .dropna()
        )
        days = table.pop("day").to_numpy(np.int64)
        audit.note(f"Each list of {lists!r} is the universe until the next list.")
        table = table.assign(date=to_dates(days), **{MEMBER: "yes"})
        return Spells(table, until_next(days), "ticker" if lists != "assets" else "asset", True)
    if (
        asset is None
        or names.usual(frame, names.known().returns + names.known().prices)
        or set(dated) - {*starts, *ends}
    ):
        return None
    table = frame.drop(columns=[*dated, *ends, *numeric]).rename(columns={asset: "asset"})
    is_universe = not matching(_GROUP)
    if starts and ends and not numeric:
        first, last = days_of(starts[0], _ALWAYS), days_of(ends[0], FOREVER) - 1
        if (wrong := last + 1 < first).any():
            raise InputError(
                f"The spell of {listing(frame[asset][wrong], 3)} ends before it starts."
            )
        audit.note(
            f"An asset is a {MEMBER} from its {starts[0]!r} to the day before its {ends[0]!r}."
        )
    elif (
        not ends
        and not (numeric and is_universe)
        and not frame.drop_duplicates()[asset].duplicated().any()
    ):
        first, last = np.full(len(frame), _ALWAYS), np.full(len(frame), FOREVER)
        unused = f" Its numbers and dates are not used: {listing(dated + numeric)}." * bool(
            dated + numeric
        )
        text = (
            f"The list of {listing(table.columns.drop('asset'), 3) or 'members'} has no dates, so "
            f"today's is used for every past date, which is hindsight.{unused}"
        )
        audit.warn(text, is_serious=True) if is_universe else audit.note(text)
    else:
        return None
    table = table.assign(
        date=to_dates(first), **{MEMBER: table.get(MEMBER, "yes")} if is_universe else {}
    )
    return Spells(table, last, str(asset) if kind_of(asset) else "asset", is_universe)


def until_next(days: Ints) -> Ints:
    """The day before the next distinct one."""
    distinct = np.append(np.unique(days), FOREVER)
    return np.asarray(distinct[np.searchsorted(distinct, days, "right")] - 1)


def is_list_of_members(frame: pd.DataFrame) -> bool:
    """Whether a tidy table lists an index's members in full on each of its dates."""
    pattern = r".*(member|constituent|index|universe|sp\d+|russell|ftse|included).*"
    flags = [name for name in frame.columns[2:] if re.fullmatch(pattern, names.fold(name))]
    cells = {cell.casefold() for name in flags[:1] for cell in sample_cells(frame[name])}
    is_flag = cells and cells <= {"1", "1.0", "true", "yes", "y", "0", "0.0", "false", "no", "n"}
    return bool(is_flag and frame.groupby("date").size().median() > 0.1 * frame["asset"].nunique())
