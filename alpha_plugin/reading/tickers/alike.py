"""A folder's files of one ticker each, read together while they are plainly alike.

Finding a file's header, types and faults takes far longer than parsing it. So one file is read in
full, as the pattern. Another with the same header is only parsed, with the pattern's types, and is
then checked on arrays. A file that is in any way unusual is left to the full reader.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Bools, Ints
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.convert import may_hold_codes, stays_text
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.files import File, stem
from alpha_plugin.reading.formats.damage import naming
from alpha_plugin.reading.formats.decoding import read_utf8
from alpha_plugin.reading.formats.delimited import find_dialect
from alpha_plugin.reading.formats.layout import clean_label
from alpha_plugin.reading.identifiers import categorize, kind_of
from alpha_plugin.reading.limits import require_table_size
from alpha_plugin.reading.options import ReadOptions
from alpha_plugin.reading.tickers.splitter import Splitter
from alpha_plugin.reading.tidy import sample_keys
from alpha_plugin.timing.days import Stamps

# What a header costs every file that has it.
_HEADER_LOSSES = {"title rows", "columns with no name"}
# yfinance names the ticker above every column.
_TICKER_ROW = re.compile(rb"(.*\nTicker)(,[\w.^=-]+)\2*\n")


class Parsed(NamedTuple):
    path: Path
    label: str  # from the file's header or name
    cells: Any  # an Arrow table


class Pattern:
    """How one file was understood."""

    def __init__(self, path: Path, file: File, options: ReadOptions) -> None:
        self._file, self._options = file, options
        data = read_utf8(path, options.encoding, Audit())
        delimiter, header, _, start = find_dialect(data, options.date)
        self._head = _without_ticker(data[:start])[0]
        self._date, self._has_ticker_row = header.date, len(header.levels) == 2
        titles, kinds = header.levels[0], file.table.dtypes
        self._asset = titles.index(key) if (key := file.audit.keys["asset"]) in titles else None
        self._positions = {name: titles.index(name) for name in file.table.columns[2:]}
        numbers = sorted(at for name, at in self._positions.items() if kinds[name].kind == "f")
        self._splitter = Splitter(data, start, delimiter, len(titles), numbers, options.decimal)

    @classmethod
    def of(cls, path: Path, file: File, options: ReadOptions) -> "Pattern | None":
        """None unless `file` is one ticker's, is plain, and comes out the same by the short way."""
        audit, table = file.audit, file.table
        is_plain = not (
            audit.warnings or audit.damaged_columns or audit.losses.keys() - _HEADER_LOSSES
        )
        # Which column names the assets must not rest on cells.
        has_spare_key = names.usual(table.columns[2:], names.ASSETS) is not None
        if (
            not is_plain
            or len(table["asset"].cat.categories) != 1
            or (has_spare_key and file.shape != "long")
            or table.isna().all().any()
        ):
            return None
        try:
            pattern = cls(path, file, options)
        except (InputError, ValueError):  # not text, or its columns were rearranged
            return None
        parsed = pattern.parse(path)
        again = [one.table for _, one in pattern.together([parsed])] if parsed else []
        return pattern if again and again[0].equals(table) else None

    def parse(self, path: Path) -> Parsed | None:
        audit = Audit()
        try:
            with naming(path):
                data, label = _without_ticker(read_utf8(path, self._options.encoding, audit))
        except InputError:
            return None
        if audit.notes or not data.startswith(self._head):
            return None
        cells = self._splitter.split(data, len(self._head))
        return None if cells is None else Parsed(path, label or stem(path), cells)

    def together(self, files: Sequence[Parsed]) -> Iterator[tuple[tuple[Path, ...], File]]:
        """Each run of plain files, as one. The others are left out."""
        cells = pa.concat_tables([one.cells for one in files])
        require_table_size(cells.num_rows, cells.num_columns)
        sizes = np.array([len(one.cells) for one in files])
        starts, audit = np.cumsum(sizes) - sizes, Audit.copy_of(self._file.audit)
        try:
            stamps = parse_dates(
                _text(cells, self._date), str, audit, self._options.date_order, evenings=False
            )
        except InputError:
            # Halving finds the file at fault without slowing the others.
            for half in (files[: len(files) // 2], files[len(files) // 2 :]):
                yield from self.together(half) if len(files) > 1 else ()
            return
        labels = self._labels(files, cells, starts)
        columns = {name: self._column(cells, name) for name in self._positions}
        is_odd = np.logical_or.reduceat(self._odd_rows(cells, columns, starts), starts)
        is_odd |= ~_are_days_in_order(stamps, starts) | (labels.codes < 0)
        keys = {
            "date": (stamps.view(np.int64) * 10**9).view("datetime64[ns]"),
            "asset": labels.repeat(sizes),
        }
        table = pd.DataFrame(keys | columns, copy=False)
        for odd, run in groupby(range(len(files)), is_odd.__getitem__):
            if not odd:
                members = list(run)
                rows = table.iloc[starts[members[0]] : starts[members[-1]] + sizes[members[-1]]]
                yield (
                    tuple(files[i].path for i in members),
                    self._as_file(rows, audit, len(members)),
                )

    def _as_file(self, rows: pd.DataFrame, audit: Audit, n_files: int) -> File:
        if n_files < len(rows["asset"].cat.categories):
            rows = rows.assign(asset=rows["asset"].cat.remove_unused_categories())
        losses = {cause: count * n_files for cause, count in audit.losses.items()}
        audit = replace(Audit.copy_of(audit), losses=losses, key_sample=sample_keys(rows))
        return File(
            rows.reset_index(drop=True), self._file.shape if n_files == 1 else "long", audit
        )

    def _labels(self, files: Sequence[Parsed], cells: Any, starts: Ints) -> "pd.Categorical[Any]":
        labels = [one.label for one in files]
        if self._asset is not None:
            labels = [clean_label(cell) for cell in cells[self._asset].take(starts).to_pylist()]
        return categorize(pd.Series(labels), kind_of(self._file.audit.keys["asset"]))

    def _column(self, cells: Any, name: str) -> Any:
        position, kind = self._positions[name], self._file.table[name].dtype
        return (
            cells[position].to_numpy() if kind.kind == "f" else _text(cells, position).astype(kind)
        )

    def _odd_rows(self, cells: Any, columns: dict[str, Any], starts: Ints) -> Bools:
        """Those that the full reader might refuse, count, or take as a sign of another type."""
        odd, known = np.zeros(len(cells), dtype=bool), [*columns, *self._file.audit.keys.values()]
        is_empty = np.full(len(cells), self._has_ticker_row)  # yfinance's are dropped
        for name, values in columns.items():
            if values.dtype.kind == "f":
                odd |= np.isinf(values) | may_hold_codes(name, values)
                is_empty &= np.isnan(values)
            else:
                codes, distinct = pd.factorize(values)
                odd |= np.array([not stays_text(name, cell, known) for cell in distinct])[codes]
        if self._asset is not None:
            codes = pd.factorize(_text(cells, self._asset))[0]
            odd |= codes != np.repeat(codes[starts], np.diff([*starts, len(codes)]))
        return np.asarray(odd | is_empty)


def _text(cells: Any, position: int) -> "pd.Series[str]":
    return pd.Series(cells[position].to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow")))


def _without_ticker(data: bytes) -> tuple[bytes, str]:
    row = _TICKER_ROW.match(data)
    return (data, "") if row is None else (row[1] + data[row.end() - 1 :], row[2][1:].decode())


def _are_days_in_order(stamps: Stamps, starts: Ints) -> Bools:
    """By file: whether its dates are midnights that only rise or only fall, and so never repeat."""
    seconds = stamps.view(np.int64)  # NaT is no midnight
    steps = np.sign(np.diff(seconds, prepend=0))
    steps[starts] = 0
    is_steady = np.abs(np.add.reduceat(steps, starts)) == np.diff([*starts, len(steps)]) - 1
    return np.asarray(
        is_steady & np.logical_and.reduceat(seconds // 86_400 * 86_400 == seconds, starts)
    )
