"""Any frame, long or wide, becomes a long one with a `date` and an `asset` column."""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, counted, listing
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.reading.dates import DateOrder, parse_dates
from alpha_plugin.reading.identifiers import categorize, kind_of, label_text, match_labels
from alpha_plugin.reading.keys import VALUE, find_keys, holds_one_asset, keys_as_columns
from alpha_plugin.reading.numbers import Place, parse_numbers
from alpha_plugin.reading.vendors import recognise
from alpha_plugin.reading.vendors.traps import apply_vendors
from alpha_plugin.timing.days import Stamps

Frame: TypeAlias = "pd.DataFrame | pd.Series[Any]"


def tidy(
    data: Frame,
    audit: Audit,
    *,
    date: Hashable | None = None,
    asset: Hashable | None = None,
    date_order: DateOrder | None = None,
    place: Place | None = None,
    evenings: bool | None = None,
) -> pd.DataFrame:
    """A new frame with naive midnight dates and categorical assets. `data` is never changed."""
    frame = keys_as_columns(data, keep_index=place is not None)
    where = place or (lambda position: f"row {position + 1}")
    date_column, asset_column = find_keys(frame, date, asset)
    stamps = parse_dates(frame[date_column], where, audit, date_order, evenings)
    rest = frame.drop(columns=[key for key in (date_column, asset_column) if key is not None])
    rest = without_key_names(rest)
    rest.attrs = {}
    if asset_column is None:
        if holds_one_asset(rest.columns):
            raise InputError(
                f"The columns {listing(rest.columns)} look like one asset's fields, not like "
                "assets. Add an asset column, or name it with --asset (asset= in Python)."
            )
        rows, assets, rest = _melt(rest)
        stamps = stamps[rows]
    else:
        kind = kind_of(audit.keys.get("asset") if asset_column == "asset" else asset_column)
        assets = categorize(frame[asset_column], kind)
    keys = pd.DataFrame({"date": _days(stamps, assets), "asset": assets})
    rest.index = keys.index
    table = pd.DataFrame({**dict(keys.items()), **dict(rest.items())}, copy=False)
    keyless = np.isnat(stamps) | (assets.codes < 0)
    if keyless.any():
        if lost := int(rest[keyless].notna().any(axis=1).sum()):
            audit.count("rows with no date or no asset", lost)
            first = f" The first is at {where(int(keyless.argmax()))}." if asset_column else ""
            audit.warn(f"{lost:,} rows have no date or no asset and are left out.{first}")
        table = table[~keyless].reset_index(drop=True)
    if table.empty:
        raise InputError("The table has no row with a date, an asset and a value.")
    _note_keys(table, {"date": str(date_column), "asset": str(asset_column or "")}, audit)
    vendors = recognise([*frame.columns, *audit.keys.values()])
    return apply_vendors(table, vendors, audit, is_wide=asset_column is None)


def without_key_names(values: pd.DataFrame) -> pd.DataFrame:
    """Renamed only if need be, since pandas 2 copies every column to do it."""
    taken = {key: f"{key} (unused)" for key in ("date", "asset") if key in values.columns}
    return values.rename(columns=taken) if taken else values


def sample_keys(table: pd.DataFrame) -> list[str]:
    """The first and last dates, and a few assets."""
    labels = label_text(table["asset"].cat.categories)
    days = [f"{date:%Y-%m-%d}" for date in (table["date"].min(), table["date"].max())]
    return [*days, *labels[:: -(-len(labels) // 16)]]


def _note_keys(table: pd.DataFrame, found: dict[str, str], audit: Audit) -> None:
    """`read_table` renames the keys. Their first names hold unless the user has replaced them."""
    sample, holds = sample_keys(table), {"date": True, "asset": True}
    if audit.key_sample:
        first, last, *assets = audit.key_sample
        labels = label_text(table["asset"].cat.categories)
        holds["date"] = first <= sample[0] and sample[1] <= last
        holds["asset"] = 2 * labels.isin(assets).sum() > min(len(assets), len(labels))
    audit.keys = {
        key: audit.keys.get(key, key) if name == key and holds[key] else name
        for key, name in found.items()
    }
    audit.key_sample = sample


def asset_numbers(table: pd.DataFrame) -> Ints:
    """Where each row's asset stands among the table's own."""
    return np.asarray(table["asset"].cat.codes, dtype=np.int64)


def asset_codes(table: pd.DataFrame, labels: "pd.Index[Any]", kind: str | None = None) -> Ints:
    """Where each row's asset stands in `labels`, or -1."""
    return match_labels(labels, table["asset"].cat.categories, kind)[asset_numbers(table)]


def describe_row(table: pd.DataFrame, position: int) -> str:
    return (
        f"asset {str(table['asset'].iloc[position])!r} on {table['date'].iloc[position]:%Y-%m-%d}"
    )


def _melt(wide: pd.DataFrame) -> "tuple[Ints, pd.Categorical[Any], pd.DataFrame]":
    if all(pd.api.types.is_numeric_dtype(dtype) for dtype in wide.dtypes):
        cells = wide.to_numpy(dtype=float, na_value=np.nan)
    else:
        cells = wide.to_numpy(dtype=object)
    rows, columns = np.nonzero(pd.notna(cells))
    assets = categorize(pd.Series(wide.columns))[columns]
    return rows, assets, pd.DataFrame({VALUE: cells[rows, columns]})


def _days(stamps: Stamps, assets: "pd.Categorical[Any]") -> Stamps:
    """`stamps` are in seconds."""
    seconds = stamps.view(np.int64)
    if np.array_equal(seconds // 86_400 * 86_400, seconds):  # far faster than a change of unit
        return (seconds * 10**9).view("datetime64[ns]")
    days = stamps.astype("datetime64[D]")
    if (days != stamps)[~np.isnat(stamps)].any():
        rows = pd.DataFrame({"asset": assets, "stamp": stamps, "day": days}).dropna()
        rows = rows.drop_duplicates(["asset", "stamp"])
        repeats = rows[rows.duplicated(["asset", "day"])]
        if len(repeats):
            first = repeats.iloc[0]
            raise InputError(
                f"The data is intraday: asset {str(first['asset'])!r} has several stamps on "
                f"{first['day']:%Y-%m-%d}, such as {first['stamp']:%H:%M}. Keep one row per day, "
                "the close."
            )
    return days.astype("datetime64[ns]")


def numbers_in(
    frame: pd.DataFrame, column: Hashable, audit: Audit, *, letter_codes: bool = False
) -> Floats:
    """A column of a tidy frame as finite floats or NaN. Do not write to the result."""
    if str(column) in audit.damaged_columns and frame[column].dtype.kind not in "fiu":
        raise InputError(audit.damaged_columns[str(column)])
    values = parse_numbers(
        frame[column], lambda row: describe_row(frame, row), audit, letter_codes=letter_codes
    )
    infinite = np.isinf(values)
    if infinite.any():
        raise InputError(
            f"Column {column!r} has {counted(int(infinite.sum()), 'infinite value')}, the first "
            f"for {describe_row(frame, int(infinite.argmax()))}. Correct them, or make them "
            "missing."
        )
    return values


def repeated_rows(
    frame: pd.DataFrame, rows: Ints, keys: Ints, used: Sequence[Hashable], audit: Audit
) -> Bools:
    """Mark the rows that repeat the one before; refuse two that disagree. `keys` must ascend."""
    repeats = np.append(False, keys[1:] == keys[:-1])[: len(keys)]
    if repeats.any():
        later, earlier = rows[repeats], rows[np.flatnonzero(repeats) - 1]
        for column in used:
            codes = pd.factorize(frame[column].iloc[np.append(earlier, later)])[0].reshape(2, -1)
            conflicts = np.flatnonzero(codes[0] != codes[1])
            if len(conflicts):
                first, second = earlier[conflicts[0]], later[conflicts[0]]
                raise InputError(
                    f"Conflicting duplicate rows for {describe_row(frame, second)}: {column!r} is "
                    f"{frame[column].iloc[first]} in one and {frame[column].iloc[second]} in the "
                    f"other ({len(conflicts):,} such pairs). Keep one row per asset and period."
                )
        audit.count("duplicate rows", repeats.sum())
    return repeats
