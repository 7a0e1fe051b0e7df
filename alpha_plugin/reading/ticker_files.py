"""Read a folder with one file per ticker: in bulk where the layouts agree, otherwise one by one.

Detecting a file's header, types and errors takes far longer than parsing it. So one file goes
through the full reader and becomes a `Pattern`. Files with the same header are parsed with the
pattern's types and checked as arrays. Any unusual file falls back to the full reader.
"""

import csv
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
from alpha_plugin.errors import InputError, MissingExtraError
from alpha_plugin.model.arrays import Bools, Ints
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.files import (
    MARK_COLUMNS,
    File,
    may_hold_codes,
    read_file,
    stays_text,
    stem,
)
from alpha_plugin.reading.formats.binary import partition_of
from alpha_plugin.reading.formats.decoding import naming, read_utf8
from alpha_plugin.reading.formats.delimited import (
    count_lines,
    find_dialect,
    is_splittable,
    split_lines,
)
from alpha_plugin.reading.formats.layout import TITLE_ROWS, UNNAMED_COLUMNS, clean_label
from alpha_plugin.reading.identifiers import categorize, kind_of
from alpha_plugin.reading.numbers import SEPARATORS, decimal_evidence, parse_usual
from alpha_plugin.reading.options import ReadOptions, require_table_size
from alpha_plugin.reading.tidy import numbers_in, repeated_rows, sample_keys
from alpha_plugin.settings import DateOrder, Decimal
from alpha_plugin.timing.sessions import Stamps, day_numbers

# Losses that come from the header, and so are the same in every file that shares it.
_HEADER_LOSSES = {TITLE_ROWS, UNNAMED_COLUMNS}
# yfinance names the ticker above every column.
_TICKER_ROW = re.compile(rb"(.*\nTicker)(,[\w.^=-]+)\2*\n")

PATTERNS_TRIED = 12  # a limit, so that a folder of mixed layouts is not slowed by the search


class Splitter:
    """Parses files that format numbers as `data` does. `numbers` are the numeric columns."""

    def __init__(
        self,
        data: bytes,
        start: int,
        delimiter: str,
        width: int,
        numbers: Sequence[int],
        decimal: Decimal | None,
    ) -> None:
        self._delimiter, self._width, self._numbers = delimiter, width, numbers
        self._mark_is_given = decimal is not None
        first = self._first_row(data, start)
        has_commas = decimal_evidence(first.values()) == {","}
        self._mark: Decimal = decimal or ("," if has_commas else ".")
        self._grouped = [at for at, cell in first.items() if SEPARATORS[self._mark] in cell]

    def split(self, data: bytes, start: int) -> Any:
        """An Arrow table, or None unless every line from `start` on is one whole row."""
        if not is_splittable(data, start, self._delimiter):
            return None
        body = memoryview(data)[start:]
        if list(self._numbers) == list(range(1, self._width)) and data.find(b"$", start) >= 0:
            body = _without_dollars(body, self._delimiter)
        for as_text in (self._grouped, self._numbers):
            # If 1.234 or 1,234 could be ambiguous, each file must show its own decimal mark.
            is_ambiguous = as_text or self._mark == "," or self._delimiter == ";"
            if is_ambiguous and not self._shows_mark(data, start):
                return None
            if (cells := self._typed(body, as_text)) is not None:
                return cells if len(cells) == count_lines(body) else None
        return None

    def _typed(self, body: memoryview, as_text: Sequence[int]) -> Any:
        """Arrow cannot read 1,234.5 or N/A, so the columns `as_text` become numbers afterwards."""
        direct = set(self._numbers) - set(as_text)
        types = [pa.float64() if at in direct else pa.large_string() for at in range(self._width)]
        if (cells := split_lines(body, self._delimiter, types, self._mark)) is None:
            return None
        for at in as_text:
            values = parse_usual(cells[at], self._mark)
            # Such a column may look like text to the full reader.
            if values is None or np.isnan(values[:1]).all():
                return None
            cells = cells.set_column(at, str(at), pa.array(values))
        return cells

    def _shows_mark(self, data: bytes, start: int) -> bool:
        if self._mark_is_given:
            return True
        return decimal_evidence(self._first_row(data, start).values()) == {self._mark}

    def _first_row(self, data: bytes, start: int) -> dict[int, str]:
        """The first row's numeric cells, which the full reader always uses to find the mark."""
        line = data[start : data.find(b"\n", start) + 1].decode()
        try:
            row = next(csv.reader([line], delimiter=self._delimiter))
        except csv.Error:
            return {}
        return {at: row[at] for at in self._numbers[:MARK_COLUMNS] if at < len(row)}


def _without_dollars(body: memoryview, delimiter: str) -> memoryview:
    """Remove the dollar signs if every one starts a number. Otherwise return `body` unchanged."""
    codes = np.frombuffer(body, dtype=np.uint8)
    at = np.flatnonzero(codes == ord("$"))
    before, after = codes.take(at - 1, mode="clip"), codes.take(at + 1, mode="clip")
    leads = (before == ord(delimiter)) | (before == ord(" "))
    is_price = leads & (after >= ord("0")) & (after <= ord("9"))
    return memoryview(bytes(body).translate(None, b"$")) if is_price.all() else body


class Parsed(NamedTuple):
    path: Path
    label: str  # from the file's header or name
    cells: Any  # an Arrow table


class Pattern:
    """The header and column types of one file, reused to parse files with the same layout."""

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
        """None unless `file` is a clean one-ticker file that the fast path reproduces exactly."""
        audit, table = file.audit, file.table
        is_plain = not (
            audit.warnings or audit.damaged_columns or audit.losses.keys() - _HEADER_LOSSES
        )
        # The choice of asset column must not depend on cell values, which differ by file.
        has_other_identifier = names.usual(table.columns[2:], names.ASSETS) is not None
        if (
            not is_plain
            or len(table["asset"].cat.categories) != 1
            or (has_other_identifier and file.shape != "long")
            or table.isna().all().any()
        ):
            return None
        try:
            pattern = cls(path, file, options)
        except (InputError, ValueError):  # not text, or its columns were rearranged
            return None
        parsed = pattern.parse(path)
        again = [one.table for _, one in pattern.combine([parsed])] if parsed else []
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

    def combine(self, files: Sequence[Parsed]) -> Iterator[tuple[tuple[Path, ...], File]]:
        """Yield each run of consecutive clean files as one table. Unusual files are skipped."""
        cells = pa.concat_tables([one.cells for one in files])
        require_table_size(cells.num_rows, cells.num_columns)
        sizes = np.array([len(one.cells) for one in files])
        starts, audit = np.cumsum(sizes) - sizes, Audit.copy_of(self._file.audit)
        try:
            stamps = parse_dates(
                _text(cells, self._date), str, audit, self._options.date_order, evenings=False
            )
        except InputError:
            # Bisection finds the bad file and keeps the others on the fast path.
            for half in (files[: len(files) // 2], files[len(files) // 2 :]):
                yield from self.combine(half) if len(files) > 1 else ()
            return
        labels = self._labels(files, cells, starts)
        columns = {name: self._column(cells, name) for name in self._positions}
        is_unusual = np.logical_or.reduceat(self._unusual_rows(cells, columns, starts), starts)
        is_unusual |= ~_are_days_in_order(stamps, starts) | (labels.codes < 0)
        keys = {
            "date": (stamps.view(np.int64) * 10**9).view("datetime64[ns]"),
            "asset": labels.repeat(sizes),
        }
        table = pd.DataFrame(keys | columns, copy=False)
        for unusual, run in groupby(range(len(files)), is_unusual.__getitem__):
            if not unusual:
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

    def _unusual_rows(self, cells: Any, columns: dict[str, Any], starts: Ints) -> Bools:
        """Mark the rows that the full reader might reject, count as losses or type differently."""
        unusual = np.zeros(len(cells), dtype=bool)
        known = [*columns, *self._file.audit.keys.values()]
        is_empty = np.full(len(cells), self._has_ticker_row)  # yfinance's empty rows get dropped
        for name, values in columns.items():
            if values.dtype.kind == "f":
                unusual |= np.isinf(values) | may_hold_codes(name, values)
                is_empty &= np.isnan(values)
            else:
                codes, distinct = pd.factorize(values)
                unusual |= np.array([not stays_text(name, cell, known) for cell in distinct])[codes]
        if self._asset is not None:
            codes = pd.factorize(_text(cells, self._asset))[0]
            unusual |= codes != np.repeat(codes[starts], np.diff([*starts, len(codes)]))
        return np.asarray(unusual | is_empty)


def _text(cells: Any, position: int) -> "pd.Series[str]":
    return pd.Series(cells[position].to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow")))


def _without_ticker(data: bytes) -> tuple[bytes, str]:
    row = _TICKER_ROW.match(data)
    return (data, "") if row is None else (row[1] + data[row.end() - 1 :], row[2][1:].decode())


def _are_days_in_order(stamps: Stamps, starts: Ints) -> Bools:
    """For each file, whether its dates are all midnights and strictly monotonic."""
    seconds = stamps.view(np.int64)  # NaT fails the midnight test
    steps = np.sign(np.diff(seconds, prepend=0))
    steps[starts] = 0
    is_steady = np.abs(np.add.reduceat(steps, starts)) == np.diff([*starts, len(steps)]) - 1
    return np.asarray(
        is_steady & np.logical_and.reduceat(seconds // 86_400 * 86_400 == seconds, starts)
    )


class FolderReader:
    def __init__(self, folder: Path, paths: Sequence[Path], options: ReadOptions) -> None:
        self._folder, self._paths = folder, paths
        self._progress = options.bar(f"Reading {len(paths):,} files", len(paths) > 1)
        self._options = replace(options, progress=False)
        self._positions = {path: position for position, path in enumerate(paths)}
        self._files: dict[tuple[Path, ...], File] = {}
        self._failures: dict[Path, InputError] = {}

    def read(self) -> tuple[dict[tuple[str, ...], File], list[InputError]]:
        """Return the tables in order, keyed by their file names, and the failed files' errors."""
        for pattern, members in self._group_by_pattern().items():
            # Combine only adjacent files, so that the rows keep the order of the files.
            gaps = [self._positions[one.path] - i for i, one in enumerate(members)]
            for _, run in groupby(range(len(members)), gaps.__getitem__):
                self._files.update(pattern.combine([members[i] for i in run]))
        self._read_the_rest()
        if self._options.date_order is None:
            self._settle_date_order()
        files = {
            tuple(path.relative_to(self._folder).as_posix() for path in run): self._files[run]
            for run in sorted(self._files, key=lambda run: self._positions[run[0]])
        }
        return files, [self._failures[path] for path in self._paths if path in self._failures]

    def _group_by_pattern(self) -> dict[Pattern, list[Parsed]]:
        """Parse the files that fit a pattern. Read the others in full, as possible patterns."""
        alike: dict[Pattern, list[Parsed]] = {}
        tries_left = PATTERNS_TRIED * (len(self._paths) > 2)
        for position in self._progress(range(len(self._paths))):
            path = self._paths[position]
            is_whole = "=" not in str(path.parent) or not partition_of(self._folder, path)
            for pattern, members in alike.items():
                if is_whole and (parsed := pattern.parse(path)):
                    members.append(parsed)
                    break
            else:
                if (file := self._read_in_full(path)) and is_whole and tries_left:
                    tries_left -= 1
                    found = Pattern.of(path, file, self._options)
                    if found and (parsed := found.parse(path)):
                        alike[found] = [parsed]
                        del self._files[(path,)]
        return alike

    def _read_the_rest(self) -> None:
        done = {path for run in self._files for path in run} | self._failures.keys()
        for path in self._paths:
            if path not in done:
                self._read_in_full(path)

    def _settle_date_order(self) -> None:
        """If all files agree on day-first or month-first, retry the failed files that way."""
        orders = list({order for file in self._files.values() for order in file.audit.date_orders})
        if len(orders) == 1:
            for path in list(self._failures):
                self._read_in_full(path, orders[0])
        elif orders:  # mixed orders: reread the combined files, so each infers its own
            self._files = {run: file for run, file in self._files.items() if len(run) == 1}
            self._read_the_rest()

    def _read_in_full(self, path: Path, date_order: DateOrder | None = None) -> File | None:
        options = replace(self._options, date_order=date_order or self._options.date_order)
        try:
            file = read_file(path, options, partition_of(self._folder, path))
            if len(file.table["asset"].cat.categories) == 1:
                _check_ticker(path, file.table)
        except MissingExtraError:
            raise
        except InputError as error:
            self._failures[path] = error
            return None
        self._files[(path,)] = file
        self._failures.pop(path, None)
        return file


def _check_ticker(path: Path, table: pd.DataFrame) -> None:
    """Check for conflicting duplicates and bad numbers, which would later fail the whole panel."""
    columns = list(table.columns[2:])
    with naming(path):
        days = day_numbers(table["date"])
        order = np.argsort(days, kind="stable")
        repeated_rows(table, order, days[order], columns, Audit())
        for column in columns:
            if names.fold(column) in names.known().returns + names.known().prices:
                numbers_in(table, column, Audit())
