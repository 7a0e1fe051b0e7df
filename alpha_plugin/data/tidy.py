"""Any frame, long or wide, becomes a long one with a `date` and an `asset` column."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.data import columns as names
from alpha_plugin.data.audit import Audit
from alpha_plugin.data.dates import DateOrder, Stamps, is_date, parse_dates
from alpha_plugin.data.numbers import Place, sample_cells
from alpha_plugin.errors import InputError, listing, unknown
from alpha_plugin.model.arrays import Ints

VALUE = "value"  # the column that the cells of a wide frame go to


def tidy(
    data: "pd.DataFrame | pd.Series[Any]",
    audit: Audit,
    *,
    date: Hashable | None = None,
    asset: Hashable | None = None,
    date_order: DateOrder | None = None,
    place: Place | None = None,
) -> pd.DataFrame:
    """A new frame with naive midnight dates and categorical assets. `data` is never changed."""
    frame = _keys_as_columns(data)
    where = place or (lambda position: f"row {position + 1}")
    date_column = find_key(frame, "date", date, names.DATES)
    if date_column is None and len(frame.columns) and holds_dates(frame.iloc[:, 0]):
        date_column = frame.columns[0]
    if date_column is None:
        raise InputError(
            f"No date column among {listing(frame.columns)}. Name it with --date (date= in Python)."
        )
    asset_column = find_key(frame, "asset", asset, names.ASSETS)
    stamps = parse_dates(frame[date_column], where, audit, date_order)
    rest = frame.drop(columns=[key for key in (date_column, asset_column) if key is not None])
    rest = rest.rename(columns={"date": "date (unused)", "asset": "asset (unused)"})
    rest.attrs = {}
    if asset_column is None:
        rows, assets, rest = _melt(rest)
        stamps = stamps[rows]
    else:
        assets = _labels(frame[asset_column])
    keys = pd.DataFrame({"date": _days(stamps, assets), "asset": assets})
    table = pd.concat([keys, rest.set_axis(keys.index)], axis=1)
    keyless = np.isnat(stamps) | (assets.codes < 0)
    if keyless.any():
        if lost := int(rest[keyless].notna().any(axis=1).sum()):
            audit.count("rows with no date or no asset", lost)
            first = f" The first is at {where(int(keyless.argmax()))}." if asset_column else ""
            audit.warn(f"{lost:,} rows have no date or no asset and are left out.{first}")
        table = table[~keyless].reset_index(drop=True)
    if table.empty:
        raise InputError("The table has no rows of data.")
    return table


def find_key(
    frame: pd.DataFrame, role: str, given: Hashable | None, usual: Sequence[str]
) -> Hashable | None:
    if given is None:
        return names.usual(frame.columns, usual)
    found = names.match(frame.columns, given)
    if found is None and role in frame.columns and names.fold(given) in usual:
        return role  # `read_table` has already renamed it
    if found is None:
        raise unknown(f"{role} column", given, frame.columns)
    return found


def holds_dates(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    cells = sample_cells(column, 20)
    return bool(cells) and 2 * sum(map(is_date, cells)) > len(cells)


def label_text(labels: "pd.Index[Any]") -> "pd.Index[str]":
    """Labels as text, which is how they are ordered, matched and saved."""
    if pd.api.types.is_float_dtype(labels.dtype):  # whole numbers that met a missing value
        return pd.Index([str(label).removesuffix(".0") for label in labels], dtype=object)
    return pd.Index([str(label) for label in labels.tolist()], dtype=object)


def asset_numbers(table: pd.DataFrame) -> Ints:
    """Where each row's asset stands among the table's own."""
    return np.asarray(table["asset"].cat.codes, dtype=np.int64)


def asset_codes(table: pd.DataFrame, labels: "pd.Index[Any]") -> Ints:
    """Where each row's asset stands in `labels`, or -1."""
    assets = table["asset"].cat
    positions = label_text(labels).get_indexer(label_text(assets.categories))
    return np.asarray(positions[assets.codes.to_numpy()], dtype=np.int64)


def day_numbers(dates: "pd.Series[Any] | pd.Index[Any] | Stamps") -> Ints:
    """Days since 1970."""
    return np.asarray(dates).astype("datetime64[D]").astype(np.int64)


def to_dates(days: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[ns]"), name="date")


def describe_row(table: pd.DataFrame, position: int) -> str:
    return (
        f"asset {str(table['asset'].iloc[position])!r} on {table['date'].iloc[position]:%Y-%m-%d}"
    )


def _keys_as_columns(data: object) -> pd.DataFrame:
    if isinstance(data, pd.Series):
        data = data.to_frame(VALUE if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"Expected a pandas DataFrame or Series, not {type(data).__name__}. "
            "Open files with read_table."
        )
    if isinstance(data.columns, pd.DatetimeIndex | pd.PeriodIndex):
        data = data.T
    if data.columns.has_duplicates:
        repeated = data.columns[data.columns.duplicated()].unique()
        raise InputError(f"More than one column is called {listing(repeated)}. Keep one of each.")
    if data.columns.nlevels == 2:
        data = _stack_tickers(data)
    index = data.index
    if index.nlevels == 1 and index.name is None:
        if names.usual(data.columns, names.DATES[:3]) or not holds_dates(index.to_series()):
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


def _date_likeness(level: "pd.Index[Any]") -> int:
    # Five-digit permnos also read as Excel dates, so a true date type outranks them.
    return 2 * isinstance(level, pd.DatetimeIndex | pd.PeriodIndex) + holds_dates(level.to_series())


def _stack_tickers(frame: pd.DataFrame) -> pd.DataFrame:
    """Columns of (field, ticker), in either order, as yfinance returns them."""
    fields = names.PRICES + names.RETURNS + names.VOLUMES
    has_fields = [names.usual(frame.columns.unique(level), fields) is not None for level in (0, 1)]
    level = 0 if has_fields[1] and not has_fields[0] else 1
    stacked = pd.DataFrame(frame.stack(level, future_stack=True))
    return stacked.dropna(how="all").rename_axis(index=["date", "asset"], columns=None)


def _labels(column: "pd.Series[Any]") -> "pd.Categorical[Any]":
    """Categories in the order of their text, so that no result depends on the order of rows."""
    codes, distinct = pd.factorize(column)
    labels = pd.Index([x.strip() if isinstance(x, str) else x for x in distinct.tolist()])
    text = np.asarray(label_text(labels), dtype=object)
    ordered, first, position = np.unique(text, return_index=True, return_inverse=True)
    if len(ordered) and ordered[0] == "":
        first, position = first[1:], position - 1
    return pd.Categorical.from_codes(np.append(position, -1)[codes], labels[first])


def _melt(wide: pd.DataFrame) -> "tuple[Ints, pd.Categorical[Any], pd.DataFrame]":
    if all(pd.api.types.is_numeric_dtype(dtype) for dtype in wide.dtypes):
        cells = wide.to_numpy(dtype=float, na_value=np.nan)
    else:
        cells = wide.to_numpy(dtype=object)
    rows, columns = np.nonzero(pd.notna(cells))
    assets = _labels(pd.Series(wide.columns))[columns]
    return rows, assets, pd.DataFrame({VALUE: cells[rows, columns]})


def _days(stamps: Stamps, assets: "pd.Categorical[Any]") -> Stamps:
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
