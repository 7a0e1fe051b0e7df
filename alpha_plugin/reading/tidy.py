"""Find the date and asset columns of a long or wide frame, and convert it to a long table."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from alpha_plugin.audit import Audit
from alpha_plugin.errors import EmptyTableError, InputError, counted, listing, unknown
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.columns import later_columns
from alpha_plugin.reading.dates import PERIOD_NUMBERS, is_date, parse_dates
from alpha_plugin.reading.identifiers import categorize, kind_of, label_text, match_labels
from alpha_plugin.reading.numbers import (
    Place,
    is_missing,
    looks_numeric,
    parse_numbers,
    sample_cells,
)
from alpha_plugin.reading.times import TIMES, latest_by_day, times_of
from alpha_plugin.reading.vendor_rules import apply_vendors
from alpha_plugin.reading.vendors import active_vendors, recognise
from alpha_plugin.settings import DateOrder, Frame
from alpha_plugin.timing.sessions import Stamps

VALUE = "value"  # the column name given to the cells of a wide frame
PIPELINE_DATES = (
    "This is a Pipeline's output, and its dates are taken as they stand. A row describes the close "
    "before its date, so it is used a session late and never early. "
    "alpha_plugin.zipline.table_from_pipeline dates each row by that close."
)


def find_keys(
    frame: pd.DataFrame, date: Hashable | None, asset: Hashable | None
) -> tuple[Hashable, Hashable | None]:
    """The date column, and the asset column unless there is none."""
    for vendor in recognise(frame.columns):
        # A table that has both `date` and `asset` columns needs no vendor defaults.
        if not {"date", "asset"} <= set(frame.columns):
            date = date or names.usual(frame.columns, vendor.dates)
            asset = asset or names.usual(frame.columns, vendor.assets)
    date_column = _find_date(frame) if date is None else _named(frame, "date", date, names.DATES)
    if asset is not None:
        return date_column, _named(frame, "asset", asset, names.ASSETS)
    dates = frame[date_column]
    # ID, SID and RIC are also tickers, but a wide table has each date once.
    is_long = 4 * dates.nunique() < 3 * dates.count()
    candidates = _by_preference(frame.columns.drop([date_column]), names.ASSETS)
    if len(candidates) > 1 and "asset" not in candidates:
        candidates.sort(key=lambda column: _is_often_blank(frame[column]))
    for column in candidates:
        if is_long or column == "asset" or _is_constant_or_text(frame[column]):
            return date_column, column
    if (
        is_long
        and len(frame.columns) > 2
        and 4 * len(frame.drop_duplicates()) > 5 * dates.nunique()
    ):
        raise InputError(
            f"Dates repeat, but none of {listing(frame.columns)} has a usual name for the asset. "
            "Name its column with --asset (asset= in Python)."
        )
    return date_column, None


def holds_one_asset(columns: Iterable[Hashable]) -> bool:
    """Whether a table with no asset column holds one asset's fields, rather than many assets."""
    columns = list(columns)
    fields = names.known().returns + names.known().prices + names.known().volumes
    found = [str(column) for column in columns if names.fold(column) in fields]
    # RET and PRC, in capitals among many others, are tickers.
    return any(len(columns) <= 12 or len(name) > 4 or not name.isupper() for name in found)


def _find_date(frame: pd.DataFrame) -> Hashable:
    first = [column for column in frame.columns[:1] if names.fold(column) not in names.ASSETS]
    for column in [*_by_preference(frame.columns, names.DATES), *first]:
        if names.fold(column) == "date" or holds_dates(frame[column]):
            return column
    raise InputError(
        f"No date column among {listing(frame.columns)}. Name it with --date (date= in Python)."
    )


def _by_preference(columns: Iterable[Hashable], usual: Sequence[str]) -> list[Hashable]:
    found = [column for column in columns if names.fold(column) in usual]
    return sorted(found, key=lambda column: usual.index(names.fold(column)))


def _is_often_blank(column: "pd.Series[Any]") -> bool:
    """Whether over 10% of sampled cells are blank. Rows with a blank identifier would be lost."""
    cells = column.iloc[:: max(1, len(column) // 997)]
    return 10 * sum(pd.isna(cell) or str(cell).strip() == "" for cell in cells) > len(cells)


def _is_constant_or_text(column: "pd.Series[Any]") -> bool:
    cells = set(sample_cells(column))
    if looks_numeric(column):
        return len(cells) <= max(1, len(column) // 8) and all(
            cell.removesuffix(".0").isalnum() for cell in cells
        )
    return bool(cells)


def _named(frame: pd.DataFrame, role: str, given: Hashable, usual: Sequence[str]) -> Hashable:
    found = names.match(frame.columns, given)
    if (
        found is None
        and role in frame.columns
        and (
            names.fold(given) in usual
            or any(names.fold(given) in one.dates + one.assets for one in active_vendors())
        )
    ):
        return role  # `read_table` has already renamed it
    if found is None:
        raise unknown(f"{role} column", given, frame.columns)
    return found


def holds_dates(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    cells = sample_cells(column, 20)
    return bool(cells) and 2 * sum(map(is_date, cells)) > len(cells)


def as_pandas(data: Any) -> Any:
    """Convert a polars or other Arrow-compatible table to pandas. Return anything else as it is."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):
        data = data.collect()  # a lazy frame
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
        return pa.table(data).to_pandas(date_as_object=False)
    return data


def keys_as_columns(data: object, *, keep_index: bool = False) -> pd.DataFrame:
    """Return a frame with the dates, and the assets unless it is wide, as ordinary columns."""
    data = as_pandas(data)
    if isinstance(data, pd.Series):
        data = data.to_frame(VALUE if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"Expected a pandas, polars or Arrow table, not {type(data).__name__}. "
            "Open files with read_table."
        )
    if isinstance(data.columns, pd.DatetimeIndex | pd.PeriodIndex):
        data = data.T
    if data.columns.has_duplicates:
        repeated = data.columns[data.columns.duplicated()].unique()
        raise InputError(f"More than one column is called {listing(repeated)}. Keep one of each.")
    if data.columns.nlevels == 2 and data.index.nlevels == 2:
        data = _without_column_groups(data)
    elif data.columns.nlevels == 2:
        data, keep_index = _stack_tickers(data), False
    data = _with_whole_dates(data)
    if keep_index:
        return data
    index = data.index
    if index.nlevels == 1 and index.name is None:
        if (
            names.usual(data.columns, names.DATES[:3])
            or isinstance(index, pd.RangeIndex)
            or not holds_dates(index.to_series())
        ):
            return data
        return data.rename_axis("date").reset_index()
    if index.nlevels == 2 and not all(index.names):
        dated = [_date_likeness(level) for level in index.levels]  # type: ignore[attr-defined]
        data = data.rename_axis(["asset", "date"] if dated[1] > dated[0] else ["date", "asset"])
    repeated_levels = [name for name in data.index.names if name in data.columns]
    frame = data.drop(columns=repeated_levels).reset_index()
    if index.nlevels == 2 and names.usual(frame.columns, names.ASSETS) is None:
        # Two levels are a date and an asset, whatever they are called.
        levels = sorted(frame.columns[:2], key=lambda level: _date_likeness(pd.Index(frame[level])))
        frame = frame.assign(asset=frame[levels[0]], date=frame[levels[1]])
    return frame


def _without_column_groups(frame: pd.DataFrame) -> pd.DataFrame:
    """Flatten qlib's (group, name) columns. Columns of the label group stay marked as labels."""
    pairs: list[Any] = frame.columns.tolist()
    flat = [
        f"{name} (label)" if names.fold(group) == "label" and not later_columns([name]) else name
        for group, name in pairs
    ]
    if len(set(flat)) < len(flat):
        flat = [f"{group} {name}" for group, name in pairs]
    return frame.set_axis(flat, axis=1)


def _with_whole_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """Build full dates from Stata's period counts, or from separate year, month and day columns."""
    part = names.usual(frame.columns, PERIOD_NUMBERS)
    if part is None or any(
        holds_dates(frame[one]) for one in _by_preference(frame.columns, names.DATES)
    ):
        return frame
    year, day = (names.usual(frame.columns, [name]) for name in ("year", "day"))
    is_count = names.fold(part) not in ("month", "quarter")
    letter = "q" if "q" in names.fold(part) else "m"
    if year is None and not is_count:
        return frame
    used = [part] if is_count else [year, part, day] if day and letter == "m" else [year, part]

    def date_text(*cells: object) -> str:
        text = [str(cell).strip().removesuffix(".0") for cell in cells]
        if not all(re.fullmatch(r"-?\d+", one) for one in text):
            return "" if all(map(is_missing, text)) else "-".join(text)  # rejected later
        if is_count:  # Stata counts from 1960
            years, within = divmod(int(text[0]), 4 if letter == "q" else 12)
            return f"{1960 + years}{letter}{within + 1}"
        return "-".join(text) if letter == "m" else "q".join(text)

    codes, distinct = pd.factorize(pd.MultiIndex.from_frame(frame[used].astype(object).fillna("")))
    result = frame.drop(columns=used[2:])
    result[part] = np.array([date_text(*cells) for cells in distinct.tolist()], dtype=object)[codes]
    return result


def _date_likeness(level: "pd.Index[Any]") -> int:
    # Five-digit permnos also read as Excel dates, so a true date type outranks them.
    return 2 * isinstance(level, pd.DatetimeIndex | pd.PeriodIndex) + holds_dates(level.to_series())


def _stack_tickers(frame: pd.DataFrame) -> pd.DataFrame:
    """Stack (field, ticker) columns, in either order as from yfinance, into one row per ticker."""
    fields = names.known().prices + names.known().returns + names.known().volumes
    has_fields = [names.usual(frame.columns.unique(level), fields) is not None for level in (0, 1)]
    level = 0 if has_fields[1] and not has_fields[0] else 1
    stacked = pd.DataFrame(frame.stack(level, future_stack=True))
    return stacked.dropna(how="all").rename_axis(index=["date", "asset"], columns=None)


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
    times = times_of(frame[date_column], stamps)
    latest = {} if times is None else latest_by_day(times)
    if times is not None and asset_column is not None:
        # A file of signals may be saved again, which loses the audit but not a column.
        is_signals = place is not None and not holds_one_asset(rest.columns)
        if is_signals or len(latest) < len(times.categories):
            rest = rest.assign(**{TIMES: times})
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
            audit.warn(
                f"{lost:,} rows have no date or no asset and are left out.{first}",
                topic="rows without keys",
            )
        table = table[~keyless].reset_index(drop=True)
    if table.empty:
        raise EmptyTableError("The table has no row with a date, an asset and a value.")
    _record_key_names(table, {"date": str(date_column), "asset": str(asset_column or "")}, audit)
    audit.times = latest or audit.times
    vendors = recognise([*frame.columns, *audit.keys.values()])
    return apply_vendors(table, vendors, audit, is_wide=asset_column is None)


def without_key_names(values: pd.DataFrame) -> pd.DataFrame:
    """Rename value columns called date or asset, only if present: pandas 2 copies all to rename."""
    taken = {key: f"{key} (unused)" for key in ("date", "asset") if key in values.columns}
    return values.rename(columns=taken) if taken else values


def sample_keys(table: pd.DataFrame) -> list[str]:
    """The first and last dates, and a few assets."""
    labels = label_text(table["asset"].cat.categories)
    days = [f"{date:%Y-%m-%d}" for date in (table["date"].min(), table["date"].max())]
    return [*days, *labels[:: -(-len(labels) // 16)]]


def _record_key_names(table: pd.DataFrame, found: dict[str, str], audit: Audit) -> None:
    """Record the original names of the date and asset columns, which `read_table` renames.

    An earlier record is kept unless the sampled keys show that the user has replaced the column.
    """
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
    audit.key_sample, audit.times = sample, audit.times if holds["date"] else {}


def asset_numbers(table: pd.DataFrame) -> Ints:
    """The position of each row's asset among the table's own asset categories."""
    return np.asarray(table["asset"].cat.codes, dtype=np.int64)


def asset_codes(table: pd.DataFrame, labels: "pd.Index[Any]", kind: str | None = None) -> Ints:
    """The position of each row's asset in `labels`, or -1."""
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
    """Truncate timestamps (in seconds) to days, and reject intraday data."""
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
                f"The data is intraday: asset {str(first['asset'])!r} has several rows on "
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
    """Mark duplicates of the previous row, and raise if their values differ. `keys` must ascend."""
    repeats = np.append(False, keys[1:] == keys[:-1])[: len(keys)]
    if repeats.any():
        later, earlier = rows[repeats], rows[np.flatnonzero(repeats) - 1]
        for column in used:
            codes = pd.factorize(frame[column].iloc[np.append(earlier, later)])[0].reshape(2, -1)
            conflicts = np.flatnonzero(codes[0] != codes[1])
            if len(conflicts):
                pair = [earlier[conflicts[0]], later[conflicts[0]]]
                first, second = frame[column].iloc[pair]
                raise InputError(
                    f"Conflicting duplicate rows for {describe_row(frame, pair[1])}: {column!r} is "
                    f"{first} in one and {second} in the other ({len(conflicts):,} such pairs). "
                    f"{_told_apart(frame, pair)}Keep one row per asset and period."
                )
        audit.count("duplicate rows", repeats.sum())
    return repeats


def _told_apart(frame: pd.DataFrame, pair: list[int]) -> str:
    """A sentence on the labels in which two rows differ: text, dates or a few whole numbers."""
    labels = []
    for name, cells in frame.items():
        shown = cells.iloc[pair].astype("string").fillna("")
        if shown.nunique() == 1:
            continue
        is_code = cells.dtype.kind in "iuf" and cells.nunique() <= 10 and not (cells % 1).any()
        if is_code or not looks_numeric(cells):
            first, second = sorted(shown.str.removesuffix(".0"))
            labels.append(f"{name!r} ({first!r} or {second!r})")
    return f"The rows are told apart by {' and by '.join(labels[:4])}. " if labels else ""
