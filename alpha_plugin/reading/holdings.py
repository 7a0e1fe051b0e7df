"""A file with one number per asset and no dates: holdings, or quotes."""

import csv
import io
from collections.abc import Container, Hashable, Iterable
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit, digest
from alpha_plugin.errors import InputError, listing, missing_extra
from alpha_plugin.model.arrays import Floats
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.formats.decoding import naming, read_utf8
from alpha_plugin.reading.formats.layout import clean_label
from alpha_plugin.reading.identifiers import column_of, spell
from alpha_plugin.reading.numbers import parse_numbers
from alpha_plugin.reading.options import ReadOptions
from alpha_plugin.settings import Decimal

SHARES = ("shares", "quantity", "qty", "position", "units", "holding", "holdings")
QUOTES = ("closeunadj", *names.known().closes, "quote", "lastprice", "mid")


_TOTALS = ("total", "totals", "sum", "grandtotal")
_SIDES = {"long": 1, "l": 1, "short": -1, "s": -1}
Rows = list[list[str]]


class _Number(str):
    """A cell that its file stores as a number, so that no decimal mark applies to it."""


def read_by_asset(
    path: Path,
    usual: tuple[str, ...],
    kind: str | None,
    options: ReadOptions,
    audit: Audit,
    assets: Container[str] = (),
) -> "pd.Series[float]":
    """The column with one of the `usual` names. `kind` and `assets` are the panel's."""
    with naming(path):
        rows, delimiter = _cells(path, usual, options, audit)
        table = _body(rows, usual, kind, assets, audit)
        cells = table[names.usual(table, usual)]
        labels = pd.Index(
            [spell(clean_label(one)) for one in table[_asset_column(table, kind)]], dtype=object
        )
        series = pd.Series(_numbers(cells, delimiter, options, audit), labels)
        if usual is SHARES:  # a statement may list each lot
            _require_one_date(table, labels)
            lots = _signed(series, table.drop(columns=_asset_column(table, kind))).groupby(
                level=0, sort=False
            )
            series = lots.agg(lambda shares: shares.sum(skipna=False))
        audit.digests[path.name] = digest(path)
        return series[~series.reset_index().duplicated().to_numpy()].astype(float)


def _asset_column(header: Iterable[Hashable], kind: str | None) -> Hashable:
    return column_of(kind, header) or names.usual(header, names.ASSETS)


def _body(
    rows: Rows, usual: tuple[str, ...], kind: str | None, assets: Container[str], audit: Audit
) -> pd.DataFrame:
    """The rows under the header, by line number, without totals and remarks."""
    at = next((n for n, row in enumerate(rows) if _is_header(row, usual)), None)
    if at is None:
        raise InputError(
            "It needs a header with a column of assets, such as 'asset' or 'ticker', and one "
            f"called {listing(usual)}."
        )
    header, kept = rows[at], {}
    asset = header.index(str(_asset_column(header, kind)))
    for line, row in enumerate(rows[at + 1 :], at + 2):
        filled, row = [cell for cell in row if cell], row + [""] * (len(header) - len(row))
        if not filled or row == header:
            continue
        first = row[asset] or filled[0]
        is_remark = len(filled) == 1 and (
            first[0] in "#`" or (" " in first and not first.isupper())
        )
        is_total = names.fold(first) in _TOTALS and first != "SUM"  # a ticker too
        if (is_remark or is_total) and row[asset] not in assets:
            audit.count("totals and remarks among holdings or quotes", 1)
        elif any(row[len(header) :]) or not row[asset]:
            raise InputError(
                f"Line {line} has no asset, or more cells than the header. Put quotes round a "
                "number such as 1,200."
            )
        else:
            kept[line] = row[: len(header)]
    table = pd.DataFrame(list(kept.values()), list(kept), pd.Index(header), dtype=object)
    if repeated := [name for name in table.columns[table.columns.duplicated()] if name]:
        raise InputError(f"More than one column is called {listing(repeated)}.")
    return table.loc[:, ~table.columns.duplicated()]


def _numbers(cells: "pd.Series[Any]", delimiter: str, options: ReadOptions, audit: Audit) -> Floats:
    is_typed = np.array([isinstance(cell, _Number) for cell in cells], dtype=bool)
    numbers, text = np.empty(len(cells)), cells[~is_typed]
    # 1,200 shares could be 1.2 of them where commas mark decimals.
    is_open = delimiter == ";" or (delimiter != "," and any("," in cell for cell in text))
    default: Decimal | None = None if is_open else "."
    numbers[is_typed] = [float(cell) for cell in cells[is_typed]]
    numbers[~is_typed] = parse_numbers(
        text, lambda n: f"line {text.index[n]}", audit, decimal=options.decimal, default=default
    )
    return numbers


def _require_one_date(table: pd.DataFrame, labels: "pd.Index[Any]") -> None:
    column = names.usual(table, ("date", "asof", "asofdate", "reportdate", "positiondate"))
    if column is not None and table[column].nunique() > 1 and labels.has_duplicates:
        raise InputError(
            f"Column {column!r} has several dates. Keep the latest holdings alone; if the rows are "
            "lots that add up, rename it, as to 'bought'."
        )


def _signed(shares: "pd.Series[float]", table: pd.DataFrame) -> "pd.Series[float]":
    """By a column that says long or short, whatever it is called."""
    for column, cells in table.items():
        sides = [names.fold(cell) for cell in cells]
        if names.fold(column) in ("side", "direction", "longshort", "ls") or {"long", "short"} & {
            *sides
        }:
            if odd := sorted(set(sides) - set(_SIDES)):
                raise InputError(f"A holding's side is long or short, not {listing(odd, 3)}.")
            return shares.mask(
                np.array([_SIDES[side] < 0 for side in sides], dtype=bool), -shares.abs()
            )
    return shares


def _is_header(row: list[str], usual: tuple[str, ...]) -> bool:
    return names.usual(row, usual) is not None and names.usual(row, names.ASSETS) is not None


def _cells(
    path: Path, usual: tuple[str, ...], options: ReadOptions, audit: Audit
) -> tuple[Rows, str]:
    """Every row as text, and the delimiter. Text in a typed file could have either decimal mark."""
    suffix = path.suffix.casefold()
    if suffix in (".parquet", ".pq"):
        frame = pd.read_parquet(path)
        frame = frame.reset_index(drop=frame.index.names == [None])
        return [list(map(str, frame.columns)), *_typed(frame)], ";"
    if suffix in (".xlsx", ".xlsm"):
        return _sheet(path, usual, options.sheet), ";"
    text = read_utf8(path, options.encoding, audit).decode()
    for delimiter in ",;\t|":
        try:
            reader = csv.reader(
                io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t"
            )
            rows = [[cell.strip() for cell in row] for row in reader]
        except csv.Error:
            continue
        if any(_is_header(row, usual) for row in rows):
            return rows, delimiter
    return [], ","


def _sheet(path: Path, usual: tuple[str, ...], chosen: str | None) -> Rows:
    try:
        book = pd.read_excel(path, None, header=None, dtype=object, keep_default_na=False)
    except ImportError as error:
        raise missing_extra("excel", "Excel workbooks") from error
    sheets = {name: _typed(sheet) for name, sheet in book.items()}
    fitting = [name for name, rows in sheets.items() if any(_is_header(row, usual) for row in rows)]
    if chosen in fitting:
        return sheets[str(chosen)]
    if len(fitting) > 1:
        raise InputError(
            f"Each of the sheets {listing(fitting)} could be meant. Choose with --sheet."
        )
    return sheets[fitting[0]] if fitting else []


def _typed(frame: pd.DataFrame) -> Rows:
    def text(cell: Any) -> str:
        if pd.isna(cell):
            return ""
        return (
            _Number(cell)
            if isinstance(cell, Number) and not isinstance(cell, bool)
            else str(cell).strip()
        )

    return [list(map(text, row)) for row in frame.astype(object).to_numpy().tolist()]
